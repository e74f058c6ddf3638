"""Trained members in rank order, and their predictions on the device."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Float, Int
from pydantic import Field

from jaxrail.errors import InputError
from jaxrail.learn.ensemble.classifier import Architecture, ClassifierClass, Setting
from jaxrail.learn.ensemble.reduction import FeatureMap, Reduction
from jaxrail.network.brief import brief
from jaxrail.network.network import Network
from jaxrail.network.schema import Schema
from jaxrail.sim.rules.lengths import fit_to_fleet
from jaxrail.sim.state import State
from jaxrail.storage import short_digest


class Hyperparameters(Schema):
    """A member with no `batch_size` or `reduction` of its own has the sweep's."""

    width: int = Field(default=32, ge=1, le=4096)
    learning_rate: float = Field(default=3e-3, gt=0)
    dropout: float = Field(default=0.0, ge=0, lt=1)
    masking: bool = True
    schedule: bool = True
    seed: int = Field(default=0, ge=0, lt=2**31)
    batch_size: int | None = Field(default=None, ge=1)
    reduction: Reduction | None = None

    def architecture(self, classifier: ClassifierClass | None = None) -> Architecture:
        return Architecture(self.width)


class OwnHyperparameters(Hyperparameters):
    """`classifier` holds the fields of a user's own class."""

    classifier: dict[str, Setting]

    def architecture(self, classifier: ClassifierClass | None = None) -> Architecture:
        return Architecture(self.width, classifier, tuple(self.classifier.items()))


@dataclass(frozen=True, eq=False)
class Member:
    """One trained classifier of an `Ensemble`.

    Attributes:
        number: The member's number in its sweep.
        hyperparameters: What it was trained with, as attributes that are named after the keys of `[sweep]`.
        scores: What has been measured of it, by name, such as `closed_loop_cost`.
        weights: Internal. Its Flax parameters.
        features: Internal. Its own reduction and scaling, or None if it uses the ensemble's.
    """

    number: int
    hyperparameters: Hyperparameters
    weights: Any
    scores: dict[str, float]
    features: FeatureMap | None = None


@struct.dataclass
class Predictor:
    """An ensemble as arrays: the members stacked by kind, and `rank` to put them back in order.

    A kind is an architecture, and the index of the `features` that it sees.
    """

    features: tuple[FeatureMap, ...]
    groups: tuple[Any, ...]
    masking: Bool[Array, " member"]
    rank: Int[Array, " member"]
    kinds: tuple[tuple[Architecture, int], ...] = struct.field(pytree_node=False)

    def _logits(self, network: Network, seen: State, slots: int) -> Float[Array, "member slot line length"]:
        features = [each(network, seen) for each in self.features]
        logits: list[Any] = [
            jax.vmap(architecture.model(network, slots).apply, (0, None))({"params": group}, features[index])
            for (architecture, index), group in zip(self.kinds, self.groups, strict=True)
        ]
        return jnp.concatenate([each[..., :slots] for each in logits])[self.rank].swapaxes(1, 3)

    def next_units(self, network: Network, seen: State, longest: Float[Array, " line"]) -> Int[Array, "member line"]:
        """The first slot's lengths, which take one cell of an LSTM. The mask ends at the `longest` on offer."""
        too_long = np.arange(network.min_units, network.max_units + 1) > longest[:, None]
        logits = jnp.where(self.masking[:, None, None] & too_long, -jnp.inf, self._logits(network, seen, 1)[:, 0])
        return logits.argmax(axis=-1) + network.min_units

    def __call__(
        self, network: Network, state: State, window: Int[Array, "slot line"], seen: State | None = None
    ) -> Int[Array, "member slot line"]:
        ranked = self._logits(network, seen or state, network.horizon)
        masked = jax.vmap(lambda scores: fit_to_fleet(network, state, window, scores)[0])(ranked)
        return jnp.where(self.masking[:, None, None], masked, ranked.argmax(axis=-1) + network.min_units)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Trained classifiers that propose train lengths for one network, as `load_ensemble` returns them.

    Attributes:
        network_name: The name of the network that they were trained for.
        fingerprint: That network's fingerprint.
        members: The classifiers, best first.
        classifier: Their Flax module class, or None for the built-in LSTM.
        features: Internal. The reduction and scaling of the state.
    """

    network_name: str
    fingerprint: str
    features: FeatureMap
    members: tuple[Member, ...]
    classifier: ClassifierClass | None = None

    __repr__ = brief

    def require_network(self, network: Network, source: object) -> None:
        """Check that the ensemble was trained for a network.

        Args:
            network: The metro to use it on.
            source: What an error message calls the ensemble.

        Raises:
            InputError: The network's fingerprint is not the ensemble's.
        """
        if network.fingerprint != self.fingerprint:
            raise InputError(
                f"{source} was trained on another network ({self.network_name}, fingerprint {self.fingerprint}), "
                f"not on this one ({network.name}, {network.fingerprint}). Train one with `jaxrail pipeline`"
            )

    def only(self, *members: Member) -> "Ensemble":
        """Make an ensemble of some of the members.

        Args:
            *members: The members to keep, best first, as in `ensemble.only(*ensemble.members[:3])`.

        Returns:
            A new ensemble. This one is unchanged.
        """
        return replace(self, members=members)

    @property
    def dimension(self) -> int:
        """The number of features that a member sees. If the members differ in this, it is the first one's."""
        return len(((self.members and self.members[0].features) or self.features).mean)

    @property
    def digest(self) -> str:
        """A short checksum of the members' weights."""
        leaves = jax.tree.leaves([member.weights for member in self.members])
        return short_digest(b"".join(np.asarray(leaf).tobytes() for leaf in leaves))

    @cached_property
    def predictor(self) -> Predictor:
        seen = [member.features or self.features for member in self.members]
        by_reduction = {features.reduction: features for features in seen}
        each = [
            (member.hyperparameters.architecture(self.classifier), list(by_reduction).index(features.reduction))
            for member, features in zip(self.members, seen, strict=True)
        ]
        kinds = tuple(sorted(dict.fromkeys(each), key=lambda kind: kind[0].width))
        place = np.array([kinds.index(kind) for kind in each])
        groups = tuple(
            jax.tree.map(
                lambda *leaves: np.stack(leaves), *(self.members[i].weights for i in np.flatnonzero(place == group))
            )
            for group in range(len(kinds))
        )
        masking = np.array([member.hyperparameters.masking for member in self.members])
        rank = np.argsort(np.argsort(place, kind="stable")).astype(np.int32)
        return jax.device_put(Predictor(tuple(by_reduction.values()), groups, masking, rank, kinds))  # type: ignore[arg-type]
