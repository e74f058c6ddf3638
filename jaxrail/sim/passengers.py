"""Passenger flow (4f) to (4m): one slot's departures, the step to the next slot, and the rollout of a plan."""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.departures import Departures, Trains, at_last_platform, trains_of
from jaxrail.sim.state import Plan, State

# A train's load, from those who stay on, the queue and the seats. A learner may give it another gradient.
Seating = Callable[[Array, Array, Array], Array]
PerDeparture = Float[Array, "slot platform"]


class Crowds(NamedTuple):
    """What a rollout is told of the passengers beyond a state's queues and forecast.

    Attributes:
        staying: The share of each arriving load that stays on. A riding network needs it.
        reach: The number of slots that a departure can fall in, its own included.
        transfers: Held fixed in place of those that the loads would give, which makes the lines independent.
        extra: People who join each departure with the transfers.
    """

    staying: PerDeparture | None = None
    reach: int = 1
    transfers: PerDeparture | None = None
    extra: PerDeparture | None = None


def transfers_now(network: Network, recent: Float[Array, "event_memory link"]) -> Float[Array, " platform"]:
    """People who change to each departure, from the loads at each link's source in the last slots."""
    links = network.links
    changing = recent[network.event_memory - links.slots, np.arange(len(links.slots))]
    return jnp.zeros(network.platforms, jnp.float32).at[links.target].add(network.transfer_share * changing)


def headways_late(network: Network, delay: Array) -> Array:
    return delay / network.period.astype(np.float32)


def while_late(network: Network, arrivals: Float[Array, "reach ... platform"], delay: Array) -> Array:
    """Who comes between a departure's scheduled time and its real one. `arrivals` start with its own slot."""
    late = headways_late(network, delay)
    if len(arrivals) == 1:
        return arrivals[0] * late
    late = late - np.arange(len(arrivals), dtype=np.float32).reshape(-1, *[1] * delay.ndim)
    # Not a clip, whose gradient is halved for a train that is exactly on time.
    return (arrivals * jnp.where(late >= 1, 1, jnp.where(late >= 0, late, 0))).sum(axis=0)


def seated(stayed: Array, queue: Array, seats: Array) -> Array:
    return jnp.minimum(stayed + queue, seats)


def smoothed_seating(width: Array | float) -> Seating:
    """The exact minimum, with the gradient of a softplus `width` passengers wide."""

    def seat(stayed: Array, queue: Array, seats: Array) -> Array:
        crowd = stayed + queue
        full = jax.lax.stop_gradient(0.5 + 0.5 * jnp.tanh((crowd - seats) / (2 * width)))
        blend = full * seats + (1 - full) * crowd
        return jax.lax.stop_gradient(jnp.minimum(crowd, seats)) + (blend - jax.lax.stop_gradient(blend))

    return seat


def can_stay(network: Network) -> np.ndarray:
    """The platforms that people can ride through: all but those at the ends of a line."""
    return network.has_section & np.roll(network.has_section, 1)


def sweeps(network: Network) -> int:
    """The most platforms that one train's riders pass in a single slot, not counting the first."""
    return max((len(list(run)) for inside, run in groupby(can_stay(network) & (network.hop == 0)) if inside), default=0)


def staying_on(
    network: Network,
    loads: Float[Array, "event_memory platform"],
    staying: Array,
    queue: Array,
    seats: Array,
    seat: Seating = seated,
) -> Float[Array, " platform"]:
    """Who stays on each of this slot's trains, after the `loads` of the last slots.

    Where `hop` is 0 the train left its last platform in this very slot. Each sweep settles one more of those.
    """
    stayed = staying * at_last_platform(network, jnp.pad(loads, [(0, 1), (0, 0)]), 1)[0]
    for _ in range(sweeps(network)):
        load = seat(stayed, queue, seats)
        stayed = jnp.where(network.hop == 0, staying * jnp.pad(load[:-1], (1, 0)), stayed)
    return stayed


def _remembered(network: Network, loads: Array) -> Array:
    """The loads that later slots depend on: all under riding, else those that feed a transfer."""
    return loads if network.riding else loads[..., network.links.source]


