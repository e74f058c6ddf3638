"""The trips of one day, with every time filled in and frequencies spelt out."""

import datetime as dt
import math
import re
from collections import defaultdict
from collections.abc import Collection, Container, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxrail.errors import InputError
from jaxrail.files.gtfs.calendar import choose_services
from jaxrail.files.gtfs.feed import Feed, Record
from jaxrail.files.gtfs.geometry import position, straight_lengths
from jaxrail.network.clock import DAY, HOUR
from jaxrail.network.wording import bare_letters, listed, quoted

MAX_DEPARTURES = 1_000_000
_NOT_AVAILABLE = 1
_LONGEST_HOP_HOURS = 3
_TIME = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?")


@dataclass(frozen=True, eq=False)
class Trip:
    """A stopping pattern that leaves its first stop at each of `starts`. Other times count from then.

    `passed` are the stops where nobody may board or leave, and `record` is the trip's row of trips.txt.
    """

    route: str
    shape: str
    stops: tuple[str, ...]
    arrivals: Float[np.ndarray, " stop"]
    departures: Float[np.ndarray, " stop"]
    travelled: Float[np.ndarray, " stop"]
    starts: Float[np.ndarray, " run"]
    passed: tuple[str, ...]
    record: Record
    picks_up: Bool[np.ndarray, " stop"]
    sets_down: Bool[np.ndarray, " stop"]

    def at_stations(self, station_of: Mapping[str, str]) -> "Trip":
        """The trip by station. Two calls in a row at one station become one."""
        stations = np.array([station_of[stop] for stop in self.stops], dtype=object)
        moved = stations[1:] != stations[:-1]
        first, last = np.r_[True, moved], np.r_[moved, True]
        return replace(
            self,
            stops=tuple(stations[first]),
            arrivals=self.arrivals[first],
            departures=self.departures[last],
            travelled=self.travelled[first],
            picks_up=np.logical_or.reduceat(self.picks_up, np.flatnonzero(first)),
            sets_down=np.logical_or.reduceat(self.sets_down, np.flatnonzero(first)),
        )


class Service(NamedTuple):
    """One day's trips, the stops that the routes list on any day, and the routes of each service."""

    trips: list[Trip]
    stops: set[str]
    routes_of: dict[str, set[str]]


def _seconds(text: str) -> int:
    match = _TIME.fullmatch(text)
    if not match:
        raise InputError(f"{quoted(text)} is not a time such as 07:30:00")
    return int(match[1]) * HOUR + int(match[2]) * 60 + int(match[3] or 0)


def _times(call: Record) -> list[float]:
    """Arrival and departure, where either may stand for both, or neither be given."""
    given = [call.parsed(column, _seconds) for column in ("arrival_time", "departure_time") if call[column]]
    return [given[0], given[-1]] if given else [math.nan, math.nan]


def _allows(call: Record, column: str) -> bool:
    return not (call[column] and call.number(column) == _NOT_AVAILABLE)


def _interpolate(times: np.ndarray, travelled: np.ndarray, stops: list[Record]) -> None:
    """Fill blank times in proportion to distance, or evenly where distance is unknown."""
    timed = np.flatnonzero(~np.isnan(times[:, 0]))
    if len(timed) == len(times):
        return
    choices = (np.diff(travelled), straight_lengths(np.array([position(stop) for stop in stops])))
    steps = next((steps for steps in choices if (steps > 0).all()), np.ones(len(times) - 1))
    along = np.r_[0, steps.cumsum()]
    for before, after in pairwise(timed):
        between = slice(before + 1, after)
        ends = [times[before, 1], times[after, 0]]
        times[between] = np.interp(along[between], along[[before, after]], ends)[:, None]


def _trip(trip: Record, calls: list[Record], stops: Mapping[str, Record], starts: list[float]) -> Trip:
    calls = sorted(calls, key=lambda call: call.number("stop_sequence"))
    for earlier, call in zip([None, *calls], calls, strict=False):
        if call["stop_id"] not in stops:
            raise call.error(f"stop_id {quoted(call['stop_id'])} is not in stops.txt")
        if earlier and earlier.number("stop_sequence") == call.number("stop_sequence"):
            raise call.error(f"the trip has stop_sequence {call['stop_sequence']} in row {earlier.row} too")
    times = np.array([_times(call) for call in calls], dtype=float)
    for end in (0, -1):
        if np.isnan(times[end, 0]):
            raise calls[end].error("the first and last stop of a trip need a time")
    # Some feeds go back to 00:00 at midnight, where the specification goes on to 24:00.
    times[times < times[0, 0] - DAY / 2] += DAY
    column = "shape_dist_traveled"
    travelled = np.array([call.number(column) if call[column] else math.nan for call in calls])
    _interpolate(times, travelled, [stops[call["stop_id"]] for call in calls])
    picks_up, sets_down = (np.array([_allows(call, way) for call in calls]) for way in ("pickup_type", "drop_off_type"))
    served = picks_up | sets_down
    start = times[0, 1]
    return Trip(
        trip["route_id"],
        trip["shape_id"],
        tuple(call["stop_id"] for call, stopping in zip(calls, served, strict=True) if stopping),
        times[served, 0] - start,
        times[served, 1] - start,
        travelled[served],
        np.array(starts or [start]),
        tuple(call["stop_id"] for call, stopping in zip(calls, served, strict=True) if not stopping),
        trip,
        picks_up[served],
        sets_down[served],
    )


