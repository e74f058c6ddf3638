"""Trains as lists of calls, which is all that journeys know of a timetable, and the track that they run on."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from jaxrail.network.network import Network

# A train keeps to its own line unless that is this many times as far.
_OTHER_LINE = 1000


class Train(NamedTuple):
    """One trip one way. `stations` index `Network.stations`, and times are seconds after midnight.

    `no_pickup` and `no_set_down` list the calls, by their place in the trip, at which nobody may get on or off.
    """

    line: int
    stations: tuple[int, ...]
    arrivals: Float[np.ndarray, " call"]
    departures: Float[np.ndarray, " call"]
    capacity: float
    no_pickup: tuple[int, ...] = ()
    no_set_down: tuple[int, ...] = ()


class Passages(NamedTuple):
    """A row for each section that a train runs. `call` is the one before it, counting through all the trains."""

    call: Int[np.ndarray, " passage"]
    train: Int[np.ndarray, " passage"]
    platform: Int[np.ndarray, " passage"]
    start: Float[np.ndarray, " passage"]

    def within(self, start: float, end: float) -> "Passages":
        """Those that begin in the window. Feeds have whole seconds, so a half-open one counts none twice."""
        kept = (self.start >= start) & (self.start < end)
        return Passages(*(column[kept] for column in self))


class Track:
    """Finds the sections between two calls, which need not be neighbours."""

    def __init__(self, network: Network) -> None:
        self._network = network
        number = {station: index for index, station in enumerate(network.stations)}
        self._sections: dict[tuple[int, int], list[int]] = {}
        for platform in np.flatnonzero(network.has_section).tolist():
            ends = number[network.station[platform]], number[network.station[platform + 1]]
            self._sections.setdefault(ends, []).append(platform)
        self._stations_of = [{number[station] for station in line.stations} for line in network.spec.lines]

    def lines_for(self, stations: Sequence[int]) -> list[int]:
        """The lines that have most of these stations."""
        shared = [len(own.intersection(stations)) for own in self._stations_of]
        return [line for line, count in enumerate(shared) if count == max(shared)]

    def _section(self, line: int, ends: tuple[int, int]) -> int:
        return min(self._sections[ends], key=lambda platform: self._network.line[platform] != line)

    def between(self, line: int, start: int, end: int) -> list[int]:
        """The shortest way, on `line` as far as it goes. It is empty if no track joins the two."""
        if (start, end) in self._sections:
            return [self._section(line, (start, end))]
        network, platforms = self._network, [self._section(line, ends) for ends in self._sections]
        metres = network.length[platforms] * np.where(network.line[platforms] == line, 1, _OTHER_LINE)
        graph = csr_array((metres, np.array(list(self._sections), np.int32).T), shape=(len(network.stations),) * 2)
        before, way = dijkstra(graph, indices=start, return_predecessors=True)[1].tolist(), []
        while before[end] >= 0:
            way.append(self._section(line, (before[end], end)))
            end = before[end]
        return way[::-1]

    def along(self, line: int, stations: Sequence[int]) -> Iterator[tuple[int, int]]:
        """Each section of a trip: the call before it, and its platform."""
        for call, hop in enumerate(pairwise(stations)):
            for platform in self.between(line, *hop):
                yield call, platform


def passages(network: Network, trains: Sequence[Train]) -> Passages:
    track, first = Track(network), 0
    ways: dict[tuple, np.ndarray] = {}
    parts = [(*np.zeros((3, 0), int), np.zeros(0))]
    for number, train in enumerate(trains):
        if (pattern := (train.line, train.stations)) not in ways:
            ways[pattern] = np.array(list(track.along(*pattern)), int).reshape(-1, 2).T
        call, platform = ways[pattern]
        parts.append((first + call, np.full(len(call), number), platform, train.departures[call]))
        first += len(train.stations)
    return Passages(*map(np.concatenate, zip(*parts, strict=True)))


def kilometres(network: Network, runs: Passages) -> float:
    return float(network.length[runs.platform].sum() / 1000)