def _depart(
    network: Network,
    slot: Array,
    trains: Trains,
    balance: Array,
    loads: Array,
    arrivals: Float[Array, "reach platform"],
    crowds: Crowds,
    seat: Seating,
) -> tuple[Departures, Array]:
    """One slot's departures, and the balance at the next. `trains` and `crowds` have this slot's rows alone."""
    nobody = jnp.zeros(network.platforms, jnp.float32)
    transfers = crowds.transfers
    if transfers is None:
        transfers = nobody if network.riding else transfers_now(network, loads)
    if crowds.extra is not None:
        transfers += crowds.extra
    trains = Trains(*(row.astype(jnp.float32) for row in trains))
    early = while_late(network, arrivals, trains.delay)
    queue, seats, stayed = balance + early + transfers, network.capacity * trains.units, nobody
    if network.riding:
        assert crowds.staying is not None
        stayed = staying_on(network, loads, crowds.staying, queue, seats, seat)
    load = seat(stayed, queue, seats)
    left = stayed + queue - load
    departures = Departures(network, slot, *trains, arrivals, balance, transfers, stayed, load, left)
    return departures, left + (arrivals[0] - early)


def remember(history: Array, newest: Array) -> Array:
    return jnp.concatenate([history[1:], newest[None].astype(history.dtype)])


def lasting(table: Array, rows: int) -> Array:
    """The first `rows` rows, with the last one repeated if there are fewer."""
    return jnp.pad(table, [(0, max(rows - len(table), 0)), (0, 0)], mode="edge")[:rows]


def rollout(
    network: Network,
    state: State,
    units: Int[Array, "slot line"],
    delay: PerDeparture,
    crowds: Crowds | None = None,
    seat: Seating = seated,
    price: Callable[[Departures], Array] | None = None,
) -> tuple[Departures, Float[Array, " platform"]]:
    """Move the forecast passengers through a plan. Past its end, the forecast's last row is repeated.

    Returns the departures, stacked by slot, and the sum of their `price`. XLA drops whichever is not used.
    """
    staying, reach, transfers, extra = crowds or Crowds()
    slots, trains = len(units), trains_of(network, state, units, delay)
    forecast = lasting(state.arrivals, slots + reach - 1)
    tables = jax.tree.map(lambda table: lasting(table, slots), (staying, transfers, extra))

    def one_slot(carry: tuple[Array, Array, Array], row: Array) -> tuple[tuple[Array, Array, Array], Departures]:
        balance, loads, total = carry
        # Indexed, not scanned: under vmap a scanned input is first transposed whole.
        own, (staying, transfers, extra) = jax.tree.map(lambda table: table[row], (trains, tables))
        arrivals, slot = jax.lax.dynamic_slice_in_dim(forecast, row, reach), state.slot + row.astype(jnp.int32)
        departures, balance = _depart(
            network, slot, own, balance, loads, arrivals, Crowds(staying, reach, transfers, extra), seat
        )
        total = total + price(departures) if price else total
        return (balance, remember(loads, _remembered(network, departures.load)), total), departures

    start = (state.waiting, _remembered(network, state.boarded), jnp.zeros(network.platforms, jnp.float32))
    (_, _, total), departures = jax.lax.scan(one_slot, start, jnp.arange(slots, dtype=jnp.uint32))
    return departures, total


def step(
    network: Network,
    state: State,
    plan: Plan,
    arrived: Float[Array, "*reach platform"],
    staying: Float[Array, " platform"] | None = None,
    seat: Seating = seated,
) -> tuple[State, Departures]:
    """Apply row 0 of `plan` while `arrived` people really come. The state's forecast is left as it is.

    `arrived` has a row for this slot, and one for each further slot that a delay can reach into.
    """
    units, delay = plan.units[:1].astype(state.dispatched.dtype), plan.departure_delay[:1]
    trains = Trains(*(rows[0] for rows in trains_of(network, state, units, delay)))
    loads, arrived = _remembered(network, state.boarded), jnp.atleast_2d(arrived)
    departures, balance = _depart(network, state.slot, trains, state.waiting, loads, arrived, Crowds(staying), seat)
    return state._replace(
        slot=state.slot + 1,
        waiting=balance,
        dispatched=remember(state.dispatched, units[0]),
        departure_delay=remember(state.departure_delay, delay[0]),
        next_arrival_delay=remember(state.next_arrival_delay, plan.next_arrival_delay[0]),
        boarded=remember(state.boarded, departures.load),
    ), departures
