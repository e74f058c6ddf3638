"""A network laid out as arrays over platforms and lines."""

import copy
import json
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.errors import InputError
from jaxrail.network.clock import format_clock, parse_clock
from jaxrail.network.spec import LineSpec, NetworkSpec, TrainSpec
from jaxrail.storage import short_digest

# A departure stays this far before the next scheduled one, which makes (4b) a closed bound.
DELAY_MARGIN = 0.001


class TransferLinks(NamedTuple):
    """People who boarded at `source`, `slots` slots ago, now wait at `target`."""

    source: Int[np.ndarray, " link"]
    target: Int[np.ndarray, " link"]
    slots: Int[np.ndarray, " link"]


class Window(NamedTuple):
    """The slots that a run controls. Lines with different headways start at different ones, and take more or fewer.

    All lines are stepped together, until the one with the most is done.
    """

    first: Int[np.ndarray, " line"]
    counts: Int[np.ndarray, " line"]

    @property
    def slot(self) -> int:
        return int(self.first.max())

    @property
    def steps(self) -> int:
        return int(self.counts.max())

    @property
    def remaining(self) -> Int[np.ndarray, "step line"]:
        """The slots that each line has left, this one included."""
        return np.maximum(self.counts - np.arange(self.steps)[:, None], 0).astype(np.int32)

    def scheduled(self, network: "Network") -> Float[np.ndarray, "step platform"]:
        behind = (self.slot - self.first)[network.line] * network.period
        return network.scheduled(self.slot + np.arange(self.steps)) - behind


def _ceil(value: np.ndarray) -> np.ndarray:
    return np.ceil(value - 1e-9).astype(np.int32)


def _run_times(line: LineSpec, trains: TrainSpec) -> list[float]:
    speed = trains.speed_kmh / 3.6
    out = line.run_times or [length / speed for length in line.lengths]
    back = line.back_run_times or out
    return [*out, line.turn_time or line.turn_length / speed, *reversed(back), 0.0]


def _energies(line: LineSpec, trains: TrainSpec) -> list[float]:
    speed, push, grade = trains.speed_kmh / 3.6, trains.acceleration, trains.grade
    c1, c2, c3 = trains.resistance
    t = speed / push
    starting = (push + c1 + grade) * push * t**2 / 2 + c2 * push**2 * t**3 / 3 + c3 * push**3 * t**4 / 4
    drag = c1 + c2 * speed + c3 * speed**2 + grade
    ramps = speed**2 / (2 * push) + speed**2 / (2 * trains.braking)
    out = [0.1 * (starting + drag * (length - ramps)) for length in line.lengths]
    return [*out, 0.0, *reversed(out), 0.0]


