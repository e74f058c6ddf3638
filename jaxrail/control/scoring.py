"""The cost of many candidate lengths at one timing, for every line at once."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrail.control.queues import gaps, joining
from jaxrail.network.network import Network
from jaxrail.sim.passengers import Flow, energy_per_unit
from jaxrail.sim.precedence import Delays
from jaxrail.sim.state import State

Candidates = Float[Array, "slot line candidate"]
Scorer = Callable[[Candidates], Float[Array, "line candidate"]]


def _sections_by_line(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Each line's platforms with passengers, padded to one width, and which entries are real."""
    rows = [np.flatnonzero((network.line == line) & network.has_section) for line in range(network.lines)]
    width = max(map(len, rows))
    return np.array([np.resize(row, width) for row in rows]), np.array([np.arange(width) < len(row) for row in rows])


def scorer(network: Network, state: State, delay: Delays, flow: Flow) -> Scorer:
    """Scores lengths up to a constant per line, with the transfers of `flow`, a rollout at this timing.

    The scan runs over trains, not slots: a train has one length at all its platforms, so the candidates
    broadcast and nothing is gathered per candidate.
    """
    horizon, weights = network.horizon, network.spec.cost
    platform, real = _sections_by_line(network)
    slot = np.arange(horizon)[:, None, None] + network.offset[platform]
    cell = np.minimum(slot, horizon - 1) * network.platforms + platform
    before_due, while_late = joining(network, state, delay)
    boarding = (before_due + while_late + flow.transfers).reshape(-1)[cell]
    price = weights.waiting * gaps(network, delay).reshape(-1)[cell] * (real & (slot < horizon))
    inherited = jnp.where(slot[0] > 0, flow.left[np.clip(slot[0] - 1, 0, horizon - 1), platform], 0)
    energy = weights.energy * energy_per_unit(network, horizon)[-horizon:, :, None]

    def one_train(carry: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
        left = jnp.maximum(carry[0] + row[0][..., None] - network.capacity * row[2][:, None], 0)
        return (left, carry[1] + left * row[1][..., None]), None

    def score(units: Candidates) -> Float[Array, "line candidate"]:
        left = jnp.broadcast_to(inherited[..., None], (*inherited.shape, units.shape[-1]))
        waiting = jax.lax.scan(one_train, (left, jnp.zeros_like(left)), (boarding, price, units))[0][1]
        cost = waiting.sum(axis=1) + (units * energy).sum(axis=0)
        if weights.change:
            past = jnp.broadcast_to(state.dispatched[..., None], (*state.dispatched.shape, units.shape[-1]))
            returning = np.arange(horizon)[:, None] + network.dispatch_memory - network.round_trip
            changed = units != jnp.concatenate([past, units])[returning, np.arange(network.lines)]
            cost += weights.energy * weights.change * changed.sum(axis=0)
        return cost

    return score
