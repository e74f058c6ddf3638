"""Earliest and latest timing, exact feasibility and repair, by max-plus sweeps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.audit.tables import picked
from jaxrail.sim.rules.depot import awaited_slots, depot_use, wait_gaps
from jaxrail.sim.rules.gaps import due_limits, follower_margin
from jaxrail.sim.rules.lengths import gap_spare
from jaxrail.sim.rules.margins import to_last_platform
from jaxrail.sim.rules.precedence import Delays, Graph, predecessors, pull_earlier, push_later, successors
from jaxrail.sim.state import Plan, State


class Bounds(NamedTuple):
    lower: Delays
    upper: Delays


def _handed_back(network: Network) -> np.ndarray:
    """Departures whose next arrival lies beyond the horizon."""
    return (np.arange(network.horizon)[:, None] + network.next_hop >= network.horizon) & ~network.is_last


def delay_bounds(network: Network, state: State, hand_back: bool | Array = True, floor: Delays | None = None) -> Bounds:
    """What (4b), the committed delays and the hand-back ask of each departure by itself.

    A `floor` is a timing that incidents force. It overrides every upper bound.
    """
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
    upper = jnp.minimum(jax.lax.pad(upper, jnp.float32(np.inf), rest), network.max_delay)
    closing = np.where(_handed_back(network), run, np.inf)
    closing[-1] = np.minimum(closing[-1], headway)
    upper = jnp.where(hand_back, jnp.minimum(upper, closing), upper)
    return Bounds(lower, upper) if floor is None else Bounds(jnp.maximum(lower, floor), jnp.maximum(upper, floor))


def awaited_delays(network: Network, state: State, delay: Delays) -> Float[Array, "2 slot line"]:
    """The delay that waiting for each returning train would give a dispatch."""
    returns = jnp.concatenate([state.departure_delay[:, network.last], delay[:, network.last]])
    return returns[awaited_slots(network) + network.event_memory, np.arange(network.lines)] + wait_gaps(network)


class Constraints(NamedTuple):
    """Everything that given lengths ask of the timing.

    `supplied` is False where no timing helps: the depot has too few units, or the dispatches break a longest gap.
    """

    lower: Delays
    upper: Delays
    before: Graph
    after: Graph
    supplied: Bool[Array, "slot line"]

    def earliest(self) -> Delays:
        return push_later(self.before, self.lower)

    def latest(self) -> Delays:
        return jnp.maximum(pull_earlier(self.after, self.upper), 0.0)

    def repaired(self, wish: Delays) -> Delays:
        """`wish` cut to the latest timing, then pushed later as needed. The lengths must be feasible."""
        return self.pushed_later(jnp.minimum(wish, self.latest()))

    def pushed_later(self, delay: Delays) -> Delays:
        """The first feasible timing from `delay`, which must be no later than the latest."""
        return jnp.minimum(push_later(self.before, jnp.fmax(delay, self.lower)), self.upper)


def constraints(
    network: Network,
    state: State,
    units: Int[Array, "slot line"],
    hand_back: bool | Array = True,
    floor: Delays | None = None,
) -> Constraints:
    depot, (lower, upper) = depot_use(network, state, units), delay_bounds(network, state, hand_back, floor)
    committed = depot.waits & (awaited_slots(network) < 0)
    lower = lower.at[:, network.first].max(jnp.where(committed, awaited_delays(network, state, lower), 0).max(0))
    supplied = (depot.shortfall == 0) & (units >= network.min_units) & (units <= network.max_units)
    if network.keeps_gaps:
        limit = due_limits(network, jnp.concatenate([state.dispatched, units]), network.horizon)
        upper = jnp.minimum(upper, limit if floor is None else jnp.maximum(limit, floor))
        supplied &= (gap_spare(network, state, units) >= 0).all(axis=0)
    return Constraints(lower, upper, predecessors(network, depot.waits), successors(network, depot.waits), supplied)


def earliest_timing(
    network: Network,
    state: State,
    units: Int[Array, "slot line"],
    hand_back: bool | Array = True,
    floor: Delays | None = None,
) -> tuple[Delays, Bool[Array, " line"]]:
    """The earliest timing of these lengths, and whether each line can run them at all. Exact."""
    rules = constraints(network, state, units, hand_back, floor)
    delay = rules.earliest()
    in_time = (delay <= rules.upper + network.tolerance).all(axis=0)
    runnable = rules.supplied.all(axis=0).at[network.line].min(in_time)
    return jnp.minimum(delay, rules.upper), runnable


def is_feasible(
    network: Network, state: State, units: Int[Array, "slot line"], hand_back: bool | Array = True
) -> Bool[Array, ""]:
    """Whether some timing runs these lengths: the LP's verdict, without a solver."""
    return earliest_timing(network, state, units, hand_back)[1].all()


