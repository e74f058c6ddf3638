"""A float64 check of applied steps against every constraint, in NumPy.

It shares no logic with the JAX simulator: it takes the constraints as the model states them, arrivals
included. Arrays may have leading episode axes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.audit.ledger import after_history
from jaxrail.sim.audit.tables import picked
from jaxrail.sim.state import Plan, State

# Seconds by which float32 may stray from a forced delay that takes hours to die out.
_FORCED_DRIFT = 0.1


@dataclass(frozen=True)
class Violation:
    constraint: str
    slot: int
    line: str
    platform: int
    excess: float
    episode: int = 0

    def __str__(self) -> str:
        place = f"line {self.line}, slot {self.slot}, platform {self.platform}"
        return f"{place}: {self.constraint} is broken by {self.excess:.6g}"


class Imposed(NamedTuple):
    """The least delay of each departure, and the units withdrawn at each dispatch."""

    holds: Float[np.ndarray, "... slot platform"]
    withdrawn: Int[np.ndarray, "... slot line"]


def _last_train(units: np.ndarray) -> np.ndarray:
    """For each dispatch, the row of the newest one up to it that sent a train; row 0 if none is known."""
    return np.maximum.accumulate(np.where(units > 0, np.arange(units.shape[-2])[:, None], 0), axis=-2)


def _dispatch_rows(network: Network, steps: int) -> Int[np.ndarray, "slot platform"]:
    """Where the dispatch of each departure's path stands, in the history followed by the applied steps."""
    return np.arange(steps)[:, None] + network.dispatch_memory - network.offset


def has_train(network: Network, start: State, applied: Plan) -> Bool[np.ndarray, "... slot platform"]:
    """Which departures are a train's. The others are empty paths."""
    units = after_history(start.dispatched, applied.units)
    return units[..., _dispatch_rows(network, applied.units.shape[-2]), network.line] > 0


def holds_on_trains(
    network: Network, start: State, applied: Plan, holds: Float[np.ndarray, "... slot platform"]
) -> Float[np.ndarray, "... slot platform"]:
    """`holds` as they were served: one that fell on an empty path held the next train at that platform."""
    if not network.whole_trains:
        return holds
    trains, served = has_train(network, start, applied), np.array(holds, np.float64)
    for row in range(1, served.shape[-2]):
        served[..., row, :] = np.maximum(served[..., row, :], served[..., row - 1, :] * ~trains[..., row - 1, :])
    return served * trains


def _gaps(network: Network, start: State, applied: Plan) -> Float[np.ndarray, "... slot platform"]:
    """The time since the train before, at each train's departure.

    An empty path has 0, except in the last slot, where it has the least that the gap still open can come to.
    A departure older than the state remembers is taken to have been on time.
    """
    steps, delay = applied.units.shape[-2], np.asarray(applied.departure_delay, np.float64)
    own = _dispatch_rows(network, steps)
    slots = own - _last_train(after_history(start.dispatched, applied.units))[..., own - 1, network.line]
    row = np.arange(steps)[:, None] + network.event_memory - slots
    before = np.take_along_axis(after_history(start.departure_delay, delay), np.maximum(row, 0), -2)
    since = slots * network.period - np.where(row >= 0, before, 0)
    still_open = np.where(np.arange(steps)[:, None] == steps - 1, since + network.period, 0)
    return np.where(has_train(network, start, applied), since + delay, still_open)


def _least_units(network: Network, start: State, applied: Plan) -> np.ndarray:
    """What each slot had to send: a train, if waiting for the next slot would have made the gap too long."""
    rows = np.arange(applied.units.shape[-2])[:, None] + network.dispatch_memory
    last = _last_train(after_history(start.dispatched, applied.units))[..., rows[:, 0] - 1, :]
    must_run = (rows + 1 - last) * network.headways > network.longest_gap + 1e-6
    return np.maximum(network.min_units, must_run)


def _awaited_age(network: Network, start: State, applied: Plan, imposed: Imposed | None) -> np.ndarray:
    """How many dispatches ago the newest train left that each dispatch needs, or more than are known if none."""
    units, fleet = np.asarray(applied.units), np.asarray(start.fleet)[..., None, :]
    if imposed:
        fleet = fleet - np.where(units > _least_units(network, start, applied), imposed.withdrawn, 0)
    total = after_history(start.dispatched, units).cumsum(axis=-2)
    steps = units.shape[-2]
    short = np.moveaxis(total[..., -steps:, :] - fleet, -2, -1)
    total = np.moveaxis(total, -2, -1)
    needed = np.empty(short.shape, int)
    for index in np.ndindex(short.shape[:-1]):
        needed[index] = np.searchsorted(total[index], short[index])
    needed = np.where(short > 0, needed, -network.dispatch_memory)
    return np.arange(steps)[:, None] + network.dispatch_memory - np.moveaxis(needed, -1, -2)


