"""What the policy's two networks see. No input has a unit, names a place or tells the time.

Loads count in steps of a third of the range of lengths, times in headways, and the future in round trips.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrail.network.network import Network
from jaxrail.sim.observation import Observation, section_forecast
from jaxrail.sim.rules.depot import units_away
from jaxrail.sim.rules.margins import to_last_platform

_COMING_TRIPS = (0.16, 0.24, 0.32, 0.42, 0.52, 0.64, 0.76, 0.88, 1.0, 1.12, 1.3, 1.5)
_SUPPLY_TRIPS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.75)
_COMING_LEVELS = (-0.3, 0, 0.5, 1, 2, 3)
_OWN_LEVELS = (-0.4, 0, 0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4, 8)
_TRAINS_AHEAD = (1, 2, 4, 8)
_TRAINS_BEHIND = 6


def _single(values: np.ndarray | tuple) -> np.ndarray:
    return np.asarray(values, np.float32)


def length_step(network: Network) -> float:
    return max(network.max_units - network.min_units, 1) / 3


def _squashed(values: Array) -> Array:
    """Linear near 0 and a square root far from it."""
    return values * jax.lax.rsqrt(1 + jnp.abs(values))


def _by_line(
    network: Network, values: Float[Array, "... platform"], counted: np.ndarray | bool = True
) -> Float[Array, "... line"]:
    return values @ _single((network.line == np.arange(network.lines)[:, None]) & counted).T


def _price(network: Network) -> Float[np.ndarray, " line"]:
    """Leaving a unit's load behind for a slot, over the energy of that unit's round trip."""
    weights = network.spec.cost
    energy = np.maximum(weights.energy * np.bincount(network.line, network.energy), 1e-9)
    return _single(np.clip(weights.waiting * network.headways * network.capacity / energy, 1e-4, 100))


def _queues_met(seen: Observation) -> Float[Array, " platform"]:
    """Whom the trains ahead will have left behind when the next dispatch comes by, if none is held."""
    network = seen.network
    trains = np.minimum(np.array([*_TRAINS_AHEAD, network.offset.max()])[:, None], network.offset)
    rows, platform = int(network.offset.max()), np.arange(network.platforms)
    by_then = np.tri(rows + 1, rows, -1, np.float32) @ section_forecast(seen)[:rows]
    # The queue starts either at the present one, or empty behind one of the trains ahead.
    due, from_present = np.maximum(network.offset - 1, 0), _single(trains == network.offset)
    came = by_then[due, platform] - by_then[np.maximum(due - trains, 0), platform] + seen.waiting * from_present
    seats = network.capacity * units_away(seen.dispatched)[trains, network.line]
    return functools.reduce(jnp.maximum, came + seen.transfers * _single(trains) - seats, jnp.float32(0))


def _surprise(seen: Observation) -> Float[Array, " line"]:
    """How many times the forecast have just come, judged where the last train left nobody behind."""
    network = seen.network
    expected = seen.forecast[0] * (1 - seen.previous_delay / _single(network.period))
    counts = _by_line(
        network, jnp.where((seen.spare_seats > 1) & (expected > 0), jnp.stack([seen.waiting, expected]), 0)
    )
    came, due = jnp.maximum(counts, 0) + network.capacity / 2
    return jnp.clip(came / due, 0.2, 8)


def line_inputs(seen: Observation) -> Float[Array, "input line"]:
    network, step = seen.network, length_step(seen.network)
    trip, price, line = network.round_trip, _price(network), np.arange(network.lines)

    def level(units: Array) -> Array:
        return (units - network.min_units) / step

    def priced_above(*loads_and_levels: tuple[Array, tuple]) -> Array:
        excess = [load[..., None, :] - _single(levels)[:, None] for load, levels in loads_and_levels]
        total = _by_line(network, jnp.maximum(jnp.concatenate(excess, axis=-2), 0), network.has_section)
        return jnp.log1p(2 * price * total).reshape(-1, network.lines)

    train = np.concatenate([np.arange(4)[:, None] + 0 * trip, np.outer(_COMING_TRIPS, trip).round().astype(int)])
    row = np.maximum(train[:, network.line] + network.offset - 1, 0)
    load = section_forecast(seen).reshape(-1)[row * network.platforms + np.arange(network.platforms)] + seen.transfers
    surprise = _surprise(seen)
    surged = level(load[0] * surprise[network.line] / network.capacity)
    load, met = level(load / network.capacity), _queues_met(seen) / (network.capacity * step)
    # Otherwise XLA gathers these again for every level.
    load, own, surged = jax.lax.optimization_barrier((load, load[0] + met, surged))
    peak = jnp.sqrt(jnp.sqrt(_by_line(network, jnp.maximum(load + 1, 0) ** 4) + 1e-3))

    slot = np.concatenate([np.arange(4)[:, None] + 0 * trip, np.outer(_SUPPLY_TRIPS, trip).round().astype(int)])
    spare = (seen.supply[slot, line] - _single((slot + 1) * network.min_units)) / step
    recent = seen.dispatched[np.maximum(len(seen.dispatched) - np.arange(1, 5), 0)]
    due_back = seen.dispatched[network.dispatch_memory - trip, line]
    lengths = np.linspace(0, network.max_units - network.min_units, 4).round().astype(int)
    period, weights = _single(network.headways), network.spec.cost
    change = weights.change / np.maximum(np.bincount(network.line, network.energy), 1e-9)
    late = _by_line(network, jnp.maximum(seen.earliest / _single(network.period) - 1, 0))
    fixed = [np.log(price) / 3 + 1, np.log(trip / 20), np.minimum(change, 3), np.full(network.lines, 1 / step)]
    fixed += [network.headway_margin[network.first] / period, -network.depot_gap / period]
    return jnp.concatenate(
        [
            priced_above((load, _COMING_LEVELS)),
            peak / 3 - 1,
            priced_above(
                (own, _OWN_LEVELS), (surged, (0, 1, 2)), (seen.waiting / (network.capacity * step), (1, 4, 16))
            ),
            _squashed(spare / _single(np.sqrt(slot + 1))) / 3,
            jnp.clip(spare[:4] / 3 - _single(np.arange(4)[:, None] / 2), -2, 2),
            level(recent) / 2 - 0.75,
            _squashed(seen.dispatch_delay[lengths] / period),
            jnp.stack(
                [
                    level(seen.longest) / 3,
                    level(seen.fleet / _single(trip)) - 2,
                    level(due_back) * _single(change > 0),
                    jnp.log1p(late) / 2,
                    jnp.log(surprise),
                ]
            ),
            _single(np.stack(fixed)),
        ]
    )


def _seats_taken(seen: Observation, train: int) -> Float[Array, " platform"]:
    """By people who are not in the platform's queue: on this slot's train, or on one that many slots later."""
    if seen.on_board is None or seen.through is None:
        return seen.transfers
    return seen.through[train - 1] if train else seen.on_board


def filling_delay(seen: Observation, seats: Array) -> Float[Array, " platform"]:
    """The hold, in headways, that would just fill this train."""
    return jnp.clip((seats - seen.waiting - _seats_taken(seen, 0)) / (seen.forecast[0] + 1), 0, 1)


def coming_seats(seen: Observation, units: Float[Array, " line"]) -> Float[Array, "train platform"]:
    """The seats of this slot's train and of the next. Those still in the depot are taken to be like the newest."""
    network = seen.network
    dispatched = jnp.concatenate([seen.dispatched, units[None]])
    age = np.maximum(network.offset - np.arange(_TRAINS_BEHIND + 1)[:, None], 0)
    return network.capacity * dispatched.reshape(-1)[(len(dispatched) - 1 - age) * network.lines + network.line]


