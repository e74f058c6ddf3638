"""A float64 check of applied steps against every constraint, in NumPy.

It shares no logic with the JAX simulator: it takes the constraints as the model states them, arrivals
included, and replays the passengers itself. Arrays may have leading episode axes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.network.network import Network
from jaxrail.sim.state import Plan, State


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


class Ledger(NamedTuple):
    """What happened at each departure, and what each slot cost."""

    length: Float[np.ndarray, "... slot platform"]
    waiting: Float[np.ndarray, "... slot platform"]
    boarded: Float[np.ndarray, "... slot platform"]
    left: Float[np.ndarray, "... slot platform"]
    waiting_seconds: Float[np.ndarray, "... slot"]
    cost: Float[np.ndarray, "... slot"]


def _joined(past: object, applied: object) -> np.ndarray:
    return np.concatenate([np.asarray(past), np.asarray(applied)], axis=-2, dtype=np.float64)


def _excesses(network: Network, start: State, applied: Plan) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each constraint's name, its left side minus its right, and the platforms that it is about."""
    rules, period, steps = network.spec.timetable, network.period, applied.units.shape[-2]
    departures = _joined(start.departure_delay, applied.departure_delay)
    arrivals = _joined(start.next_arrival_delay, applied.next_arrival_delay)
    now = np.arange(steps)[:, None] + network.event_memory
    delay, ahead = departures[..., -steps:, :], departures[..., -steps - 1 : -1, :]
    every, first = np.arange(network.platforms), network.first
    running, following = every[~network.is_last], every[~network.is_first]

    yield "(4b) no early departure", -delay, every
    yield "(4b) departure before the next slot", delay - network.max_delay, every
    deviation = np.abs(arrivals[..., -steps:, :] - delay) - rules.slack * network.run
    yield "running time", deviation[..., running], running
    arrival = arrivals[..., now - network.hop[following], following - 1]
    yield "(4c) minimum dwell", rules.min_dwell - (rules.dwell + delay[..., following] - arrival), following
    gap = period[following] - rules.dwell + arrival - ahead[..., following]
    yield "(4e) minimum headway", rules.min_headway - gap, following
    gap = period[first] + delay[..., first] - ahead[..., first]
    yield "(4e) minimum headway", rules.min_headway + rules.min_dwell - gap, first

    units = np.asarray(applied.units, np.float64)
    outside = np.maximum(network.min_units - units, units - network.max_units)
    yield "(4i) train length", np.maximum(outside, np.abs(units - units.round())), first
    total = _joined(start.dispatched, units).cumsum(axis=-2)
    total = np.concatenate([np.zeros_like(total[..., :1, :]), total], axis=-2)
    newest = np.arange(steps)[:, None] + network.dispatch_memory + 1

    def beyond_fleet(window: np.ndarray) -> np.ndarray:
        out = total[..., -steps:, :] - total[..., newest - window, np.arange(network.lines)]
        return out - np.asarray(start.fleet)[..., None, :]

    yield "fleet size", beyond_fleet(network.round_trip - np.minimum(network.lag, 1)), first
    for later in (0, 1):
        returned = departures[..., np.minimum(now - network.lag + later, now), network.last]
        too_soon = returned + network.depot_gap + later * period[first] - delay[..., first]
        yield (
            "depot turnaround",
            np.where(beyond_fleet(network.round_trip + 1 - later) > 0, too_soon, 0),
            first,
        )


def audit(network: Network, start: State, applied: Plan) -> list[Violation]:
    """The constraints broken by applying the rows of `applied`, one per slot, from `start`."""
    found, first_slots = [], np.asarray(start.slot).reshape(-1)
    for constraint, excess, platforms in _excesses(network, start, applied):
        excess = excess.reshape(-1, *excess.shape[-2:])
        # Written so that a NaN fails.
        for episode, row, column in np.argwhere(~(excess <= 4 * network.tolerance)).tolist():
            platform, slot = int(platforms[column]), int(first_slots[episode]) + row
            line = network.line_names[network.line[platform]]
            found.append(Violation(constraint, slot, line, platform, float(excess[episode, row, column]), episode))
    return sorted(found, key=lambda violation: (violation.episode, violation.slot))


def replay(network: Network, start: State, applied: Plan, arrived: Float[np.ndarray, "... slot platform"]) -> Ledger:
    """Move the people who `arrived` through the applied steps. Reported costs come from here."""
    period, weights, links = network.period, network.spec.cost, network.links
    steps, memory = applied.units.shape[-2], network.event_memory
    dispatched = _joined(start.dispatched, applied.units)
    now = np.arange(steps)[:, None] + network.dispatch_memory
    length = dispatched[..., now - network.offset, network.line]
    delay = np.asarray(applied.departure_delay, np.float64)
    rate = np.asarray(arrived, np.float64)[..., :steps, :] / period

    boarded = _joined(start.boarded, np.zeros_like(delay))
    waiting, left = np.empty_like(delay), np.empty_like(delay)
    queue = np.asarray(start.waiting, np.float64)
    for k in range(steps):
        waiting[..., k, :] = queue
        before = queue + rate[..., k, :] * delay[..., k, :]
        changing = network.spec.transfers.share * boarded[..., memory + k - links.slots, links.source]
        np.add.at(before.T, links.target, changing.T)
        boarded[..., memory + k, :] = np.minimum(before, network.capacity * length[..., k, :])
        left[..., k, :] = before - boarded[..., memory + k, :]
        queue = left[..., k, :] + rate[..., k, :] * (period - delay[..., k, :])

    seconds = (waiting * delay + left * (period - delay)).sum(axis=-1)
    changed = dispatched[..., -steps:, :] != dispatched[..., now - network.round_trip, np.arange(network.lines)]
    operating = (length * network.energy).sum(axis=-1) + weights.change * changed.sum(axis=-1)
    cost = weights.waiting * seconds + weights.energy * operating
    return Ledger(length, waiting, boarded[..., memory:, :], left, seconds, cost)
