"""A float64 replay of the passengers through applied steps, in NumPy. Reported costs come from here.

It shares no logic with the JAX simulator. Arrays may have leading episode axes.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.state import Plan, State


class Ledger(NamedTuple):
    """What happened at each departure, and what each slot cost. All is 0 once a line's run is over."""

    length: Float[np.ndarray, "... slot platform"]
    waiting: Float[np.ndarray, "... slot platform"]
    boarded: Float[np.ndarray, "... slot platform"]
    left: Float[np.ndarray, "... slot platform"]
    waiting_seconds: Float[np.ndarray, "... slot"]
    cost: Float[np.ndarray, "... slot"]


def after_history(past: object, applied: object) -> np.ndarray:
    return np.concatenate([np.asarray(past), np.asarray(applied)], axis=-2, dtype=np.float64)


def _running_total(rates: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The integral up to `time`, in slots, of rates that are level within each slot."""
    row = np.minimum(time.astype(int), rates.shape[-2] - 1)
    return np.take_along_axis(rates.cumsum(axis=-2), row, -2) - (row + 1 - time) * np.take_along_axis(rates, row, -2)


def _slots_waited(arrived: np.ndarray, late: np.ndarray, waiting: np.ndarray, remaining: np.ndarray) -> np.ndarray:
    """Passenger-slots until each train leaves, from its scheduled time or the departure of the train ahead."""
    slot = np.arange(late.shape[-2])[:, None] + np.zeros_like(late)
    start = slot + np.maximum(after_history(np.zeros_like(late[..., :1, :]), late[..., :-1, :]) - 1, 0)
    end = np.maximum(slot + np.minimum(late, remaining), start)
    scheduled = np.minimum(np.ceil(start), end)
    by_scheduled = arrived.cumsum(axis=-2) - arrived
    counted = _running_total(arrived, start) * (scheduled - start)
    counted += _running_total(by_scheduled, end) - _running_total(by_scheduled, scheduled)
    return counted + (waiting - _running_total(arrived, slot)) * (end - start)


def replay(
    network: Network,
    start: State,
    applied: Plan,
    arrived: Float[np.ndarray, "... row platform"],
    remaining: Int[np.ndarray, "... slot line"] | None = None,
) -> Ledger:
    """Move the people who `arrived` through the applied steps, for as long as each line has slots `remaining`."""
    period, weights, links = network.period, network.spec.cost, network.links
    steps, memory = applied.units.shape[-2], network.event_memory
    if remaining is None:
        remaining = np.arange(steps, 0, -1)[:, None].repeat(network.lines, axis=1)
    dispatched = after_history(start.dispatched, applied.units)
    rows = np.arange(steps)[:, None] + network.dispatch_memory
    length = dispatched[..., rows - network.offset, network.line]
    late, arrived = np.asarray(applied.departure_delay, np.float64) / period, np.asarray(arrived, np.float64)
    overtaken = bool((late > 1).any())
    early = arrived[..., :steps, :] * late
    if overtaken:
        slot = np.arange(steps)[:, None] + np.zeros_like(late)
        early = _running_total(arrived, slot + late) - _running_total(arrived, slot)

    boarded = after_history(start.boarded, np.zeros_like(late))
    waiting, left = np.empty_like(late), np.empty_like(late)
    queue = np.asarray(start.waiting, np.float64)
    for k in range(steps):
        waiting[..., k, :] = queue
        before = queue + early[..., k, :]
        changing = network.spec.transfers.share * boarded[..., memory + k - links.slots, links.source]
        np.add.at(before.T, links.target, changing.T)
        boarded[..., memory + k, :] = np.minimum(before, network.capacity * length[..., k, :])
        left[..., k, :] = before - boarded[..., memory + k, :]
        queue = left[..., k, :] + arrived[..., k, :] - early[..., k, :]

    to_go = remaining[..., network.line]
    waited = _slots_waited(arrived, late, waiting, to_go) if overtaken else waiting * late
    tables = [length, np.maximum(waiting, 0), boarded[..., memory:, :], left, waited + left * np.maximum(1 - late, 0)]
    length, waiting, boarded, left, waited = tables if to_go.all() else (table * (to_go > 0) for table in tables)
    seconds = (waited * period).sum(axis=-1)
    changed = dispatched[..., -steps:, :] != dispatched[..., rows - network.round_trip, np.arange(network.lines)]
    operating = (length * network.energy).sum(axis=-1) + weights.change * (changed & (remaining > 0)).sum(axis=-1)
    return Ledger(length, waiting, boarded, left, seconds, weights.waiting * seconds + weights.energy * operating)
