"""Trained members in rank order, and their predictions on the device."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Int
from pydantic import Field

from jaxrail.errors import InputError
from jaxrail.learn.ensemble.classifier import Architecture, ClassifierClass, Setting
from jaxrail.learn.ensemble.reduction import FeatureMap
from jaxrail.network.network import Network
from jaxrail.network.schema import Schema
from jaxrail.sim.rules.lengths import fit_to_fleet
from jaxrail.sim.state import State
from jaxrail.storage import short_digest


class Hyperparameters(Schema):
    width: int = Field(default=32, ge=1, le=4096)
    learning_rate: float = Field(default=3e-3, gt=0)
    dropout: float = Field(default=0.0, ge=0, lt=1)
    masking: bool = True
    schedule: bool = True
    seed: int = Field(default=0, ge=0, lt=2**31)

    def architecture(self, classifier: ClassifierClass | None = None) -> Architecture:
        return Architecture(self.width)


class OwnHyperparameters(Hyperparameters):
    """`classifier` holds the fields of a user's own class."""

    classifier: dict[str, Setting]

    def architecture(self, classifier: ClassifierClass | None = None) -> Architecture:
        return Architecture(self.width, classifier, tuple(self.classifier.items()))


@dataclass(frozen=True, eq=False)
class Member:
    """`number` is the member's place in its sweep; `scores` are whatever has been measured of it."""

    number: int
    hyperparameters: Hyperparameters
    weights: Any
    scores: dict[str, float]


@struct.dataclass
class Predictor:
    """An ensemble as arrays: the members stacked by architecture, and `rank` to put them back in order."""

    features: FeatureMap
    groups: tuple[Any, ...]
    masking: Bool[Array, " member"]
    rank: Int[Array, " member"]
    architectures: tuple[Architecture, ...] = struct.field(pytree_node=False)

    def __call__(
        self, network: Network, state: State, window: Int[Array, "slot line"], seen: State | None = None
    ) -> Int[Array, "member slot line"]:
        features = self.features(network, seen or state)
        logits: list[Any] = [
            jax.vmap(architecture.model(network).apply, (0, None))({"params": group}, features)
            for architecture, group in zip(self.architectures, self.groups, strict=True)
        ]
        ranked = jnp.concatenate(logits)[self.rank].swapaxes(1, 3)
        masked = jax.vmap(lambda scores: fit_to_fleet(network, state, window, scores)[0])(ranked)
        return jnp.where(self.masking[:, None, None], masked, ranked.argmax(axis=-1) + network.min_units)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Classifiers for one network, best first. `classifier` is their class, unless they are the LSTM."""

    network_name: str
    fingerprint: str
    features: FeatureMap
    members: tuple[Member, ...]
    classifier: ClassifierClass | None = None

    def require_network(self, network: Network, source: object) -> None:
        if network.fingerprint != self.fingerprint:
            raise InputError(
                f"{source} was trained on another network ({self.network_name}, fingerprint {self.fingerprint}), "
                f"not on this one ({network.name}, {network.fingerprint}). Train one with `jaxrail pipeline`"
            )

    def only(self, *members: Member) -> "Ensemble":
        return replace(self, members=members)

    @property
    def dimension(self) -> int:
        """The number of features that a member sees."""
        return len(self.features.mean)

    @property
    def digest(self) -> str:
        leaves = jax.tree.leaves([member.weights for member in self.members])
        return short_digest(b"".join(np.asarray(leaf).tobytes() for leaf in leaves))

    @cached_property
    def predictor(self) -> Predictor:
        each = [member.hyperparameters.architecture(self.classifier) for member in self.members]
        architectures = tuple(sorted(dict.fromkeys(each), key=lambda architecture: architecture.width))
        place = np.array([architectures.index(architecture) for architecture in each])
        groups = tuple(
            jax.tree.map(
                lambda *leaves: np.stack(leaves), *(self.members[i].weights for i in np.flatnonzero(place == group))
            )
            for group in range(len(architectures))
        )
        masking = np.array([member.hyperparameters.masking for member in self.members])
        rank = np.argsort(np.argsort(place, kind="stable")).astype(np.int32)
        return jax.device_put(Predictor(self.features, groups, masking, rank, architectures))  # type: ignore[arg-type]
