"""Turns the names, files and times that a caller gives into a network and a day."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxrail.files.scenario_file import read_scenario
from jaxrail.files.state_file import load_state
from jaxrail.network.clock import ClockSource, clock_from
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network
from jaxrail.network.scenario import Scenario
from jaxrail.sim.day import Day
from jaxrail.sim.state import State

DemandSource = Demand | str | Path | Sequence[str | Path] | None
TripsSource = Demand | str | Path | None
ScenarioSource = Scenario | str | Path | None
StateSource = State | Mapping[str, Any] | str | Path


def trips_from(network: Network, trips: TripsSource) -> Demand | None:
    if not isinstance(trips, str | Path):
        return trips
    from jaxrail.files.trips_file import read_trips

    return read_trips(network, trips)


def _demand_from(network: Network, demand: DemandSource) -> Any:
    files: Any = demand if isinstance(demand, list | tuple) else [demand]
    if not all(isinstance(file, str | Path) for file in files):
        return demand
    from jaxrail.files.demand_file import read_demand

    return read_demand(network, files)


def scenario_from(network: Network, scenario: ScenarioSource) -> Scenario | None:
    return read_scenario(network, scenario) if isinstance(scenario, str | Path) else scenario


def state_from(network: Network, state: StateSource) -> State:
    """A `State` that has this network's shapes is taken on trust. Anything else is checked as a file is."""
    events, platforms = (network.event_memory, network.platforms), network.platforms
    shapes = [(), (network.lines,), (platforms,), (network.dispatch_memory, network.lines), events, events, events]
    if isinstance(state, State):
        found = [getattr(part, "shape", None) for part in state]
        if found == [*shapes, (network.forecast_slots, platforms)]:
            return state
    return load_state(network, state)  # type: ignore[arg-type]


def day_from(
    network: Network,
    *,
    demand: DemandSource,
    trips: TripsSource,
    start: ClockSource,
    end: ClockSource,
    scenario: ScenarioSource = None,
    **choices: Any,
) -> Day:
    """`Day.of`, with the files read. The other `choices` are its keywords."""
    return Day.of(
        network,
        start=clock_from("start", start),
        end=clock_from("end", end),
        demand=_demand_from(network, demand),
        trips=trips_from(network, trips),
        scenario=scenario_from(network, scenario),
        **choices,
    )
