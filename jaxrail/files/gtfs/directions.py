"""Routes that are the two directions of one line or one loop, taken as one."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import combinations, pairwise

from jaxrail.files.gtfs.labels import without_direction
from jaxrail.files.gtfs.routes import Route
from jaxrail.files.gtfs.trips import Trip
from jaxrail.network.wording import folded

# The share of their stations that two directions have in common; less will do if they have one name.
_COMMON_STATIONS, _COMMON_STATIONS_OF_NAMESAKES = 0.75, 0.4

Patterns = Counter[tuple[str, ...]]


def _hops(patterns: Patterns, stations: set[str]) -> Counter[tuple[str, str]]:
    """Trains a day from each of `stations` to the next of them."""
    hops = Counter[tuple[str, str]]()
    for pattern, trains in patterns.items():
        for hop in pairwise(station for station in pattern if station in stations):
            hops[hop] += trains
    return hops


def _mirrored(hops: Counter[tuple[str, str]]) -> Counter[tuple[str, str]]:
    return Counter({(end, start): trains for (start, end), trains in hops.items()})


def _runs_one_way(patterns: Patterns) -> bool:
    hops = _hops(patterns, set().union(*patterns))
    return 2 * (hops & _mirrored(hops)).total() < hops.total()


def _opposition(one: Patterns, other: Patterns) -> float:
    """The share of their stations that both call at, or 0 unless they do so in opposite orders."""
    here, there = set().union(*one), set().union(*other)
    out, back = _hops(one, here & there), _hops(other, here & there)
    opposed = (out & _mirrored(back)).total() > (out & back).total()
    return len(here & there) / len(here | there) if opposed else 0.0


def _shared_name(one: str, other: str) -> str | None:
    if folded(without_direction(one)) == folded(without_direction(other)):
        return one if one == other else without_direction(one)
    words = [re.findall(r"[^\W_]+", folded(name)) for name in (one, other)]
    short, long = sorted(words, key=len)
    # "Alder to Birch" and "Birch to Alder", or "R1" and "R1_R".
    if sorted(short) == sorted(long) or short == long[: len(short)]:
        return one if len(words[0]) <= len(words[1]) else other
    return None


def join_directions(routes: Sequence[Route], trips: Sequence[Trip], notes: list[str]) -> tuple[list[Route], list[Trip]]:
    """The routes and their trips, with each pair of opposite routes under the first one's id."""
    patterns: dict[str, Patterns] = defaultdict(Counter)
    for trip in trips:
        patterns[trip.route][trip.stops] += len(trip.starts)
    candidates = []
    for one, other in combinations([route for route in routes if _runs_one_way(patterns[route.id])], 2):
        share, named = _opposition(patterns[one.id], patterns[other.id]), bool(_shared_name(one.name, other.name))
        if share >= (_COMMON_STATIONS_OF_NAMESAKES if named else _COMMON_STATIONS):
            same_name = folded(without_direction(one.name)) == folded(without_direction(other.name))
            candidates.append(((same_name, share, SequenceMatcher(None, one.name, other.name).ratio()), one, other))

    kept, moved, remarks = {route.id: route for route in routes}, dict[str, str](), []
    for _, one, other in sorted(candidates, key=lambda candidate: candidate[0], reverse=True):
        if moved.keys().isdisjoint((one.id, other.id)):
            moved |= {one.id: one.id, other.id: one.id}
            kept[one.id] = one._replace(name=_shared_name(one.name, other.name) or f"{one.name} / {other.name}")
            del kept[other.id]
            remarks.append(f"{one.id} and {other.id} as {kept[one.id].name}")
    if remarks:
        notes.append(f"Routes that are the two directions of one line are taken together: {'; '.join(remarks)}.")
    return list(kept.values()), [replace(trip, route=moved.get(trip.route, trip.route)) for trip in trips]
