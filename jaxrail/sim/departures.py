"""The record of one slot's departures, which every term of the cost is a function of."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.network.brief import brief
from jaxrail.network.network import Network
from jaxrail.sim.state import State


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Departures:
    """What happens at each platform's departure in one slot. A cost term is a function of this.

    It is a pytree of float32 arrays. Nobody rides on from the platform where a train turns, or from a line's last.

    Attributes:
        network: The metro. It is static, so its tables are NumPy arrays.
        slot: The number of the slot, as one integer.
        units: The length of the train, in units, `[platform]`. It is 0 on an empty path.
        coupled: 1 at a line's first platform if the depot must couple or uncouple units for this train, and otherwise
            0, `[platform]`.
        delay: How late the train leaves, in seconds, `[platform]`.
        previous_delay: How late the train ahead left, in seconds, `[platform]`.
        time_lost: The seconds by which `delay` has grown since the train's last platform, or 0 if it has not,
            `[platform]`.
        transfers: The people who change to this train from another line under the paper's model, `[platform]`.
        stayed: The people who stay on board through the station, `[platform]`. Under the paper's model nobody does.
        load: The people on board as the train leaves, `[platform]`.
        left_behind: The people who find the train full, `[platform]`.
        arrivals: Internal. The people who reach the platform in this slot, and in each later one that a delay can reach
            into, `[slot, platform]`.
        balance: Internal. It equals `waiting`, but falls below 0 if the train ahead is more than a headway late and
            takes people who come later.
    """

    network: Network = field(metadata={"static": True})
    slot: Int[Array, ""]
    units: Float[Array, " platform"]
    coupled: Float[Array, " platform"]
    delay: Float[Array, " platform"]
    previous_delay: Float[Array, " platform"]
    time_lost: Float[Array, " platform"]
    arrivals: Float[Array, "reach platform"]
    balance: Float[Array, " platform"]
    transfers: Float[Array, " platform"]
    stayed: Float[Array, " platform"]
    load: Float[Array, " platform"]
    left_behind: Float[Array, " platform"]

    __repr__ = brief

    @property
    def waiting(self) -> Float[Array, " platform"]:
        """The people on the platform when the departure is due, `[platform]`."""
        return jnp.maximum(self.balance, 0)

    @property
    def boarded(self) -> Float[Array, " platform"]:
        """The people who get on, `[platform]`."""
        return self.load - self.stayed


class Trains(NamedTuple):
    """The fields of `Departures` that a plan settles by itself, before any passenger moves."""

    units: Array
    coupled: Array
    delay: Array
    previous_delay: Array
    time_lost: Array


def train_lengths(network: Network, dispatched: Int[Array, "slot line"], slots: int) -> Int[Array, "slots platform"]:
    """The length of the train at each platform, in the last `slots` slots of `dispatched`."""
    rows = np.arange(len(dispatched) - slots, len(dispatched))[:, None] - network.offset
    return dispatched.reshape(-1)[rows * network.lines + network.line]


def at_last_platform(network: Network, table: Float[Array, "row platform"], slots: int) -> Array:
    """For the train at each platform in the last `slots` rows, its own entry at the platform before.

    Hops take only a few values, and shifting by each is several times faster than gathering.
    """
    shifted = jnp.pad(table[:, :-1], [(0, 0), (1, 0)])
    found = jnp.zeros_like(table[:slots])
    for hop in np.unique(network.hop):
        rows = shifted[len(table) - slots - hop : len(table) - hop]
        found = jnp.where((network.hop == hop) & ~network.is_first, rows, found)
    return found


def must_couple(network: Network, units: Array, due_back: Array) -> Array:
    """1 where a train differs in length from the one due back. An empty path on either side needs no coupling."""
    changed = jnp.minimum(jnp.abs(units - due_back), 1)
    return changed * ((units > 0) & (due_back > 0)) if network.whole_trains else changed


def trains_of(
    network: Network, state: State, units: Int[Array, "slot line"], delay: Float[Array, "slot platform"]
) -> Trains:
    """A row for each slot of a plan."""
    slots, dispatched = len(units), jnp.concatenate([state.dispatched, units])
    if jnp.issubdtype(dispatched.dtype, jnp.integer):
        # A batch of plans is bound by memory, and no length needs more than a byte.
        dispatched = dispatched.astype(jnp.int8)
    returning = np.arange(slots)[:, None] + network.dispatch_memory - network.round_trip
    changed = must_couple(network, dispatched[-slots:], dispatched[returning, np.arange(network.lines)])
    delays = jnp.concatenate([state.departure_delay, delay])
    gained = delay - at_last_platform(network, delays, slots)
    return Trains(
        units=train_lengths(network, dispatched, slots),
        coupled=jnp.where(network.is_first, changed[:, network.line], 0),
        delay=jnp.asarray(delay),
        previous_delay=delays[-slots - 1 : -1],
        time_lost=jnp.where((gained > 0) & ~network.is_first, gained, 0),
    )
