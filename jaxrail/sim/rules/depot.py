"""The depot rule: which returning trains a dispatch needs, and how many units are out."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.state import State

_NO_WAIT = -1e9


class DepotUse(NamedTuple):
    """`waits[0]`: the dispatch needs the train due back. `waits[1]`: it needs the one after it too."""

    waits: Bool[Array, "2 slot line"]
    shortfall: Int[Array, "slot line"]


def units_out(
    network: Network,
    state: State,
    units: Int[Array, "slot line"],
    window: Int[Array | np.ndarray, "... line"],
) -> Int[Array, "... slot line"]:
    """out(k, w): the units in the last `window` dispatches up to each slot."""
    dispatched = jnp.concatenate([jnp.zeros_like(units[:1]), state.dispatched, units])
    total = jnp.cumsum(dispatched, axis=0)
    rows = np.arange(len(units))[:, None] + network.dispatch_memory + 1
    return total[-len(units) :] - total[rows - window, np.arange(network.lines)]


def shortest_window(network: Network) -> Int[np.ndarray, " line"]:
    """The dispatches whose units cannot be back, however long a train waits."""
    return network.round_trip - (network.lag > 0)


def depot_use(network: Network, state: State, units: Int[Array, "slot line"]) -> DepotUse:
    windows = np.stack([network.round_trip + 1, network.round_trip, shortest_window(network)])
    excess = units_out(network, state, units, windows[:, None]) - state.fleet
    offered = np.stack([network.lag >= 0, network.lag > 0])[:, None]
    return DepotUse((excess[:2] > 0) & offered, jnp.maximum(excess[2], 0))


def wait_gaps(network: Network) -> Float[np.ndarray, "2 1 line"]:
    """A waiting dispatch is delayed by this much more than the train that it waits for: c, and c + T."""
    return np.stack([network.depot_gap, network.depot_gap + network.headways])[:, None]


def awaited_slots(network: Network) -> Int[np.ndarray, "2 slot line"]:
    """The slot in which each awaited train leaves its last platform; negative ones are committed."""
    due = np.arange(network.horizon)[:, None] - network.lag
    return np.stack([due, np.minimum(due + 1, np.arange(network.horizon)[:, None])])


class Returns(NamedTuple):
    """For each dispatch, the trains that it might wait for: the one after the train due back, that one, and older.

    `ready` is the delay that waiting would give. It is needed if the dispatch and `since` exceed the fleet.
    """

    ready: Float[Array, "train slot line"]
    since: Float[Array, "train slot line"]

    def wait(self, units: Array | np.ndarray, fleet: Array) -> Float[Array, "... slot line"]:
        return jnp.where(self.since > (fleet - units)[..., None, :, :], self.ready, _NO_WAIT).max(axis=-3)


def returns(
    network: Network,
    dispatched: Float[Array, "past line"],
    left_last: Float[Array, "past line"],
    slots: int,
    older: int,
) -> Returns:
    """`left_last` has the last platforms' delays up to the last of `slots`; `dispatched` ends just before it."""
    age, line = np.arange(-1, older + 1)[:, None, None], np.arange(network.lines)
    back = np.arange(slots)[::-1, None]
    row = len(left_last) - 1 - back - np.maximum(network.lag + age, 0)
    gap = np.where(network.lag + age >= 0, network.depot_gap - age * network.headways, _NO_WAIT).astype(np.float32)
    total = units_away(dispatched)
    return Returns(left_last[row, line] + gap, total[back + network.round_trip + age, line] - total[back, line])


def units_away(dispatched: Float[Array, "past line"]) -> Float[Array, "age line"]:
    """The units in the last 0, 1, 2 ... dispatches."""
    counted = np.arange(len(dispatched), 0, -1) <= np.arange(len(dispatched) + 1)[:, None]
    return jnp.matmul(counted.astype(np.float32), dispatched.astype(jnp.float32))


def free_units(network: Network, fleet: Array, dispatched: Int[Array, "slot line"]) -> Int[Array, " line"]:
    recent = np.arange(len(dispatched), 0, -1)[:, None] < network.round_trip
    return fleet - (dispatched * recent).sum(axis=0)
