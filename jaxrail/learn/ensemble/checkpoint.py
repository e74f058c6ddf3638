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
        classifier=_name(ensemble.classifier),
        members=tuple(
            _MemberEntry(number=member.number, hyperparameters=member.hyperparameters, scores=member.scores)
            for member in ensemble.members
        ),
    )
    save_arrays(folder, arrays, file.model_dump(mode="json") | notes)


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
        trees = (model.weight_shapes(len(ensemble.features.mean)), member.weights)
        expected, stored = (jax.tree.map(lambda leaf: leaf.shape, tree) for tree in trees)
        if expected != stored:
            raise InputError(
                f"{folder}: the weights of member {member.number} do not fit {architecture} as it now is. "
                f"They have the shapes {stored}, and it needs {expected}"
            )


def load_ensemble(network: Network, folder: str | Path, *, classifier: ClassifierClass | None = None) -> Ensemble:
    """Read a checkpoint, or the one in a pipeline's output folder. One for another network is refused.

    If the pipeline trained your own `classifier`, give that class again: a checkpoint holds no code.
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
    members = tuple(
        Member(entry.number, entry.hyperparameters, arrays[f"member{entry.number}"], entry.scores)
        for entry in file.members
    )
    features = FeatureMap(file.reduction, arrays.get("code", {}), arrays["mean"], arrays["spread"])
    ensemble = Ensemble(file.network, file.network_fingerprint, features, members, classifier)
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
