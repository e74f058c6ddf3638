"""Checkpoints: arrays stored by Orbax, beside a JSON description that carries their checksum."""

from pathlib import Path
from typing import Any

import jax
import numpy as np
from pydantic import ConfigDict

from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.learn.ensemble import Ensemble, Hyperparameters, Member
from jaxrail.learn.reduction import FeatureMap, Reduction
from jaxrail.network.network import Network
from jaxrail.network.schema import Schema, validate
from jaxrail.storage import atomic, bundled, checksum, require_version, write_json

FORMAT_VERSION = 1
_DESCRIPTION, _ARRAYS = "checkpoint.json", "arrays"
CONTENTS = {_DESCRIPTION, _ARRAYS}


class DamagedCheckpointError(InputError):
    """The files are not as they were written."""


def save_arrays(folder: Path, arrays: dict, description: dict) -> None:
    """Write a new folder, whole or not at all. Arrays go through the host, so any device count reads them."""
    import orbax.checkpoint as orbax

    with atomic(folder) as scratch:
        scratch.mkdir()
        with orbax.Checkpointer(orbax.PyTreeCheckpointHandler()) as checkpointer:
            checkpointer.save((scratch / _ARRAYS).absolute(), jax.tree.map(np.asarray, arrays))
        # Orbax notes this machine's path there, and needs only that the file exists.
        for marker in (scratch / _ARRAYS).glob("commit_success.txt"):
            marker.write_bytes(b"")
        stamp = {"format_version": FORMAT_VERSION, "sha256": checksum(scratch / _ARRAYS)}
        write_json(scratch / _DESCRIPTION, stamp | description)


def read_description(folder: Path) -> dict:
    """The description of a checkpoint whose arrays are intact."""
    path = folder / _DESCRIPTION
    try:
        description = read_json(path)
    except InputError as error:
        raise DamagedCheckpointError(str(error)) from None
    if not isinstance(description, dict):
        raise DamagedCheckpointError(f"{path}: not a checkpoint's description")
    require_version(path, description.get("format_version"), FORMAT_VERSION)
    if checksum(folder / _ARRAYS) != description.get("sha256"):
        raise DamagedCheckpointError(f"{folder}: the checkpoint's arrays are damaged or incomplete")
    return description


def load_arrays(folder: Path) -> tuple[dict, dict]:
    import orbax.checkpoint as orbax

    description = read_description(folder)
    with orbax.Checkpointer(orbax.PyTreeCheckpointHandler()) as checkpointer:
        return checkpointer.restore((folder / _ARRAYS).absolute()), description


class _MemberEntry(Schema):
    number: int
    hyperparameters: Hyperparameters
    scores: dict[str, float]


class _EnsembleFile(Schema):
    model_config = ConfigDict(extra="ignore")
    network: str
    network_fingerprint: str
    reduction: Reduction
    members: tuple[_MemberEntry, ...]


def save_ensemble(folder: Path, ensemble: Ensemble, **notes: Any) -> None:
    features = ensemble.features
    arrays = {
        "mean": features.mean,
        "spread": features.spread,
        **({"code": features.code} if features.code else {}),
    }
    arrays |= {f"member{member.number}": member.weights for member in ensemble.members}
    file = _EnsembleFile(
        network=ensemble.network_name,
        network_fingerprint=ensemble.fingerprint,
        reduction=features.reduction,
        members=tuple(
            _MemberEntry(number=member.number, hyperparameters=member.hyperparameters, scores=member.scores)
            for member in ensemble.members
        ),
    )
    save_arrays(folder, arrays, file.model_dump(mode="json") | notes)


def load_ensemble(network: Network, folder: str | Path) -> Ensemble:
    """Read a checkpoint, or the one in a pipeline's output folder. One for another network is refused."""
    folder = Path(folder)
    if (folder / "ensemble" / _DESCRIPTION).is_file():
        folder /= "ensemble"
    if not (folder / _DESCRIPTION).is_file():
        raise InputError(f"{folder}: there is no checkpoint here (no {_DESCRIPTION}); `jaxrail pipeline` makes one")
    arrays, description = load_arrays(folder)
    file = validate(_EnsembleFile, description, folder / _DESCRIPTION)
    if missing := [entry.number for entry in file.members if f"member{entry.number}" not in arrays]:
        raise DamagedCheckpointError(f"{folder}: the checkpoint has no weights for member {missing[0]}")
    members = tuple(
        Member(entry.number, entry.hyperparameters, arrays[f"member{entry.number}"], entry.scores)
        for entry in file.members
    )
    features = FeatureMap(file.reduction, arrays.get("code", {}), arrays["mean"], arrays["spread"])
    ensemble = Ensemble(file.network, file.network_fingerprint, features, members)
    ensemble.require_network(network, f"{folder}: this checkpoint")
    return ensemble


def bundled_checkpoint(network: Network) -> Path | None:
    """The folder of the ensemble that ships for this network, if there is one."""
    for path in sorted(bundled("checkpoints").glob(f"*/{_DESCRIPTION}")):
        if read_json(path)["network_fingerprint"] == network.fingerprint:
            return path.parent
    return None
