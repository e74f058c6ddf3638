"""The shortcut to the paper's cost of many candidate lengths at one timing, for every line at once."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrail.control.planning.queues import gaps, joining
from jaxrail.network.network import Network
from jaxrail.sim.cost import energy_per_unit
from jaxrail.sim.departures import Departures
from jaxrail.sim.rules.precedence import Delays
from jaxrail.sim.state import State

Candidates = Float[Array, "slot line candidate"]
Scorer = Callable[[Candidates], Float[Array, "line candidate"]]
# Above this many queues, a CPU is faster taking one line at a time.
_CACHED_NUMBERS = 60_000


def _sections_by_line(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Each line's platforms with passengers, padded to one width, and which entries are real."""
    rows = [np.flatnonzero((network.line == line) & network.has_section) for line in range(network.lines)]
    width = max(map(len, rows))
    return np.array([np.resize(row, width) for row in rows]), np.array([np.arange(width) < len(row) for row in rows])


def _left_waiting(capacity: float, inherited: Array, boarding: Array, price: Array, units: Array) -> Array:
    """The priced queues that each candidate's trains leave, one after another, on one line or on all."""

    def one_train(carry: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
        left = jnp.maximum(carry[0] + row[0][..., None] - capacity * row[2][..., None, :], 0)
        return (left, carry[1] + jnp.einsum("...p,...pc->...c", row[1], left, precision="highest")), None

    left = jnp.broadcast_to(inherited[..., None], (*inherited.shape, units.shape[-1]))
    return jax.lax.scan(one_train, (left, jnp.zeros_like(units[0])), (boarding, price, units))[0][1]


def scorer(network: Network, state: State, delay: Delays, departures: Departures, whole_trips: bool = False) -> Scorer:
    """Scores as `pricing.general_pricing` does, with the transfers of `departures`, a rollout at this timing.

    It differs only if a trip outlasts the horizon: a train then meets the queue of the horizon's last slot.

    The scan runs over trains, not slots: a train has one length at all its platforms, so the candidates
    broadcast and nothing is gathered per candidate.
    """
    horizon, weights, more = network.horizon, network.spec.cost, int(network.offset.max()) * whole_trips
    slots, transfers, left = horizon + more, departures.transfers, departures.left_behind
    if more:
        state = state._replace(arrivals=jnp.pad(state.arrivals, [(0, more), (0, 0)], mode="edge"))
        transfers, left = (jnp.pad(table, [(0, more), (0, 0)], mode="edge") for table in (transfers, left))
        delay = jnp.pad(delay, [(0, more), (0, 0)])
    platform, real = _sections_by_line(network)
    slot = np.arange(horizon)[:, None, None] + network.offset[platform]
    cell = np.minimum(slot, slots - 1) * network.platforms + platform
    before_due, while_late = joining(network, state, delay)
    boarding = (before_due + while_late + transfers).reshape(-1)[cell]
    price = weights.waiting * gaps(network, delay).reshape(-1)[cell] * (real & (slot < slots))
    inherited = jnp.where(slot[0] > 0, left[np.clip(slot[0] - 1, 0, slots - 1), platform], 0)
    energy = weights.energy * energy_per_unit(network, slots)[-slots:, :, None]

    def score(units: Candidates) -> Float[Array, "line candidate"]:
        trains = len(units)
        tables = (boarding[:trains], price[:trains], units)
        if jax.default_backend() == "cpu" and inherited.size * units.shape[-1] > _CACHED_NUMBERS:
            by_line = (inherited, *(table.swapaxes(0, 1) for table in tables))
            waiting = jax.lax.map(lambda line: _left_waiting(network.capacity, *line), by_line)
        else:
            waiting = _left_waiting(network.capacity, inherited, *tables)
        cost = waiting + (units * energy[:trains]).sum(axis=0)
        if weights.change:
            past = jnp.broadcast_to(state.dispatched[..., None], (*state.dispatched.shape, units.shape[-1]))
            returning = np.arange(trains)[:, None] + network.dispatch_memory - network.round_trip
            changed = units != jnp.concatenate([past, units])[returning, np.arange(network.lines)]
            cost += weights.energy * weights.change * changed.sum(axis=0)
        return cost

    return score
