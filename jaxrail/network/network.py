"""A network laid out as arrays over platforms and lines.

`Network` documents its public attributes. The others are internal, and are listed here; docs/model.md has the symbols.
One marked [line] or [platform] is a NumPy array of that length. Times are in seconds, and clock times count from
midnight. A margin is the time that a rule leaves to spare in the timetable.

The whole network:
    spec: the network file's content.
    stations: every station once, in order of first call.
    start_time: the clock time of slot 0's dispatches.
    dwell_margin: the scheduled dwell less the shortest.
    tolerance: the seconds that float32 rounding can cost a chain of delays.

Trains and passengers:
    whole_trains: whether a slot may send no train, which `min_units = 0` allows.
    shortest_train: the fewest units in a train that does run.
    riding: whether passengers stay on board. If not, they queue again at each station, as in the paper.
    transfer_share: the share of an arriving load that changes to each other line's platform; 0 under `riding`.
    links: the platforms between which that share moves.
    extra_cost: a user's term of the cost, or None; see `with_extra_cost`.

Lines:
    fleet [line]: the units owned.
    fleet_range [line, 2]: the smallest and the largest fleet that training draws.
    lag [line]: the slots from a train's departure from the last platform to its units' next dispatch.
    depot_gap [line]: when punctual units are ready, less the time of that dispatch: c, with -T < c <= 0.
    longest_gap [line]: the longest time allowed between two trains at a platform; infinite if none is set.
    gap_slots [line]: a train must leave at least once in this many slots; 0 where no gap can be too long.
    gap_margin [line]: what `longest_gap` leaves over after `gap_slots` headways.
    keeps_gaps: whether any line has `gap_slots`.
    fewest_trains [line]: the trains that a round trip must have, to fill every slot or else to keep the gap.

Platforms:
    station [platform]: a tuple of station names.
    is_first, is_last, is_back [platform]: whether it starts its line, ends it, or is on the way back.
    period [platform]: its line's headway.
    max_delay [platform]: the longest delay that a controller may choose, just under a headway.
    headway_margin [platform]: the headway less the dwell and `min_headway`.
    run [platform]: the scheduled running time to the next platform.
    run_margin [platform]: how much faster or slower a train may make that run.
    length [platform]: the metres to the next station; 0 without a section.
    energy [platform]: what one unit uses on that section, before the cost's weight.
    phase [platform]: the scheduled time from a train's dispatch to its departure from here.
    hop, next_hop [platform]: the slots that a train takes from the platform before, and to the next.

Rows of the tables that a step keeps, all in slots:
    dispatch_memory: past dispatches in a `State`.
    event_memory: past delays and loads in a `State`.
    forecast_slots: the forecast that a planner sees.
    lookahead: the forecast that a policy sees.
"""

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
    """The lines, timetable and cost weights of a metro, as `load_network` returns them.

    Platforms are numbered from 0, outwards along a line and then back, line after line. The tables are NumPy arrays.
    Two networks with equal fingerprints and cost terms are equal, so a compiled function can take one as a static
    argument.

    Attributes:
        name (str): The metro's name.
        lines (int): The number of lines.
        platforms (int): The number of platforms.
        horizon (int): The number of slots in a plan.
        headway (float): The shortest of `headways`, in seconds. That line sets the number of steps in a day.
        capacity (float): The number of passengers that one unit holds.
        min_units (int): The fewest units that a slot may dispatch. With 0, a slot may send no train.
        max_units (int): The most units that a slot may dispatch.
        regular_units (int): The length of a train in the plain timetable, in units.
        fingerprint (str): A hash of all that a trained controller depends on. Fleets are not part of it.
        line_names (tuple[str, ...]): The name of each line.
        headways (np.ndarray): The length of each line's slots, in seconds, `[line]`.
        round_trip (np.ndarray): The number of slots from a dispatch to the next one that its units can make on
            schedule, `[line]`.
        first (np.ndarray): The platform at which trains leave the depot, `[line]`.
        last (np.ndarray): The platform after which trains enter the depot, `[line]`.
        line (np.ndarray): The number of each platform's line, `[platform]`.
        offset (np.ndarray): The number of slots from a train's dispatch to its departure from each platform, rounded
            up, `[platform]`. The train that leaves in slot `k` was dispatched in slot `k - offset`.
        has_section (np.ndarray): Whether passengers ride on from each platform, `[platform]`. It is false before the
            turn and before the depot.
    """

    def __init__(self, spec: NetworkSpec) -> None:
        self.spec = spec
        timetable, trains, lines = spec.timetable, spec.trains, spec.lines
        self.name = spec.name
        self.headways = np.array([spec.headway_of(line) for line in lines], float)
        self.headway = float(self.headways.min())
        self.horizon = timetable.horizon
        self.start_time = parse_clock(timetable.first_departure)
        self.dwell_margin = timetable.dwell - timetable.min_dwell
        self.tolerance = 5e-7 * float(self.headways.max())
        self.capacity = trains.capacity
        self.min_units, self.max_units = trains.min_units, trains.max_units
        self.regular_units = trains.regular_units
        self.whole_trains, self.shortest_train = trains.min_units == 0, max(trains.min_units, 1)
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

        self.longest_gap = np.array([line.longest_gap or np.inf for line in lines])
        slots = np.floor(self.longest_gap / self.headways + 1e-9)
        # With a train in every slot, and delays under a headway, no gap reaches two headways.
        binds = np.isfinite(slots) if self.whole_trains else slots < 2
        self.gap_slots, self.keeps_gaps = np.where(binds, slots, 0).astype(np.int32), bool(binds.any())
        self.gap_margin = np.maximum(self.longest_gap - self.gap_slots * self.headways, 0)
        self.fewest_trains = _ceil(self.round_trip / slots) if self.whole_trains else self.round_trip

        # The rule for a train's gap looks at the dispatches before its own.
        self.dispatch_memory = int(max(self.round_trip.max(), self.offset.max() + 3) + self.gap_slots.max())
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
        """Give the scheduled departures of some slots.

        Args:
            slot: The number of a slot, or an array of them.

        Returns:
            The times in seconds after midnight, `[..., platform]`.
        """
        return self.start_time + (np.asarray(slot)[..., None] - self.offset) * self.period + self.phase

    def slots_after(self, time: float) -> Int[np.ndarray, " line"]:
        """Each line's first slot whose dispatch comes after `time`."""
        return np.maximum(0, np.floor((time - self.start_time) / self.headways + 1e-9).astype(int) + 1)

    def slot_after(self, time: float) -> int:
        """Find the first slot of the busiest line whose dispatch comes after a time.

        Args:
            time: Seconds after midnight.

        Returns:
            The slot's number.
        """
        return int(self.slots_after(time).max())

    def slots_between(self, start: str, end: str) -> range:
        """Find the slots of the busiest line whose dispatch time lies in `(start, end]`.

        Args:
            start: A clock time such as `"06:00"`.
            end: A later clock time.

        Returns:
            The slots' numbers.

        Raises:
            InputError: The end is not after the start, or no train is dispatched between them.
        """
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
        """Check that a fleet can run the timetable.

        Args:
            fleet: The number of units of each line, `[line]`, or None for the network's own.
            source: What an error message calls the fleet.

        Returns:
            The fleet as an array.

        Raises:
            InputError: The fleet is not one whole number for each line, or is too small for some line.
        """
        counts = self.fleet if fleet is None else np.asarray(fleet)
        if counts.shape != (self.lines,):
            raise InputError(
                f"{source}: needs {self.lines} whole numbers, one for each of {', '.join(self.line_names)}; "
                f"got {counts.tolist()}"
            )
        if counts.dtype.kind not in "iu" or counts.max() > 10**6:
            raise InputError(f"{source}: needs whole numbers up to a million; got {counts.tolist()}")
        trains = np.maximum(self.fewest_trains, 1)
        for line in np.flatnonzero(counts < trains * self.regular_units).tolist():
            name, needs = self.line_names[line], f"needs {trains[line] * self.regular_units} units"
            needs += f" ({trains[line]} train{'s' * int(trains[line] > 1)} of {self.regular_units})"
            aim = f"for the timetable of line {name}, which {needs}"
            if self.whole_trains and self.gap_slots[line]:
                aim = f"to keep the longest_gap of line {name}, which {needs}: {self._gap_advice(line, counts[line])}"
            raise InputError(f"{source}: a fleet of {counts[line]} is too small {aim}")
        return counts

    def _gap_advice(self, line: int, fleet: int) -> str:
        headway, trip, trains = self.headways[line], self.round_trip[line], fleet // self.regular_units
        reason = (
            f"a round trip takes {trip} slots of {headway:g} s, and a gap of {self.longest_gap[line]:g} s "
            f"asks for a train in every {self.gap_slots[line]}"
        )
        return reason + (f". This fleet can keep a gap of {-(-trip // trains) * headway:g} s" if trains > 0 else "")

    def station_name(self, station: str) -> str:
        """Give the name under which a station is shown.

        Args:
            station: The station as the network's lines list it.

        Returns:
            Its display name if it has one, and otherwise `station`.
        """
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
        gaps = [f"{gap:.10g}" for gap in self.longest_gap] if np.isfinite(self.longest_gap).any() else []
        text = json.dumps(named + ["riding"] * self.riding + gaps)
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
