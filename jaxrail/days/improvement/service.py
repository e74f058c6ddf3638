"""What a timetable uses and offers, measured in one way for the published one and for ours."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.network.network import Network
from jaxrail.riders.trains import Train, passages


class Service(NamedTuple):
    """`kilometres` and `longest_gap` are those within the window; a line without two trains there has a gap of 0.

    `first` and `last` are the day's departures onto each section; they are infinite where no train runs.
    """

    kilometres: Float[np.ndarray, " line"]
    day_kilometres: Float[np.ndarray, " line"]
    longest_gap: Float[np.ndarray, " line"]
    first: Float[np.ndarray, " platform"]
    last: Float[np.ndarray, " platform"]


def service_of(network: Network, trains: Sequence[Train], start: float, end: float) -> Service:
    """A train counts for the line whose sections it runs, so one that leaves its own line counts for both."""
    day = passages(network, trains)
    kilometres, day_kilometres = (
        np.bincount(network.line[runs.platform], network.length[runs.platform], network.lines) / 1000
        for runs in (day.within(start, end), day)
    )
    first, last = np.full(network.platforms, np.inf), np.full(network.platforms, -np.inf)
    np.minimum.at(first, day.platform, day.start)
    np.maximum.at(last, day.platform, day.start)
    order = np.lexsort((day.start, day.platform))
    platform, time, gap = day.platform[order], day.start[order], np.zeros(network.lines)
    inside = (platform[1:] == platform[:-1]) & (time[:-1] >= start) & (time[1:] <= end)
    np.maximum.at(gap, network.line[platform[1:][inside]], np.diff(time)[inside].round(3))
    return Service(kilometres, day_kilometres, gap, first, last)


def rostered(leaves: Sequence[float], free_again: Sequence[float]) -> list[int]:
    """The number of a train for each duty, in order of leaving, with as few trains as can do them all."""
    numbers: list[int] = []
    out: list[tuple[float, int]] = []
    for leaving, back in zip(leaves, free_again, strict=True):
        number = heapq.heappop(out)[1] if out and out[0][0] <= leaving + 1e-6 else len(out)
        heapq.heappush(out, (back, number))
        numbers.append(number)
    return numbers


def trains_out(network: Network, trains: Sequence[Train], line: int) -> int:
    """The most of a line's published trains that are out at once, if each needs the turnaround after every trip."""
    turnaround = network.spec.timetable.turnaround
    duties = sorted((train.departures[0], train.arrivals[-1] + turnaround) for train in trains if train.line == line)
    return len(set(rostered(*zip(*duties, strict=True)))) if duties else 0
