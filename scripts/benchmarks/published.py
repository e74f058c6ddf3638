"""A published timetable: how quickly its journeys are followed, and how far `improve` beats it."""

import datetime as dt
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxrail
from benchmarks.isolation import peak_bytes
from benchmarks.measure import Bench, Row, Timing, seconds_of
from jaxrail.days.calls import trains_from
from jaxrail.files.gtfs.service import read_published
from jaxrail.network.clock import HOUR, parse_date
from jaxrail.riders.journeys import follow

_CAPACITY, _WINDOW = 1600, (6 * HOUR, 22 * HOUR)


class _Metro(NamedTuple):
    network: jaxrail.Network
    feed: Path
    counts: Path
    date: dt.date
    aliases: str | None

    def trips_on(self, date: dt.date) -> jaxrail.Demand:
        return jaxrail.import_od(self.network, self.counts, aliases=self.aliases, date=date).demand


def _metros(bench: Bench) -> Iterator[_Metro]:
    for text in bench.published:
        if len(parts := text.split(",")) not in (3, 4):
            raise jaxrail.InputError(f"--published {text}: write FEED,COUNTS,DATE, and then any aliases file")
        network = jaxrail.import_gtfs(parts[0], whole_trains=True, capacity=_CAPACITY).network
        yield _Metro(network, Path(parts[0]), Path(parts[1]), parse_date(parts[2]), [*parts, None][3])


def journeys(bench: Bench) -> list[Row]:
    rows = []
    for metro in _metros(bench):
        network, trips = metro.network, metro.trips_on(metro.date).trips
        trains, crowd = read_published(network, metro.feed).trains, trips._replace(counts=10 * trips.counts)
        once = Timing.of([seconds_of(partial(follow, network, trips, trains, *_WINDOW)) for _ in range(3)])
        rows.append(Row(f"{network.name}: a day's journeys", once.median, "s", once.low, once.high))
        for name, factor in (("the same trains", 1), ("trains ten times as large", 10)):
            larger = [train._replace(capacity=factor * train.capacity) for train in trains]
            seconds = seconds_of(partial(follow, network, crowd, larger, *_WINDOW))
            rows.append(Row(f"ten times the people on {name}", seconds / once.median, "times as long"))
        rows.append(Row("peak memory with ten times the people", peak_bytes() / 1e9, "GB"))
    return rows


def _other_weekdays(metro: _Metro) -> Iterator[jaxrail.Demand]:
    month = (metro.date.replace(day=1) + dt.timedelta(days) for days in range(31))
    for date in month:
        if date.month == metro.date.month and date.weekday() < 5 and date != metro.date:
            try:
                yield metro.trips_on(date)
            except jaxrail.InputError as error:
                print(f"{date} is left out: {error}")


def improve(bench: Bench) -> list[Row]:
    def over(own: dict, theirs: dict, key: str) -> float:
        return float(100 * (own[key] / max(theirs[key], 1) - 1))

    rows = []
    for metro in _metros(bench):
        network, trips, began = metro.network, metro.trips_on(metro.date), time.perf_counter()
        result = jaxrail.improve(network, metro.feed, trips, end="22:00")
        jaxrail.save_improvement(result, bench.out / f"improve-{network.fingerprint}", overwrite=True)
        seconds, summary = time.perf_counter() - began, result.summary
        both, days = ([each[key] for each in (summary, summary["published"])] for key in ("journeys", "whole_day"))
        rows += [
            Row(f"{network.name}: improve, with its report", seconds, "s"),
            Row("every limit is kept, and the audit passed", summary["better"], ""),
            Row("mean wait over the published", over(both[0], both[1], "mean_wait"), "%"),
            Row("mean ride", over(both[0], both[1], "mean_ride"), "%"),
            Row("people who miss a train", over(both[0], both[1], "missed_a_train"), "%"),
            Row("the whole day's kilometres", over(days[0], days[1], "train_kilometres"), "%"),
        ]
        timetables = trains_from(network, result.timetable, _CAPACITY), read_published(network, metro.feed).trains
        gaps = []
        for demand in _other_weekdays(metro):
            own, theirs = (follow(network, demand.trips, trains, *_WINDOW).figures for trains in timetables)
            gaps.append(over(own, theirs, "mean_wait"))
        if gaps:
            work = f"mean wait on {len(gaps)} other weekdays"
            rows.append(Row(work, float(np.mean(gaps)), "%", min(gaps), max(gaps)))
    return rows
