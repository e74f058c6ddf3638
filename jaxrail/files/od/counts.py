"""One day's counts from several tables, joined and checked against each other."""

from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise

import numpy as np

from jaxrail.errors import InputError
from jaxrail.files.od.doubles import refuse_added_exits, refuse_copied_logs, refuse_files_of_several_days, without_sums
from jaxrail.files.od.layout import Layout
from jaxrail.files.od.stations import StationNames
from jaxrail.files.od.tally import WHOLE_DAY, Tally, tally
from jaxrail.files.od.unused import carried
from jaxrail.files.tables.columns import is_number
from jaxrail.files.tables.headings import likely_role
from jaxrail.files.tables.repeats import Part, locate, names_months, refuse_several_days, summed_over
from jaxrail.files.tables.selection import Selection
from jaxrail.files.tables.slots import small_hours_last
from jaxrail.files.tables.table import Coded, T, Table
from jaxrail.network.clock import TimeSlot
from jaxrail.network.wording import folded, listed, quoted

_CUMULATIVE_SLOTS, _LARGE_READING = 4, 100_000


def _joined(columns: Sequence[Coded[T]], same: Callable[[T], Hashable] = lambda value: value) -> Coded[T]:
    """Columns end to end. Values that are the `same` take their first spelling."""
    number: dict[Hashable, tuple[int, T]] = {}
    codes = []
    for values, old in columns:
        new = [number.setdefault(same(value), (len(number), value))[0] for value in values]
        codes.append(np.array(new, np.min_scalar_type(len(number)))[old])
    return Coded([value for _, value in number.values()], np.concatenate(codes))


def _refuse_overlaps(slots: Coded[TimeSlot], parts: Sequence[Part]) -> None:
    for earlier, later in pairwise(sorted(slots.values)):
        if later.start < earlier.end:
            (table, row), (other, other_row) = (
                locate(parts, int(slots.test(slot.__eq__).argmax())) for slot in (later, earlier)
            )
            raise table.error(f"slot {later} overlaps {earlier}; see {other.place(other_row)}", row)


def _summed_over(counts: Tally, parts: Sequence[Part], names: StationNames, source: str, has_trips: bool) -> list[str]:
    def describe(count: int) -> str:
        origin, destination = (values[codes[count]] for values, codes in (counts.origin, counts.destination))
        slot = counts.slot.values[counts.slot.codes[count]]
        what = (
            f"{quoted(origin)} to {quoted(destination)}"
            if has_trips
            else f"the count of {destination} at {quoted(origin)}"
        )
        return what if slot == WHOLE_DAY else f"{what} in slot {slot}"

    ends = [_joined([column], folded) for column in (counts.origin, counts.destination)]
    keys = np.ravel_multi_index(
        [ends[0].codes, ends[1].codes, counts.slot.codes],
        [len(ends[0].values), len(ends[1].values), len(counts.slot.values)],
    )
    # Counts that are not used may repeat: stations outside the network may share a name.
    used = carried([counts.origin, counts.destination][: 1 + has_trips], names)
    return summed_over(parts, np.where(used, keys, -1 - np.arange(len(keys))), counts.people * used, source, describe)


def _refuse_second_station(table: Table, layout: Layout, unused: list[int], names: StationNames) -> None:
    """Trips whose other end has an unknown heading must not pass for entries."""
    station = layout.roles["station"]
    for column in unused:
        if not table.mostly(column, is_number) and table.mostly(column, names.find):
            pairs = table.parse([station, column], lambda *pair: {tuple(names.find_loosely(name)) for name in pair})
            if 2 * sum(len(found - {()}) > 1 for found in pairs.values) > len(pairs.values):
                raise table.error(
                    f"{quoted(table.header[station])} and {quoted(table.header[column])} both hold stations; "
                    "for trips, name them with --column origin=HEADING --column destination=HEADING"
                )


