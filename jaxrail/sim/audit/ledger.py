"""A float64 replay of the passengers through applied steps, in NumPy. Reported costs come from here.

It shares no logic with the JAX simulator. Arrays may have leading episode axes.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxrail.errors import InputError
from jaxrail.network.network import Network
from jaxrail.sim.audit.tables import picked
from jaxrail.sim.departures import Departures
from jaxrail.sim.state import Plan, State

PerDeparture = Float[np.ndarray, "... slot platform"]


class Ledger(NamedTuple):
    """What happened at each departure, and what each slot cost. All is 0 once a line's run is over."""

    length: PerDeparture
    waiting: PerDeparture
    boarded: PerDeparture
    left: PerDeparture
    load: PerDeparture
    waiting_seconds: Float[np.ndarray, "... slot"]
    cost: Float[np.ndarray, "... slot"]
    cost_by_term: dict[str, Float[np.ndarray, "... slot"]]


def after_history(past: object, applied: object) -> np.ndarray:
    return np.concatenate([np.asarray(past), np.asarray(applied)], axis=-2, dtype=np.float64)


def _running_total(rates: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The integral up to `time`, in slots, of rates that are level within each slot."""
    row = np.minimum(time.astype(int), rates.shape[-2] - 1)
    return np.take_along_axis(rates.cumsum(axis=-2), row, -2) - (row + 1 - time) * np.take_along_axis(rates, row, -2)


def _area(rates: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The integral of `_running_total` up to `time`."""
    row = np.minimum(time.astype(int), rates.shape[-2] - 1)
    by_middle = rates.cumsum(axis=-2) - rates / 2
    return _running_total(by_middle, time) + np.take_along_axis(rates, row, -2) * (time - row) * (time - row - 1) / 2


def _slots_waited(
    riding: bool, arrived: np.ndarray, late: np.ndarray, ahead: np.ndarray, waiting: np.ndarray, remaining: np.ndarray
) -> np.ndarray:
    """Passenger-slots until each train leaves, from its scheduled time or the departure of the train `ahead`."""
    slot = np.arange(late.shape[-2])[:, None] + np.zeros_like(late)
    start = slot + np.maximum(ahead - 1, 0)
    end = np.maximum(slot + np.minimum(late, remaining), start)
    if riding:
        counted = _area(arrived, end) - _area(arrived, start)
    else:
        scheduled = np.minimum(np.ceil(start), end)
        by_scheduled = arrived.cumsum(axis=-2) - arrived
        counted = _running_total(arrived, start) * (scheduled - start)
        counted += _running_total(by_scheduled, end) - _running_total(by_scheduled, scheduled)
    return counted + (waiting - _running_total(arrived, slot)) * (end - start)


class _Flow(NamedTuple):
    waiting: PerDeparture
    transfers: PerDeparture
    stayed: PerDeparture
    load: PerDeparture
    left: PerDeparture


def _flow(
    network: Network,
    start: State,
    seats: np.ndarray,
    early: np.ndarray,
    arrived: np.ndarray,
    staying: np.ndarray | None,
) -> _Flow:
    """`early` are those who come while each train is late."""
    links, memory, platforms = network.links, network.event_memory, np.arange(network.platforms)
    shape = (early.shape[-2], *early.shape[:-2], network.platforms)

    def by_slot(table: np.ndarray) -> np.ndarray:
        """With slots first, and one row for all episodes' platforms, each step below is a single short operation."""
        return np.moveaxis(table, -2, 0).reshape(table.shape[-2], -1)

    seats, early, arrived = (by_slot(table[..., : shape[0], :]) for table in (seats, early, arrived))
    staying = None if staying is None else by_slot(staying[..., : shape[0], :])
    width = early.shape[1]
    loads = np.concatenate([by_slot(np.asarray(start.boarded)), np.zeros(early.shape)], dtype=np.float64)
    waiting, transfers, stayed, left = (np.zeros(early.shape) for _ in range(4))
    # Places in `loads`, counted from the start of row k.
    episodes = np.arange(0, width, network.platforms)[:, None]
    sources, targets = (
        (episodes + (memory - links.slots) * width + links.source).ravel(),
        (episodes + links.target).ravel(),
    )
    behind = (episodes + (memory - network.hop) * width + np.roll(platforms, 1)).ravel()
    queue = np.asarray(start.waiting, np.float64).ravel()
    for k, load in enumerate(loads[memory:]):
        waiting[k] = queue
        transfers[k] = np.bincount(targets, network.transfer_share * loads[k:].take(sources), width)
        wanting = before = queue + early[k] + transfers[k]
        np.minimum(before, seats[k], out=load)
        # A train can pass several platforms in one slot, so the row is gone over until it settles.
        while staying is not None:
            riding_on = staying[k] * loads[k:].take(behind)
            if np.array_equal(riding_on, stayed[k], equal_nan=True):
                break
            stayed[k], wanting = riding_on, riding_on + before
            np.minimum(wanting, seats[k], out=load)
        queue = np.subtract(wanting, load, out=left[k]) + arrived[k] - early[k]
    tables = (waiting, transfers, stayed, loads[memory:], left)
    return _Flow(*(np.moveaxis(table.reshape(shape), 0, -2) for table in tables))


@partial(jax.jit, static_argnums=0)
def _priced_by_user(network: Network, records: Departures) -> jax.Array:
    return jax.vmap(network.extra_cost)(records)


def _users_term(network: Network, counted: np.ndarray, slot: np.ndarray, **tables: np.ndarray) -> PerDeparture:
    """The user's own function, on the ledger's figures. It is JAX code, so each of its values is a float32."""
    rows = {
        name: table.reshape(slot.size, *table.shape[slot.ndim :]).astype(np.float32) for name, table in tables.items()
    }
    records = Departures(network, slot.reshape(-1).astype(np.int32), **rows)  # type: ignore[arg-type]
    cost = np.where(counted, np.asarray(_priced_by_user(network, records), np.float64).reshape(*slot.shape, -1), 0)
    for *where, platform in np.argwhere(~np.isfinite(cost))[:1]:
        raise InputError(
            f"the cost term {network.extra_cost.name} is {cost[*where, platform]} in slot {slot[*where]} at platform "
            f"{platform} ({network.station[platform]}), where the load is {tables['load'][*where, platform]:g}"
        )
    return cost


def replay(
    network: Network,
    start: State,
    applied: Plan,
    arrived: Float[np.ndarray, "... row platform"],
    remaining: Int[np.ndarray, "... slot line"] | None = None,
    staying: Float[np.ndarray, "... row platform"] | None = None,
) -> Ledger:
    """Move the people who `arrived` through the applied steps, for as long as each line has slots `remaining`.

    A riding network needs the share of each arriving load that is `staying` on.
    """
    assert (staying is not None) == network.riding
    period, weights, steps = network.period, network.spec.cost, applied.units.shape[-2]
    if remaining is None:
        remaining = np.arange(steps, 0, -1)[:, None].repeat(network.lines, axis=1)
    dispatched = after_history(start.dispatched, applied.units)
    rows = np.arange(steps)[:, None] + network.dispatch_memory
    length = picked(dispatched, rows - network.offset, network.line)
    delays = after_history(start.departure_delay, applied.departure_delay)
    delay, previous_delay = delays[..., -steps:, :], delays[..., -steps - 1 : -1, :]
    late, arrived = delay / period, np.asarray(arrived, np.float64)
    overtaken = bool((delays[..., -steps - 1 :, :] > period).any())
    early = arrived[..., :steps, :] * late
    if overtaken:
        slot = np.arange(steps)[:, None] + np.zeros_like(late)
        early = _running_total(arrived, slot + late) - _running_total(arrived, slot)
    flow = _flow(network, start, network.capacity * length, early, arrived, staying)

    to_go, after = np.take(remaining, network.line, axis=-1), np.maximum(1 - late, 0)
    if overtaken or network.riding:
        waited = _slots_waited(network.riding, arrived, late, previous_delay / period, flow.waiting, to_go)
    else:
        waited = flow.waiting * late
    waited += flow.left * after
    if network.riding:
        waited += arrived[..., :steps, :] * after**2 / 2

    all_counted = remaining.all()

    def counted(table: np.ndarray) -> np.ndarray:
        return table if all_counted else table * (to_go > 0)

    seconds = (counted(waited) * period).sum(axis=-1)
    sent, due_back = dispatched[..., -steps:, :], dispatched[..., rows - network.round_trip, np.arange(network.lines)]
    changed = (sent != due_back) & (sent > 0) & (due_back > 0)
    terms = {"waiting": weights.waiting * seconds, "energy": weights.energy * (counted(length) @ network.energy)}
    if weights.change:
        terms["coupling"] = weights.energy * weights.change * (changed & (remaining > 0)).sum(axis=-1)
    if network.riding or network.extra_cost:
        row = np.arange(steps)[:, None] + network.event_memory - network.hop
        time_lost = np.maximum(delay - delays[..., row, np.arange(network.platforms) - 1], 0) * ~network.is_first
    if network.riding:
        terms["time_lost"] = weights.waiting * counted(flow.stayed * time_lost).sum(axis=-1)
    if network.extra_cost:
        terms[network.extra_cost.name] = _users_term(
            network,
            to_go > 0,
            np.asarray(start.slot)[..., None] + np.arange(steps),
            units=length,
            coupled=changed[..., network.line] & network.is_first,
            delay=delay,
            previous_delay=previous_delay,
            time_lost=time_lost,
            arrivals=arrived[..., :steps, None, :],
            balance=flow.waiting,
            transfers=flow.transfers,
            stayed=flow.stayed,
            load=flow.load,
            left_behind=flow.left,
        ).sum(axis=-1)
    boarded = flow.load - flow.stayed if network.riding else flow.load
    tables = [counted(table) for table in (length, np.maximum(flow.waiting, 0), boarded, flow.left, flow.load)]
    return Ledger._make([*tables, seconds, sum(terms.values()), terms])
