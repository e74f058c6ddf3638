"""The state that a controller sees, and the plan that it returns."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Real

from jaxrail.network.brief import brief
from jaxrail.network.network import Network
from jaxrail.sim.rules.plain import plain_units_at


class State(NamedTuple):
    """A network just before the decisions of one slot, as `load_state` returns it.

    It is a named tuple of arrays. Its histories are oldest first, and end with the slot before.

    Attributes:
        slot: The number of the slot to decide.
        fleet: The number of units that each line owns, `[line]`.
        waiting: The people at each platform when this slot's departure is due, `[platform]`. It is below 0 where the
            train ahead is more than a headway late, because that train takes people who come later.
        dispatched: The lengths of all trains that may still be out of the depot, in units, `[past slot, line]`. A 0 is
            an empty path.
        departure_delay: How late the last trains left each platform, in seconds, `[past slot, platform]`. It is the
            paper's `d`.
        next_arrival_delay: How late those trains reach the next platform, in seconds, `[past slot, platform]`. It is
            the paper's `u`.
        boarded: The people on board as those trains left, `[past slot, platform]`. Later transfers and riders come from
            these loads.
        arrivals: The forecast from this slot on, `[horizon + 3, platform]`: the people who reach each platform between
            one scheduled departure and the next.
    """

    slot: Int[Array, ""]
    fleet: Int[Array, " line"]
    waiting: Float[Array, " platform"]
    dispatched: Int[Array, "dispatch_memory line"]
    departure_delay: Float[Array, "event_memory platform"]
    next_arrival_delay: Float[Array, "event_memory platform"]
    boarded: Float[Array, "event_memory platform"]
    arrivals: Float[Array, "forecast_slots platform"]

    def __repr__(self) -> str:
        return brief(self)


class Plan(NamedTuple):
    """Train lengths and delays (d and u) over the horizon. Only row 0 is ever applied."""

    units: Int[Array, "slot line"]
    departure_delay: Float[Array, "slot platform"]
    next_arrival_delay: Float[Array, "slot platform"]


class Action(NamedTuple):
    """The decisions of one slot, as a policy returns them.

    One number may stand for a whole array. The [shield](../own-policy.md#actions-and-the-shield) turns any action into
    a legal one.

    Attributes:
        units: The length of each line's next train, in units, `[line]`.
        delay: The delay of each platform's next departure, in seconds, `[platform]`.
    """

    units: Real[ArrayLike, " line"]
    delay: Real[ArrayLike, " platform"]


def opening_state(
    network: Network,
    fleet: Int[Array, " line"],
    arrivals: Float[Array, "slot platform"],
    behind: Int[Array, " line"] | int = 0,
) -> State:
    """Slot 0: empty platforms, and the plain timetable running on time.

    A slower line's own slots are numbered `behind` the busiest line's by that many.
    """
    past = np.arange(-network.dispatch_memory, 0)[:, None] - behind
    history = jnp.zeros((network.event_memory, network.platforms), jnp.float32)
    return State(
        slot=jnp.int32(0),
        fleet=jnp.asarray(fleet, jnp.int32),
        waiting=history[0],
        dispatched=plain_units_at(network, fleet, past),
        departure_delay=history,
        next_arrival_delay=history,
        boarded=history,
        arrivals=jnp.asarray(arrivals[: network.forecast_slots], jnp.float32),
    )


def timetable_plan(network: Network) -> Plan:
    """The plain timetable from slot 0, with the network's own fleet."""
    on_time = jnp.zeros((network.horizon, network.platforms), jnp.float32)
    return Plan(plain_units_at(network, network.fleet, np.arange(network.horizon)[:, None]), on_time, on_time)
