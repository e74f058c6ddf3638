"""The shortcut to the built-in cost of many candidate lengths at one timing, for every line at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrail.control.planning.queues import gaps, joining
from jaxrail.network.network import Network
from jaxrail.sim.cost import energy_per_unit
from jaxrail.sim.departures import Departures, at_last_platform, must_couple
from jaxrail.sim.passengers import PerDeparture, lasting
from jaxrail.sim.rules.precedence import Delays
from jaxrail.sim.state import State

Candidates = Float[Array, "slot line candidate"]
Scorer = Callable[[Candidates], Float[Array, "line candidate"]]
# Above this many queues, a CPU is faster taking one line at a time.
_CACHED_NUMBERS = 60_000


class _Stops(NamedTuple):
    """For each train and each section of a line: who has come since the train ahead, and the cost of one left behind.

    Under riding also the share that stays on, and the cost of one who does.
    """

    joining: Float[Array, "train ... section"]
    left_price: Float[Array, "train ... section"]
    staying: Float[Array, "train ... section"] | None = None
    stay_price: Float[Array, "train ... section"] | None = None


def _sections_by_line(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Each line's platforms with passengers, padded to one width, and which entries are real."""
    rows = [np.flatnonzero((network.line == line) & network.has_section) for line in range(network.lines)]
    width = max(map(len, rows))
    return np.array([np.resize(row, width) for row in rows]), np.array([np.arange(width) < len(row) for row in rows])


def _priced(price: Array, people: Array) -> Array:
    return jnp.einsum("...p,...pc->...c", price, people, precision="highest")


def _queued(capacity: float, inherited: Array, stops: _Stops, units: Array) -> Array:
    """The priced queues that each candidate's trains leave, one after another, on one line or on all."""

    def one_train(carry: tuple[Array, Array], row: tuple[_Stops, Array]) -> tuple[tuple[Array, Array], None]:
        left = jnp.maximum(carry[0] + row[0].joining[..., None] - capacity * row[1][..., None, :], 0)
        return (left, carry[1] + _priced(row[0].left_price, left)), None

    left = jnp.broadcast_to(inherited[..., None], (*inherited.shape, units.shape[-1]))
    return jax.lax.scan(one_train, (left, jnp.zeros_like(units[0])), (stops, units))[0][1]


def _ridden(capacity: float, inherited: Array, stops: _Stops, units: Array) -> Array:
    """`_queued` for one direction of one line whose passengers ride.

    A stop now depends on the train's last stop as well as on the train ahead. So the scan moves a diagonal: wave `w`
    has train `w - s` at each section `s`, and everything that it needs is in the wave before.
    """
    trains, sections = stops.joining.shape
    train = np.arange(trains + sections - 1)[:, None] - np.arange(sections)
    there = (train >= 0) & (train < trains)
    waves = jax.tree.map(lambda table: table[train.clip(0, trains - 1), np.arange(sections)] * there, stops)
    # Newest first, so that a wave's trains are one slice. Where there is no train, nobody boards.
    seats = capacity * jnp.pad(units, [(sections - 1, sections - 1), (0, 0)])[::-1]

    def one_wave(carry: tuple[Array, Array, Array], row: Any) -> tuple[tuple, None]:
        (left, load, cost), (stop, first) = carry, row
        assert stop.staying is not None and stop.stay_price is not None
        arriving = jnp.pad(load[:-1], [(1, 0), (0, 0)])
        wanting = left + stop.joining[:, None] + stop.staying[:, None] * arriving
        cost += _priced(jnp.append((stop.staying * stop.stay_price)[1:], 0), load)
        load = jnp.minimum(wanting, jax.lax.dynamic_slice_in_dim(seats, first, sections))
        return (wanting - load, load, cost + _priced(stop.left_price, wanting - load)), None

    left = jnp.broadcast_to(inherited[:, None], (sections, units.shape[-1]))
    firsts = np.arange(len(train), dtype=np.uint32)[::-1]
    return jax.lax.scan(one_wave, (left, jnp.zeros_like(left), jnp.zeros_like(units[0])), (waves, firsts))[0][2]