def _refuse_meter_readings(counts: Tally, source: str) -> None:
    """Turnstile files give running totals, which hardly change over a day beside their size."""
    series = np.zeros([len(column.values) for column in (counts.origin, counts.destination, counts.slot)])
    np.add.at(series, (counts.origin.codes, counts.destination.codes, counts.slot.codes), counts.people)
    readings = [row[row > 0] for row in series.reshape(-1, series.shape[-1]) if (row > 0).sum() >= _CUMULATIVE_SLOTS]
    running = sum(bool(_LARGE_READING < row.min() < row.max() < 1.2 * row.min()) for row in readings)
    if 2 * running > len(readings):
        raise InputError(f"{source}: the counts look like running totals; give the people in each slot instead")


def join_counts(
    tables: Sequence[tuple[Table, Layout]],
    names: StationNames,
    selection: Selection,
    source: str,
    notes: list[str],
    *,
    daily: bool,
    on_calendar: bool,
    days: float | None,
) -> Tally:
    """The counts of `tables`, which are all of one kind, with the small hours at the end of the day."""
    tallies, parts = zip(*(tally(*each, names, selection, notes, daily=daily) for each in tables), strict=True)
    kind, entry = tables[0][1], selection.entry
    notes += sorted({doubt for table, _ in tables for doubt in table.doubts})
    for value in entry.unmet.values():
        raise InputError(f"{source}: --entry finds no row that says {quoted(value)}, only {listed(entry.met)}")
    if entry.refused:
        notes.append(f"Rows that say {listed(map(quoted, entry.refused))} are taken as exits.")
    if daily and (
        timed := next((p for t, p in zip(tallies, parts, strict=True) if t.slot.values != [WHOLE_DAY]), None)
    ):
        raise timed.table.error("the counts have times of their own, so leave out --profile")
    slots = _joined([each.slot for each in tallies])
    counts = Tally(
        _joined([each.origin for each in tallies]),
        _joined([each.destination for each in tallies]),
        Coded(small_hours_last(slots.values), slots.codes),
        np.concatenate([each.people for each in tallies]),
    )
    unused = list(dict.fromkeys(part.table.label(column) for part in parts for column in part.unused))
    if on_calendar:
        # One date may span two weekdays, at midnight, but never two types of day.
        refuse_several_days(parts, source, [heading for heading in unused if "type" in folded(heading)])
    else:
        refuse_several_days(parts, source)
        if not days and (months := [heading for heading in unused if names_months(heading)]):
            notes.append(
                f"The counts are taken as those of one day. If they are totals for the {quoted(months[0])}, "
                "give its number of days with --days."
            )
    for (table, layout), part in zip(tables, parts, strict=True):
        if "station" in layout.roles:
            _refuse_second_station(table, layout, part.unused, names)
        if layout.shape == "matrix" and layout.has_trips:
            side, top = ("origin", "destination") if "origin" in layout.roles else ("destination", "origin")
            column = layout.roles[side]
            if daily or likely_role(table.header[column]) != "origin":
                notes.append(
                    f"The rows of the matrix are taken as {side}s; if they are {top}s, add --column {top}={column + 1}."
                )
    summed = unused
    if kind.journeys:
        refuse_copied_logs(tallies, parts)
        notes.append(f"Each row is taken as one {'party' if 'count' in kind.roles else 'traveller'}.")
    else:
        _refuse_overlaps(counts.slot, parts)
        if summed := _summed_over(counts, parts, names, source, kind.has_trips):
            notes.append(
                f"Rows that differ only in {listed(map(quoted, summed))} are summed; --where chooses among them."
            )
        unused = [heading for heading in unused if heading not in summed]
        if not kind.has_trips:
            _refuse_meter_readings(counts, source)
    if not on_calendar and (kind.journeys or summed):
        refuse_files_of_several_days(parts, source)
    if not (kind.has_trips or {*kind.roles, *selection.absent} & {"direction", "entries", "exits"}):
        refuse_added_exits(counts, parts, summed, names, source)
    if unused:
        notes.append(f"Columns that are not used: {listed(unused, 12)}.")
    counts = counts if kind.journeys else without_sums(counts, names, notes, has_trips=kind.has_trips)
    if days:
        notes.append(f"The counts are divided by {days:g} days.")
    return counts._replace(people=counts.people.astype(float) / days) if days else counts
