"""Episodes: a starting state, the people who really come, the forecast of them, and the incidents."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.audit.constraints import Imposed
from jaxrail.sim.disruption import Incidents
from jaxrail.sim.passengers import step
from jaxrail.sim.rules.plain import plain_units_at
from jaxrail.sim.state import Plan, State, opening_state

ResultT = TypeVar("ResultT")


class Riders(NamedTuple):
    """For a riding network: the share of each arriving load that stays on, and the people expected to pass on board."""

    staying: Float[np.ndarray, "step+lookahead platform"]
    through: Float[np.ndarray, "step+lookahead platform"]


class Episode(NamedTuple):
    """One draw of a day. Row 0 of every table is the slot of `start`.

    `remaining` counts each line's controlled slots from there.
    """

    start: State
    arrived: Float[np.ndarray, "step+reach-1 platform"]
    forecast: Float[np.ndarray, "step+lookahead platform"]
    remaining: Int[np.ndarray, "step line"]
    incidents: Incidents | None = None
    riders: Riders | None = None

    @property
    def staying(self) -> Float[np.ndarray, "step+lookahead platform"] | None:
        return self.riders and self.riders.staying

    @property
    def steps(self) -> int:
        return self.remaining.shape[-2]

    @property
    def reach(self) -> int:
        """The slots that a departure can fall in: its own, and more on a day with delays."""
        return self.arrived.shape[-2] - self.steps + 1

    def imposed(self) -> Imposed | None:
        """For the audit."""
        if self.incidents is None:
            return None
        units, _, first, stop = (np.asarray(part)[..., None, :] for part in self.incidents.withdrawals)
        step = np.arange(self.steps)[:, None]
        withdrawn = ((first <= step) & (step < stop)).astype(int) @ units[..., 0, :]
        return Imposed(np.asarray(self.incidents.holds, np.float64), withdrawn)

    def as_batch(self) -> "Episodes":
        return Episodes(*jax.tree.map(lambda values: np.asarray(values)[None], self))


class Episodes(Episode):
    """A batch of episodes: every array has one more axis in front."""

    __slots__ = ()

    @property
    def size(self) -> int:
        return len(self.arrived)

    def undisturbed(self) -> "Episodes":
        """The same days, and the same shapes, with no incident."""
        return self._replace(incidents=jax.tree.map(np.zeros_like, self.incidents))

    def pick(self, number: int) -> Episode:
        return Episode(*jax.tree.map(lambda values: values[number], self))

    def each(self, function: Callable[[Episode], ResultT]) -> ResultT:
        """`function` of every episode, under `vmap`."""
        return jax.vmap(function)(Episode(*self))


@partial(jax.jit, static_argnums=0)
def after_timetable(
    network: Network, fleet: Array, arrived: Array, staying: Array | None, first: Int[Array, " line"]
) -> State:
    """The state once each line has run the plain timetable until its `first` controlled slot."""
    slots, on_time = first.max(), jnp.zeros((1, network.platforms), jnp.float32)

    def one_slot(slot: Array, state: State) -> State:
        plain = Plan(plain_units_at(network, fleet, (slot - slots + first)[None]), on_time, on_time)
        return step(network, state, plain, arrived[slot], None if staying is None else staying[slot])[0]

    return jax.lax.fori_loop(0, slots, one_slot, opening_state(network, fleet, arrived, slots - first))


@partial(jax.jit, static_argnums=0)
def each_after_timetable(network: Network, fleets: Array, arrived: Array, staying: Array | None, first: Array) -> State:
    """In one call, but day by day: under `vmap` a day might round otherwise than it does alone."""
    return jax.lax.map(lambda day: after_timetable(network, day[0], day[1], staying, first), (fleets, arrived))


def episode_from(network: Network, state: State, riders: Riders | None = None) -> Episode:
    """One step from a given state, with the last row of its forecast repeated."""
    forecast = np.pad(state.arrivals, [(0, max(network.lookahead + 1 - len(state.arrivals), 0)), (0, 0)], mode="edge")
    return Episode(state, forecast[:1], forecast, np.ones((1, network.lines), np.int32), None, riders)


def joined(batches: Sequence[Episodes]) -> Episodes:
    return jax.tree.map(lambda *values: np.concatenate(values), *batches)
