"""Episodes: a starting state, the people who really come, and the forecast of them."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrail.choices import ForecastName, NoiseName
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network
from jaxrail.sim.passengers import step
from jaxrail.sim.state import State, opening_state, timetable_plan

# Tables are padded to a multiple of this, so that different start times share one compilation.
_TABLE_ROWS = 512


class Episodes(NamedTuple):
    """Row 0 of both tables is the slot of `start`."""

    start: State
    arrived: Float[np.ndarray, "episode step platform"]
    forecast: Float[np.ndarray, "episode step+forecast_slots platform"]

    @property
    def size(self) -> int:
        return len(self.arrived)

    @property
    def steps(self) -> int:
        return self.arrived.shape[-2]

    def pick(self, which: int | slice) -> "Episodes":
        return jax.tree.map(lambda values: values[which], self)


@partial(jax.jit, static_argnums=0)
def _after_timetable(network: Network, fleet: Array, arrived: Array, slots: Array) -> State:
    def one_slot(slot: Array, state: State) -> State:
        return step(network, state, timetable_plan(network), arrived[slot], state.arrivals)

    return jax.lax.fori_loop(0, slots, one_slot, opening_state(network, fleet, arrived))


def episode(
    network: Network,
    demand: Demand,
    slots: range,
    fleet: np.ndarray,
    random: np.random.Generator,
    noise: NoiseName = "poisson",
    forecast: ForecastName = "exact",
    foreseen: Demand | None = None,
) -> Episodes:
    """A day that follows the timetable until `slots`, as a batch of one.

    `foreseen` is the demand that the controller expects, where `demand` has surges that it does not know of.
    """
    rows = slots.stop + network.forecast_slots
    mean = demand.expected_arrivals(network, rows)
    arrived = random.poisson(mean) if noise == "poisson" else mean
    expected = mean if foreseen is None else foreseen.expected_arrivals(network, rows)
    seen = expected if forecast == "expected" else np.maximum(arrived - (mean - expected), 0)
    arrived, seen = arrived.astype(np.float32), seen[slots.start :].astype(np.float32)

    table = np.pad(arrived, [(0, -rows % _TABLE_ROWS), (0, 0)])
    start = _after_timetable(network, fleet.astype(np.int32), table, np.int32(slots.start))
    start = start._replace(arrivals=seen[: network.forecast_slots])
    return jax.tree.map(lambda values: np.asarray(values)[None], Episodes(start, arrived[slots], seen))


def joined(batches: Sequence[Episodes]) -> Episodes:
    return jax.tree.map(lambda *values: np.concatenate(values), *batches)
