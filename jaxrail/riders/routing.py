"""The quickest way between two stations, and when a passenger on it reaches each section."""

from collections import defaultdict
from collections.abc import Collection, Container, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from jaxrail.network.names import SectionIndex
from jaxrail.network.network import Network
from jaxrail.riders.gravity import Paths

_TIE = 1e-6


class Ride(NamedTuple):
    """This share of the trips from `origin` reaches `platform` so many seconds after entering.

    `joining` is the part of `share` that gets on there; the rest is already on board.
    """

    origin: str
    platform: int
    share: float
    seconds: float
    joining: float


class Leg(NamedTuple):
    """A stretch on one train, between two of `Network.stations` by number.

    On a loop, `behind` is the next station the other way round, and otherwise -1. A leg that `walks` begins with a
    change of line.
    """

    start: int
    end: int
    behind: int
    walks: bool


Route = tuple[Leg, ...]


def _onward_platforms(network: Network) -> dict[int, int]:
    """The section that follows each one for a passenger who stays on board. On a loop the first follows the last."""
    onward = {platform: platform + 1 for platform in np.flatnonzero(network.has_section[1:]).tolist()}
    for line, first in zip(network.spec.lines, network.first.tolist(), strict=True):
        if line.is_loop:
            size = len(line.stations)
            onward |= {start + size - 2: start for start in (first, first + size)}
    return onward


class Router:
    """Shortest paths over two kinds of node: leaving a platform on a train, and standing in a station.

    Equally quick lines share the passengers equally. A passenger stays on board unless changing is quicker.
    """

    def __init__(self, network: Network, transfer_penalty: float) -> None:
        self._network = network
        self._node = {name: network.platforms + n for n, name in enumerate(network.stations)}
        self._onward = _onward_platforms(network)
        self._leaving = defaultdict(list)
        self._ride = network.run + network.spec.timetable.dwell
        for (origin, _), platforms in SectionIndex(network).between.items():
            self._leaving[self._node[origin]].extend(platforms)
            # Rounding in a timetable must not send everyone on shared track to one line.
            self._ride[platforms] = self._ride[platforms].mean()
        # Boarding carries the cost of a change. Every path pays it once too often, which alters no choice.
        boarding = max(network.spec.transfers.time + transfer_penalty, 1.0)
        edges = []
        for station, platforms in self._leaving.items():
            for platform in platforms:
                edges.append((station, platform, boarding))
                edges.extend((platform, node, self._ride[platform]) for node in self._after(platform))
        starts, ends, costs = zip(*edges, strict=True)
        size = network.platforms + len(self._node)
        self._backwards = csr_array((costs, np.array([ends, starts], dtype=np.int32)), shape=(size, size))

    def _after(self, platform: int) -> list[int]:
        """Where a ride can lead: on along the line, or out into the next station."""
        station = self._node[self._network.station[platform + 1]]
        return [self._onward[platform], station] if platform in self._onward else [station]

    def _next(self, node: int, cost: list[float]) -> tuple[list[int], float]:
        """The nodes that passengers go on to from `node`, and the seconds that takes."""
        in_station = node >= self._network.platforms
        choices = self._leaving[node] if in_station else self._after(node)
        least = min(cost[choice] for choice in choices)
        best = [choice for choice in choices if cost[choice] <= least + _TIE]
        if in_station:
            return best, 0.0
        walk = self._network.spec.transfers.time if best[0] >= self._network.platforms else 0.0
        return best[:1], float(self._ride[node]) + walk

    def rides(self, origins: Collection[str], destination: str) -> Iterator[Ride]:
        """The sections ridden from each origin. An origin with no way to `destination` yields none."""
        goal = self._node[destination]
        cost = dijkstra(self._backwards, indices=goal).tolist()
        # For each node: the share of each origin's trips that passes it, and that share times its seconds.
        passing: dict[int, dict[str, tuple[float, float]]] = defaultdict(dict)
        # The share that reaches a platform on board. Nobody does at a loop's first station, where trains end.
        staying: dict[tuple[int, str], float] = {}
        for origin in origins:
            passing[self._node[origin]][origin] = 1.0, 0.0
        for node in np.argsort(cost)[::-1].tolist():
            if node == goal or node not in passing or cost[node] == np.inf:
                continue
            here = passing.pop(node)
            choices, seconds = self._next(node, cost)
            if node < self._network.platforms:
                for origin, (share, time) in here.items():
                    yield Ride(origin, node, share, time / share, share - staying.pop((node, origin), 0.0))
                    if choices == [node + 1]:
                        staying[node + 1, origin] = share
            for choice in choices:
                for origin, (share, time) in here.items():
                    shares, times = passing[choice].get(origin, (0.0, 0.0))
                    passing[choice][origin] = (
                        shares + share / len(choices),
                        times + (time + share * seconds) / len(choices),
                    )

    def _behind(self, platform: int) -> int:
        network = self._network
        line = network.spec.lines[network.line[platform]]
        if not line.is_loop:
            return -1
        previous = platform - 1 if network.has_section[platform - 1] else platform + len(line.stations) - 2
        return self._node[network.station[previous]] - network.platforms

    def routes(self, destination: str, seams: Container[tuple[int, int]] = ()) -> dict[int, dict[Route, float]]:
        """For each station that has a way to `destination`: its routes, and the share of its trips on each.

        `seams` are the sections of loops, as pairs of stations, after which trains end. Whoever rides on starts a
        new leg there, without a walk.
        """
        network, goal = self._network, self._node[destination]
        cost = dijkstra(self._backwards, indices=goal).tolist()
        routes: dict[int, dict[Route, float]] = {goal: {(): 1.0}}
        # From each platform: the legs until the passenger leaves the line.
        on_line: dict[int, Route] = {}
        for node in np.argsort(cost).tolist():
            if node == goal or cost[node] == np.inf:
                continue
            choices, _ = self._next(node, cost)
            if node < network.platforms:
                start, end = (self._node[name] - network.platforms for name in network.station[node : node + 2])
                leg, later = Leg(start, end, self._behind(node), False), on_line.get(choices[0], ())
                stays = later and not (leg.behind >= 0 and (start, end) in seams)
                on_line[node] = (leg._replace(end=later[0].end), *later[1:]) if stays else (leg, *later)
                continue
            shares = routes[node] = defaultdict[Route, float](float)
            for legs in map(on_line.__getitem__, choices):
                for rest, share in routes[legs[-1].end + network.platforms].items():
                    changed = (rest[0]._replace(walks=True), *rest[1:]) if rest else ()
                    shares[legs + changed] += share / len(choices)
        return {node - network.platforms: shares for node, shares in routes.items() if node != goal}


def paths_between(network: Network, stations: list[str], transfer_penalty: float) -> Paths:
    router, number = Router(network, transfer_penalty), {station: index for index, station in enumerate(stations)}
    km, seconds = np.zeros((2, len(stations), len(stations)))
    for end, destination in enumerate(stations):
        if rides := list(router.rides([station for station in stations if station != destination], destination)):
            origins, *numbers = zip(*rides, strict=True)
            start, (platform, share, reached, _) = [number[origin] for origin in origins], map(np.array, numbers)
            np.add.at(km[:, end], start, share * network.length[platform] / 1000)
            np.maximum.at(seconds[:, end], start, reached + network.run[platform])
    return Paths(km, seconds)
