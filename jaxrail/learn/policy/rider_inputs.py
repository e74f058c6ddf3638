"""What the policy's layers for riding passengers see, beside the inputs that all networks have."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrail.learn.policy.inputs import length_step
from jaxrail.network.network import Network
from jaxrail.sim.observation import Observation
from jaxrail.sim.passengers import can_stay
from jaxrail.sim.rules.gaps import slots_since_train


def gap_inputs(seen: Observation) -> Float[Array, "input line"]:
    """How long the first platform has been without a train, and how late the line runs."""
    network = seen.network
    late = seen.previous_delay / network.period.astype(np.float32)
    empty = (slots_since_train(seen.dispatched)[-1] - 1).astype(jnp.float32)
    first = 2 * late[network.first] - 1
    mean = jax.ops.segment_sum(late, network.line, network.lines) / np.bincount(network.line).astype(np.float32)
    return jnp.stack([first, 2 * mean - 1, jnp.minimum(empty, 1), jnp.log1p(empty), empty / 2 - first / 4])


def stop_inputs(seen: Observation, seats: Float[Array, "train platform"]) -> Float[Array, "input platform"]:
    assert seen.on_board is not None and seen.own_delay is not None
    network = seen.network
    period, full = network.period.astype(np.float32), network.capacity * network.max_units
    last_train = seen.dispatched[
        network.dispatch_memory - 1 - np.minimum(network.offset, network.dispatch_memory - 1), network.line
    ]
    kinds = (~can_stay(network), network.is_first, network.is_back)
    return jnp.stack(
        [
            2 * seen.own_delay / period - 1,
            4 * jnp.clip((seen.own_delay - seen.previous_delay) / period, -1, 1),
            seen.on_board / full,
            seats[0] / full,
            (last_train - seats[0] / network.capacity) / (3 * length_step(network)),
            *(kind.astype(np.float32) for kind in kinds),
        ]
    )


def further_on(network: Network, values: Float[Array, "width platform"]) -> Float[Array, "width platform"]:
    """The mean over each platform and those after it in its direction. The turn belongs to the way back."""
    turn = ~network.has_section & ~network.is_last
    direction = 2 * network.line + (network.is_back | turn)
    end = np.cumsum(np.bincount(direction))[direction]
    total = jnp.pad(jax.lax.cumsum(values, axis=1, reverse=True), [(0, 0), (0, 1)])
    return (total[:, :-1] - total[:, end]) / (end - np.arange(network.platforms)).astype(np.float32)
