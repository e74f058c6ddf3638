"""Stops gathered into stations, and the joining of two such groups."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from jaxrail.files.gtfs.feed import Record
from jaxrail.files.gtfs.geometry import distances, position
from jaxrail.files.gtfs.trips import Trip

Pair = tuple[str, str]


class Groups:
    """At first a station is a parent with its stops, or a stop alone.

    It goes by its parent's id, or else by its shortest stop id. Methods take any stop to stand for its station.
    """

    def __init__(self, stops: Mapping[str, Record], trips: Sequence[Trip]) -> None:
        self.stops = stops
        self.patterns = list(dict.fromkeys(trip.stops for trip in trips))
        self.station: dict[str, str] = {}
        self.members: dict[str, set[str]] = defaultdict(set)
        self._calls: dict[str, set[tuple[int, int]]] = defaultdict(set)
        for number, pattern in enumerate(self.patterns):
            for place, stop in enumerate(pattern):
                parent = stops[stop]["parent_station"] or stop
                self.station[stop] = self.station[parent] = parent
                self.members[parent] |= {stop, parent}
                self._calls[parent].add((number, place))
        self.points = {stop: position(stops[stop]) for stop in sorted(self.station.keys() & stops.keys())}

    def name(self, stop: str) -> str:
        return (self.stops[stop].label("stop_name") if stop in self.stops else "") or stop

    def _of(self, stop: str) -> set[str]:
        return self.members[self.station[stop]]

    def _gap(self, ones: Collection[str], others: Collection[str]) -> float:
        here, there = (np.array([self.points[s] for s in stops if s in self.points]) for stops in (ones, others))
        return float(np.fmin.reduce(distances(here[:, None], there[None]), axis=None, initial=math.nan))

    def apart(self, one: str, other: str) -> float:
        """Metres between the nearest stops of two stations, or NaN without coordinates."""
        return self._gap(self._of(one), self._of(other))

    def within(self, metres: float) -> list[Pair]:
        """The pairs of stations that lie so close, nearest first."""
        stops, points = list(self.points), np.array(list(self.points.values()))
        found = []
        for index, stop in enumerate(stops):
            gaps = distances(points[:index], points[index])
            found += [
                (gaps[near], self.station[stops[near]], self.station[stop]) for near in np.flatnonzero(gaps <= metres)
            ]
        return list(dict.fromkeys((min(pair), max(pair)) for _, *pair in sorted(found) if pair[0] != pair[1]))

    def have_parents(self, one: str, other: str) -> bool:
        """Whether the feed itself puts each in a station."""
        return all(
            any(stop in self.stops and self.stops[stop]["parent_station"] for stop in self._of(end))
            for end in (one, other)
        )

    def rides(self, one: str, other: str) -> Iterator[tuple[int, int]]:
        """For each train that calls at both: the sections between them, and those of its whole trip."""
        for (pattern, start), (same, end) in product(self._calls[self.station[one]], self._calls[self.station[other]]):
            if pattern == same:
                yield abs(end - start), len(self.patterns[pattern]) - 1

    def join(self, one: str, other: str) -> None:
        kept, merged = sorted((self.station[one], self.station[other]), key=self._rank)
        if kept != merged:
            self.station.update(dict.fromkeys(self.members[merged], kept))
            self.members[kept] |= self.members.pop(merged)
            self._calls[kept] |= self._calls.pop(merged)

    def join_close(self, pairs: Iterable[Pair], metres: float, allowed: Callable[[str, str], bool]) -> list[Pair]:
        """Join each pair in turn, and return those that were joined.

        All that end up together lie within `metres` of each other, so a row of neighbours does not become one.
        """
        parts = {station: [frozenset(members)] for station, members in self.members.items()}
        joined = []
        for one, other in pairs:
            here, there = parts[self.station[one]], parts[self.station[other]]
            if here is there or any(self._gap(*ends) > metres for ends in product(here, there)):
                continue
            if allowed(one, other):
                self.join(one, other)
                parts[self.station[one]] = here + there
                joined.append((one, other))
        return joined

    def _rank(self, stop: str) -> tuple[bool, int, str]:
        return stop not in self.stops or self.stops[stop]["location_type"] != "1", len(stop), stop