def _frequency_starts(feed: Feed, trips: Container[str]) -> dict[str, list[float]]:
    starts: dict[str, list[float]] = defaultdict(list)
    total = 0
    for record in feed.records("frequencies.txt", ["trip_id", "start_time", "end_time", "headway_secs"], trips):
        begin, end = record.parsed("start_time", _seconds), record.parsed("end_time", _seconds)
        end += DAY if end < begin else 0
        headway = round(record.seconds("headway_secs", 1, 7 * DAY))
        departures = range(begin, max(end, begin + 1), headway)
        total += len(departures)
        if total > MAX_DEPARTURES:
            raise record.error(f"the day is above the limit of {MAX_DEPARTURES:,} departures")
        starts[record["trip_id"]].extend(departures)
    return starts


def _note_unknown_ids(feed: Feed, services: Collection[str], notes: list[str]) -> None:
    """A row with a mistyped id looks like one of another route, and would be lost in silence."""
    trips = feed.values("trips.txt", "trip_id")
    days = feed.values("calendar.txt", "service_id") | feed.values("calendar_dates.txt", "service_id")
    # A calendar often lists services that no trip has, so only a near miss is suspect.
    spellings = set(map(bare_letters, services))
    slips = {name for name in feed.passed_over["calendar_dates.txt"] if bare_letters(name) in spellings}
    for table, column, unknown, source in [
        ("trips.txt", "route_id", feed.passed_over["trips.txt"] - feed.values("routes.txt", "route_id"), "routes.txt"),
        ("trips.txt", "service_id", set(services) - days if days & set(services) else set(), "the calendar"),
        ("calendar_dates.txt", "service_id", slips and slips - feed.values("trips.txt", "service_id"), "trips.txt"),
        ("stop_times.txt", "trip_id", feed.passed_over["stop_times.txt"] - trips, "trips.txt"),
        ("frequencies.txt", "trip_id", feed.passed_over["frequencies.txt"] - trips, "trips.txt"),
    ]:
        if names := sorted(unknown - {"", column}):
            notes.append(
                f"Rows of {table} whose {column} is not in {source} are left out: {listed(map(quoted, names), 3)}."
            )


def read_service(
    feed: Feed, routes: Container[str], stops: Mapping[str, Record], date: dt.date | None, notes: list[str]
) -> Service:
    """The usable trips of `routes` on `date`, or on a typical weekday."""
    records: dict[str, Record] = {}
    routes_of = defaultdict(set)
    for record in feed.records("trips.txt", ["route_id", "service_id", "trip_id"], routes):
        first = records.setdefault(record.required("trip_id"), record)
        if first.cells != record.cells:
            raise record.error(f"trip_id {quoted(record['trip_id'])} is also in row {first.row}")
        routes_of[record.required("service_id")].add(record["route_id"])
    services = choose_services(feed, routes_of, date, notes)
    calls: dict[str, list[Record]] = {name: [] for name, row in records.items() if row["service_id"] in services}
    listed_stops = set()
    for call in feed.records("stop_times.txt", ["trip_id", "stop_id", "stop_sequence"], records):
        listed_stops.add(call["stop_id"])
        if call["trip_id"] in calls:
            calls[call["trip_id"]].append(call)
    starts = _frequency_starts(feed, calls)
    _note_unknown_ids(feed, routes_of, notes)

    trips, unusable = [], defaultdict(list)
    for name, rows in calls.items():
        trip = _trip(records[name], rows, stops, starts[name]) if rows else None
        if trip is None or len(trip.stops) < 2:
            unusable["fewer than two stops"].append(name)
        elif (np.diff(np.c_[trip.arrivals, trip.departures].ravel()) < 0).any():
            unusable["times that run backwards"].append(name)
        elif np.diff(np.r_[trip.departures[:-1], trip.arrivals[-1]]).max() > _LONGEST_HOP_HOURS * HOUR:
            unusable[f"over {_LONGEST_HOP_HOURS} hours from one stop to the next"].append(name)
        else:
            trips.append(trip)
    for cause, names in unusable.items():
        notes.append(f"Trips with {cause} in stop_times.txt are left out: {listed(names, 3)}.")
    return Service(trips, listed_stops & stops.keys(), routes_of)
