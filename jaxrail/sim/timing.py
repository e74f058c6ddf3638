"""Earliest and latest timing, exact feasibility and repair, by max-plus sweeps."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.depot import awaited_slots, depot_use, shortest_window, wait_gaps
from jaxrail.sim.precedence import precedences, shifted
from jaxrail.sim.state import Plan, State

Delays = Float[Array, "slot platform"]
Waits = Bool[Array, "2 slot line"]


class Bounds(NamedTuple):
    lower: Delays
    upper: Delays


def _handed_back(network: Network) -> np.ndarray:
    """Departures whose next arrival lies beyond the horizon."""
    return (np.arange(network.horizon)[:, None] + network.next_hop >= network.horizon) & ~network.is_last


def delay_bounds(network: Network, state: State, hand_back: bool | Array = True) -> Bounds:
    """What (4b), the committed delays and the hand-back ask of each departure by itself."""
    memory, hop = network.event_memory, network.hop
    dwell, headway, run = network.dwell_margin, network.headway_margin, network.run_margin
    slot, platform = np.arange(memory)[:, None], np.arange(network.platforms)
    arrival = state.next_arrival_delay[np.minimum(memory + slot - hop, memory - 1), platform - 1]
    lower = jnp.where(slot < hop, arrival - dwell, 0.0)
    upper = jnp.where(slot + 1 < hop, jnp.roll(arrival, -1, axis=0) + headway, network.max_delay)

    previous = state.departure_delay[-1]
    behind = jnp.where(hop == 0, previous - headway - dwell, 0.0)
    blocked = jnp.where((network.next_hop == 0) & ~network.is_last, jnp.roll(previous, -1) - headway - run, 0.0)
    lower = lower.at[0].max(jnp.maximum(behind, blocked))

    rest = [(0, network.horizon - memory, 0), (0, 0, 0)]
    lower = jax.lax.pad(jnp.maximum(lower, 0.0), jnp.float32(0), rest)
    upper = jax.lax.pad(jnp.minimum(upper, network.max_delay), jnp.float32(network.max_delay), rest)
    closing = np.where(_handed_back(network), run, np.inf)
    closing[-1] = np.minimum(closing[-1], headway)
    return Bounds(lower, jnp.where(hand_back, jnp.minimum(upper, closing), upper))


def awaited_delays(network: Network, state: State, delay: Delays) -> Float[Array, "2 slot line"]:
    """The delay that waiting for each returning train would give a dispatch."""
    returns = jnp.concatenate([state.departure_delay[:, network.last], delay[:, network.last]])
    return returns[awaited_slots(network) + network.event_memory, np.arange(network.lines)] + wait_gaps(network)


def _fixed_point(sweep: Callable[[Array], Array], start: Array) -> Array:
    # Every constraint points from one train to itself or a later one, so the graph has no cycle
    # and the sweeps end. Comparing by order, not by equality, also stops at a NaN.
    def again(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        swept = sweep(carry[0])
        return swept, jnp.abs(swept - carry[0]).max() > 0

    return jax.lax.while_loop(lambda carry: carry[1], again, (start, jnp.bool_(True)))[0]


def _sweep_later(network: Network, delay: Delays) -> Delays:
    for pairs in precedences(network):
        delay = jnp.maximum(delay, pairs.neighbour(delay, -np.inf) - pairs.margin)
    return delay


def _sweep_earlier(network: Network, delay: Delays) -> Delays:
    for pairs in precedences(network):
        delay = jnp.minimum(delay, pairs.reversed().neighbour(delay, np.inf) + pairs.reversed().margin)
    return delay


def push_later(network: Network, state: State, waits: Waits, delay: Delays) -> Delays:
    """The earliest timing at or after `delay` in which no departure comes too soon after another."""

    def sweep(delay: Delays) -> Delays:
        needed = jnp.where(waits, awaited_delays(network, state, delay), 0.0).max(axis=0)
        return _sweep_later(network, delay.at[:, network.first].max(needed))

    return _fixed_point(sweep, delay)


def pull_earlier(network: Network, waits: Waits, delay: Delays) -> Delays:
    """The latest timing at or before `delay` in which no departure comes too soon after another."""
    slots = awaited_slots(network)

    def sweep(delay: Delays) -> Delays:
        allowed = jnp.where(waits & (slots >= 0), delay[:, network.first] - wait_gaps(network), jnp.inf)
        return _sweep_earlier(network, delay.at[np.maximum(slots, 0), network.last].min(allowed))

    return _fixed_point(sweep, delay)


def _depot_can_supply(network: Network, units: Array, shortfall: Array) -> Bool[Array, "slot line"]:
    return (shortfall == 0) & (units >= network.min_units) & (units <= network.max_units)


def earliest_timing(
    network: Network, state: State, units: Int[Array, "slot line"], hand_back: bool | Array = True
) -> tuple[Delays, Bool[Array, " line"]]:
    """The earliest timing of these lengths, and whether each line can run them at all. Exact."""
    depot, bounds = depot_use(network, state, units), delay_bounds(network, state, hand_back)
    delay = push_later(network, state, depot.waits, bounds.lower)
    overrun = jax.ops.segment_max((delay - bounds.upper).max(axis=0), network.line, network.lines)
    runnable = (overrun <= network.tolerance) & _depot_can_supply(network, units, depot.shortfall).all(axis=0)
    return jnp.minimum(delay, bounds.upper), runnable


def latest_timing(
    network: Network, state: State, units: Int[Array, "slot line"], hand_back: bool | Array = True
) -> Delays:
    """The latest timing of lengths that are feasible."""
    upper = delay_bounds(network, state, hand_back).upper
    return jnp.maximum(pull_earlier(network, depot_use(network, state, units).waits, upper), 0.0)


def is_feasible(
    network: Network, state: State, units: Int[Array, "slot line"], hand_back: bool | Array = True
) -> Bool[Array, ""]:
    """Whether some timing runs these lengths: the LP's verdict, without a solver."""
    return earliest_timing(network, state, units, hand_back)[1].all()