def platform_inputs(seen: Observation, seats: Float[Array, "train platform"]) -> Float[Array, "input platform"]:
    network = seen.network
    scale, period = 1 / (network.capacity * length_step(network)), _single(network.period)
    section = _single(network.has_section)
    surplus = [seen.waiting + _seats_taken(seen, 0) - seats[0]]
    for train in range(1, _TRAINS_BEHIND + 1):
        surplus.append(surplus[-1] + seen.forecast[train - 1] + _seats_taken(seen, train) - seats[train])
    rate = [seen.forecast[min(row, network.lookahead - 1)] for row in (0, 1, 6, 14)]
    margins = [network.run_margin + network.dwell_margin, network.headway_margin, to_last_platform(network) / 4]
    loads = [
        *(2 * queue * section for queue in (*surplus[:5], surplus[-1])),
        *rate,
        *(3 * (rate[0] + _seats_taken(seen, train) - seats[train]) * section for train in (0, 1)),
        seen.waiting,
    ]
    delays = jnp.concatenate([seen.earliest[None], seen.previous_delay[None], seen.next_delays])
    return jnp.concatenate(
        [
            _squashed(scale * jnp.stack(loads)),
            scale * (seats[1:3] - seats[0]),
            filling_delay(seen, seats[0])[None],
            _squashed(2 * delays / period),
            jnp.minimum(seen.latest / period, 2)[None],
            _single(np.stack([*(np.minimum(margin / period, 1) for margin in margins), section])),
        ]
    )
