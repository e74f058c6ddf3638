"""The planner's question: the same people, trains and kilometres, with less waiting."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxrail.days.calls import trains_from
from jaxrail.days.improvement import verdict
from jaxrail.days.improvement.audited import violations
from jaxrail.days.improvement.budget import timetables
from jaxrail.days.improvement.line_day import LineDay
from jaxrail.days.improvement.service import service_of, trains_out
from jaxrail.days.journeys import (
    PROPOSED,
    PUBLISHED,
    demand_with_trips,
    journey_notes,
    loads_table,
    seconds_between,
    waits_table,
)
from jaxrail.days.notebooks import Shown
from jaxrail.errors import InputError
from jaxrail.files.gtfs.service import read_published
from jaxrail.files.network_file import NetworkSource, network_from
from jaxrail.jobs.precision import single_precision
from jaxrail.network.clock import DAY, ClockSource, clock_from, format_clock
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network
from jaxrail.network.spec import CostSpec, PassengerSpec
from jaxrail.riders.journeys import follow


@dataclass(frozen=True, eq=False, repr=False)
class Improvement(Shown):
    """A proposed timetable beside the published one, as `improve` returns it.

    A notebook shows it as a table. [A better timetable](../better-timetable.md#what-it-writes) explains the summary.

    Attributes:
        network: The network that was planned for.
        summary: The verdict, and the figures of both timetables. `summary["better"]` says whether the proposal keeps
            every limit and wins.
        timetable: One row for each stop of each proposed train. Times are in seconds after midnight.
        waits: The waits under both timetables between `start` and `end`, with the columns of `JourneysResult.waits`.
        loads: The loads under both timetables between `start` and `end`, with the columns of `JourneysResult.loads`.
        day_loads: The same loads over the whole day.
        dates: The dates on which the published timetable runs. The new feed gets the same.
        agency_url: The address of the published feed's agency, which the new feed keeps.
    """

    network: Network
    summary: dict[str, Any]
    timetable: pd.DataFrame
    waits: pd.DataFrame
    loads: pd.DataFrame
    day_loads: pd.DataFrame
    dates: list[dt.date]
    agency_url: str


def require_whole_trains(network: Network) -> None:
    if (network.min_units, network.max_units) != (0, 1):
        raise InputError(
            f"improve plans whole trains, and those of network {network.name} have {network.min_units} to "
            f"{network.max_units} units; make the network with `jaxrail import-gtfs FEED --whole-trains --capacity N`"
        )


def _for_planning(network: Network, capacity: float, first_train: np.ndarray) -> Network:
    """The same metro with riding passengers, hours of waiting as its whole cost, and slots from early enough."""
    spec, begins = network.spec, max(math.floor((first_train - network.phase).min()), 0)
    changes = {
        "timetable": spec.timetable.model_copy(update={"first_departure": format_clock(begins)}),
        "trains": spec.trains.model_copy(update={"capacity": capacity}),
        "passengers": PassengerSpec(model="riding"),
        "cost": CostSpec(waiting=1 / 3600, energy=0),
    }
    return Network(spec.model_copy(update=changes))


def _dates_note(dates: Sequence[dt.date]) -> str:
    return (
        f"The published timetable runs from {dates[0]} to {dates[-1]}, and the new feed has the same days. "
        "If the trips are more recent, part of any gain may be one that the operator has since made."
    )


@single_precision
def improve(
    network: NetworkSource,
    feed: str | Path,
    trips: Demand | str | Path,
    *,
    capacity: float | None = None,
    date: str | dt.date | None = None,
    start: ClockSource = "06:00",
    end: ClockSource = "20:00",
    routes: Sequence[str] = (),
    encoding: str | None = None,
    progress: Callable[[int], None] = lambda steps: None,
) -> Improvement:
    """Plan a whole service day with less waiting, on the trains and kilometres of a published timetable.

    Both timetables are judged as by `journeys`. Nothing is written; see `save_improvement`.

    Args:
        network: The metro, as a file or what `load_network` returns. It must have whole trains, as
            `import_gtfs(..., whole_trains=True)` makes them.
        feed: The published timetable, as a GTFS zip file or folder.
        trips: People by origin, destination and time, as a file or from `read_trips`.
        capacity: The people that a train holds. By default it is the network's.
        date: The day whose timetable is read, such as `"2025-08-05"`. By default it is a typical weekday.
        start: The comparison covers the people who enter from this clock time on.
        end: The comparison covers the people who enter until this clock time.
        routes: The ids or names of the feed's routes to read. By default they are its metro routes.
        encoding: The code page of files that are not Unicode. By default it is detected.
        progress: A function that is called with the number of steps of the descent that have just finished.

    Returns:
        The best proposal that was found, even if it does not win. Check `summary["better"]` before you use it.

    Raises:
        InputError: An argument or a file is wrong, the network does not have whole trains, or no published train
            carries anybody between `start` and `end`.
        InfeasibleError: A line's trains and slots cannot keep its longest gap.
    """
    network, start, end = network_from(network), clock_from("start", start), clock_from("end", end)
    require_whole_trains(network)
    window, demand = seconds_between(start, end), demand_with_trips(network, trips, encoding)
    theirs = read_published(network, feed, capacity=capacity, date=date, routes=routes, encoding=encoding)
    published, judged = (
        service_of(network, theirs.trains, *window),
        follow(network, demand.trips, theirs.trains, *window),
    )
    if judged.figures["mean_wait"] is None or not published.kilometres.any():
        raise InputError(f"{feed}: no train carries anybody who enters between {start} and {end}; check those times")

    planning = _for_planning(network, capacity or network.capacity, published.first)
    fleets = [trains_out(network, theirs.trains, line) for line in range(network.lines)]
    days = [
        LineDay.like(planning, line, published, min(fleet, network.fleet[line]), window)
        for line, fleet in enumerate(fleets)
        if fleet and published.day_kilometres[line]
    ]
    found = timetables(days, demand, published, progress)
    calls = [
        pd.concat([day.calls(own.times) for day, own in zip(days, each, strict=True)], ignore_index=True)
        for each in found
    ]
    trains, *others = (trains_from(network, each, planning.capacity) for each in calls)
    all_day = {
        name: follow(network, demand.trips, own, 0, 2 * DAY)
        for name, own in ((PROPOSED, trains), (PUBLISHED, theirs.trains))
    }
    both = {PROPOSED: follow(network, demand.trips, trains, *window), PUBLISHED: judged}
    curve = [both[PROPOSED].figures, *(follow(network, demand.trips, other, *window).figures for other in others)]
    broken, proposed = violations(days, [own.times for own in found[0]]), service_of(network, trains, *window)

    lines = [
        {
            "line": name,
            "trains": calls[0].loc[calls[0]["line"] == name, "block_id"].nunique(),
            "longest_gap": proposed.longest_gap[line],
            "train_kilometres": proposed.kilometres[line],
            PUBLISHED: {
                "trains": fleets[line],
                "longest_gap": published.longest_gap[line],
                "train_kilometres": published.kilometres[line],
            },
        }
        for line, name in enumerate(network.line_names)
    ]
    summary: dict[str, Any] = {
        "journeys": both[PROPOSED].figures,
        "whole_day": all_day[PROPOSED].figures,
        PUBLISHED: {"journeys": judged.figures, "whole_day": all_day[PUBLISHED].figures},
        "lines": lines,
        "curve": sorted(curve, key=lambda figures: figures["train_kilometres"] or 0),
        "violations": len(broken),
        "first_violations": [str(violation) for violation in broken[:10]],
        "network": network.name,
        "feed": theirs.source,
        "demand": demand.description,
        "capacity": planning.capacity,
        "from": start,
        "to": end,
        "not_respected": verdict.not_respected(network, days, theirs.trains),
        "notes": theirs.notes + journey_notes(both) + [_dates_note(theirs.dates)] * bool(theirs.dates),
    }
    tables = waits_table(network, both), loads_table(network, both), loads_table(network, all_day)
    return Improvement(
        network, verdict.judgement(summary) | summary, calls[0], *tables, theirs.dates, theirs.agency_url
    )
