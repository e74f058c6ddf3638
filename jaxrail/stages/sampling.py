"""Draws random episodes. Each depends only on the seed, its stream and its number, not on how work is split."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from jaxrail.network.clock import DAY, format_clock, parse_clock
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network, Window
from jaxrail.network.scenario import Scenario, Surge
from jaxrail.network.synthetic import roughened, synthetic_demand
from jaxrail.sim.day import Day
from jaxrail.sim.episodes import Episodes, joined
from jaxrail.stages.config import Days

# Label round r, or a policy's kind of day r, draws from stream FIRST_LABEL_STREAM + r.
SELECTION_STREAM, EVALUATION_STREAM, FIRST_LABEL_STREAM = 0, 1, 2
MONITOR_STREAM = 2**31
_SURGE_MINUTES, _SURGE_FACTORS = (20, 120), (1.3, 5)


@dataclass(frozen=True)
class EpisodeSource:
    """`extra_steps` run on past each episode's end."""

    network: Network
    measured: Demand | None
    days: Days
    seed: int
    stream: int
    scenario: Scenario | None = None
    extra_steps: int = 0

    def draw(self, numbers: Iterable[int]) -> Episodes:
        return joined([self._one(number) for number in numbers])

    def _with_surge(self, begin: float, random: np.random.Generator) -> Scenario:
        start = min(begin + 60 * random.uniform(0, self.days.minutes), 1.5 * DAY)
        end = start + 60 * random.uniform(*_SURGE_MINUTES)
        factor = np.exp(random.uniform(*np.log(_SURGE_FACTORS)))
        line = self.network.line_names[random.integers(self.network.lines)]
        surge = {"line": line, "from": format_clock(max(start, 0)), "to": format_clock(end), "factor": factor}
        scenario = self.scenario or Scenario("surge")
        return replace(scenario, surges=(*scenario.surges, Surge.model_validate(surge)))

    def _one(self, number: int) -> Episodes:
        network, days = self.network, self.days
        random = np.random.default_rng([self.seed, self.stream, number])
        earliest, latest = (network.slot_after(parse_clock(time)) for time in days.start)
        first = int(random.integers(earliest, latest + 1))
        fleet = random.integers(network.fleet_range[:, 0], network.fleet_range[:, 1] + 1)
        # Where no measured day exists, the bundled one stands in for it.
        other_stations = random.random() < days.synthetic_share
        seed = int(random.integers(1, 2**31))
        demand = synthetic_demand(network, seed) if other_stations else self.measured or synthetic_demand(network)
        shift = 60 * random.uniform(-days.shift_minutes, days.shift_minutes)
        begin = network.start_time + (first - 1) * network.headway
        counts = np.maximum(1, np.round(days.minutes * 60 / network.headways).astype(int)) + self.extra_steps
        window = Window(network.slots_after(begin), counts)
        day = Day(network, demand, window, fleet, days.noise, days.forecast, self.scenario)
        day = day.varied(random.uniform(*days.scale, network.lines), shift)
        if days.roughness:
            day = replace(day, demand=roughened(network, day.demand, days.roughness, random))
        if days.surge_share and random.random() < days.surge_share:
            day = replace(day, scenario=self._with_surge(begin, random))
        return day.draw(random)