def forced_delays(network: Network, start: State, applied: Plan, imposed: Imposed) -> np.ndarray:
    """How late the holds alone make each departure, passed from train to train; -inf where they do not reach."""
    holds, age = holds_on_trains(network, start, applied, imposed.holds), _awaited_age(network, start, applied, imposed)
    rules, steps, forced = network.spec.timetable, holds.shape[-2], np.full(holds.shape, -np.inf)
    for line, period in enumerate(network.headways):
        own = np.flatnonzero(network.line == line)
        offset, slack = network.offset[own], rules.slack * network.run[own]
        made_up = np.concatenate([[0], (slack[:-1] + rules.dwell - rules.min_dwell).cumsum()])
        ahead, returned = (np.full((*holds.shape[:-2], size), -np.inf) for size in (len(own), steps + offset[-1] + 1))
        for train in range(-offset[-1], steps):
            row, late = train + offset, ahead - (period - rules.min_dwell - rules.min_headway)
            inside = (row >= 0) & (row < steps)
            late[..., :-1] = np.maximum(
                late[..., :-1], ahead[..., 1:] - (period - rules.dwell - rules.min_headway) - slack[:-1]
            )
            held = holds[..., row[inside], own[inside]]
            late[..., inside] = np.maximum(late[..., inside], np.where(held > 0, held, -np.inf))
            if train >= 0:
                needed = age[..., train, line]
                back = np.take_along_axis(returned, np.maximum(train - needed + offset[-1] + 1, 0)[..., None], -1)[
                    ..., 0
                ]
                wait = back + network.depot_gap[line] + (network.round_trip[line] - needed) * period
                late[..., 0] = np.maximum(late[..., 0], wait)
            ahead = np.maximum.accumulate(late + made_up, axis=-1) - made_up
            returned[..., train + offset[-1] + 1], forced[..., row[inside], own[inside]] = (
                ahead[..., -1],
                ahead[..., inside],
            )
    return forced


def _excesses(
    network: Network, start: State, applied: Plan, imposed: Imposed | None
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each constraint's name, its left side minus its right, and the platforms that it is about."""
    rules, period, steps = network.spec.timetable, network.period, applied.units.shape[-2]
    departures = after_history(start.departure_delay, applied.departure_delay)
    arrival_delays = after_history(start.next_arrival_delay, applied.next_arrival_delay)
    rows = np.arange(steps)[:, None] + network.event_memory
    delay, ahead = departures[..., -steps:, :], departures[..., -steps - 1 : -1, :]
    every, first = np.arange(network.platforms), network.first
    running, following = every[~network.is_last], every[~network.is_first]

    units = np.asarray(applied.units, np.float64)
    outside = np.maximum(network.min_units - units, units - network.max_units)
    yield "(4i) train length", np.maximum(outside, np.abs(units - units.round())), first
    age = _awaited_age(network, start, applied, imposed)
    yield "fleet size", (network.round_trip - np.minimum(network.lag, 1) - age).astype(float), first
    row = rows - age + network.offset[network.last]
    returned = np.take_along_axis(departures[..., network.last], np.clip(row, 0, rows), -2)
    too_soon = returned + network.depot_gap + (network.round_trip - age) * network.headways - delay[..., first]
    yield "depot turnaround", np.where((row >= 0) & (row <= rows), too_soon, 0), first

    yield "(4b) no early departure", -delay, every
    deviation = np.abs(arrival_delays[..., -steps:, :] - delay) - rules.slack * network.run
    latest, longest_gap = network.max_delay, network.longest_gap[network.line]
    if imposed:
        holds = holds_on_trains(network, start, applied, imposed.holds)
        yield "a held train's departure", np.where(holds > 0, holds - delay, 0), every
        forced = forced_delays(network, start, applied, imposed)
        latest, longest_gap = latest + np.maximum(forced, 0), longest_gap + np.maximum(forced + _FORCED_DRIFT, 0)
        # A train may wait outside a platform, but only until a train that an incident holds there has left.
        row, next_platform = rows + network.next_hop - 1 - network.event_memory, np.roll(every, -1)
        blocker, blame = (table[..., np.clip(row, 0, steps - 1), next_platform] for table in (delay, forced))
        waited = np.abs(arrival_delays[..., -steps:, :] - (blocker - (period - rules.dwell - rules.min_headway)))
        blocked = (network.next_hop > 0) & (row < steps) & (arrival_delays[..., -steps:, :] > delay)
        excuse = np.maximum(waited, blocker - blame - network.max_delay)
        deviation = np.where(blocked, np.minimum(deviation, excuse), deviation)
    yield "(4b) departure before the next slot", delay - latest, every
    if np.isfinite(network.longest_gap).any():
        yield "longest gap", _gaps(network, start, applied) - longest_gap, every
    yield "running time", deviation.take(running, axis=-1), running
    arrival = picked(arrival_delays, rows - network.hop[following], following - 1)
    yield "(4c) minimum dwell", rules.min_dwell - (rules.dwell + delay.take(following, axis=-1) - arrival), following
    gap = period[following] - rules.dwell + arrival - ahead.take(following, axis=-1)
    yield "(4e) minimum headway", rules.min_headway - gap, following
    gap = period[first] + delay[..., first] - ahead[..., first]
    yield "(4e) minimum headway", rules.min_headway + rules.min_dwell - gap, first


def audit(network: Network, start: State, applied: Plan, imposed: Imposed | None = None) -> list[Violation]:
    """The constraints broken by applying the rows of `applied`, one per slot, from `start`."""
    found, first_slots = [], np.asarray(start.slot).reshape(-1)
    # Float32 rounds in proportion, so the tolerance is a share of the headway or of the episode's longest hold.
    longest = 0.0 if imposed is None else imposed.holds.max(axis=(-2, -1)).reshape(-1, 1, 1)
    tolerance = 4 * network.tolerance * np.maximum(1, longest / network.headways.max())
    for constraint, excess, platforms in _excesses(network, start, applied, imposed):
        excess = excess.reshape(-1, *excess.shape[-2:])
        # Both tests are written so that a NaN fails.
        if excess.max(initial=-np.inf) <= np.min(tolerance):
            continue
        for episode, row, column in np.argwhere(~(excess <= tolerance)).tolist():
            platform, slot = int(platforms[column]), int(first_slots[episode]) + row
            line = network.line_names[network.line[platform]]
            found.append(Violation(constraint, slot, line, platform, float(excess[episode, row, column]), episode))
    return sorted(found, key=lambda violation: (violation.episode, violation.slot))
