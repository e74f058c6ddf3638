"""What a feed says about a line: section lengths, running times, dwell and how often trains run."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress, pairwise
from statistics import median
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.files.gtfs.feed import Feed
from jaxrail.files.gtfs.geometry import Points, in_metres, lengths_along, read_shapes, straight_lengths
from jaxrail.files.gtfs.lines import Line
from jaxrail.files.gtfs.trips import Trip
from jaxrail.network.clock import HOUR
from jaxrail.network.spec import StationSpec
from jaxrail.network.wording import listed

_ASSUMED_SPEED = 10.0
_BY_TIME = f"from the running time at {_ASSUMED_SPEED * 3.6:g} km/h"
_SHORTEST_SECTION = 50.0
_LONGEST_PEAK = 1.5 * HOUR
_REGULAR_SHARE = 0.75
_FASTEST, _DRIFT = 500 / 3.6, 0.015
# Clear of the first and last trains, whose gaps say nothing of the day's service.
DAYTIME = (7 * HOUR, 21 * HOUR)


class Measured(NamedTuple):
    """Per section, outwards. `out` and `back` run from one departure to the next, dwell included.

    `peak_headway` is that of the median section. `busiest_gap` and `most_trains` in an hour are those of the busiest.
    """

    lengths: Float[np.ndarray, " section"]
    out: Float[np.ndarray, " section"]
    back: Float[np.ndarray, " section"]
    peak_headway: float
    busiest_gap: float
    most_trains: int


def typical_dwell(trips: Sequence[Trip]) -> float:
    dwells = np.concatenate([(trip.departures - trip.arrivals)[1:-1] for trip in trips])
    return float(np.median(dwells)) if dwells.size else 0.0


def _typical(sections: Sequence[list[float]]) -> Float[np.ndarray, " section"]:
    """Each section's median time, unless the medians drift from the time from end to end.

    In whole minutes, 85 s is usually written as 60. The mean of the times within a minute of that undoes the rounding.
    """
    medians = np.array([median(times) for times in sections])
    means = np.array([np.clip(times, m - 60, m + 60).mean() for times, m in zip(sections, medians, strict=True)])
    return means if abs(means.sum() - medians.sum()) > _DRIFT * means.sum() else medians


def _stop_to_stop(line: Line) -> tuple[np.ndarray, np.ndarray]:
    times, dwell = defaultdict[tuple[str, ...], list[float]](list), typical_dwell(line.trips)
    for trip in line.trips:
        # The wait at a terminus is a layover, not a dwell.
        leaving = np.r_[trip.departures[:-1], trip.arrivals[-1] + dwell]
        for hop, seconds in zip(pairwise(trip.stops), np.diff(leaving).tolist(), strict=True):
            times[hop].append(seconds)
    out, back = ([times[hop[::way]] or times[hop[::-way]] for hop in pairwise(line.stations)] for way in (1, -1))
    return _typical(out), _typical(back)


def _most_in_an_hour(times: np.ndarray) -> int:
    return int((np.searchsorted(times, times + HOUR) - np.arange(len(times))).max())


def _peak_gap(times: np.ndarray) -> float:
    """The gap between trains in the busiest hour."""
    most = _most_in_an_hour(times)
    # The wait for the next hour's first train counts too, or trains that run in pairs would seem more frequent.
    for count in (most, most - 1):
        if 0 < count < len(times) and (spans := times[count:] - times[:-count]).min() <= _LONGEST_PEAK:
            gaps = np.diff(times)[spans.argmin() :][:count]
            # One odd gap, where a timetable changes its interval, should not blur a regular one.
            return float(np.median(gaps) if np.mean(gaps == np.median(gaps)) >= _REGULAR_SHARE else gaps.mean())
    return HOUR


def passing_times(line: Line) -> list[Float[np.ndarray, " train"]]:
    """For each directed section of the line, the departures onto it in order."""
    passing = defaultdict(list)
    for trip in line.trips:
        for hop, departure in zip(pairwise(trip.stops), trip.departures, strict=False):
            passing[hop].append(trip.starts + departure)
    hops = passing.keys() & {*pairwise(line.stations), *pairwise(line.stations[::-1])}
    return [np.unique(np.concatenate(passing[hop])) for hop in hops]


def runs_on(line: Line) -> Float[np.ndarray, "2 train"]:
    """When each trip leaves its first station on the line, and reaches its last. A branch has only a part of a trip."""
    runs, stations = set(), set(line.stations)
    for trip in line.trips:
        if len(calls := [index for index, stop in enumerate(trip.stops) if stop in stations]) > 1:
            leaves, arrives = trip.departures[calls[0]], trip.arrivals[calls[-1]]
            runs |= {(start + leaves, start + arrives, trip.stops) for start in trip.starts.tolist()}
    return np.array([run[:2] for run in runs]).T


def _surveys(line: Line) -> list[tuple[Trip, int]]:
    """For each section, a trip that runs it, preferably one with distances, and which of its sections that is."""
    found: dict[frozenset[str], tuple[Trip, int]] = {}
    for trip in sorted(line.trips, key=lambda trip: (np.isnan(trip.travelled).any(), not trip.shape, -len(trip.stops))):
        for index, hop in enumerate(pairwise(trip.stops)):
            found.setdefault(frozenset(hop), (trip, index))
    return [found[frozenset(hop)] for hop in pairwise(line.stations)]


def _lengths(trip: Trip, points: Points, shape: Points | None) -> list[tuple[float, str]]:
    """The length of each section of a trip, from the best source that gives a believable one, or NaN."""
    straight = straight_lengths(points)
    choices = {"from shape_dist_traveled": in_metres(np.abs(np.diff(trip.travelled)), straight)}
    if shape is not None:
        choices["along shapes.txt"] = lengths_along(shape, points)
    choices["as a straight line"] = straight
    unknown = math.nan, _BY_TIME
    return [
        next(
            ((values[n], source) for source, values in choices.items() if 0.8 * least < values[n] <= 3 * least), unknown
        )
        for n, least in enumerate(straight)
    ]


def measure_lines(
    feed: Feed, lines: Sequence[Line], stations: Mapping[str, StationSpec], notes: list[str]
) -> list[Measured]:
    surveys = [_surveys(line) for line in lines]
    trips = {trip for survey in surveys for trip, _ in survey}
    shapes = read_shapes(feed, {trip.shape for trip in trips if trip.shape})
    surveyed = {}
    for trip in trips:
        points = np.array([(stations[name].latitude, stations[name].longitude) for name in trip.stops], float)
        surveyed[trip] = _lengths(trip, points, shapes.get(trip.shape))
    measured, sources = [], Counter[str]()
    for line, survey in zip(lines, surveys, strict=True):
        (out, back), hops = _stop_to_stop(line), pairwise(line.stations)
        found, used = zip(*(surveyed[trip][index] for trip, index in survey), strict=True)
        impossible = np.array(found) > _FASTEST * np.maximum(out, 60)
        if names := [" to ".join(stations[s].name or s for s in hop) for hop in compress(hops, impossible)]:
            notes.append(
                f"Line {line.name}: by the feed's positions, trains would pass {_FASTEST * 3.6:g} km/h from "
                f"{listed(names)}. Those lengths are taken {_BY_TIME}."
            )
        sources.update(np.where(impossible, _BY_TIME, used).tolist())
        lengths = np.maximum(np.where(np.isnan(found) | impossible, out * _ASSUMED_SPEED, found), _SHORTEST_SECTION)
        passing = passing_times(line)
        gaps = [_peak_gap(times) for times in passing]
        measured.append(Measured(lengths, out, back, median(gaps), min(gaps), max(map(_most_in_an_hour, passing))))
    placed = {station: stations[station].latitude is not None for line in lines for station in line.stations}
    if unplaced := [stations[station].name or station for station, known in placed.items() if not known]:
        notes.append(f"The feed gives no position, or 0,0, for {listed(unplaced)}.")
    counts = ", ".join(f"{count} {source}" for source, count in sources.most_common())
    notes.append(f"Section lengths, which set the energy cost, are measured: {counts}.")
    return measured
