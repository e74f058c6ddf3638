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


def _peak_headway(line: Line) -> float:
    """The mean gap between trains in the busiest hour, on the line's median section."""
    passing = defaultdict(list)
    for trip in line.trips:
        for hop, departure in zip(pairwise(trip.stops), trip.departures, strict=False):
            passing[hop].append(trip.starts + departure)
    gaps = []
    for hop in passing.keys() & {*pairwise(line.stations), *pairwise(line.stations[::-1])}:
        times = np.unique(np.concatenate(passing[hop]))
        trains = np.searchsorted(times, times + HOUR) - np.arange(len(times))
        first, most = trains.argmax(), trains.max()
        gaps.append((times[first + most - 1] - times[first]) / (most - 1) if most > 1 else HOUR)
    return float(median(gaps))


def _surveyed_trip(line: Line) -> tuple[Trip, list[int]]:
    """A trip that calls at the line's stations in a row, preferably one with distances, and where it does."""
    for trip in sorted(line.trips, key=lambda trip: (np.isnan(trip.travelled).any(), not trip.shape)):
        for start in range(len(trip.stops) - len(line.stations) + 1):
            calls = list(range(start, start + len(line.stations)))
            stretch = trip.stops[start : calls[-1] + 1]
            if line.stations in (stretch, stretch[::-1]):
                return trip, calls if stretch == line.stations else calls[::-1]
    raise AssertionError("every line is a stretch of one of its trips")


def _lengths(
    points: Points, travelled: np.ndarray, shape: Points | None, seconds: np.ndarray, sources: Counter[str]
) -> np.ndarray:
    """Each section's length from the best source that gives a believable one, counted in `sources`."""
    straight = straight_lengths(points)
    choices = {"from shape_dist_traveled": in_metres(np.abs(np.diff(travelled)), straight)}
    if shape is not None:
        choices["along shapes.txt"] = lengths_along(shape, points)
    choices["as a straight line"] = np.where(straight > 0, straight, math.nan)
    lengths = np.full(len(straight), math.nan)
    for source, values in choices.items():
        usable = np.isnan(lengths) & (values > 0.8 * straight) & (values <= 3 * straight)
        lengths[usable] = values[usable]
        sources[source] += int(usable.sum())
    sources[f"from the running time at {_ASSUMED_SPEED * 3.6:g} km/h"] += int(np.isnan(lengths).sum())
    return np.maximum(np.where(np.isnan(lengths), seconds * _ASSUMED_SPEED, lengths), _SHORTEST_SECTION)


def measure_lines(
    feed: Feed, lines: Sequence[Line], stations: Mapping[str, StationSpec], notes: list[str]
) -> list[Measured]:
    surveyed = [_surveyed_trip(line) for line in lines]
    shapes = read_shapes(feed, {trip.shape for trip, _ in surveyed if trip.shape})
    measured, sources = [], Counter[str]()
    for line, (trip, calls) in zip(lines, surveyed, strict=True):
        out, back = _stop_to_stop(line)
        points = np.array([(stations[name].latitude, stations[name].longitude) for name in line.stations], float)
        lengths = _lengths(points, trip.travelled[calls], shapes.get(trip.shape), out, sources)
        measured.append(Measured(lengths, out, back, _peak_headway(line)))
    counts = ", ".join(f"{count} {source}" for source, count in sources.most_common() if count)
    notes.append(f"Section lengths, which set the energy cost, are measured: {counts}.")
    return measured
