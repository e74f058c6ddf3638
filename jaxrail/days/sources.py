"""Turns the names, files and times that a caller gives into a network and a day."""

import datetime as dt
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

from jaxrail.errors import InputError
from jaxrail.files.network_file import load_network
from jaxrail.files.scenario_file import read_scenario
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network
from jaxrail.network.scenario import Scenario
from jaxrail.sim.day import Day

NetworkSource = Network | str | Path
DemandSource = Demand | str | Path | Sequence[str | Path] | None
TripsSource = Demand | str | Path | None
ScenarioSource = Scenario | str | Path | None
ClockSource = str | int | dt.time


def network_from(network: NetworkSource) -> Network:
    if not isinstance(network, NetworkSource):
        raise InputError(
            f'the network is a name such as "small", a file, or what load_network returns; got {type(network).__name__}'
        )
    return network if isinstance(network, Network) else load_network(network)


def clock_from(name: str, time: ClockSource) -> str:
    """Fractions of an hour are refused, since 7.30 could be half past seven or 18 minutes past."""
    if isinstance(time, dt.time):
        return time.isoformat("seconds" if time.second else "minutes")
    if isinstance(time, Integral) and not isinstance(time, bool) and 0 <= int(time) < 48:
        return f"{time:02d}:00"
    if not isinstance(time, str):
        raise InputError(f'{name} is a clock time such as "07:30", or a whole hour; got {time!r}')
    return time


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
