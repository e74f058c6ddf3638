"""Who gets on which train: the departures in order of time, each taking people in the order in which they came."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from jaxrail.riders.people import People
from jaxrail.riders.routing import Leg
from jaxrail.riders.trains import Train

# Sums of fractions of people leave dust, which must not keep the last one off a train.
_DUST = 1e-6
_FIRST_LOOK = 2048


class Boarding(NamedTuple):
    """By row of `People`: when the person reached the platform, left it and arrived; NaN for what never happened.

    `missed` marks those whom a train that suited left behind. `load` is by call, counting through all the trains.
    """

    ready: Float[np.ndarray, " row"]
    departed: Float[np.ndarray, " row"]
    arrived: Float[np.ndarray, " row"]
    missed: Bool[np.ndarray, " row"]
    load: Float[np.ndarray, " call"]


class _Offers:
    """Which legs the trains serve. Trains that call alike share a stop for each of their calls.

    `ahead[stop][place[leg]]` is the number of calls to the leg's end, or 0 if the train is no use for it. Legs wait
    in one queue if any train serves two of them, which as a rule makes a queue of each direction at a station.
    """

    def __init__(self, trains: Sequence[Train], legs: Sequence[Leg]) -> None:
        self._from: dict[int, list[Leg]] = defaultdict(list)
        numbers: dict[int, list[int]] = defaultdict(list)
        self.place = np.zeros(len(legs), np.int32)
        for number, leg in enumerate(legs):
            self.place[number] = len(numbers[leg.start])
            self._from[leg.start].append(leg)
            numbers[leg.start].append(number)

        self.ahead: list[np.ndarray] = []
        self.stops_of: list[list[int]] = [[] for _ in legs]
        first_stop: dict[tuple, int] = {}
        stops: list[int] = []
        for train in trains:
            pattern = train.stations, train.no_pickup, train.no_set_down
            if pattern not in first_stop:
                first_stop[pattern] = len(self.ahead)
                for call, station in enumerate(train.stations):
                    self.ahead.append(self._calls_ahead(train, call))
                    for served in np.flatnonzero(self.ahead[-1]).tolist():
                        self.stops_of[numbers[station][served]].append(len(self.ahead) - 1)
            stops.extend(range(first_stop[pattern], first_stop[pattern] + len(train.stations)))
        self.stop = np.array(stops, int)

        pairs = [(leg, len(legs) + stop) for leg, stops in enumerate(self.stops_of) for stop in stops]
        size = len(legs) + len(self.ahead)
        links = csr_array((np.ones(len(pairs)), np.array(pairs, np.int32).reshape(-1, 2).T), shape=(size, size))
        self.queues, queue = connected_components(links, directed=False)
        self.queue_of_leg, self.queue_of_stop = queue[: len(legs)], queue[len(legs) :]

    def _calls_ahead(self, train: Train, call: int) -> np.ndarray:
        station, reached = train.stations[call], dict[int, int]()
        later = () if call in train.no_pickup else train.stations[call + 1 :]
        for calls, there in enumerate(later, 1):
            # Nobody rides out to wait for the same train to come back.
            if there == station:
                break
            if call + calls not in train.no_set_down:
                reached.setdefault(there, calls)
        legs = self._from[station]
        return np.array([0 if leg.behind in later[:1] else reached.get(leg.end, 0) for leg in legs], np.int32)


class _Queue:
    """Rows of `People` in the order in which they came. Those from `head` to `tail` of `line` are waiting."""

    def __init__(self, entrants: np.ndarray, size: int, ready: np.ndarray) -> None:
        self._entrants, self._times, self._ready = entrants, ready[entrants], ready
        self._entered, self._order = 0, count()
        self._walking: list[tuple[float, int, np.ndarray]] = []
        self.line, self.head, self.tail = np.empty(size, int), 0, 0

    def expect(self, time: float, rows: np.ndarray) -> None:
        heapq.heappush(self._walking, (time, next(self._order), rows))

    def admit(self, time: float) -> None:
        entered = self._times.searchsorted(time, "right")
        rows, self._entered = self._entrants[self._entered : entered], entered
        if self._walking and self._walking[0][0] <= time:
            groups = [rows]
            while self._walking and self._walking[0][0] <= time:
                groups.append(heapq.heappop(self._walking)[2])
            rows = np.concatenate(groups)
            rows = rows[self._ready[rows].argsort(kind="stable")]
        self.line[self.tail : self.tail + len(rows)] = rows
        self.tail += len(rows)

    def board(
        self, room: float, ahead: np.ndarray, place: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take out the first whom the train suits, until it is full. Returns them, and the calls that each rides."""
        look = _FIRST_LOOK
        while True:
            # Only the front of a long queue is looked at, or an overloaded day would take the square of the time.
            end = min(self.head + look, self.tail)
            front = self.line[self.head : end]
            calls = ahead[place[front]]
            suited = calls.nonzero()[0]
            taken = suited[: weight[front[suited]].cumsum().searchsorted(room + _DUST, "right")]
            if end == self.tail or len(taken) < len(suited):
                break
            look *= 4
        rows = front[taken]
        if len(rows) < len(front):
            staying = np.ones(len(front), bool)
            staying[taken] = False
            self.line[self.head + len(rows) : end] = front[staying]
        self.head += len(rows)
        return rows, calls[taken]


