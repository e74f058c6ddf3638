"""One day of a feed as it is, with its short turns and branches: trains that call at a network's stations."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from jaxrail.errors import InputError
from jaxrail.files.gtfs.calendar import dates_like
from jaxrail.files.gtfs.feed import Record, open_feed
from jaxrail.files.gtfs.routes import Route, choose_routes
from jaxrail.files.gtfs.trips import Trip, read_service
from jaxrail.network.clock import parse_date
from jaxrail.network.names import NameIndex, station_index
from jaxrail.network.network import Network
from jaxrail.network.spec import MAX_UNITS
from jaxrail.network.wording import listed, quoted
from jaxrail.riders.trains import Track, Train


@dataclass(frozen=True, eq=False)
class PublishedDay:
    """A feed's trains, the days on which they all run, and all that was assumed or left out on the way."""

    source: str
    trains: list[Train]
    dates: list[dt.date]
    agency_url: str
    notes: list[str]


def _station(stop: str, stops: Mapping[str, Record], index: NameIndex) -> str:
    """The network's station for a stop, or nothing. An id must match exactly; a name may differ in case and marks."""
    records = [stops[name] for name in (stop, stops[stop]["parent_station"]) if name in stops]
    ids = [name for name in (stop, stops[stop]["parent_station"]) if name in index.names]
    matches = [index.find(text) for text in (*ids, *(record.label("stop_name") for record in records))]
    if station := next((found[0] for found in matches if len(found) == 1), ""):
        return station
    if any(matches):
        raise stops[stop].error(
            f"stop {quoted(stop)} could be any of the stations {listed(next(filter(None, matches)))}; "
            "add its id to the aliases of one in the network file"
        )
    return ""


def _on_network(trip: Trip, station_of: Mapping[str, str]) -> Trip | None:
    """The trip by station, without its calls elsewhere."""
    kept = np.array([bool(station_of[stop]) for stop in trip.stops])
    if kept.sum() < 2:
        return None
    columns = ("arrivals", "departures", "travelled", "picks_up", "sets_down")
    stops = tuple(stop for stop in trip.stops if station_of[stop])
    trip = replace(trip, stops=stops, **{name: getattr(trip, name)[kept] for name in columns}).at_stations(station_of)
    return trip if len(trip.stops) > 1 else None


def _lines(network: Network, routes: Sequence[Route], stations: Sequence[tuple[str, tuple[int, ...]]]) -> dict:
    """The line for each route and list of calls: of those that have most of its stations, the route's namesake."""
    track, names, by_id = Track(network), NameIndex(network.line_names), {route.id: route for route in routes}
    served: dict[str, set[int]] = {route.id: set() for route in routes}
    for route, calls in stations:
        served[route].update(calls)
    lines = {}
    for route, calls in stations:
        named = [name for text in (by_id[route].name, by_id[route].long_name, route) for name in names.find(text)]
        own = [network.line_names.index(name) for name in named] or track.lines_for(sorted(served[route]))
        fitting = track.lines_for(calls)
        # A train that runs on past its line's end still belongs to that line, unless it is a branch's own train.
        branches = [line for line in fitting if network.line_names[line].startswith(network.line_names[own[0]])]
        lines[route, calls] = next((line for line in own if line in fitting), (branches or own)[0])
    return lines


def _capacities(network: Network, trips: Sequence[Trip], capacity: float | None, notes: list[str]) -> list[float]:
    if "units" in trips[0].record.columns:
        each = capacity or network.capacity
        notes.append(f"The feed gives each train's units, and a unit holds {each:,g} people (--capacity).")
        return [each * trip.record.number("units", 1, MAX_UNITS) for trip in trips]
    if capacity is None:
        capacity = network.capacity * network.max_units
        notes.append(f"A train of the feed is taken to hold {capacity:,g} people; --capacity changes that.")
    return [capacity] * len(trips)


def read_published(
    network: Network,
    feed: str | Path,
    *,
    capacity: float | None = None,
    date: str | dt.date | None = None,
    routes: Sequence[str] = (),
    encoding: str | None = None,
) -> PublishedDay:
    """The trains that `routes` (default: the metro routes) run on `date` (default: a typical weekday).

    `capacity` is per train, or per unit where trips.txt has a `units` column.
    """
    if capacity is not None and not 1 <= capacity < math.inf:
        raise InputError(f"--capacity {capacity:g} is not a number of people from 1")
    path, notes = Path(feed), list[str]()
    with open_feed(path, encoding) as tables:
        chosen, _ = choose_routes(tables, routes, notes)
        stops = tables.by_id("stops.txt", ["stop_id"])
        day = None if date is None else parse_date(date)
        service = read_service(tables, {route.id for route in chosen}, stops, day, notes)
        dates, agencies = dates_like(tables, service.routes_of, day), tables.records("agency.txt", [])
        url = next((row["agency_url"] for row in agencies if chosen[0].agency in ("", row["agency_id"])), "")
        notes += tables.encoding_notes()

    if not service.trips:
        raise InputError(f"{path}: route {listed(route.name for route in chosen)} has no usable trip on that day")
    index, called = station_index(network), dict.fromkeys(stop for trip in service.trips for stop in trip.stops)
    station_of = {stop: _station(stop, stops, index) for stop in called}
    trips = [found for trip in service.trips if (found := _on_network(trip, station_of))]
    unknown = listed(dict.fromkeys(stops[stop].label("stop_name") or stop for stop in called if not station_of[stop]))
    if not trips:
        raise InputError(
            f"{path}: no train calls at two stations of network {network.name}"
            + (f"; the feed's stops are {unknown}. Give the --network that was imported from it" if unknown else "")
        )
    if unknown:
        notes.append(f"Calls at stops that the network lacks are passed over, with the track beyond it: {unknown}.")
    if unserved := [network.station_name(name) for name in network.stations if name not in station_of.values()]:
        notes.append(f"No train of the feed calls at {listed(unserved)}.")

    number = {station: place for place, station in enumerate(network.stations)}
    patterns = [(trip.route, tuple(number[station] for station in trip.stops)) for trip in trips]
    lines, trains = _lines(network, chosen, list(dict.fromkeys(patterns))), []
    for trip, pattern, holds in zip(trips, patterns, _capacities(network, trips, capacity, notes), strict=True):
        closed = [tuple(np.flatnonzero(~allowed).tolist()) for allowed in (trip.picks_up, trip.sets_down)]
        for start in np.unique(trip.starts):
            trains.append(
                Train(lines[pattern], pattern[1], start + trip.arrivals, start + trip.departures, holds, *closed)
            )
    # Two trains of one line cannot keep the very same times, so the feed has listed one twice.
    distinct = list({(train.line, train.stations, train.departures.tobytes()): train for train in trains}.values())
    if len(distinct) < len(trains):
        notes.append(f"{len(trains) - len(distinct):,} trips are copies of others on their line, and count once.")
    return PublishedDay(path.resolve().name, distinct, dates, url, notes)
