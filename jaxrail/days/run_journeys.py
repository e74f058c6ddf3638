"""The journeys of a run, which need trains on both sides of its window.

Before the window the simulator runs the plain timetable. After it, every controller hands back to that same
timetable, so that queues left at the end are paid for and nothing can be gained out there.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxrail.days.baselines import Driven
from jaxrail.days.calls import trains_from
from jaxrail.days.day_tables import timetable_table
from jaxrail.days.journeys import JourneysResult, journey_notes, loads_table, waits_table
from jaxrail.network.network import Network, Window
from jaxrail.riders.journeys import follow
from jaxrail.sim.audit.ledger import Ledger
from jaxrail.sim.day import Day
from jaxrail.sim.rules.depot import shortest_window
from jaxrail.sim.rules.plain import plain_units, plain_units_at

# Trains go on for so many round trips after the last person has entered.
_TRIPS_TO_CLEAR = 2
_NEAR_ENOUGH = 0.05


def _dispatches(network: Network, window: Window, driven: Driven, until: float) -> Iterator[np.ndarray]:
    """Each line's lengths, from the oldest train that is under way in slot 0."""
    fleet, memory, oldest = np.asarray(driven.start.fleet), network.dispatch_memory, network.offset[network.last]
    before = np.asarray(plain_units_at(network, fleet, np.arange(-oldest.max(), window.slot)[:, None]))
    known = np.concatenate([driven.start.dispatched, driven.plan.units])
    newest = known[np.arange(memory)[:, None] + window.counts, np.arange(network.lines)]
    more = np.maximum(network.slots_after(until) - window.first - window.counts, 0)
    more += _TRIPS_TO_CLEAR * network.round_trip
    after = np.asarray(plain_units(network, fleet, newest, int(more.max())))
    for line, away in enumerate(shortest_window(network)):
        units = [*before[oldest.max() - oldest[line] : oldest.max() + window.first[line], line]]
        units.extend(known[memory : memory + window.counts[line], line])
        for wish in after[: more[line], line]:
            # While long trains are still out, the depot may have only a short one.
            free = fleet[line] - sum(units[len(units) - away + 1 :])
            units.append(min(wish, max(free, network.min_units)))
        yield np.array(units, int)


def _line_calls(
    network: Network, window: Window, line: int, units: np.ndarray, controlled: pd.DataFrame, fleet: int
) -> pd.DataFrame:
    """The `controlled` calls as they were, those before them on time, and those after as early as the rules allow."""
    rules, own = network.spec.timetable, np.flatnonzero(network.line == line)
    oldest = network.offset[own[-1]]
    dispatch = np.flatnonzero(units) - oldest
    units, slot = units[dispatch + oldest], dispatch[:, None] + network.offset[own]
    departure = network.start_time + dispatch[:, None] * network.headways[line] + network.phase[own]
    arrival = departure - rules.dwell
    controlled = controlled[controlled["platform"].isin(own)]
    call = controlled["platform"].to_numpy() - own[0]
    cells = np.searchsorted(dispatch, controlled["slot"] - network.offset[own[call]]), call
    arrival[cells], departure[cells] = controlled["arrival"], controlled["departure"]

    quickest, slowest = (network.run[own[:-1]] * (1 + sign * rules.slack) for sign in (-1, 1))
    least, sent = np.append(0, (quickest + rules.min_dwell).cumsum()), units.cumsum()
    open_to_change = slot >= window.first[line] + window.counts[line]
    for train in np.flatnonzero(open_to_change[:, -1]):
        clear = departure[train - 1] + rules.min_headway if train else np.full(len(own), -np.inf)
        earliest = np.maximum(departure[train], clear + rules.min_dwell)
        earliest[:-1] = np.maximum(earliest[:-1], clear[1:] - slowest)
        if sent[train] > fleet:
            earliest[0] = max(earliest[0], departure[np.searchsorted(sent, sent[train] - fleet), -1] + rules.turnaround)
        free = open_to_change[train]
        earliest = np.maximum.accumulate(np.where(free, earliest, departure[train]) - least) + least
        departure[train, free] = earliest[free]
        reached = np.append(departure[train, 0] - rules.dwell, departure[train, :-1] + quickest)
        arrival[train, free] = np.maximum(arrival[train], np.maximum(reached, clear))[free]

    trains, calls = np.nonzero(slot >= 0)
    columns = {"dispatch": dispatch[trains], "platform": own[calls], "units": units[trains]}
    # In whole seconds, so that a feed of these calls gives the same journeys.
    return pd.DataFrame(columns | {"arrival": arrival[slot >= 0].round(), "departure": departure[slot >= 0].round()})


