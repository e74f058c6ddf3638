"""A state with a train over a headway late, taken up as a moment of a disrupted day.

No controller may add that much delay, so an incident must have. A state does not say how much of each delay is the
incident's, so on such a line all of it is taken to be.
"""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool

from jaxrail.network.clock import HOUR
from jaxrail.network.incidents import MAX_DELAY_MINUTES
from jaxrail.network.network import Network
from jaxrail.sim.audit.constraints import Imposed, Violation, audit
from jaxrail.sim.disruption import UNTOUCHED, Incidents, KnockOn, Withdrawals, reach_for
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment
from jaxrail.sim.rules.timing import settled_arrival_delays
from jaxrail.sim.state import Plan, State

LONGEST_DELAY = 60 * MAX_DELAY_MINUTES


def late_lines(network: Network, state: State) -> Bool[np.ndarray, " line"]:
    """Those with a train that left, or will arrive, later than a controller could have made it."""
    late = (np.asarray(state.departure_delay)[-network.event_memory :] > network.period).any(axis=0)
    arriving = np.asarray(state.next_arrival_delay) > network.period + network.run_margin + 0.001
    return np.bincount(network.line, late | (arriving.any(axis=0) & ~network.is_last)) > 0


def room_for(seconds: float) -> float:
    """The longest delay to compile for. It goes by whole hours, so that few delays compile anew."""
    return HOUR * math.ceil(seconds / HOUR)


def worst_delay(state: State) -> float:
    return float(max(np.max(state.departure_delay), np.max(state.next_arrival_delay)))


def recent(network: Network, state: State) -> State:
    """Without the older dispatches and delays that a late state may have."""
    return state._replace(
        dispatched=state.dispatched[-network.dispatch_memory :],
        departure_delay=state.departure_delay[-network.event_memory :],
    )


def settled(network: Network, state: State, lines: Bool[np.ndarray, " line"]) -> State:
    """With no train of these lines arriving sooner than its own departure and the train ahead allow."""
    nothing = Plan(*[np.zeros((0, network.platforms))] * 3)  # type: ignore[arg-type]
    soonest = settled_arrival_delays(network, state, nothing)[0].next_arrival_delay
    arrival = np.where(lines[network.line], np.maximum(state.next_arrival_delay, soonest), state.next_arrival_delay)
    return state._replace(next_arrival_delay=arrival.astype(np.float32))  # type: ignore[arg-type]


def _with_older(history: np.ndarray, rows: int, older: float | np.ndarray) -> np.ndarray:
    missing = np.broadcast_to(older, (max(rows - len(history), 0), history.shape[1]))
    return np.concatenate([missing.astype(history.dtype), history])[-rows:]


def with_reach(network: Network, past: KnockOn, reach: int) -> KnockOn:
    """Ready for longer delays. The trains that it had forgotten were back in time."""
    rows, dispatched = network.event_memory + reach, np.asarray(past.dispatched)
    longer: dict = {
        "dispatched": _with_older(dispatched, network.dispatch_memory + reach, dispatched[0]),
        "returned": _with_older(np.asarray(past.returned), rows, 0),
        "returned_forced": _with_older(np.asarray(past.returned_forced), rows, UNTOUCHED),
    }
    return past._replace(**longer)


def _knock_on(network: Network, state: State, reach: int) -> KnockOn:
    """Where the histories end, it assumes the worst, so that no plan counts on a train that is not back.

    Each older train was then of the greatest length, and got back only just before the one behind it.
    """
    late, rows = late_lines(network, state), network.event_memory + reach
    dispatched, returned = np.asarray(state.dispatched), np.asarray(state.departure_delay)[:, network.last]
    margin = (network.headway_margin + network.dwell_margin)[network.last]
    worst = returned[0] + np.arange(rows - len(returned), 0, -1)[:, None] * margin
    returned = _with_older(returned, rows, np.where(late & (returned[0] > 0), worst, 0))
    oldest = np.where(late, network.max_units, dispatched[0])

    def forced(delay: np.ndarray, lines: np.ndarray) -> np.ndarray:
        return np.where(lines & (delay > 0), delay, np.float32(UNTOUCHED))

    state = recent(network, state)
    histories: dict = {
        "forced": forced(np.asarray(state.departure_delay), late[network.line]),
        "dispatched": _with_older(dispatched, network.dispatch_memory + reach, oldest),
        "returned": returned,
        "returned_forced": forced(returned, late),
    }
    return KnockOn.none_yet(network, state, reach)._replace(**histories)