def repair(
    network: Network, state: State, units: Int[Array, "slot line"], wish: Delays, hand_back: bool | Array = True
) -> Delays:
    """A feasible timing of feasible lengths: `wish` cut to the latest timing, then pushed later as needed."""
    bounds = delay_bounds(network, state, hand_back)
    start = jnp.fmax(jnp.minimum(wish, latest_timing(network, state, units, hand_back)), bounds.lower)
    return jnp.minimum(push_later(network, state, depot_use(network, state, units).waits, start), bounds.upper)


def with_arrivals(network: Network, state: State, units: Int[Array, "slot line"], delay: Delays) -> Plan:
    """Complete feasible departures with the arrivals that are closest to the timetable."""
    known = jnp.concatenate([state.departure_delay[-1:], delay])
    train_ahead = shifted(known, network.next_hop - 1, 1, -np.inf)[1:]
    lowest = jnp.maximum(delay - network.run_margin, train_ahead - network.headway_margin)
    return Plan(units, delay, jnp.where(network.is_last, 0.0, jnp.maximum(lowest, 0.0)))


def fleet_windows(network: Network, state: State) -> Int[Array, "slot line"]:
    """For each slot, the w for which out(k, w) <= fleet is needed, given the waits that can be timed.

    Each wait is tested by itself. That is exact unless one wait delays a train that another waits for,
    which takes a very short line; `is_feasible` has the last word.
    """
    bounds = delay_bounds(network, state)
    earliest = _fixed_point(lambda delay: _sweep_later(network, delay), bounds.lower)
    latest = _fixed_point(lambda delay: _sweep_earlier(network, delay), bounds.upper)
    can_wait = awaited_delays(network, state, earliest) <= latest[:, network.first] + network.tolerance / 2
    waited_for = can_wait[0].astype(jnp.int32) + (can_wait[0] & can_wait[1])
    return jnp.maximum(network.round_trip + 1 - waited_for, shortest_window(network))