def whole_day_calls(network: Network, window: Window, driven: Driven, until: float) -> pd.DataFrame:
    """The calls, as `days.calls` describes them, from slot 0 until people who enter by `until` are long gone."""
    controlled = timetable_table(network, window, *driven)
    tables = (
        _line_calls(network, window, line, units, controlled, int(driven.start.fleet[line]))
        for line, units in enumerate(_dispatches(network, window, driven, until))
    )
    return pd.concat(tables, ignore_index=True)


class RunJourneys(NamedTuple):
    """`figures` are in the order of the timetables. The tables are the controller's and any published one's."""

    figures: list[dict[str, Any]]
    waits: pd.DataFrame
    loads: pd.DataFrame
    calls: pd.DataFrame
    notes: list[str]


def run_journeys(
    day: Day, hours: tuple[float, float], timetables: Mapping[str, Driven], against: JourneysResult | None
) -> RunJourneys:
    """Follow the day's trips on each of `timetables`, of which the controller's is the first."""
    network, trips = day.network, day.demand.trips
    until, judged, followed = max(hours[1], *(slot.end for slot in trips.slots)), {}, {}
    for name, driven in timetables.items():
        # The best constant length is often the plain timetable itself.
        if id(driven) not in followed:
            calls = whole_day_calls(network, day.window, driven, until)
            followed[id(driven)] = calls, follow(network, trips, trains_from(network, calls, network.capacity), *hours)
        judged[name] = followed[id(driven)][1]

    name, (calls, own) = next(iter(timetables)), next(iter(followed.values()))
    dispatched = calls.groupby([network.line[calls["platform"]], "dispatch"])["departure"].transform("min")
    waits, loads, notes = waits_table(network, {name: own}), loads_table(network, {name: own}), journey_notes(judged)
    notes += flattery_notes(network, timetables[name].ledger, waits)
    if against:
        waits = pd.concat([waits, against.waits], ignore_index=True)
        loads = pd.concat([loads, against.loads], ignore_index=True)
        notes += [note for note in against.summary["notes"] if note not in notes]
    if day.scenario and day.scenario.surges:
        notes.append("The journeys are those of the trips alone: a surge has no destinations, so it is not among them.")
    figures = [dict(each.figures) for each in judged.values()]
    return RunJourneys(figures, waits, loads, calls[dispatched <= own.last_arrival].reset_index(drop=True), notes)


def flattery_notes(network: Network, ledger: Ledger, waits: pd.DataFrame) -> list[str]:
    """Says so if the riding model's waiting is well below that of the journeys, whose `waits` are for the same trains.

    The two count different stretches of the day, so they are compared by the boarding.
    """
    if not network.riding or not ledger.boarded.any() or not waits["boardings"].any():
        return []
    modelled = ledger.waiting_seconds.sum() / ledger.boarded.sum()
    followed = (waits["mean_wait"] * waits["boardings"]).sum() / waits["boardings"].sum()
    if modelled >= (1 - _NEAR_ENOUGH) * followed:
        return []
    return [
        f"People wait {followed:.0f} s for each train by their journeys, but {modelled:.0f} s in the riding model, "
        "which the cost comes from. The model stops counting when the run ends, and is too hopeful where trains stay "
        "full. Trust the journeys."
    ]