class Network:
    """The lines, timetable and cost weights of a metro; see docs/model.md for the symbols.

    Networks with equal fingerprints and costs compare equal, so compiled functions take one as a static argument.
    """

    def __init__(self, spec: NetworkSpec) -> None:
        self.spec = spec
        timetable, trains, lines = spec.timetable, spec.trains, spec.lines
        self.name = spec.name
        self.headways = np.array([spec.headway_of(line) for line in lines], float)
        # Where lines differ, the busiest sets the number of steps, and slots are named after its dispatches.
        self.headway = float(self.headways.min())
        self.horizon = timetable.horizon
        self.start_time = parse_clock(timetable.first_departure)
        self.dwell_margin = timetable.dwell - timetable.min_dwell
        # What float32 rounding can cost a chain of delays.
        self.tolerance = 5e-7 * float(self.headways.max())
        self.capacity = trains.capacity
        self.min_units, self.max_units = trains.min_units, trains.max_units
        self.regular_units = trains.regular_units
        self.riding = spec.passengers.model == "riding"
        # Riders change lines by their routes, so no share of a load does.
        self.transfer_share = 0.0 if self.riding else spec.transfers.share
        self.extra_cost: Any = None

        self.line_names = tuple(line.name for line in lines)
        self.fleet = np.array([line.fleet for line in lines])
        self.fleet_range = np.array([line.fleet_range or (line.fleet, line.fleet) for line in lines])
        # Index tables are int32, since JAX remembers an array's first conversion even if jax_enable_x64 changes.
        sizes = np.array([2 * len(line.stations) for line in lines], np.int32)
        self.lines, self.platforms = len(lines), int(sizes.sum())
        self.last = np.cumsum(sizes, dtype=np.int32) - 1
        self.first = self.last + 1 - sizes
        self.line = np.repeat(np.arange(self.lines, dtype=np.int32), sizes)
        self.period = self.headways[self.line]
        self.max_delay = self.period - DELAY_MARGIN
        self.headway_margin = self.period - timetable.dwell - timetable.min_headway
        self.station = tuple(name for line in lines for name in (*line.stations, *line.stations[::-1]))
        self.stations = list(dict.fromkeys(self.station))
        self.is_back = np.arange(self.platforms) >= (self.first + sizes // 2)[self.line]
        self.is_first = np.isin(np.arange(self.platforms), self.first)
        self.is_last = np.isin(np.arange(self.platforms), self.last)
        self.has_section = ~self.is_last
        self.has_section[self.first + sizes // 2 - 1] = False

        self.run = np.concatenate([_run_times(line, trains) for line in lines])
        self.length = np.concatenate([[*line.lengths, 0.0, *line.lengths[::-1], 0.0] for line in lines])
        self.run_margin = timetable.slack * self.run
        self.energy = np.concatenate([_energies(line, trains) for line in lines])
        elapsed = np.cumsum(self.run + timetable.dwell) - (self.run + timetable.dwell)
        self.phase = elapsed - elapsed[self.first][self.line]
        self.offset = _ceil(self.phase / self.period)
        self.hop = np.where(self.is_first, 0, self.offset - np.roll(self.offset, 1))
        self.next_hop = np.roll(self.hop, -1)

        ready = self.scheduled(0)[self.last] + timetable.turnaround - self.start_time
        self.lag = _ceil(ready / self.headways)
        self.depot_gap = np.minimum(ready - self.lag * self.headways, 0.0)
        self.round_trip = self.offset[self.last] + self.lag
        self.links = self._transfer_links()

        # How many past slots a state remembers: of dispatches, and of per-platform events.
        self.dispatch_memory = int(max(self.round_trip.max(), self.offset.max() + 3))
        self.event_memory = int(max(1, self.hop.max(), self.lag.max(), self.links.slots.max(initial=0)))
        self.forecast_slots = self.horizon + 3
        # A policy sees the whole trip of a train that leaves one and a half round trips from now.
        self.lookahead = int(max(self.forecast_slots, (3 * self.round_trip // 2 + self.offset[self.last]).max() + 8))
        self.fingerprint = self._fingerprint()

    def with_extra_cost(self, term: Hashable) -> "Network":
        """The same metro, with a user's term in its cost. The term then travels wherever the network does."""
        priced = copy.copy(self)
        priced.extra_cost = term
        return priced

    def scheduled(self, slot: int | np.ndarray) -> Float[np.ndarray, "... platform"]:
        """Scheduled departures in seconds after midnight."""
        return self.start_time + (np.asarray(slot)[..., None] - self.offset) * self.period + self.phase

    def slots_after(self, time: float) -> Int[np.ndarray, " line"]:
        """Each line's first slot whose dispatch comes after `time`."""
        return np.maximum(0, np.floor((time - self.start_time) / self.headways + 1e-9).astype(int) + 1)

    def slot_after(self, time: float) -> int:
        return int(self.slots_after(time).max())

    def slots_between(self, start: str, end: str) -> range:
        """The slots whose dispatch time lies in `(start, end]`."""
        begin, finish = parse_clock(start), parse_clock(end)
        if finish <= begin:
            raise InputError(f"the end {end} is not after the start {start}; write 25:00 for 1 a.m.")
        slots = range(self.slot_after(begin), self.slot_after(finish))
        if not slots:
            raise InputError(
                f"no train is dispatched between {start} and {end}: one leaves every {self.headway:g} s "
                f"from {format_clock(self.start_time)}"
            )
        return slots

    def window(self, start: str, end: str) -> Window:
        """Each line's slots whose dispatch time lies in `(start, end]`."""
        self.slots_between(start, end)
        first, stop = (self.slots_after(parse_clock(time)) for time in (start, end))
        return Window(first, stop - first)

    def checked_fleet(self, fleet: Sequence[int] | np.ndarray | None, source: object = "fleet") -> np.ndarray:
        """`fleet`, or the network's own, provided that it can run the timetable."""
        counts = self.fleet if fleet is None else np.asarray(fleet)
        if counts.shape != (self.lines,):
            raise InputError(
                f"{source}: needs {self.lines} whole numbers, one for each of {', '.join(self.line_names)}; "
                f"got {counts.tolist()}"
            )
        if counts.dtype.kind not in "iu" or counts.max() > 10**6:
            raise InputError(f"{source}: needs whole numbers up to a million; got {counts.tolist()}")
        for name, count, trip in zip(self.line_names, counts, self.round_trip, strict=True):
            if count < trip * self.regular_units:
                raise InputError(
                    f"{source}: a fleet of {count} is too small for the timetable of line {name}, which "
                    f"needs {trip * self.regular_units} units ({trip} trains of {self.regular_units})"
                )
        return counts

    def station_name(self, station: str) -> str:
        details = self.spec.stations.get(station)
        return details.name if details and details.name else station

    def _transfer_links(self) -> TransferLinks:
        at_station = defaultdict(list)
        for platform, station in enumerate(self.station):
            at_station[station].append(platform)
        pairs = [
            (arriving, leaving)
            for platforms in at_station.values()
            for arriving in platforms
            for leaving in platforms
            if self.transfer_share > 0
            and self.line[arriving] != self.line[leaving]
            and self.has_section[arriving - 1]
            and self.has_section[leaving]
        ]
        arriving, leaving = np.array(pairs, dtype=np.int32).reshape(-1, 2).T
        scheduled = self.scheduled(0)
        ready = scheduled[arriving] - self.spec.timetable.dwell + self.spec.transfers.time
        slots = np.maximum(1, self.hop[arriving] + _ceil((ready - scheduled[leaving]) / self.period[leaving]))
        return TransferLinks(arriving - 1, leaving, slots)

    def _fingerprint(self) -> str:
        # Stored checkpoints carry this hash: the list of quantities and their order must not change.
        spec, cost = self.spec, self.spec.cost
        numbers = [
            *(self.headway, self.horizon, self.start_time, spec.timetable.dwell, self.dwell_margin),
            *(self.headway_margin.min(), spec.timetable.turnaround, spec.timetable.slack, self.capacity),
            *(self.min_units, self.max_units, self.regular_units, spec.transfers.share, spec.transfers.time),
            *(cost.waiting, cost.energy, cost.linear_waiting, cost.change, *self.run, *self.energy),
            *(self.headways if self.headways.max() > self.headway else ()),
        ]
        named = [self.station, self.last.tolist(), [f"{number:.10g}" for number in numbers]]
        text = json.dumps(named + ["riding"] * self.riding)
        return short_digest(text.encode())

    def __hash__(self) -> int:
        return hash((self.fingerprint, self.extra_cost))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and (other.fingerprint, other.extra_cost) == (
            self.fingerprint,
            self.extra_cost,
        )

    def __repr__(self) -> str:
        return f"Network({self.name!r}, {self.lines} lines, {self.platforms} platforms)"
