"""Passenger flow (4f) to (4m), the costs (1) to (3), and the step from one slot to the next."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.state import Plan, State

# How many of a queue get the seats: their minimum, whose gradient a learner may smooth.
Seating = Callable[[Array, Array], Array]


class Flow(NamedTuple):
    """Passengers at each departure of a plan."""

    waiting: Float[Array, "slot platform"]
    transfers: Float[Array, "slot platform"]
    boarded: Float[Array, "slot platform"]
    left: Float[Array, "slot platform"]


def train_lengths(network: Network, dispatched: Int[Array, "slot line"], slots: int) -> Int[Array, "slots platform"]:
    """The length of the train at each platform, in the last `slots` slots of `dispatched`."""
    rows = np.arange(len(dispatched) - slots, len(dispatched))[:, None] - network.offset
    return dispatched.reshape(-1)[rows * network.lines + network.line]


def transfers_now(network: Network, recent: Float[Array, "event_memory link"]) -> Float[Array, " platform"]:
    """People who change to each departure, from those who boarded at each link's source in the last slots."""
    links = network.links
    changing = recent[network.event_memory - links.slots, np.arange(len(links.slots))]
    return jnp.zeros(network.platforms, jnp.float32).at[links.target].add(network.spec.transfers.share * changing)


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


def smoothed_seating(width: Array | float) -> Seating:
    """The exact minimum, with the gradient of a softplus `width` passengers wide."""

    def seat(queue: Array, seats: Array) -> Array:
        full = jax.lax.stop_gradient(0.5 + 0.5 * jnp.tanh((queue - seats) / (2 * width)))
        blend = full * seats + (1 - full) * queue
        return jax.lax.stop_gradient(jnp.minimum(queue, seats)) + (blend - jax.lax.stop_gradient(blend))

    return seat


def _board(
    network: Network, waiting: Array, transfers: Array, arrivals: Array, early: Array, length: Array, seat: Seating
) -> tuple[Flow, Array]:
    """One slot's flow, and who is waiting at the next. `early` people come while the train is late.

    Behind a train that is more than a headway late, `waiting` is below 0: it has taken people who come later.
    """
    before = waiting + early + transfers
    boarded = seat(before, network.capacity * length.astype(jnp.float32))
    left = before - boarded
    return Flow(waiting, transfers, boarded, left), left + (arrivals - early)


def remember(history: Array, newest: Array) -> Array:
    return jnp.concatenate([history[1:], newest[None].astype(history.dtype)])


def _simulate(
    network: Network, state: State, units: Array, delay: Array, linear: bool = False, extra: Array | None = None
) -> tuple[Flow, Float[Array, " platform"]]:
    """The flow, and each platform's passenger-seconds. Whichever of the two is not used is not computed."""
    lengths = train_lengths(network, jnp.concatenate([state.dispatched, units]).astype(jnp.int8), len(units))
    source, period = network.links.source, network.period

    def one_slot(carry: tuple[Array, Array, Array], slot: Array) -> tuple[tuple[Array, Array, Array], Flow]:
        waiting, recent, seconds = carry
        # Indexed, not scanned: under vmap a scanned input is first transposed whole.
        arrivals, length, late = (jnp.asarray(rows)[slot] for rows in (state.arrivals, lengths, delay))
        joining = transfers_now(network, recent) if extra is None else transfers_now(network, recent) + extra[slot]
        early = while_late(network, arrivals[None], late)
        flow, waiting = _board(network, waiting, joining, arrivals, early, length, jnp.minimum)
        if linear:
            seconds += (network.spec.cost.linear_waiting * flow.waiting + flow.left) * period
        else:
            seconds += flow.waiting * late + flow.left * (period - late)
        return (waiting, remember(recent, flow.boarded[source]), seconds), flow

    start = (state.waiting, state.boarded[:, source], jnp.zeros(network.platforms))
    (_, _, seconds), flow = jax.lax.scan(one_slot, start, jnp.arange(len(units), dtype=jnp.uint32))
    return flow, seconds


def rollout(
    network: Network,
    state: State,
    units: Int[Array, "slot line"],
    delay: Float[Array, "slot platform"],
    extra: Float[Array, "slot platform"] | None = None,
) -> Flow:
    """Move the forecast passengers through a plan. `extra` people join each departure with the transfers."""
    return _simulate(network, state, units, delay, extra=extra)[0]


def operating_cost(network: Network, state: State, units: Int[Array, "slot line"]) -> Float[Array, " line"]:
    """Energy and coupling cost (2) of the plan's slots."""
    slots, weights = len(units), network.spec.cost
    dispatched = jnp.concatenate([state.dispatched, units])
    slot = np.arange(slots)[:, None] + network.dispatch_memory
    returning = dispatched[slot - network.round_trip, np.arange(network.lines)]
    energy = (dispatched * energy_per_unit(network, slots)).sum(axis=0)
    return weights.energy * (energy + weights.change * (units != returning).sum(axis=0))