def _passenger_costs(network: Network, inherited: Array, stops: _Stops, units: Candidates) -> Array:
    if network.riding:
        return _riders_costs(network, inherited, stops, units)
    if jax.default_backend() == "cpu" and inherited.size * units.shape[-1] > _CACHED_NUMBERS:
        by_line = (inherited, *jax.tree.map(lambda table: table.swapaxes(0, 1), (stops, units)))
        return jax.lax.map(lambda line: _queued(network.capacity, *line), by_line)
    return _queued(network.capacity, inherited, stops, units)


def _riders_costs(network: Network, inherited: Array, stops: _Stops, units: Candidates) -> Array:
    """Nobody rides round the far end, so each direction is scored by itself, which halves the diagonal."""
    each_way = np.bincount(network.line, network.has_section).astype(int) // 2
    place, line = np.arange(each_way.max()), np.arange(network.lines).repeat(2)[:, None]
    real = place < each_way[line]
    section = (place + each_way[line] * (np.arange(len(line)) % 2)[:, None]) * real
    ways = jax.tree.map(lambda table: (table[:, line, section] * real).swapaxes(0, 1), stops)
    by_way = inherited[line, section], ways, units[:, line[:, 0]].swapaxes(0, 1)
    batch = None if jax.default_backend() == "cpu" else len(line)
    costs = jax.lax.map(lambda way: _ridden(network.capacity, *way), by_way, batch_size=batch)
    return costs.reshape(network.lines, 2, -1).sum(axis=1)


def scorer(
    network: Network,
    state: State,
    delay: Delays,
    departures: Departures,
    whole_trips: bool = False,
    staying: PerDeparture | None = None,
) -> Scorer:
    """Scores as `pricing.general_pricing` does, with the transfers of `departures`, a rollout at this timing.

    It differs only if a trip outlasts the horizon: a train then meets the queue of the horizon's last slot.

    The scan runs over trains, not slots: a train has one length at all its platforms, so the candidates
    broadcast and nothing is gathered per candidate.
    """
    horizon, weights, more = network.horizon, network.spec.cost, int(network.offset.max()) * whole_trips
    slots = horizon + more
    state = state._replace(arrivals=lasting(state.arrivals, slots))
    transfers, left = (lasting(table, slots) for table in (departures.transfers, departures.left_behind))
    delay = jnp.pad(delay, [(0, more), (0, 0)])
    platform, real = _sections_by_line(network)
    slot = np.arange(horizon)[:, None, None] + network.offset[platform]
    cell, counted = np.minimum(slot, slots - 1) * network.platforms + platform, real & (slot < slots)

    def by_train(table: Array) -> Array:
        return table.reshape(-1)[cell]

    before_due, while_late = joining(network, state, delay)
    stops = _Stops(
        by_train(before_due + while_late + transfers), weights.waiting * by_train(gaps(network, delay)) * counted
    )
    if staying is not None:
        lost = delay - at_last_platform(network, jnp.concatenate([state.departure_delay, delay]), slots)
        stay_price = weights.waiting * by_train(jnp.maximum(lost, 0)) * counted
        stops = stops._replace(staying=by_train(lasting(staying, slots)), stay_price=stay_price)
    inherited = jnp.where(slot[0] > 0, left[np.clip(slot[0] - 1, 0, slots - 1), platform], 0)
    energy = weights.energy * energy_per_unit(network, slots)[-slots:, :, None]

    def score(units: Candidates) -> Float[Array, "line candidate"]:
        trains = len(units)
        cost = _passenger_costs(network, inherited, jax.tree.map(lambda table: table[:trains], stops), units)
        cost += (units * energy[:trains]).sum(axis=0)
        if weights.change:
            past = jnp.broadcast_to(state.dispatched[..., None], (*state.dispatched.shape, units.shape[-1]))
            returning = np.arange(trains)[:, None] + network.dispatch_memory - network.round_trip
            changed = must_couple(network, units, jnp.concatenate([past, units])[returning, np.arange(network.lines)])
            cost += weights.energy * weights.change * changed.sum(axis=0)
        return cost

    return score