def held_under_way(network: Network, state: State, episode: Episode) -> Episode:
    """`episode`, with a hold wherever a train of a late line cannot reach its next platform in time to leave it."""
    memory, slot = network.event_memory, np.arange(network.event_memory)[:, None]
    row, platform = np.minimum(memory + slot - network.hop, memory - 1), np.arange(network.platforms)
    has_train = np.asarray(state.dispatched)[np.minimum(slot - network.offset, -1), network.line] > 0
    coming = (slot < network.hop) & late_lines(network, state)[network.line] & has_train
    holds = np.where(coming, np.asarray(state.next_arrival_delay)[row, platform - 1] - network.dwell_margin, 0)
    if not (holds > 0).any():
        return episode
    assert episode.incidents is not None
    listed, foreseen, withdrawals = episode.incidents
    holds = np.pad(holds, [(0, episode.steps + network.lookahead - memory), (0, 0)]).astype(np.float32)
    tables = np.maximum(listed, holds[: episode.steps]), np.maximum(holds, 0 if foreseen is None else foreseen)
    return episode._replace(incidents=Incidents(*tables, withdrawals))  # type: ignore[arg-type]


def late_episode(network: Network, state: State, episode: Episode) -> Episode:
    """The one step of `episode_from`, as part of a day with room for the state's delays."""
    reach = reach_for(network, room_for(worst_delay(state)))
    none: Any = np.zeros((0, network.lines), np.int32), *np.zeros((3, 0), np.int32)
    incidents = Incidents(np.zeros((1, network.platforms), np.float32), None, Withdrawals(*none))  # type: ignore[arg-type]
    arrived = np.pad(episode.forecast, [(0, reach), (0, 0)], mode="edge")[:reach]
    return held_under_way(network, state, episode._replace(arrived=arrived, incidents=incidents))


def moment_of(network: Network, state: State, episode: Episode) -> Moment:
    """The first moment of an `episode` that begins from this state, late or not."""
    start = settled(network, recent(network, jax.device_get(state)), late_lines(network, state))
    knock_on = episode.incidents and _knock_on(network, state, episode.reach)
    return Moment(np.int32(0), start._replace(arrivals=start.arrivals[:0]), knock_on)  # type: ignore[arg-type]


def audit_from(network: Network, episode: Episode, moment: Moment, plan: Plan) -> tuple[Plan, list[Violation]]:
    """The plan with its arrivals settled, and the constraints that it breaks from a late first moment.

    The audit knows of incidents only as holds. So it begins earlier, and the past's delays are the holds of its slots.
    """
    state, past, incidents = jax.device_get((moment.state, moment.knock_on, episode.incidents))
    rows, slots = len(past.returned), len(plan.units)
    delays = _with_older(state.departure_delay, rows, 0)
    delays[:, network.last] = past.returned
    holds = _with_older(past.forced, rows, 0)
    holds[:, network.last] = past.returned_forced
    coming = np.zeros((slots, network.platforms)) if incidents.foreseen is None else incidents.foreseen[:slots]
    imposed = Imposed(
        np.concatenate([holds.clip(0), coming], dtype=float), np.zeros((rows + slots, network.lines), int)
    )

    dispatched = _with_older(past.dispatched, network.dispatch_memory + rows, past.dispatched[0])
    start = state._replace(
        slot=state.slot - rows, dispatched=dispatched[:-rows], departure_delay=0 * state.departure_delay
    )
    units, delay = np.concatenate([dispatched[-rows:], plan.units]), np.concatenate([delays, plan.departure_delay])
    start, whole = settled_arrival_delays(network, start, Plan(units, delay, delay))  # type: ignore[arg-type]
    broken = [
        each
        for each in audit(network, start, whole, imposed)
        # The delay of an empty path stands in as a hold too, and the next train owes nothing to that.
        if each.slot >= state.slot and not (network.whole_trains and "held" in each.constraint)
    ]
    return plan._replace(next_arrival_delay=whole.next_arrival_delay[rows:].astype(np.float32)), broken
