"""What every section shares: its settings, a stopwatch, and the row that it reports."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxrail
from jaxrail.control.loops.closed import closed_loops
from jaxrail.sim.episodes import Episodes
from jaxrail.sim.passengers import step
from jaxrail.sim.state import Plan
from jaxrail.stages.config import Days
from jaxrail.stages.sampling import EpisodeSource

# Nothing was tuned or trained on days from this seed.
SEED = 2024
_step = jax.jit(step, static_argnums=0)


@dataclass(frozen=True)
class Bench:
    network: jaxrail.Network
    measured: jaxrail.Demand | None
    demand_files: list[Path]
    out: Path
    quick: bool
    metros: Sequence[tuple[str, Path]] = ()
    routed: Sequence[tuple[str, Path]] = ()
    published: Sequence[str] = ()

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def episodes(self, count: int, days: Days | None = None, stream: int = 0) -> Episodes:
        return EpisodeSource(self.network, self.measured, days or Days(), SEED, stream).draw(range(count))

    def labelled_states(self, episodes: Episodes, count: int) -> list[tuple[jaxrail.State, np.ndarray]]:
        """Evenly spread states of the search's closed loops, each with its label."""
        search = jaxrail.Controller()
        trace = closed_loops(self.network, search, episodes, teacher=search).trace
        assert trace.labels is not None
        wanted = set(((np.arange(count) + 0.5) * episodes.size * episodes.steps / count).astype(int))
        found = []
        for number in range(episodes.size):
            state, arrived, forecast, *_ = episodes.pick(number)
            for index in range(episodes.steps):
                if number * episodes.steps + index in wanted:
                    found.append((jax.device_get(state), np.asarray(trace.labels.units[number, index], np.int32)))
                row = Plan(*(values[number, index][None] for values in trace.applied.plan))
                state = _step(self.network, state, row, arrived[index])[0]
                state = state._replace(arrivals=forecast[index + 1 :][: self.network.forecast_slots])
        return found


class Timing(NamedTuple):
    """Seconds. `compile` is what the first call took beyond the median."""

    median: float
    low: float
    high: float
    compile: float

    @classmethod
    def of(cls, seconds: Any, first: float = 0.0) -> "Timing":
        median = float(np.median(seconds))
        return cls(median, float(np.min(seconds)), float(np.max(seconds)), max(first - median, 0.0))


def seconds_of(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - began


def timed(work: Callable[[], Any], repeats: int) -> Timing:
    first = seconds_of(work)
    return Timing.of([seconds_of(work) for _ in range(repeats)], first)


class Row(NamedTuple):
    """One figure, with its range or interval, and the baseline that it stands beside."""

    work: str
    value: float
    unit: str
    low: float | None = None
    high: float | None = None
    compile_seconds: float | None = None
    baseline: float | None = None
    baseline_is: str = ""

    @classmethod
    def rate(cls, work: str, count: int, timing: Timing) -> "Row":
        return cls(work, count / timing.median, "/s", count / timing.high, count / timing.low, timing.compile)

    @classmethod
    def milliseconds(cls, work: str, timing: Timing, count: int = 1) -> "Row":
        median, low, high = (1000 * seconds / count for seconds in timing[:3])
        return cls(work, median, "ms", low, high, timing.compile)

    @property
    def speed_up(self) -> float | None:
        if self.baseline is None or self.unit not in ("/s", "ms"):
            return None
        return self.value / self.baseline if self.unit == "/s" else self.baseline / self.value

    def beside(self, baseline: float, name: str) -> "Row":
        return self._replace(baseline=baseline, baseline_is=name)
