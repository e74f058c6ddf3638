"""Draws random episodes. Each depends only on the seed, its stream and its number, not on how work is split."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from jaxrail.network.clock import parse_clock
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network, Window
from jaxrail.network.synthetic import synthetic_demand
from jaxrail.sim.episodes import Episodes, episode, joined
from jaxrail.stages.config import Days

# Label round r draws from stream FIRST_LABEL_STREAM + r.
SELECTION_STREAM, EVALUATION_STREAM, FIRST_LABEL_STREAM = 0, 1, 2


@dataclass(frozen=True)
class EpisodeSource:
    network: Network
    measured: Demand | None
    days: Days
    seed: int
    stream: int

    @property
    def steps(self) -> int:
        return max(1, round(self.days.minutes * 60 / self.network.headway))

    def draw(self, numbers: Iterable[int]) -> Episodes:
        return joined([self._one(number) for number in numbers])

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
        demand = demand.varied(random.uniform(*days.scale, network.lines)[network.line], shift)
        begin = network.start_time + (first - 0.5) * network.headway
        counts = np.maximum(1, np.round(self.steps * network.headway / network.headways).astype(int))
        return episode(
            network, demand, Window(network.slots_after(begin), counts), fleet, random, days.noise, days.forecast
        )
