"""A policy's checkpoint, and the ones that ship."""

import functools
from pathlib import Path
from typing import Any

from pydantic import ConfigDict

from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.learn.checkpoint import DESCRIPTION, load_arrays, save_arrays
from jaxrail.learn.policy.layers import TrainedPolicy, knows_riders
from jaxrail.network.network import Network
from jaxrail.network.schema import Schema, validate
from jaxrail.storage import bundled

# Names the inputs and layers that the weights belong to. Other ones need another number, and these must stay.
# Design 2 is design 1 with more layers, for riding passengers.
DESIGNS = (1, 2)


class _PolicyFile(Schema):
    model_config = ConfigDict(extra="ignore")
    policy_design: int
    trained_on: str
    tuned_for: str | None = None


def save_policy(folder: Path, policy: TrainedPolicy, **notes: Any) -> None:
    save_arrays(
        folder,
        policy.weights,
        {"policy_design": 2 if knows_riders(policy.weights) else 1, "trained_on": policy.trained_on} | notes,
    )


def policy_folder(folder: str | Path) -> Path | None:
    """`folder` if it is a policy's checkpoint, or the one in it if it is the output of a training run."""
    for candidate in (Path(folder), Path(folder, "policy")):
        description = read_json(candidate / DESCRIPTION) if (candidate / DESCRIPTION).is_file() else None
        if isinstance(description, dict) and "policy_design" in description:
            return candidate
    return None


def load_policy(folder: str | Path) -> TrainedPolicy:
    """Read a trained policy.

    Args:
        folder: The checkpoint, or the output folder of the training run that made it.

    Returns:
        The policy. It runs on any network.

    Raises:
        InputError: The folder holds no policy, or one that is damaged or needs a newer jaxrail.
    """
    found = policy_folder(folder)
    if found is None:
        raise InputError(f"{folder}: there is no policy's checkpoint here; `jaxrail tune` makes one")
    weights, description = load_arrays(found)
    file = validate(_PolicyFile, description, found / DESCRIPTION)
    if file.policy_design not in DESIGNS:
        raise InputError(f"{found}: this policy is of design {file.policy_design}, which needs a newer jaxrail")
    return TrainedPolicy(weights, file.trained_on)


_load_bundled = functools.cache(load_policy)


def shipped_policy(network: Network | None = None) -> TrainedPolicy:
    """Get a trained policy that ships with jaxrail.

    Args:
        network: The metro to control, from `load_network`, or None for the general policy.

    Returns:
        The policy that is tuned for this network if one ships, and otherwise the general one.
    """
    shipped = bundled("checkpoints", "policies")
    for path in sorted(shipped.glob(f"*/{DESCRIPTION}")):
        if network and read_json(path)["tuned_for"] == network.fingerprint:
            return _load_bundled(path.parent)
    return _load_bundled(shipped / "general")
