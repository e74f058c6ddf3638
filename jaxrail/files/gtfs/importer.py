"""The steps of a GTFS import, in order."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from jaxrail.errors import InputError
from jaxrail.files.gtfs import operation
from jaxrail.files.gtfs import whole_trains as whole
from jaxrail.files.gtfs.checks import check_network, without_copies_and_nights
from jaxrail.files.gtfs.directions import join_directions
from jaxrail.files.gtfs.feed import Feed, open_feed
from jaxrail.files.gtfs.identity import read_identity
from jaxrail.files.gtfs.lines import Line, find_lines
from jaxrail.files.gtfs.measure import measure_lines
from jaxrail.files.gtfs.omissions import note_left_out_stops, note_missed_interchanges
from jaxrail.files.gtfs.routes import Route, choose_routes, with_unique_names
from jaxrail.files.gtfs.stations import Stations, find_stations
from jaxrail.files.gtfs.toml_text import network_toml
from jaxrail.files.gtfs.trips import read_service
from jaxrail.network.brief import brief
from jaxrail.network.clock import parse_date
from jaxrail.network.network import Network
from jaxrail.network.schema import validate
from jaxrail.network.spec import NetworkSpec, TimetableSpec, TrainSpec
from jaxrail.network.wording import listed

_ASSUMED_TRANSFER_TIME = 180


@dataclass(frozen=True)
class GtfsImport:
    """What `import_gtfs` returns.

    Attributes:
        network: The imported network, ready to run.
        toml: The text of its network file, with the notes as comments at the top.
        notes: Everything that the import assumed, changed or left out, in plain sentences.
    """

    network: Network
    toml: str
    notes: tuple[str, ...]

    __repr__ = brief


def _lines_and_stations(
    feed: Feed, wanted: Sequence[str], day: dt.date | None, join: Sequence[str], notes: list[str]
) -> tuple[list[Line], Stations]:
    routes, whole_feed = choose_routes(feed, wanted, notes)
    stops = feed.by_id("stops.txt", ["stop_id"])
    service = read_service(feed, {route.id for route in routes}, stops, day, notes)
    if not service.trips:
        raise _no_trips(feed, routes, notes)
    stations = find_stations(feed, stops, service.trips, join, notes)
    trips = [trip.at_stations(stations.groups.station) for trip in service.trips]
    routes = without_copies_and_nights(routes, trips, notes, named=bool(wanted))
    routes, trips = join_directions(routes, trips, notes)
    lines = find_lines(with_unique_names(routes), trips, stations.name, notes)
    if not lines:
        raise _no_trips(feed, routes, notes)
    # Where the feed has other routes, a stop that no chosen route lists is presumably theirs.
    platforms = {stop for stop, record in stops.items() if whole_feed and record["location_type"] in ("", "0")}
    note_left_out_stops(lines, stations.groups, service.stops | platforms, notes)
    note_missed_interchanges(lines, stations, notes)
    return lines, stations


def _no_trips(feed: Feed, routes: Sequence[Route], notes: list[str]) -> InputError:
    return InputError(
        f"{feed.path}: route {listed(route.name for route in routes)} has no usable trip between two "
        "stations in trips.txt and stop_times.txt" + "".join(f"\n  {note}" for note in notes if "left out" in note)
    )


def _note_reading(feed: Feed, notes: list[str]) -> None:
    notes += feed.encoding_notes()
    if repeats := [f"{len(rows):,} in {table}" for table, rows in feed.repeated_rows.items()]:
        notes.append(f"Identical rows count once; repeated rows are ignored: {', '.join(repeats)}.")


def _transfers(stations: Stations, notes: list[str]) -> dict[str, float]:
    times = stations.transfer_times
    seconds = min(median(times), 3600) if times else _ASSUMED_TRANSFER_TIME
    notes.append(
        f"Changing lines takes {seconds:g} s ({'the median in transfers.txt' if times else 'assumed'}). "
        "Loads from import-od already include the people who change, so the network adds none."
    )
    return {"share": 0, "time": seconds}


def _with_fleet(content: dict[str, Any], lines: Sequence[Line], source: str, notes: list[str]) -> Network:
    """Lay the network out once to learn its round trips, which settle the fleet, the day and the horizon."""
    draft = Network(validate(NetworkSpec, content | {"lines": [t | {"fleet": 1} for t in content["lines"]]}, source))
    fleets = whole.limits(draft, lines, notes) if draft.whole_trains else operation.fleets(draft, notes)
    tables = [table | fleet for table, fleet in zip(content["lines"], fleets, strict=True)]
    timetable = content["timetable"] | operation.day_and_horizon(draft, lines)
    notes.append(
        "GTFS describes no trains or depots. Each line's depot is at its first station. Turning times, the least "
        "headway and the cost weights are defaults."
    )
    return Network(validate(NetworkSpec, content | {"lines": tables, "timetable": timetable}, source))


def import_gtfs(
    feed: str | Path,
    *,
    routes: Sequence[str] = (),
    date: str | dt.date | None = None,
    headway: float | None = None,
    capacity: float | None = None,
    encoding: str | None = None,
    join: Sequence[str] = (),
    whole_trains: bool = False,
) -> GtfsImport:
    """Build a network from a GTFS feed, the format in which operators publish timetables. Nothing is written.

    Args:
        feed: The feed's zip file or folder.
        routes: The ids or names of the routes to import. The default is every metro route.
        date: The day whose timetable is read, such as `"2025-08-05"`. The default is a typical weekday.
        headway: The seconds between trains on every line. By default each line has that of its busiest hour.
        capacity: The passengers that one unit holds (default 400), or one train with `whole_trains` (default 1600).
        encoding: The code page of tables that are not UTF-8, such as `"cp1252"`. By default it is detected.
        join: Stations to merge, by id or name. Each text, such as `"Alder=Birch"`, makes one station.
        whole_trains: If true, each slot sends one train or none, within the feed's own fleet and its longest gap
            between trains. If false, every slot sends a train of 1 to 4 units.

    Returns:
        The network, the text of its file, and notes on what was assumed.

    Raises:
        InputError: The feed is incomplete or malformed, a route or station that is named is not in it, or no
            chosen route has a usable trip on the day.
    """
    path, notes = Path(feed), list[str]()
    trains = (whole.TRAINS if whole_trains else {}) | ({} if capacity is None else {"capacity": capacity})
    validate(TrainSpec, trains, "--capacity")
    if headway is not None:
        validate(TimetableSpec, {"headway": headway, "dwell": 0, "min_dwell": 0, "min_headway": 0}, "--headway")
    day = None if date is None else parse_date(date)

    with open_feed(path, encoding) as tables:
        lines, stations = _lines_and_stations(tables, routes, day, join, notes)
        measured = measure_lines(tables, lines, stations.details, notes)
        identity = read_identity(tables, [line.route for line in lines], notes)
        _note_reading(tables, notes)

    if whole_trains:
        headways = [headway or whole.grid(line, figures) for line, figures in zip(lines, measured, strict=True)]
        basis = "as --headway says" if headway else "enough for the busiest section's busiest hour"
        slots = ", ".join(f"{line.name}: {slot:g} s" for line, slot in zip(lines, headways, strict=True))
        notes.append(f"Trains leave in slots, {basis} ({slots}).")
    else:
        headways = operation.choose_headways(lines, measured, headway, notes)
    timetable = operation.timetable(lines, min(headways), notes)
    content = {
        **identity,
        "timetable": timetable,
        "trains": trains,
        "passengers": {"model": "riding" if whole_trains else "sections"},
        "transfers": _transfers(stations, notes),
        "lines": [
            operation.line_table(line, figures, timetable["dwell"], stations.name, notes)
            | ({"headway": own} if len(set(headways)) > 1 else {})
            for line, figures, own in zip(lines, measured, headways, strict=True)
        ],
        "stations": {station: stations.details[station] for line in lines for station in line.stations},
    }
    network = _with_fleet(content, lines, f"{path}: the imported network", notes)
    check_network(network, lines, measured, notes)
    titles = [f"Route {line.route.id} {line.route.long_name}" for line in lines]
    return GtfsImport(network, network_toml(network.spec, path.resolve().name, notes, titles), tuple(notes))
