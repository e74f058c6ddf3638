"""Passenger flow (4f) to (4m), the costs (1) to (3), and the step from one slot to the next."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.state import Plan, State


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


def _transfers(network: Network, recent: Float[Array, "event_memory link"]) -> Float[Array, " platform"]:
    links = network.links
    changing = recent[network.event_memory - links.slots, np.arange(len(links.slots))]
    return jnp.zeros(network.platforms).at[links.target].add(network.spec.transfers.share * changing)


def _board(
    network: Network, waiting: Array, transfers: Array, arrivals: Array, length: Array, delay: Array
) -> tuple[Flow, Array]:
    """One slot's flow, and who is waiting at the next."""
    early = arrivals * (delay / network.period)
    before = waiting + early + transfers
    boarded = jnp.minimum(before, network.capacity * length.astype(jnp.float32))
    left = before - boarded
    return Flow(waiting, transfers, boarded, left), left + (arrivals - early)


def _remember(history: Array, newest: Array) -> Array:
    return jnp.concatenate([history[1:], newest[None]])


def _simulate(
    network: Network, state: State, units: Array, delay: Array, linear: bool = False
) -> tuple[Flow, Float[Array, " platform"]]:
    """The flow, and each platform's passenger-seconds. Whichever of the two is not used is not computed."""
    lengths = train_lengths(network, jnp.concatenate([state.dispatched, units]).astype(jnp.int8), len(units))
    source, period = network.links.source, network.period

    def one_slot(carry: tuple[Array, Array, Array], slot: Array) -> tuple[tuple[Array, Array, Array], Flow]:
        waiting, recent, seconds = carry
        # Indexed, not scanned: under vmap a scanned input is first transposed whole.
        arrivals, length, late = (jnp.asarray(rows)[slot] for rows in (state.arrivals, lengths, delay))
        flow, waiting = _board(network, waiting, _transfers(network, recent), arrivals, length, late)
        if linear:
            seconds += (network.spec.cost.linear_waiting * flow.waiting + flow.left) * period
        else:
            seconds += flow.waiting * late + flow.left * (period - late)
        return (waiting, _remember(recent, flow.boarded[source]), seconds), flow

    start = (state.waiting, state.boarded[:, source], jnp.zeros(network.platforms))
    (_, _, seconds), flow = jax.lax.scan(one_slot, start, jnp.arange(len(units), dtype=jnp.uint32))
    return flow, seconds


def rollout(
    network: Network, state: State, units: Int[Array, "slot line"], delay: Float[Array, "slot platform"]
) -> Flow:
    """Move the forecast passengers through a plan."""
    return _simulate(network, state, units, delay)[0]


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
    arrived: Float[Array, " platform"],
    forecast: Float[Array, "forecast_slots platform"],
) -> State:
    """Apply row 0 of `plan` while `arrived` people really come; `forecast` is the next state's."""
    dispatched = _remember(state.dispatched, plan.units[0])
    transfers = _transfers(network, state.boarded[:, network.links.source])
    length = train_lengths(network, dispatched, 1)[0]
    flow, waiting = _board(network, state.waiting, transfers, arrived, length, plan.departure_delay[0])
    return State(
        slot=state.slot + 1,
        fleet=state.fleet,
        waiting=waiting,
        dispatched=dispatched,
        departure_delay=_remember(state.departure_delay, plan.departure_delay[0]),
        next_arrival_delay=_remember(state.next_arrival_delay, plan.next_arrival_delay[0]),
        boarded=_remember(state.boarded, flow.boarded),
        arrivals=forecast,
    )