def _groups(keys: np.ndarray, size: int) -> list[np.ndarray]:
    """For each key below `size`, the places where it stands, in order."""
    order = np.argsort(keys.astype(np.min_scalar_type(size)), kind="stable")
    return np.split(order, np.bincount(keys, minlength=size).cumsum()[:-1])


def _missed(people: People, offers: _Offers, times: np.ndarray, ready: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Whether the first train that suited each row left without it."""
    missed, calls_at = np.zeros(len(ready), bool), _groups(offers.stop, len(offers.ahead))
    for stops, rows in zip(offers.stops_of, _groups(people.leg, len(people.legs)), strict=False):
        if stops:
            chances = np.append(np.sort(np.concatenate([times[calls_at[stop]] for stop in stops])), np.inf)
            first = chances[chances.searchsorted(np.nan_to_num(ready[rows], nan=np.inf))]
            missed[rows] = np.nan_to_num(left[rows], nan=np.inf) > first
    return missed


def board(people: People, trains: Sequence[Train], walk: float) -> Boarding:
    """Run `trains` and put `people` on them. A change of line takes `walk` seconds."""
    offers, rows = _Offers(trains, people.legs), len(people.leg)
    place, queue_of, weight = offers.place[people.leg], offers.queue_of_leg[people.leg], people.weight
    walks = np.array([leg.walks for leg in people.legs], bool)[people.leg]
    goes_on, ready = np.ones(rows, bool), np.full(rows, np.nan)
    goes_on[people.last], ready[people.first] = False, people.entered
    queues, sizes = [], np.bincount(queue_of, minlength=offers.queues)
    for group, size in zip(_groups(queue_of[people.first], offers.queues), sizes, strict=False):
        queues.append(_Queue(people.first[group[people.entered[group].argsort(kind="stable")]], size, ready))

    # One call more than there are stands for "no train", so that index -1 reads as NaN.
    arrival = np.concatenate([*(train.arrivals for train in trains), [np.nan]])
    departure = np.concatenate([*(train.departures for train in trains), [np.nan]])
    train_of = np.repeat(np.arange(len(trains)), [len(train.stations) for train in trains]).tolist()
    on, off = np.full((2, rows), -1, np.int32)
    load, leaving, on_board = np.zeros(len(train_of)), np.zeros(len(train_of)), [0.0] * len(trains)
    # By call: those who get off there to take another train.
    changing: dict[int, list[np.ndarray]] = defaultdict(list)
    stops, times, queue_at = offers.stop.tolist(), departure.tolist(), offers.queue_of_stop.tolist()

    for call in np.argsort(departure[:-1], kind="stable").tolist():
        train, queue = train_of[call], queues[queue_at[stops[call]]]
        queue.admit(times[call])
        on_board[train] -= leaving[call]
        if queue.head < queue.tail:
            room = trains[train].capacity - on_board[train]
            boarded, calls = queue.board(room, offers.ahead[stops[call]], place, weight)
            on[boarded], off[boarded] = call, call + calls
            by_call = np.bincount(calls, weight[boarded])
            leaving[call : call + len(by_call)] += by_call
            on_board[train] += by_call.sum()
            onward = boarded[goes_on[boarded]]
            for end in set(off[onward].tolist()):
                changing[end].append(onward[off[onward] == end] + 1)
        load[call] = on_board[train]
        # They are sent ahead now, since they may catch a train that leaves before this one does again.
        if call + 1 in changing:
            onward = np.concatenate(changing.pop(call + 1))
            ready[onward] = arrival[call + 1] + walk * walks[onward]
            next_queue = 2 * queue_of[onward] + walks[onward]
            for key in set(next_queue.tolist()):
                group = onward[next_queue == key]
                queues[key // 2].expect(ready[group[0]], group)

    departed = departure[on]
    missed = _missed(people, offers, departure, ready, departed)
    return Boarding(ready, departed, arrival[off], missed, np.maximum(load, 0))
