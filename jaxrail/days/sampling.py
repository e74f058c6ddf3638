"""The days that `run`, `run_many` and `compare` make from a seed."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxrail.choices import ForecastName, NoiseName
from jaxrail.errors import InputError
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network
from jaxrail.network.scenario import Scenario
from jaxrail.network.synthetic import synthetic_demand
from jaxrail.sim.batch import full_load, prepared_ahead
from jaxrail.sim.episodes import Episodes, check_sampling, episode, joined

_DAYS_PER_CORE = 32


class DayMaker:
    def __init__(
        self,
        network: Network,
        demand: Demand | None,
        noise: NoiseName,
        forecast: ForecastName,
        scenario: Scenario | None,
        start: str,
        end: str,
    ) -> None:
        self.network, self.demand, self.window = (
            network,
            demand or synthetic_demand(network),
            network.window(start, end),
        )
        check_sampling(network, self.demand, noise, forecast, scenario)
        self._sampling = noise, forecast, scenario
        self.description = self.demand.description + (f", with scenario {scenario.name}" if scenario else "")

    def day(self, seed: int, fleet: Any) -> Episodes:
        if seed < 0:
            raise InputError(f"the seed must not be negative; got {seed}")
        fleet, random = self.network.checked_fleet(fleet), np.random.default_rng(seed)
        return episode(self.network, self.demand, self.window, fleet, random, *self._sampling)

    def batches(
        self, seeds: Sequence[int], fleets: Sequence[Sequence[int]] | None, batch: int | None
    ) -> Iterator[tuple[Sequence[int], Episodes]]:
        """As many days at a time as keep every core or device busy."""
        if not len(seeds) or (fleets is not None and len(fleets) != len(seeds)):
            raise InputError("give at least one seed, and either no fleets or one for each seed")

        def days(indices: range) -> tuple[Sequence[int], Episodes]:
            drawn = [self.day(seeds[index], None if fleets is None else fleets[index]) for index in indices]
            return [seeds[index] for index in indices], joined(drawn)

        every, size = range(len(seeds)), full_load(_DAYS_PER_CORE, batch)
        return prepared_ahead(days, [every[first : first + size] for first in every[::size]])
