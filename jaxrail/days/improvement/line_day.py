"""One line's day as a list of dispatch times: its rules, a first guess, and the repair that makes a wish runnable.

Every train keeps the scheduled running times, so its dispatch time settles all its calls.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxrail.days.improvement.service import Service, rostered
from jaxrail.network.network import Network
from jaxrail.sim.rules.depot import shortest_window

Times = Float[np.ndarray, " train"]
_MOST_PASSES = 200


def _cycle(network: Network, line: int) -> int:
    """From a train's dispatch until it can leave again."""
    return math.ceil(network.phase[network.last[line]] + network.spec.timetable.turnaround)


@dataclass(frozen=True, eq=False)
class LineDay:
    """What is asked of one line. Times are whole seconds, as a feed has them.

    Attributes:
        window: The hours that are scored.
        fleet: The most trains that may be out.
        gap, window_gap: The longest time between two trains, all day and where it reaches into the window.
        first, last: The first and last dispatch, which keep the published first and last train of every section.
        stabled: The trains that spend the night at the far end. Their first run out and last run back do not happen.
    """

    network: Network
    line: int
    window: tuple[float, float]
    fleet: int
    gap: int
    window_gap: int
    first: int
    last: int
    stabled: int

    @classmethod
    def like(
        cls, network: Network, line: int, published: Service, fleet: int, window: tuple[float, float]
    ) -> "LineDay":
        """Within the network's limits and the published ones, unless `fleet` trains on the grid cannot keep the gap."""
        own, slot = network.line == line, network.headways[line]
        cycle = _cycle(network, line)
        ways = [own & (network.is_back == back) for back in (False, True)]
        first_out, first_back = ((published.first - network.phase)[way].min() for way in ways)
        last_out, last_back = ((published.last - network.phase)[way].max() for way in ways)
        # A feed has no times before midnight.
        first = math.floor(max(min(first_out, first_back), math.ceil(network.spec.timetable.dwell)))
        last = math.ceil(max(last_out, last_back, first + slot))
        least = math.ceil(max(slot, cycle / fleet))
        gap = max(math.floor(min(network.longest_gap[line], last - first)), least)
        window_gap = max(math.floor(min(published.longest_gap[line] or gap, gap)), least)
        # As many must end the day at the far end as begin it there, and each of them is a train of its own.
        stabled = max(int(min(first_out - first, last - last_back, cycle, (last - first) / 2) // gap), 0)
        return cls(network, line, window, fleet, gap, window_gap, first, last, stabled)

    @cached_property
    def platforms(self) -> Int[np.ndarray, " platform"]:
        return np.flatnonzero(self.network.line == self.line)

    @property
    def slot(self) -> float:
        return float(self.network.headways[self.line])

    @property
    def separation(self) -> int:
        """The least time from one path to the next, whether or not a train takes them."""
        return math.ceil(self.network.spec.timetable.dwell + self.network.spec.timetable.min_headway)

    @property
    def cycle(self) -> int:
        return _cycle(self.network, self.line)

    @property
    def trip_kilometres(self) -> float:
        return float(self.network.length[self.platforms].sum() / 1000)

    @property
    def felt(self) -> tuple[float, float]:
        """A gap that overlaps these dispatch times reaches into the window at some platform."""
        return self.window[0] - self.network.phase[self.platforms[-1]], self.window[1]

    def longest_gap(self, earlier: np.ndarray | float, later: np.ndarray | float) -> np.ndarray:
        return np.where((later > self.felt[0]) & (earlier < self.felt[1]), self.window_gap, self.gap)

    @cached_property
    def _minutes(self) -> np.ndarray:
        return np.linspace(self.first, self.last, (self.last - self.first) // 60 + 2)

    @cached_property
    def _rates(self) -> tuple[np.ndarray, float]:
        """The fewest trains a second in each minute, and the most that can be kept up."""
        minutes = self._minutes
        fewest = 1 / self.longest_gap(minutes[:-1] - self.gap, minutes[1:] + self.gap)
        return fewest, 1 / max(self.slot, self.cycle / self.fleet)

    @property
    def counts(self) -> range:
        """The numbers of dispatches that the day can have."""
        fewest = math.ceil(self._rates[0] @ np.diff(self._minutes) - 1e-6) + 1
        return range(fewest, max(math.floor(self._rates[1] * (self.last - self.first)) + 1, fewest) + 1)

    def first_guess(self, count: int, joined_by: np.ndarray, clock: np.ndarray) -> Times:
        """Trains as frequent as the square root of the demand that they meet, which is best while none is full.

        `joined_by` has the people who have reached each of the network's platforms by each time of the `clock`.
        """
        minutes, (fewest, most) = self._minutes, self._rates
        if count - 1 >= most * (self.last - self.first):
            return self.first + np.arange(count) / most
        met = sum(np.interp(minutes + self.network.phase[p], clock, joined_by[:, p]) for p in self.platforms)
        wanted, low, high = np.sqrt(np.maximum(np.diff(met), 0) + 1e-3), 1e-12, 1e3
        for _ in range(60):
            middle = math.sqrt(low * high)
            sent = np.append(0, (np.clip(middle * wanted, fewest, most) * np.diff(minutes)).cumsum())
            low, high = (middle, high) if sent[-1] < count - 1 else (low, middle)
        return np.interp(np.linspace(0, sent[-1], count), sent, minutes)

    def slots_of(self, times: np.ndarray | float) -> np.ndarray:
        return np.floor((times - self.network.start_time) / self.slot + 1e-5).astype(int)

    def _opening(self, slot: np.ndarray) -> int:
        return math.ceil(self.network.start_time + slot * self.slot)

    def runnable(self, wish: Times) -> Times | None:
        """`wish` in whole seconds, with trains made later until every rule holds; None if that does not settle."""
        times, away = np.round(wish).tolist(), shortest_window(self.network)[self.line]
        for _ in range(_MOST_PASSES):
            before = list(times)
            for train in range(1, len(times)):
                ahead, taken = times[train - 1], self.slots_of(times[train - 1])
                time = max(times[train], self._opening(taken + 1))
                if train >= self.fleet:
                    needed = times[train - self.fleet]
                    time = max(time, needed + self.cycle, self._opening(self.slots_of(needed) + away))
                # The empty paths in between keep their distance like trains.
                times[train] = max(time, ahead + int(self.slots_of(time) - taken) * self.separation)
            for train in reversed(range(len(times) - 1)):
                times[train] = max(times[train], times[train + 1] - int(self.longest_gap(*times[train : train + 2])))
            if times == before:
                return np.array(times, float)
        return None

    def runs(self, count: int) -> Bool[np.ndarray, "train platform"]:
        """Which of the line's platforms each of `count` dispatches calls at."""
        train, back = np.arange(count)[:, None], self.network.is_back[self.platforms]
        return np.where(back, train < count - self.stabled, train >= self.stabled)

    def kilometres(self, times: Times) -> tuple[float, float]:
        """In the window, and over the whole day."""
        starts = np.round(times[:, None] + self.network.phase[self.platforms])
        run = self.runs(len(times)) * self.network.length[self.platforms] / 1000
        return float(run[(starts >= self.window[0]) & (starts < self.window[1])].sum()), float(run.sum())

    def calls(self, times: Times) -> pd.DataFrame:
        """As `days.calls` describes them. A `block_id` names the train that runs the trip."""
        network, (dispatch, call) = self.network, np.nonzero(self.runs(len(times)))
        platform = self.platforms[call]
        departure = np.round(times[dispatch] + network.phase[platform])
        blocks = [f"{self.line + 1}_{train + 1}" for train in rostered(times.tolist(), (times + self.cycle).tolist())]
        columns = {
            "line": network.line_names[self.line],
            "dispatch": dispatch + 1,
            "platform": platform,
            "station": np.array(network.station)[platform],
            "arrival": np.round(departure - network.spec.timetable.dwell),
            "departure": departure,
            "units": 1,
            "block_id": np.array(blocks)[dispatch],
        }
        return pd.DataFrame(columns)
