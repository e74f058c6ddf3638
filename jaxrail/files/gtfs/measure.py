"""What a feed says about a line: section lengths, running times, dwell and how often trains run."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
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

_ASSUMED_SPEED = 10.0
_SHORTEST_SECTION = 50.0
_LONGEST_PEAK = 1.5 * HOUR
_REGULAR_SHARE = 0.75


class Measured(NamedTuple):
    """Per section, outwards. `out` and `back` run from one departure to the next, dwell included."""

    lengths: Float[np.ndarray, " section"]
    out: Float[np.ndarray, " section"]
    back: Float[np.ndarray, " section"]
    peak_headway: float


def typical_dwell(trips: Sequence[Trip]) -> float:
    dwells = np.concatenate([(trip.departures - trip.arrivals)[1:-1] for trip in trips])
    return float(np.median(dwells)) if dwells.size else 0.0


def _stop_to_stop(line: Line) -> tuple[np.ndarray, np.ndarray]:
    times, dwell = defaultdict(list), typical_dwell(line.trips)
    for trip in line.trips:
        # The wait at a terminus is a layover, not a dwell.
        leaving = np.r_[trip.departures[:-1], trip.arrivals[-1] + dwell]
        for hop, seconds in zip(pairwise(trip.stops), np.diff(leaving).tolist(), strict=True):
            times[hop].append(seconds)
    hops = list(pairwise(line.stations))
    out = [median(times[hop] or times[hop[::-1]]) for hop in hops]
    return np.array(out), np.array([median(times[hop[::-1]] or times[hop]) for hop in hops])


def _peak_gap(times: np.ndarray) -> float:
    """The gap between trains in the busiest hour."""
    most = int((np.searchsorted(times, times + HOUR) - np.arange(len(times))).max())
    # The wait for the next hour's first train counts too, or trains that run in pairs would seem more frequent.
    for count in (most, most - 1):
        if 0 < count < len(times) and (spans := times[count:] - times[:-count]).min() <= _LONGEST_PEAK:
            gaps = np.diff(times)[spans.argmin() :][:count]
            # One odd gap, where a timetable changes its interval, should not blur a regular one.
            return float(np.median(gaps) if np.mean(gaps == np.median(gaps)) >= _REGULAR_SHARE else gaps.mean())
    return HOUR


def _peak_headway(line: Line) -> float:
    """The peak gap on the line's median section."""
    passing = defaultdict(list)
    for trip in line.trips:
        for hop, departure in zip(pairwise(trip.stops), trip.departures, strict=False):
            passing[hop].append(trip.starts + departure)
    hops = passing.keys() & {*pairwise(line.stations), *pairwise(line.stations[::-1])}
    return median(_peak_gap(np.unique(np.concatenate(passing[hop]))) for hop in hops)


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
    unknown = math.nan, f"from the running time at {_ASSUMED_SPEED * 3.6:g} km/h"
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
        out, back = _stop_to_stop(line)
        found, used = zip(*(surveyed[trip][index] for trip, index in survey), strict=True)
        sources.update(used)
        lengths = np.maximum(np.where(np.isnan(found), out * _ASSUMED_SPEED, found), _SHORTEST_SECTION)
        measured.append(Measured(lengths, out, back, _peak_headway(line)))
    counts = ", ".join(f"{count} {source}" for source, count in sources.most_common())
    notes.append(f"Section lengths, which set the energy cost, are measured: {counts}.")
    return measured
