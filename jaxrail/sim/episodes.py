"""Episodes: a starting state, the people who really come, the forecast of them, and the incidents."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.choices import ForecastName, NoiseName
from jaxrail.errors import InputError
from jaxrail.jobs.precision import single_precision
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network, Window
from jaxrail.network.scenario import Scenario
from jaxrail.network.schema import Schema, validate
from jaxrail.sim.audit.constraints import Imposed
from jaxrail.sim.disruption import Incidents, listed_incidents, reach_of, with_random_delays
from jaxrail.sim.passengers import step
from jaxrail.sim.state import State, opening_state, timetable_plan

# Tables are padded to a multiple of this, so that different start times share one compilation.
_TABLE_ROWS = 512
ResultT = TypeVar("ResultT")


class Episode(NamedTuple):
    """One draw of a day. Row 0 of every table is the slot of `start`.

    `remaining` counts each line's controlled slots from there.
    """

    start: State
    arrived: Float[np.ndarray, "step+reach-1 platform"]
    forecast: Float[np.ndarray, "step+lookahead platform"]
    remaining: Int[np.ndarray, "step line"]
    incidents: Incidents | None = None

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


class _Sampling(Schema):
    noise: NoiseName
    forecast: ForecastName


def check_sampling(network: Network, demand: Demand, noise: str, forecast: str, scenario: object) -> None:
    validate(_Sampling, {"noise": noise, "forecast": forecast}, "arguments")
    if demand.counts.shape[1] != network.platforms:
        raise InputError(f"the demand has {demand.counts.shape[1]} platforms and the network {network.platforms}")
    if not isinstance(scenario, Scenario | None):
        raise InputError(f"the scenario must come from read_scenario(network, path); got {scenario!r}")


def mean_arrivals(network: Network, demand: Demand, window: Window, reach: int) -> Float[np.ndarray, "row platform"]:
    """From slot 0 to past the window. Slower lines start some rows down, so that all enter the window together."""
    rows = window.slot + window.steps + max(network.lookahead, reach)
    slot = np.arange(rows)[:, None] - (window.slot - window.first)[network.line]
    return np.where(slot < 0, 0, np.take_along_axis(demand.expected_arrivals(network, rows), np.maximum(slot, 0), 0))


def surged(network: Network, demand: Demand, scenario: Scenario | None) -> tuple[Demand, Demand]:
    """The real demand, and the one that a forecast knows of."""
    if scenario is None:
        return demand, demand
    return scenario.apply(network, demand), scenario.apply(network, demand, foreseen_only=True)


def controlled_part(
    network: Network, window: Window, reach: int, forecast: ForecastName, arrived: Any, mean: Any, expected: Any
) -> tuple[Any, Any]:
    """The `arrived` and `forecast` of an episode, from a day's arrivals, their means, and the foreseen means."""
    seen = expected if forecast == "expected" else (arrived - (mean - expected)).clip(0)
    return arrived[window.slot :][: window.steps + reach - 1], seen[window.slot :][: window.steps + network.lookahead]


@partial(jax.jit, static_argnums=0)
def after_timetable(network: Network, fleet: Array, arrived: Array, slots: Array) -> State:
    def one_slot(slot: Array, state: State) -> State:
        return step(network, state, timetable_plan(network), arrived[slot], state.arrivals)

    return jax.lax.fori_loop(0, slots, one_slot, opening_state(network, fleet, arrived))


@single_precision
def episode(
    network: Network,
    demand: Demand,
    window: Window,
    fleet: np.ndarray,
    random: np.random.Generator,
    noise: NoiseName = "poisson",
    forecast: ForecastName = "exact",
    scenario: Scenario | None = None,
) -> Episodes:
    """A day that follows the timetable until `window`, as a batch of one."""
    reach, (real, foreseen) = reach_of(network, scenario), surged(network, demand, scenario)
    mean = mean_arrivals(network, real, window, reach)
    arrived = random.poisson(mean) if noise == "poisson" else mean
    expected = mean if foreseen is real else mean_arrivals(network, foreseen, window, reach)
    table = np.pad(arrived.astype(np.float32), [(0, -len(arrived) % _TABLE_ROWS), (0, 0)])
    start = after_timetable(network, fleet.astype(np.int32), table, np.int32(window.slot))
    parts = controlled_part(network, window, reach, forecast, arrived, mean, expected)
    arrived, seen = (part.astype(np.float32) for part in parts)

    incidents = None
    if scenario and scenario.disrupts:
        incidents = listed_incidents(network, scenario, window, fleet)
        if scenario.random_delays:
            # A stream of their own keeps the passengers the same with delays and without.
            key = jax.random.key(random.spawn(1)[0].integers(2**31))
            holds = with_random_delays(network, scenario.random_delays, key, incidents.holds, window.remaining)
            incidents = incidents._replace(holds=holds)

    day = Episode(start._replace(arrivals=seen[: network.forecast_slots]), arrived, seen, window.remaining, incidents)
    return day.as_batch()


def episode_from(network: Network, state: State) -> Episode:
    """One step from a given state, with the last row of its forecast repeated."""
    forecast = np.pad(state.arrivals, [(0, max(network.lookahead + 1 - len(state.arrivals), 0)), (0, 0)], mode="edge")
    return Episode(state, forecast[:1], forecast, np.ones((1, network.lines), np.int32))


def joined(batches: Sequence[Episodes]) -> Episodes:
    return jax.tree.map(lambda *values: np.concatenate(values), *batches)