def with_arrival_delays(network: Network, state: State, units: Int[Array, "slot line"], delay: Delays) -> Plan:
    """Complete feasible departures with the arrivals that are closest to the timetable."""
    known = jnp.concatenate([state.departure_delay[-1:], delay, jnp.zeros_like(delay[:1])])
    slot = np.minimum(np.arange(network.horizon)[:, None] + network.next_hop, network.horizon + 1)
    train_ahead = known.reshape(-1)[slot * network.platforms + np.roll(np.arange(network.platforms), -1)]
    lowest = jnp.maximum(delay - network.run_margin, train_ahead - network.headway_margin)
    return Plan(units, delay, jnp.where(network.is_last, 0.0, jnp.maximum(lowest, 0.0)))


def settled_arrival_delays(network: Network, start: State, applied: Plan) -> tuple[State, Plan]:
    """Finished loops with every arrival as close to the timetable as the departures allow.

    The shield fixes departures alone, and a train that is under way slows down for the train ahead.
    """
    delay = np.concatenate([start.departure_delay, applied.departure_delay], axis=-2, dtype=np.float64)
    rows, memory = delay.shape[-2], network.event_memory
    row = np.arange(rows)[:, None] + network.next_hop - 1
    ahead = picked(delay, np.clip(row, 0, rows - 1), np.roll(np.arange(network.platforms), -1))
    ahead -= np.where((row >= 0) & (row < rows), network.headway_margin, np.inf)
    arrival = np.maximum(np.maximum(delay - network.run_margin, ahead, out=ahead), 0, out=ahead)
    arrival[..., network.last] = 0
    start = start._replace(next_arrival_delay=arrival[..., :memory, :])  # type: ignore[arg-type]
    return start, applied._replace(next_arrival_delay=arrival[..., memory:, :])  # type: ignore[arg-type]


def _longest_waits(network: Network) -> Float[np.ndarray, "2 1 line"]:
    """How long a dispatch may wait in turn and out of turn, and leave the due trains on time.

    A due train may itself wait only `gap_margin`. The train in hand spares it a wait out of turn, unless it is longer
    than the shortest.
    """
    due = np.where(network.gap_slots > 0, network.gap_margin, np.inf)
    other = due + np.where(network.gap_slots > 1, network.gap_slots * follower_margin(network), 0)
    return np.stack([other, due if network.max_units > network.shortest_train else other])[:, None]


def fleet_windows(
    network: Network, state: State, floor: Delays | None = None, surely: bool = False
) -> Int[Array, "slot line"]:
    """For each slot, the w for which out(k, w) <= fleet is needed, given the waits that can be timed.

    Each wait is tested by itself, which is exact unless one wait delays a train that another waits for. That takes a
    line too short to make up a headway, and a mask may then allow too much. With `surely`, a wait on such a line
    counts only if it can be timed after all the earlier ones, so that all lengths that fit can be run.
    """
    bounds = delay_bounds(network, state, floor=floor)
    earliest = push_later(predecessors(network), bounds.lower)
    latest = pull_earlier(successors(network), bounds.upper)
    longest_wait = latest[:, network.first]
    if network.keeps_gaps:
        longest_wait = jnp.minimum(longest_wait, jnp.maximum(_longest_waits(network), earliest[:, network.first]))

    def waits_after(delay: Delays) -> Array:
        possible = awaited_delays(network, state, delay) <= longest_wait + network.tolerance / 2
        return possible & possible[0] & np.stack([network.lag >= 0, network.lag > 0])[:, None]

    can_wait = waits_after(earliest)
    short = (to_last_platform(network) < network.period)[network.first]
    if surely and short.any():
        waited = earliest.at[:, network.first].max(
            jnp.where(can_wait, awaited_delays(network, state, earliest), 0).max(0)
        )
        waited = push_later(predecessors(network, can_wait), waited, latest)
        can_wait = jnp.where(short, waits_after(waited), can_wait)
    return network.round_trip + 1 - can_wait.sum(axis=0)
