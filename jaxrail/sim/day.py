"""A day as a user describes it, and the episodes that are drawn from it on the host."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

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
from jaxrail.network.synthetic import synthetic_demand
from jaxrail.sim.disruption import Incidents, listed_incidents, reach_of, with_random_delays
from jaxrail.sim.episodes import Episode, Episodes, Riders, after_timetable, each_after_timetable
from jaxrail.sim.passengers import can_stay
from jaxrail.sim.state import State

# Tables are padded to a multiple of this, so that different start times share one compilation.
_TABLE_ROWS = 512
Table = Float[Array | np.ndarray, "row platform"]


class Means(NamedTuple):
    """Expected people by slot, from slot 0 to past the window.

    `real` reach each platform, and a forecast knows of the `foreseen`. Under riding, `ordinary` would reach it
    without any surge, and `through` would pass it on board.
    """

    real: Table
    foreseen: Table
    ordinary: Table | None = None
    through: Table | None = None


def _padded(table: Any) -> Any:
    xp = table.__array_namespace__()
    return xp.pad(table.astype(np.float32), [(0, -len(table) % _TABLE_ROWS if xp is np else 0), (0, 0)])


class _Choices(Schema):
    noise: NoiseName
    forecast: ForecastName


def chosen_demand(network: Network, demand: Demand | None, trips: Demand | None = None) -> Demand:
    """The one of the two that is given, or else the synthetic day, provided that it suits the network."""
    if demand is not None and trips is not None:
        raise InputError("give the demand or the trips, not both; trips are demand that knows where people go")
    chosen = next((each for each in (demand, trips) if each is not None), None) or synthetic_demand(network)
    if not isinstance(chosen, Demand):
        kind = "demand" if trips is None else "trips"
        raise InputError(f"the {kind} must come from read_{kind}(network, path); got {chosen!r}")
    if chosen.counts.shape[1] != network.platforms:
        raise InputError(f"the demand has {chosen.counts.shape[1]} platforms and the network {network.platforms}")
    if network.riding and chosen.joining is None:
        raise InputError(
            f"the passengers of network {network.name} ride, and the demand {chosen.description} does not say where "
            "they get on. Give --trips, as `jaxrail import-od --trips-out` writes them, or leave the demand out"
        )
    return chosen


@dataclass(frozen=True, eq=False)
class Day:
    """All that describes a day. `run`, `Env` and the pipeline each make one, and draw their episodes from it."""

    network: Network
    demand: Demand
    window: Window
    fleet: Int[np.ndarray, " line"]
    noise: NoiseName = "poisson"
    forecast: ForecastName = "exact"
    scenario: Scenario | None = None

    @classmethod
    def of(
        cls,
        network: Network,
        *,
        demand: Demand | None = None,
        trips: Demand | None = None,
        fleet: Sequence[int] | np.ndarray | None = None,
        noise: NoiseName = "poisson",
        forecast: ForecastName = "exact",
        scenario: Scenario | None = None,
        start: str = "06:00",
        end: str = "20:00",
    ) -> "Day":
        """From the public keywords, each checked."""
        window, demand = network.window(start, end), chosen_demand(network, demand, trips)
        validate(_Choices, {"noise": noise, "forecast": forecast}, "arguments")
        if not isinstance(scenario, Scenario | None):
            raise InputError(f"the scenario must come from read_scenario(network, path); got {scenario!r}")
        return cls(network, demand, window, network.checked_fleet(fleet), noise, forecast, scenario)

    @property
    def description(self) -> str:
        return self.demand.description + (f", with scenario {self.scenario.name}" if self.scenario else "")

    @property
    def reach(self) -> int:
        return reach_of(self.network, self.scenario)

    def varied(self, scale: float | np.ndarray = 1.0, shift: float = 0.0) -> "Day":
        """With each line's ordinary demand multiplied by `scale`, and `shift` seconds later.

        Surges come after that: they keep their clock times, and their factors multiply the scaled demand.
        """
        scale = np.broadcast_to(scale, self.network.lines)[self.network.line]
        return replace(self, demand=self.demand.varied(scale, shift))

    def _by_slot(self, demand: Demand) -> np.ndarray:
        """Slower lines start some rows down, so that all enter the window together."""
        network, window = self.network, self.window
        rows = window.slot + window.steps + max(network.lookahead, self.reach)
        slot = np.arange(rows)[:, None] - (window.slot - window.first)[network.line]
        expected = demand.expected_arrivals(network, rows)
        return np.where(slot < 0, 0, np.take_along_axis(expected, np.maximum(slot, 0), 0))

    @cached_property
    def means(self) -> Means:
        network, demand, scenario = self.network, self.demand, self.scenario
        if network.riding:
            assert demand.joining is not None
            demand = Demand(demand.edges, demand.joining, demand.description)
        real = foreseen = ordinary = self._by_slot(demand)
        if scenario and scenario.surges:
            real, foreseen = (
                self._by_slot(scenario.apply(network, demand, foreseen_only=only)) for only in (False, True)
            )
        if not network.riding:
            return Means(real, foreseen)
        return Means(real, foreseen, ordinary, np.maximum(self._by_slot(self.demand) - ordinary, 0))

    def staying(self, means: Means) -> Any:
        """The share of each arriving load that stays on: those who pass, over the load one section earlier.

        Where next to nobody is expected, it is the whole day's share. It works on NumPy's arrays and on JAX's.
        """
        if means.through is None or means.ordinary is None or self.demand.joining is None:
            return None
        network, xp = self.network, means.through.__array_namespace__()
        loads, passing = self.demand.counts.sum(axis=0), (self.demand.counts - self.demand.joining).sum(axis=0)
        all_day = (passing / np.maximum(np.roll(loads, 1), 1e-9)).astype(np.float32)
        row = np.arange(len(means.through))[:, None] - network.hop
        earlier = (means.through + means.ordinary)[np.maximum(row, 0), np.arange(network.platforms) - 1]
        share = xp.where((row >= 0) & (earlier > 1e-3), means.through / xp.maximum(earlier, 1e-3), all_day)
        return xp.clip(share, 0, 1) * can_stay(network)

    def listed_incidents(self, fleet: np.ndarray) -> Incidents | None:
        """Checked against the smallest `fleet` that the day will be drawn with."""
        scenario = self.scenario
        return listed_incidents(self.network, scenario, self.window, fleet) if scenario and scenario.disrupts else None

    def episode(
        self,
        fleet: Any,
        means: Means,
        arrived: Any,
        incidents: Incidents | None,
        delay_key: Any,
        start: State | None = None,
    ) -> Episode:
        """The timetable until the window, and the tables from there on, for the people who `arrived`.

        The host and the device draw those in their own ways, and then both come here. `start` is the state that the
        timetable leaves, if that is known.
        """
        network, window = self.network, self.window
        if incidents and self.scenario and (rule := self.scenario.random_delays):
            holds = with_random_delays(network, rule, delay_key, incidents.holds, window.remaining)
            incidents = incidents._replace(holds=holds)
        seen = means.foreseen if self.forecast == "expected" else (arrived - (means.real - means.foreseen)).clip(0)
        staying = self.staying(means)

        def controlled(table: Any, beyond: int = network.lookahead) -> Any:
            return table[window.slot :][: window.steps + beyond].astype(np.float32)

        if start is None:
            tables = jax.tree.map(_padded, (arrived, staying))
            start = after_timetable(network, fleet.astype(np.int32), *tables, window.first.astype(np.int32))
        riders = None if staying is None else Riders(controlled(staying), controlled(means.through))
        forecast, arrived = controlled(seen), controlled(arrived, self.reach - 1)
        start = start._replace(arrivals=forecast[: network.forecast_slots])
        return Episode(start, arrived, forecast, window.remaining, incidents, riders)

    def _chance(self, random: np.random.Generator) -> tuple[Any, Any]:
        """The people who arrive, and the key of the random delays."""
        arrived = random.poisson(np.asarray(self.means.real)) if self.noise == "poisson" else self.means.real
        if not (self.scenario and self.scenario.random_delays):
            return arrived, None
        # A stream of their own keeps the passengers the same with delays and without.
        return arrived, jax.random.key(random.spawn(1)[0].integers(2**31))

    @single_precision
    def draw(self, random: np.random.Generator, fleet: np.ndarray | None = None) -> Episodes:
        """One episode as a batch of one, with the day's own fleet unless another is given."""
        fleet, (arrived, key) = self.fleet if fleet is None else fleet, self._chance(random)
        return self.episode(fleet, self.means, arrived, self.listed_incidents(fleet), key).as_batch()

    @single_precision
    def draw_together(self, randoms: Sequence[np.random.Generator], fleets: Sequence[np.ndarray]) -> Episodes:
        """What `draw` gives for each, with one call to the device. Every number of days compiles anew."""
        network, means, chances = self.network, self.means, list(map(self._chance, randoms))
        rows, first = self.window.slot + network.forecast_slots, self.window.first.astype(np.int32)
        before = np.stack([arrived[:rows] for arrived, _ in chances], dtype=np.float32)
        staying = jax.tree.map(_padded, self.staying(means))
        starts = jax.device_get(each_after_timetable(network, np.stack(fleets, dtype=np.int32), before, staying, first))
        days = [
            self.episode(fleet, means, arrived, self.listed_incidents(fleet), key, State(*start))
            for fleet, (arrived, key), start in zip(fleets, chances, zip(*starts, strict=True), strict=True)
        ]
        return Episodes(*jax.tree.map(lambda *values: np.stack(values), *days))