def energy_per_unit(network: Network, slots: int) -> Float[np.ndarray, "dispatch line"]:
    """What one unit of each remembered or planned train uses within the next `slots` slots."""
    energy = np.zeros((network.dispatch_memory + slots, network.lines))
    dispatch = np.arange(slots)[:, None] + network.dispatch_memory - network.offset
    np.add.at(energy, (dispatch, network.line), np.broadcast_to(network.energy, dispatch.shape))
    return energy


def line_costs(
    network: Network,
    state: State,
    units: Int[Array, "slot line"],
    delay: Float[Array, "slot platform"],
    linear: bool = False,
) -> Float[Array, " line"]:
    """Each line's simulated cost: (1) and (2), or with `linear` (3) and (2)."""
    seconds = jax.ops.segment_sum(_simulate(network, state, units, delay, linear)[1], network.line, network.lines)
    return network.spec.cost.waiting * seconds + operating_cost(network, state, units)


def plan_cost(
    network: Network,
    state: State,
    units: Int[Array, "slot line"],
    delay: Float[Array, "slot platform"],
    linear: bool = False,
) -> Float[Array, ""]:
    """The simulated cost of train lengths and departure delays, summed over the horizon."""
    return line_costs(network, state, units, delay, linear).sum()


def step(
    network: Network,
    state: State,
    plan: Plan,
    arrived: Float[Array, "*reach platform"],
    forecast: Float[Array, "forecast_slots platform"],
) -> State:
    """Apply row 0 of `plan` while `arrived` people really come; `forecast` is the next state's."""
    return step_with_flow(network, state, plan, jnp.atleast_2d(arrived))[0]._replace(arrivals=forecast)


def step_with_flow(
    network: Network, state: State, plan: Plan, arrived: Float[Array, "reach platform"], seat: Seating = jnp.minimum
) -> tuple[State, Flow]:
    """`arrived` has a row for this slot, and one for each further slot that a delay can reach into."""
    dispatched, delay = remember(state.dispatched, plan.units[0]), plan.departure_delay[0]
    transfers = transfers_now(network, state.boarded[:, network.links.source])
    length, early = train_lengths(network, dispatched, 1)[0], while_late(network, arrived, delay)
    flow, waiting = _board(network, state.waiting, transfers, arrived[0], early, length, seat)
    return state._replace(
        slot=state.slot + 1,
        waiting=waiting,
        dispatched=dispatched,
        departure_delay=remember(state.departure_delay, delay),
        next_arrival_delay=remember(state.next_arrival_delay, plan.next_arrival_delay[0]),
        boarded=remember(state.boarded, flow.boarded),
    ), flow


def slot_cost(
    network: Network, before: State, after: State, flow: Flow, arrived: Array, remaining: Int[Array, " line"]
) -> Float[Array, " platform"]:
    """The cost (1) and (2) of one step, for the lines that have slots `remaining`.

    A step pays from its scheduled time, or from when the train ahead left if that is later, until the next
    step's payment starts or the run ends.
    """
    weights, line = network.spec.cost, network.line
    late, remaining = headways_late(network, after.departure_delay[-1]), remaining[line].astype(jnp.float32)
    if len(arrived) == 1:
        waited = flow.waiting * late + flow.left * (1 - late)
    else:
        start = jnp.maximum(headways_late(network, before.departure_delay[-1]) - 1, 0)
        end, row = jnp.minimum(late, remaining), np.arange(len(arrived), dtype=np.float32)[:, None]
        span, there = jnp.where(end >= start, end - start, 0), jnp.clip(start - row, 0, 1)
        # Those who are not there at the start count from the next scheduled departure.
        newcomers = arrived * (there * span + (1 - there) * jnp.maximum(end - (row + 1), 0))
        waited = flow.waiting * span + newcomers.sum(axis=0) + flow.left * jnp.maximum(1 - late, 0)
    operating = train_lengths(network, after.dispatched, 1)[0] * network.energy.astype(np.float32)
    if weights.change:
        returning = before.dispatched[network.dispatch_memory - network.round_trip, np.arange(network.lines)]
        change = jnp.minimum(jnp.abs(after.dispatched[-1] - returning), 1)
        operating += change[line] * (weights.change * network.is_first).astype(np.float32)
    cost = (weights.waiting * network.period).astype(np.float32) * waited + weights.energy * operating
    return jnp.where(remaining > 0, cost, 0)
