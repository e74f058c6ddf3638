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
from jaxrail.learn.policy.rider_inputs import further_on, gap_inputs, stop_inputs
from jaxrail.network.brief import brief
from jaxrail.network.generated import generated_network
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Riders
from jaxrail.sim.observation import Observation, observation_of
from jaxrail.sim.passengers import can_stay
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

    With `given` lengths the delays are timed for those, and XLA drops the network for lengths. `riders` turns on
    the layers that a policy gains by training on riding passengers.
    """

    width: int
    riders: bool = False

    @nn.compact
    def __call__(self, seen: Observation, jitter: Array | float = 0.0, given: Array | None = None) -> Action:
        network = seen.network
        # Gradients through the inputs pay for the delays, and bring nothing for the lengths.
        outlook = jax.lax.stop_gradient(line_inputs(seen))
        hidden = _Layer(2 * self.width, name="length_1")(outlook)
        if self.riders:
            hidden += _Layer(2 * self.width, 0.05, name="riders_gaps")(jax.lax.stop_gradient(gap_inputs(seen)))
        hidden = nn.relu(_Layer(2 * self.width, name="length_2")(nn.relu(hidden)))
        half_range = (network.max_units - network.min_units) / 2
        wish = network.min_units + half_range + (half_range + 0.3) * jnp.tanh(_Layer(1, 0.05, name="length")(hidden)[0])
        wish = wish + jitter if given is None else jnp.asarray(given, jnp.float32)

        shortest = network.min_units if seen.shortest is None else seen.shortest
        seats = coming_seats(seen, jax.lax.stop_gradient(jnp.round(jnp.clip(wish, shortest, seen.longest))))
        return Action(wish, self._riders_delay(seen, seats, outlook) if self.riders else self._delay(seen, seats))

    def _delay(self, seen: Observation, seats: Array) -> Array:
        network = seen.network
        hidden = nn.relu(_Layer(self.width, name="delay_1")(platform_inputs(seen, seats)))
        near = [_neighbour(network, hidden[: self.width // 4], shift) for shift in (-1, 1, 2, 3)]
        hidden = nn.relu(_Layer(self.width, name="delay_2")(jnp.concatenate([hidden, *near])))
        free, share = _Layer(2, 0.05, name="delay")(hidden)
        delay = free + (0.5 + 0.5 * jnp.tanh(share)) * filling_delay(seen, seats[0])
        return delay * network.period.astype(np.float32)

    def _riders_delay(self, seen: Observation, seats: Array, outlook: Array) -> Array:
        """A train with riders pays for time that it loses. So it is held at the ends of its line, where it is empty,
        and elsewhere it only chooses how much of its delay to make up.

        A line that runs late can send one train more in a peak by catching up. New weights therefore start half a
        headway late, where the gradient sees both ways; on time, the shield would cut it off.
        """
        assert seen.own_delay is not None
        network = seen.network
        period = network.period.astype(np.float32)
        inputs = jnp.concatenate([platform_inputs(seen, seats), stop_inputs(seen, seats)])
        hidden = nn.relu(_Layer(self.width, name="riders_1")(inputs))
        line = nn.relu(_Layer(self.width // 2, 0.5, name="riders_line")(outlook))[:, network.line]
        hidden = jnp.concatenate([hidden, further_on(network, hidden[: self.width // 2]), line])
        hidden = nn.relu(_Layer(self.width, name="riders_2")(hidden))
        target, step, kept = _Layer(3, 0.05, name="riders_delay")(hidden)
        ahead = jnp.minimum(seen.previous_delay, period)
        held = ahead + (0.5 + 0.5 * jnp.tanh(step)) * (period * (0.5 + 0.55 * jnp.tanh(target)) - ahead)
        spare = jnp.maximum(seen.own_delay - seen.earliest, 0)
        running = seen.earliest + spare * (0.5 + 0.55 * jnp.tanh(kept + 1))
        return jnp.where(can_stay(network), running, held)


def new_weights(width: int, key: Array, riders: bool = False) -> Any:
    """The shapes are the same on every network, so any will do to find them."""
    network = generated_network(0)
    nobody: Any = jax.ShapeDtypeStruct((network.lookahead, network.platforms), np.float32)
    state = jax.eval_shape(partial(opening_state, network), network.fleet, nobody)
    tables = Riders(nobody, nobody) if riders else None
    seen = jax.eval_shape(partial(observation_of, network), state, nobody, None, tables)
    seen = jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), seen)
    return jax.jit(PolicyNetwork(width, riders).init)(key, seen)["params"]


def knows_riders(weights: Any) -> bool:
    return "riders_delay" in weights


def _width(weights: Any) -> int:
    return len(weights["delay_1"]["bias"])


def with_riders_layers(weights: Any, key: Array) -> Any:
    """`weights`, and new ones for riding passengers if it has none yet."""
    return weights if knows_riders(weights) else new_weights(_width(weights), key, riders=True) | weights


def act(weights: Any, seen: Observation, jitter: Array | float = 0.0, given: Array | None = None) -> Action:
    layers = PolicyNetwork(_width(weights), seen.network.riding and knows_riders(weights))
    return layers.apply({"params": weights}, seen, jitter, given)  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class TrainedPolicy:
    """A trained policy, as `load_policy` and `shipped_policy` return it.

    Give it to `run` as the controller, or call it with an `Observation` to get an `Action`. It fits any network.

    Attributes:
        trained_on: The network and the demand that its training config names at the top level, in words.
        weights: Internal. The parameters of its layers.
    """

    weights: Any
    trained_on: str

    __repr__ = brief

    @property
    def digest(self) -> str:
        return short_digest(b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(self.weights)))

    def __call__(self, observation: Observation) -> Action:
        return act(self.weights, observation)
