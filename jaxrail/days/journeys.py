"""A timetable judged by its passengers' journeys, in figures and tables. Nothing here loads JAX."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxrail.days.notebooks import Shown
from jaxrail.errors import InputError
from jaxrail.files.gtfs.service import read_published
from jaxrail.files.network_file import NetworkSource, network_from
from jaxrail.files.trips_file import read_trips
from jaxrail.network.clock import ClockSource, clock_from, parse_clock, require_order
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network
from jaxrail.riders.journeys import Journeys, follow

PUBLISHED, PROPOSED = "published", "proposed"


@dataclass(frozen=True, eq=False, repr=False)
class JourneysResult(Shown):
    """A published timetable as its passengers find it. `journeys` returns it.

    A notebook shows it as a table. [Journeys](../journeys.md#the-figures) explains each figure and column.

    Attributes:
        network: The network that the people travelled on.
        summary: The figures under `"journeys"`, with the call's options and any `"notes"`.
        waits: One row for each hour of entry and station, with the boardings and their mean wait in seconds.
        loads: One row for each hour and section, with the trains, their places and their riders.
    """

    network: Network
    summary: dict[str, Any]
    waits: pd.DataFrame
    loads: pd.DataFrame


def demand_with_trips(network: Network, trips: Demand | str | Path, encoding: str | None = None) -> Demand:
    demand = read_trips(network, trips, encoding=encoding) if isinstance(trips, str | Path) else trips
    if not isinstance(demand, Demand) or demand.trips is None:
        raise InputError("journeys need trips: a file from `import-od --trips-out`, or what read_trips returns")
    return demand


def seconds_between(start: str, end: str) -> tuple[float, float]:
    require_order(start, end)
    return parse_clock(start), parse_clock(end)


def waits_table(network: Network, judged: Mapping[str, Journeys]) -> pd.DataFrame:
    """A row for each timetable, hour of entry and station at which somebody boards."""
    tables = []
    for name, each in judged.items():
        hour, station = cells = np.nonzero(each.boardings)
        columns = {
            "timetable": name,
            "hour": each.first_hour + hour,
            "station": np.array(network.stations)[station],
            "boardings": each.boardings[cells],
            "mean_wait": each.waited[cells] / each.boardings[cells],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def loads_table(network: Network, judged: Mapping[str, Journeys]) -> pd.DataFrame:
    """A row for each timetable, hour and section that a train starts in it."""
    tables = []
    for name, each in judged.items():
        hour, platform = cells = np.nonzero(each.trains)
        columns = {
            "timetable": name,
            "hour": each.first_hour + hour,
            "line": np.array(network.line_names)[network.line[platform]],
            "platform": platform,
            "station": np.array(network.station)[platform],
            "trains": each.trains[cells].astype(int),
            "places": each.places[cells],
            "riders": each.riders[cells],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def journey_notes(judged: Mapping[str, Journeys]) -> list[str]:
    """What a reader of the means must know."""
    if not any(each.figures["people"] for each in judged.values()):
        return ["Nobody enters in these hours; check the times of the trips."]
    return [
        f"No train takes {each.figures['unfinished']:,.0f} people to the end of their route ({name}). "
        "The waiting and riding times leave them out."
        for name, each in judged.items()
        if (each.figures["unfinished"] or 0) >= 0.5
    ]


def journeys(
    network: NetworkSource,
    feed: str | Path,
    trips: Demand | str | Path,
    *,
    capacity: float | None = None,
    date: str | dt.date | None = None,
    start: ClockSource = "06:00",
    end: ClockSource = "20:00",
    routes: Sequence[str] = (),
    encoding: str | None = None,
) -> JourneysResult:
    """Follow every passenger through the timetable of a GTFS feed. Nothing is written.

    Args:
        network: The metro, as a bundled name, a file, or what `load_network` returns. It gives the stations, the routes
            that people take and the lengths of the sections.
        feed: A GTFS zip file or folder.
        trips: People by origin, destination and time, as a file or from `read_trips`.
        capacity: The people that a train holds, or that a unit holds where the feed has a `units` column. By default it
            is that of the network's longest train, or of its unit.
        date: The day whose timetable is read, such as `"2025-08-05"`. By default it is a typical weekday.
        start: The figures cover the people who enter from this clock time on.
        end: The figures cover the people who enter until this clock time. Each is followed to the end of the journey.
        routes: The ids or names of the feed's routes to read. By default they are its metro routes.
        encoding: The code page of files that are not Unicode. By default it is detected.

    Returns:
        The waits, rides and loads on that timetable.

    Raises:
        InputError: An argument or a file is wrong, or `trips` is a demand that does not say where people go.
    """
    network, start, end = network_from(network), clock_from("start", start), clock_from("end", end)
    window, demand = seconds_between(start, end), demand_with_trips(network, trips, encoding)
    day = read_published(network, feed, capacity=capacity, date=date, routes=routes, encoding=encoding)
    judged = {PUBLISHED: follow(network, demand.trips, day.trains, *window)}
    summary = {
        "journeys": judged[PUBLISHED].figures,
        "network": network.name,
        "feed": day.source,
        "demand": demand.description,
        "from": start,
        "to": end,
        "notes": day.notes + journey_notes(judged),
    }
    return JourneysResult(network, summary, waits_table(network, judged), loads_table(network, judged))
