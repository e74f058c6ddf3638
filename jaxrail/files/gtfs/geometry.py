"""Distances between stops: as the crow flies, and along a feed's shapes."""

import math
from collections import defaultdict
from collections.abc import Container

import numpy as np
from jaxtyping import Float

from jaxrail.files.gtfs.feed import Feed, Record

_METRES_PER_DEGREE = 111_195
# Feet, metres, kilometres and miles: the specification leaves the unit of shape_dist_traveled open.
_UNITS = (0.3048, 1.0, 1000.0, 1609.344)
_CLOSED_METRES = 100

Points = Float[np.ndarray, "point 2"]


def position(stop: Record) -> tuple[float, float]:
    """Latitude and longitude, or NaN where the feed gives none. Some feeds write 0,0 for that."""
    if not (stop["stop_lat"] and stop["stop_lon"]):
        return math.nan, math.nan
    point = stop.number("stop_lat", -90, 90), stop.number("stop_lon", -180, 180)
    return point if any(point) else (math.nan, math.nan)


def offsets(points: Points, origin: np.ndarray) -> Points:
    """Metres north and east of `origin`. A flat map is accurate enough across a city."""
    north, east = points[..., 0] - origin[..., 0], (points[..., 1] - origin[..., 1] + 180) % 360 - 180
    return _METRES_PER_DEGREE * np.stack([north, east * np.cos(np.radians(origin[..., 0]))], axis=-1)


def distances(points: Points, origin: np.ndarray) -> Float[np.ndarray, " point"]:
    return np.linalg.norm(offsets(points, origin), axis=-1)


def metres_between(one: tuple[float, float], other: tuple[float, float]) -> float:
    return float(distances(np.array(one), np.array(other)))


def straight_lengths(stops: Points) -> Float[np.ndarray, " section"]:
    return distances(stops[1:], stops[:-1])


def lengths_along(shape: Points, stops: Points) -> Float[np.ndarray, " section"]:
    """The track between the points of `shape` that are nearest to each stop."""
    steps = straight_lengths(shape)
    reached = []
    for stop in stops:
        flat = offsets(shape, stop)
        start, heading = flat[:-1], np.diff(flat, axis=0)
        share = np.clip(-(start * heading).sum(axis=1) / np.maximum((heading**2).sum(axis=1), 1e-9), 0, 1)
        nearest = np.linalg.norm(start + share[:, None] * heading, axis=1).argmin()
        reached.append(steps[:nearest].sum() + share[nearest] * steps[nearest])
    lengths = np.abs(np.diff(reached))
    # On a closed shape, one section crosses the point where it begins and ends.
    return np.minimum(lengths, steps.sum() - lengths) if distances(shape[0], shape[-1]) < _CLOSED_METRES else lengths


def in_metres(lengths: np.ndarray, straight: np.ndarray) -> Float[np.ndarray, " section"]:
    """`lengths` in the smallest unit that makes the track no shorter than a straight line."""
    known = ~np.isnan(straight)
    for unit in _UNITS:
        if unit * lengths[known].sum() >= 0.9 * straight[known].sum():
            return unit * lengths
    return np.full_like(lengths, math.nan)


def read_shapes(feed: Feed, wanted: Container[str]) -> dict[str, Points]:
    points = defaultdict(list)
    for record in feed.records("shapes.txt", ["shape_id", "shape_pt_lat", "shape_pt_lon", "shape_pt_sequence"], wanted):
        latitude, longitude = record.number("shape_pt_lat", -90, 90), record.number("shape_pt_lon", -180, 180)
        points[record["shape_id"]].append((record.number("shape_pt_sequence"), latitude, longitude))
    return {shape: np.array(sorted(rows))[:, 1:] for shape, rows in points.items() if len(rows) > 1}
