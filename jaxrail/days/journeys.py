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
    """A feed's day, judged. docs/journeys.md gives the keys of `summary` and the tables' columns."""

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
        network: The metro, which gives the stations, the routes that people take and the lengths of the sections.
        feed: A GTFS zip or folder.
        trips: People by origin, destination and time, as a file or from `read_trips`.
        capacity: People per train, or per unit where the feed has a `units` column. By default it is the network's.
        date: The day whose timetable is read. By default it is a typical weekday.
        start, end: The figures cover those who enter between these clock times, each followed to the end.
        routes: Ids or names of the feed's routes. By default they are its metro routes.
        encoding: The code page of files that are not Unicode.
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
