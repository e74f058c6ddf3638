"""The policy: one small network for every line's length, and one for every platform's delay."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrail.learn.policy.inputs import coming_seats, filling_delay, line_inputs, platform_inputs
from jaxrail.network.generated import generated_network
from jaxrail.network.network import Network
from jaxrail.sim.observation import Observation, observation_of
from jaxrail.sim.state import Action, opening_state
from jaxrail.storage import short_digest


class _Layer(nn.Module):
    """A dense layer over the first axis, which keeps the long axis of platforms last."""

    width: int
    scale: float = 2.0

    @nn.compact
    def __call__(self, inputs: Float[Array, "input place"]) -> Float[Array, "width place"]:
        start = nn.initializers.variance_scaling(self.scale, "fan_in", "normal", in_axis=1, out_axis=0)
        kernel = self.param("kernel", start, (self.width, len(inputs)), jnp.float32)
        return kernel @ inputs + self.param("bias", nn.initializers.zeros, (self.width, 1), jnp.float32)


def _neighbour(network: Network, values: Float[Array, "width platform"], shift: int) -> Array:
    platform = np.arange(network.platforms) + shift
    on_line = (platform >= network.first[network.line]) & (platform <= network.last[network.line])
    return jax.lax.pad(values, jnp.float32(0), [(0, 0, 0), (-shift, shift, 0)]) * on_line.astype(np.float32)


class PolicyNetwork(nn.Module):
    """Weights are shared over lines and platforms, so they fit any network. `jitter` is added before rounding.

    With `given` lengths the delays are timed for those, and XLA drops the network for lengths.
    """

    width: int

    @nn.compact
    def __call__(self, seen: Observation, jitter: Array | float = 0.0, given: Array | None = None) -> Action:
        network = seen.network
        # Gradients through the inputs pay for the delays, and bring nothing for the lengths.
        hidden = jax.lax.stop_gradient(line_inputs(seen))
        for name in ("length_1", "length_2"):
            hidden = nn.relu(_Layer(2 * self.width, name=name)(hidden))
        half_range = (network.max_units - network.min_units) / 2
        wish = network.min_units + half_range + (half_range + 0.3) * jnp.tanh(_Layer(1, 0.05, name="length")(hidden)[0])
        wish = wish + jitter if given is None else jnp.asarray(given, jnp.float32)

        units = jax.lax.stop_gradient(jnp.round(jnp.clip(wish, network.min_units, seen.longest)))
        seats = coming_seats(seen, units)
        hidden = nn.relu(_Layer(self.width, name="delay_1")(platform_inputs(seen, seats)))
        near = [_neighbour(network, hidden[: self.width // 4], shift) for shift in (-1, 1, 2, 3)]
        hidden = nn.relu(_Layer(self.width, name="delay_2")(jnp.concatenate([hidden, *near])))
        free, share = _Layer(2, 0.05, name="delay")(hidden)
        delay = free + (0.5 + 0.5 * jnp.tanh(share)) * filling_delay(seen, seats[0])
        return Action(wish, delay * network.period.astype(np.float32))


def new_weights(width: int, key: Array) -> Any:
    """The shapes are the same on every network, so any will do to find them."""
    network = generated_network(0)
    nobody = jax.ShapeDtypeStruct((network.lookahead, network.platforms), np.float32)
    state = jax.eval_shape(partial(opening_state, network), network.fleet, nobody)
    seen = jax.eval_shape(lambda state, forecast: observation_of(network, state, forecast, None, None), state, nobody)
    seen = jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), seen)
    return jax.jit(PolicyNetwork(width).init)(key, seen)["params"]


def act(weights: Any, seen: Observation, jitter: Array | float = 0.0, given: Array | None = None) -> Action:
    return PolicyNetwork(len(weights["delay_1"]["bias"])).apply({"params": weights}, seen, jitter, given)  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class TrainedPolicy:
    """Weights that fit any network, with a word on what they were trained on. Call it with an observation."""

    weights: Any
    trained_on: str

    @property
    def digest(self) -> str:
        return short_digest(b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(self.weights)))

    def __call__(self, observation: Observation) -> Action:
        return act(self.weights, observation)
