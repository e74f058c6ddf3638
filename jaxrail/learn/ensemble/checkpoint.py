"""An ensemble's checkpoint, and the one that ships."""

from pathlib import Path
from typing import Any

import jax
from pydantic import ConfigDict

from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.learn.checkpoint import DESCRIPTION, DamagedCheckpointError, load_arrays, save_arrays
from jaxrail.learn.ensemble.classifier import ClassifierClass, OwnModel, require_fields, require_module
from jaxrail.learn.ensemble.members import Ensemble, Hyperparameters, Member, OwnHyperparameters
from jaxrail.learn.ensemble.reduction import FeatureMap, Reduction
from jaxrail.network.network import Network
from jaxrail.network.schema import Schema, validate
from jaxrail.storage import bundled


class _MemberEntry(Schema):
    number: int
    hyperparameters: OwnHyperparameters | Hyperparameters
    scores: dict[str, float]


class _EnsembleFile(Schema):
    model_config = ConfigDict(extra="ignore")
    network: str
    network_fingerprint: str
    reduction: Reduction
    members: tuple[_MemberEntry, ...]
    # Only ever compared with the name of the class that the caller gives.
    classifier: str | None = None


def _name(classifier: ClassifierClass | None) -> str | None:
    return None if classifier is None else classifier.__name__


def _as_arrays(features: FeatureMap) -> dict[str, Any]:
    return {"mean": features.mean, "spread": features.spread, **({"code": features.code} if features.code else {})}


def _from_arrays(reduction: Reduction, arrays: dict[str, Any]) -> FeatureMap:
    return FeatureMap(reduction, arrays.get("code", {}), arrays["mean"], arrays["spread"])


def save_ensemble(folder: Path, ensemble: Ensemble, **notes: Any) -> None:
    features = ensemble.features
    arrays = _as_arrays(features)
    arrays |= {own.reduction.name: _as_arrays(own) for member in ensemble.members if (own := member.features)}
    arrays |= {f"member{member.number}": member.weights for member in ensemble.members}
    file = _EnsembleFile(
        network=ensemble.network_name,
        network_fingerprint=ensemble.fingerprint,
        reduction=features.reduction,
        classifier=_name(ensemble.classifier),
        members=tuple(
            _MemberEntry(number=member.number, hyperparameters=member.hyperparameters, scores=member.scores)
            for member in ensemble.members
        ),
    )
    # Without the keys that a member does not use, earlier releases still read the file.
    members = [entry.model_dump(mode="json", exclude_none=True) for entry in file.members]
    save_arrays(folder, arrays, file.model_dump(mode="json") | {"members": members} | notes)


def _require_class(folder: Path, stored: str | None, given: str | None) -> None:
    if stored is None and given is not None:
        raise InputError(f"{folder} was made for the built-in LSTM, not for {given}; leave out classifier=")
    if stored != given:
        raise InputError(
            f"{folder} was made for the classifier {stored}{f', not for {given}' if given else ''}. In Python, give "
            f"that class to load_ensemble or Pipeline, as classifier={stored}"
        )


def _require_fit(network: Network, folder: Path, ensemble: Ensemble, classifier: ClassifierClass) -> None:
    """A class can have been edited since it was trained."""
    for member in ensemble.members:
        architecture = member.hyperparameters.architecture(classifier)
        require_fields(classifier, dict(architecture.settings), folder)
        if not isinstance(model := architecture.model(network), OwnModel):
            raise DamagedCheckpointError(f"{folder}: member {member.number} lacks its classifier's settings")
        trees = (model.weight_shapes(ensemble.only(member).dimension), member.weights)
        expected, stored = (jax.tree.map(lambda leaf: leaf.shape, tree) for tree in trees)
        if expected != stored:
            raise InputError(
                f"{folder}: the weights of member {member.number} do not fit {architecture} as it now is. "
                f"They have the shapes {stored}, and it needs {expected}"
            )


def load_ensemble(network: Network, folder: str | Path, *, classifier: ClassifierClass | None = None) -> Ensemble:
    """Read a trained ensemble.

    Args:
        network: The metro that the ensemble was trained for, from `load_network`.
        folder: The checkpoint, or the output folder of the pipeline that made it.
        classifier: Your own Flax module class, if the pipeline trained one. A checkpoint holds no code.

    Returns:
        The ensemble, to give to `run` or `plan` as `ensemble=`.

    Raises:
        InputError: The folder holds no ensemble, or one that is damaged or was made for another network or classifier.
    """
    if classifier is not None:
        require_module(classifier)
    folder = Path(folder)
    if (folder / "ensemble" / DESCRIPTION).is_file():
        folder /= "ensemble"
    if not (folder / DESCRIPTION).is_file():
        raise InputError(f"{folder}: there is no checkpoint here (no {DESCRIPTION}); `jaxrail pipeline` makes one")
    arrays, description = load_arrays(folder)
    if "policy_design" in description:
        raise InputError(f"{folder}: this is a policy's checkpoint, not an ensemble's; open it with load_policy")
    file = validate(_EnsembleFile, description, folder / DESCRIPTION)
    _require_class(folder, file.classifier, _name(classifier))
    if missing := [entry.number for entry in file.members if f"member{entry.number}" not in arrays]:
        raise DamagedCheckpointError(f"{folder}: the checkpoint has no weights for member {missing[0]}")
    members = []
    for entry in file.members:
        if (own := entry.hyperparameters.reduction) and own.name not in arrays:
            raise DamagedCheckpointError(f"{folder}: the checkpoint lacks the features of member {entry.number}")
        features = _from_arrays(own, arrays[own.name]) if own else None
        members.append(
            Member(entry.number, entry.hyperparameters, arrays[f"member{entry.number}"], entry.scores, features)
        )
    features = _from_arrays(file.reduction, arrays)
    ensemble = Ensemble(file.network, file.network_fingerprint, features, tuple(members), classifier)
    ensemble.require_network(network, f"{folder}: this checkpoint")
    if classifier is not None:
        _require_fit(network, folder, ensemble, classifier)
    return ensemble


def bundled_checkpoint(network: Network) -> Path | None:
    """The folder of the ensemble that ships for this network, if there is one."""
    for path in sorted(bundled("checkpoints").glob(f"*/{DESCRIPTION}")):
        if read_json(path)["network_fingerprint"] == network.fingerprint:
            return path.parent
    return None
