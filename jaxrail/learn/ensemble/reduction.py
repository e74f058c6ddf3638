"""What the classifier sees: the full state, the segment means (8) and (9), or a fitted code."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Float
from pydantic import Field

from jaxrail.learn.ensemble.codes import encode
from jaxrail.network.network import Network
from jaxrail.network.schema import Schema, validate
from jaxrail.sim.departures import train_lengths
from jaxrail.sim.observation import Observation
from jaxrail.sim.rules.depot import free_units
from jaxrail.sim.state import State

# Keeps a state far outside the training data from swamping the network, and fits float16.
_CLIP = 10.0


class Reduction(Schema):
    """How the forecast is shortened. `pca` and `autoencoder` compress it to `size` numbers."""

    kind: Literal["segments", "full", "pca", "autoencoder"] = "segments"
    segments: int = Field(default=4, ge=1, le=400)
    segment_slots: int = Field(default=9, ge=1, le=400)
    size: int = Field(default=64, ge=1, le=4096)

    @property
    def used(self) -> tuple[str, ...]:
        """The settings that this kind has a use for."""
        return {"segments": ("segments", "segment_slots"), "full": ()}.get(self.kind, ("size",))

    @property
    def name(self) -> str:
        """Such as `segments-4x9` or `pca-64`. Reductions of one name give the same features."""
        return f"{self.kind}-{'x'.join(str(getattr(self, name)) for name in self.used)}".rstrip("-")


def classified_state(slot: Any, fleet: Any, waiting: Any, dispatched: Any, arrivals: Any) -> State:
    """A state with only the fields that features are made from, as datasets store it."""
    absent: Any = None
    return State(slot, fleet, waiting, dispatched, absent, absent, absent, arrivals)


def forecast_rates(network: Network, seen: State) -> Float[Array, "forecast_slots shown"]:
    return (jnp.asarray(seen.arrivals) / network.period)[:, np.flatnonzero(~network.is_last)]


def segment_means(rates: Float[Array, "slot shown"], segments: int, length: int) -> Float[Array, "segment shown"]:
    """Equation (8). Segments that reach past the forecast repeat its last row."""
    missing = max(0, segments * length - len(rates))
    rows = jnp.pad(rates, [(0, missing), (0, 0)], mode="edge")[: segments * length]
    return rows.reshape(segments, length, -1).mean(axis=1)


def raw_features(network: Network, reduction: Reduction, seen: State, code: Any = None) -> Float[Array, " feature"]:
    """Equation (6) or (9), unscaled. `code` holds the weights of a fitted reduction."""
    shown, rates = np.flatnonzero(~network.is_last), forecast_rates(network, seen)
    fleet, dispatched = jnp.asarray(seen.fleet), jnp.asarray(seen.dispatched)
    lengths = train_lengths(network, dispatched, 3)[:, shown]
    queues: list[Any] = [jnp.maximum(seen.waiting[shown], 0), free_units(network, fleet, dispatched)]
    if reduction.kind == "full":
        parts = [*queues, lengths[-1], rates]
    elif reduction.kind == "segments":
        parts = [
            *queues,
            seen.slot,
            lengths,
            segment_means(rates, reduction.segments, reduction.segment_slots),
        ]
    else:
        parts = [*queues, seen.slot, lengths, encode(code, rates.ravel())]
    return jnp.concatenate([jnp.ravel(part).astype(jnp.float32) for part in parts])


def _paper_state(observation: Observation, reduction: Reduction) -> Float[Array, " feature"]:
    network = observation.network
    forecast = observation.forecast[: network.forecast_slots]
    parts: tuple = (observation.slot, observation.fleet, observation.waiting, observation.dispatched, forecast)
    return raw_features(network, reduction, classified_state(*parts))


def full_state(observation: Observation) -> Float[Array, " feature"]:
    """Compute the paper's full state (6).

    It covers every platform but a line's last.

    Args:
        observation: One observation. Use `vmap` for a batch.

    Returns:
        One unscaled vector. In order, it has the queues in people, each line's free units, the lengths of the last
        departures in units, and the arrival rates of `horizon + 3` slots in people per second.
    """
    return _paper_state(observation, Reduction(kind="full"))


def reduced_state(observation: Observation, segments: int = 4, segment_slots: int = 9) -> Float[Array, " feature"]:
    """Compute the paper's reduced state (9), in which the forecast is cut down to a few means (8).

    It covers every platform but a line's last. A segment that reaches past the `horizon + 3` slots of the forecast
    repeats the last of them.

    Args:
        observation: One observation. Use `vmap` for a batch.
        segments: The number of stretches of time to average the forecast over, from 1 to 400.
        segment_slots: The number of slots in each segment, from 1 to 400.

    Returns:
        One unscaled vector. In order, it has the queues in people, each line's free units, the slot, the lengths of the
        last three departures in units, and each segment's mean arrival rates in people per second.

    Raises:
        InputError: `segments` or `segment_slots` is out of range.
    """
    settings = {"segments": segments, "segment_slots": segment_slots}
    return _paper_state(observation, validate(Reduction, settings, "arguments"))


def compress_queues(network: Network, raw: Float[Array, " feature"]) -> Float[Array, " feature"]:
    """Queues run from none to tens of thousands, and the small ones decide most lengths."""
    queues = network.platforms - network.lines
    return jnp.concatenate([jnp.log1p(raw[:queues] / network.capacity), raw[queues:]])


@struct.dataclass
class FeatureMap:
    """A reduction with its scaling, both fitted on the training split."""

    reduction: Reduction = struct.field(pytree_node=False)
    code: Any
    mean: Float[Array, " feature"]
    spread: Float[Array, " feature"]

    def __call__(self, network: Network, seen: State) -> Float[Array, " feature"]:
        features = compress_queues(network, raw_features(network, self.reduction, seen, self.code))
        return jnp.clip((features - self.mean) / self.spread, -_CLIP, _CLIP)
