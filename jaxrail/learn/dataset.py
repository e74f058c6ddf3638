"""Labelled episodes on disk. Shards keep the episodes, not features, so any reduction can be derived."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.storage import atomic, checksum, require_version, short_digest, write_json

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
    folder: Path
    fingerprint: str
    receipts: tuple[dict, ...]

    @property
    def labels(self) -> int:
        return sum(sum(receipt["labels"].values()) for receipt in self.receipts)

    @property
    def digest(self) -> str:
        return short_digest("".join(receipt["sha256"] for receipt in self.receipts).encode())

    @property
    def bytes_on_disk(self) -> int:
        return sum((self.folder / receipt["file"]).stat().st_size for receipt in self.receipts)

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


def load_dataset(folder: Path) -> Dataset:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder}: there is no finished dataset here; run `jaxrail label` first")
    try:
        manifest = read_json(path)
        require_version(path, manifest["format_version"], FORMAT_VERSION)
        return Dataset(folder, manifest["network_fingerprint"], tuple(manifest["shards"]))
    except (KeyError, TypeError) as error:
        raise InputError(f"{path}: not a dataset manifest ({error}); `jaxrail label` writes it again") from None
