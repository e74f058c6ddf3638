"""Labelled episodes on disk. Shards keep the episodes, not features, so any reduction can be derived."""

import shutil
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.jobs.workspace import turn
from jaxrail.network.brief import brief
from jaxrail.network.network import Network
from jaxrail.storage import atomic, checksum, require_version, short_digest, visible_names, write_json

FORMAT_VERSION = 1
MANIFEST = "manifest.json"


class Shard(NamedTuple):
    """Whole episodes. `source_names[source]` says who made a label; those not `usable` are fallbacks."""

    episode: Int[np.ndarray, " episode"]
    first_slot: Int[np.ndarray, " episode"]
    fleet: Int[np.ndarray, "episode line"]
    waiting: Float[np.ndarray, "episode step platform"]
    dispatched: Int[np.ndarray, "episode dispatch_memory+step line"]
    forecast: Float[np.ndarray, "episode step+forecast_slots platform"]
    units: Int[np.ndarray, "episode step slot line"]
    longest: Int[np.ndarray, "episode step slot line"]
    source: Int[np.ndarray, "episode step"]
    usable: Bool[np.ndarray, "episode step"]
    source_names: np.ndarray


def write_shard(path: Path, shard: Shard, solver: str | None = None) -> None:
    """The receipt comes second, so a shard with a receipt is a whole one."""
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **shard._asdict())
    made_by, counts = np.unique(shard.source_names[shard.source[shard.usable]], return_counts=True)
    receipt = {
        "file": path.name,
        "sha256": checksum(path),
        "episodes": len(shard.episode),
        "labels": dict(zip(made_by.tolist(), counts.tolist(), strict=True)),
        "solver": solver,
    }
    write_json(path.with_suffix(".json"), receipt)


def shard_receipt(path: Path) -> dict | None:
    """The receipt of an intact shard, or None for one that is missing or damaged."""
    try:
        receipt = read_json(path.with_suffix(".json"))
        return receipt if receipt["sha256"] == checksum(path) else None
    except (InputError, KeyError, TypeError):
        return None


@dataclass(frozen=True)
class Dataset:
    """The labelled episodes in a folder, as `load_dataset` returns them.

    A label is the teacher's plan of lengths for one state. The episodes are stored whole, so one dataset serves every
    reduction of the state.

    Attributes:
        folder: The folder that holds the files.
        fingerprint: The fingerprint of the network that the episodes ran on.
        receipts: Internal. The name, checksum and counts of each file.
    """

    folder: Path
    fingerprint: str
    receipts: tuple[dict, ...]

    __repr__ = brief

    @property
    def labels(self) -> int:
        """The number of labels that can be trained on. Steps at which the teacher fell back do not count."""
        return sum(sum(receipt["labels"].values()) for receipt in self.receipts)

    @property
    def digest(self) -> str:
        """A short checksum of the dataset's files."""
        return short_digest("".join(receipt["sha256"] for receipt in self.receipts).encode())

    @property
    def bytes_on_disk(self) -> int:
        """The size of the episodes' files, in bytes."""
        return sum((self.folder / receipt["file"]).stat().st_size for receipt in self.receipts)

    def bytes_in_memory(self, network: Network, dimension: int) -> int:
        """Work out how much memory the examples take in training.

        Each label has its features as float16, and two plans as int8.

        Args:
            network: The metro that the episodes ran on.
            dimension: The number of features, such as `Ensemble.dimension`.

        Returns:
            The size in bytes.
        """
        return 2 * self.labels * (dimension + network.horizon * network.lines)

    def of_rounds(self, numbers: Collection[int]) -> "Dataset":
        """Pick the labels of some rounds. Nothing is copied.

        Args:
            numbers: The rounds, counted from 1 in the order of the config's `[[labels]]`.

        Returns:
            A dataset of those rounds alone.

        Raises:
            InputError: The dataset has no labels from any of those rounds.
        """
        starts = tuple(f"round{number}-" for number in numbers)
        receipts = tuple(receipt for receipt in self.receipts if receipt["file"].startswith(starts))
        if not receipts:
            raise InputError(f"{self.folder}: this dataset has no labels from the rounds {list(numbers)}")
        return replace(self, receipts=receipts)

    def sample(self, labels: int, folder: str | Path) -> "Dataset":
        """Copy a smaller dataset to another folder.

        Files of episodes are taken in a fixed random order, so a smaller sample is part of a larger one.

        Args:
            labels: The number of labels to keep.
            folder: Where to write the sample. If it already holds this sample, that is used.

        Returns:
            The sample, or this dataset itself if it has no more labels than that.

        Raises:
            InputError: `labels` is below 1, or the folder holds other files.
        """
        if labels < 1:
            raise InputError(f"a sample needs at least 1 label; got {labels}")
        if labels >= self.labels:
            return self
        shuffled = [self.receipts[index] for index in np.random.default_rng(0).permutation(len(self.receipts))]
        totals = np.cumsum([sum(receipt["labels"].values()) for receipt in shuffled])
        *whole, last = shuffled[: np.searchsorted(totals, labels) + 1]
        folder = Path(folder).absolute()
        with turn(folder, "sample"):
            path = folder / last["file"]
            if (folder / MANIFEST).exists():
                made = load_dataset(folder)
                if (made.labels, list(made.receipts[:-1]), made.receipts[-1]["file"]) == (labels, whole, path.name):
                    return made
            if visible_names(folder) - {path.name, path.with_suffix(".json").name, *(each["file"] for each in whole)}:
                raise InputError(f"{folder} holds files that are not this sample's; choose another folder")
            shard = next(replace(self, receipts=(last,)).shards())
            for receipt in whole:
                with atomic(folder / receipt["file"]) as scratch:
                    shutil.copyfile(self.folder / receipt["file"], scratch)
            wanted = shard.usable.cumsum() <= labels - replace(self, receipts=tuple(whole)).labels
            write_shard(
                path, shard._replace(usable=shard.usable & wanted.reshape(shard.usable.shape)), last.get("solver")
            )
            made = Dataset(folder, self.fingerprint, (*whole, read_json(path.with_suffix(".json"))))
            made.write_manifest()
        return made

    def shards(self) -> Iterator[Shard]:
        for receipt in self.receipts:
            path = self.folder / receipt["file"]
            if checksum(path) != receipt["sha256"]:
                raise InputError(f"{path}: this shard is missing or damaged; `jaxrail label` makes it again")
            with np.load(path, allow_pickle=False) as arrays:
                shard = Shard(*(arrays[name] for name in Shard._fields))
            yield shard

    def write_manifest(self) -> None:
        content = {"network_fingerprint": self.fingerprint, "labels": self.labels, "shards": self.receipts}
        write_json(self.folder / MANIFEST, {"format_version": FORMAT_VERSION, **content})


def load_dataset(folder: str | Path) -> Dataset:
    """Open the labels that a pipeline has made.

    Args:
        folder: The `dataset` folder in the pipeline's output. Its label stage must have finished.

    Returns:
        The dataset. Its episodes stay on disk until they are used.

    Raises:
        InputError: The folder holds no finished dataset, or one of a newer format.
    """
    folder = Path(folder).absolute()
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder}: there is no finished dataset here; run `jaxrail label` first")
    try:
        manifest = read_json(path)
        require_version(path, manifest["format_version"], FORMAT_VERSION)
        return Dataset(folder, manifest["network_fingerprint"], tuple(manifest["shards"]))
    except (KeyError, TypeError) as error:
        raise InputError(f"{path}: not a dataset manifest ({error}); `jaxrail label` writes it again") from None
