"""The counts in a table of any layout, as arrays with one element for each count."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Integer

from jaxrail.errors import InputError
from jaxrail.files.od.layout import Layout, direction_of
from jaxrail.files.od.stations import StationNames
from jaxrail.files.od.unused import without_unused_counts
from jaxrail.files.tables.columns import is_number, read_counts
from jaxrail.files.tables.headings import likely_role
from jaxrail.files.tables.repeats import Part, names_days, numbers_rows, unused_columns
from jaxrail.files.tables.scan import PANDAS_ADVICE
from jaxrail.files.tables.selection import Selection, columns_found
from jaxrail.files.tables.slots import is_slot, moment, row_slots
from jaxrail.files.tables.table import Coded, T, Table
from jaxrail.files.tables.timed import (
    Timed,
    count_column,
    long_counts,
    slot_columns,
    split_gate,
    time_columns,
    wide_counts,
)
from jaxrail.network.clock import DAY, TimeSlot
from jaxrail.network.wording import listed, quoted

WHOLE_DAY = TimeSlot(0, DAY)
_JOURNEY_SLOT = 900
_NO_STATION = ("entries", "exits", "count", "date")


class Tally(NamedTuple):
    """People from `origin` to `destination`. In totals by station, the destination is `entries` or `exits`."""

    origin: Coded[str]
    destination: Coded[str]
    slot: Coded[TimeSlot]
    people: Float[np.ndarray, " count"]


def _station(cell: str) -> str:
    if not cell:
        raise InputError("the station is blank")
    return cell


def _gate(cell: str, heading: str, selection: Selection) -> str:
    if selection.entry.wanted:
        return "entries" if selection.entry.passes(cell) else "exits"
    if gate := direction_of(cell):
        return gate
    raise InputError(f"{quoted(cell)} is neither an entry nor an exit; {entry_advice(heading, cell)}")


def entry_advice(heading: str, value: str) -> str:
    return (
        f'say which value is the entry, as in --entry "{heading.removeprefix("column ")}={value}", '
        "or give --column direction=none if all rows are entries"
    )


def _journey_slot(cell: str) -> TimeSlot:
    time = moment(cell)
    if time is None:
        raise InputError(f"{quoted(cell)} is not a time such as 07:03" if cell else "the time is blank")
    start = time - time % _JOURNEY_SLOT
    return TimeSlot(start, start + _JOURNEY_SLOT)


def _by_row(column: Coded[T]) -> Coded[T]:
    return Coded(column.values, column.codes[:, None])


def _by_column(values: Iterable[T]) -> Coded[T]:
    values = list(values)
    return Coded(values, np.arange(len(values), dtype=np.int32)[None, :])


def _station_columns(table: Table, roles: dict[str, int], names: StationNames) -> list[int]:
    """The columns of a matrix. Those of stations that the network lacks count too, so that they are reported."""
    return [
        column
        for column in unused_columns(table, set(roles.values()))
        if names.find_loosely(name := table.header[column])
        or (table.mostly(column, is_number) and not (numbers_rows(name) or likely_role(name) in _NO_STATION))
    ]


def _without_times(table: Table, unused: list[int]) -> InputError:
    numbered = [table.header[c] for c in unused if re.search(r"\d", table.header[c]) and table.mostly(c, is_number)]
    if len(numbered) > 2:
        return table.error(f"if {listed(numbered, 3)} are time slots, head them as in 07:00-08:00. {PANDAS_ADVICE}")
    naming = f", or name one of {columns_found(table.header)} with --column time=HEADING"
    return table.error(
        "no column holds the time slots, so the times of the trips are missing; spread a day's counts over the "
        f"hours with --profile FILE{naming if any(table.mostly(column, is_slot) for column in unused) else ''}"
    )


def _timed(
    table: Table, layout: Layout, names: StationNames, selection: Selection, notes: list[str], *, daily: bool
) -> Timed:
    roles = layout.roles
    if layout.journeys:
        time, counted = roles["time"], [roles["count"]] if "count" in roles else []
        exact = table.mostly(time, lambda cell: moment(cell) is not None)
        slots, codes = table.parse([time], _journey_slot) if exact else row_slots(table, [time], sparse=True)
        table = without_unused_counts(table, layout, counted, names, notes)
        people = read_counts(table, counted) if counted else np.ones((table.size, 1), np.float32)
        return Timed(counted, people, slots, codes[:, None])
    times = time_columns(table, roles, selection)
    if layout.shape == "matrix":
        counted = _station_columns(table, roles, names)
        sides = (table.header[column] for column in unused_columns(table, {*counted, *roles.values()}))
        if not (layout.has_trips or times or roles.keys() & {"date", "direction"} or any(map(names_days, sides))):
            raise table.error("no column holds the origins; name it with --column origin=NUMBER")
    elif not times and (slots_at := slot_columns(table, roles.values())):
        return wide_counts(without_unused_counts(table, layout, slots_at, names, notes), roles, sparse=True)
    else:
        counted = [roles[gate] for gate in ("entries", "exits") if gate in roles] or [count_column(table, roles)]
    table = without_unused_counts(table, layout, counted, names, notes)
    if times:
        return long_counts(table, times, counted, sparse=True)
    if not daily:
        raise _without_times(table, unused_columns(table, {*counted, *(roles[r] for r in roles if r != "end")}))
    return Timed(counted, read_counts(table, counted), [WHOLE_DAY], np.zeros((1, 1), np.uint8))


def _gates(table: Table, layout: Layout, counted: list[int], selection: Selection, notes: list[str]) -> Coded[str]:
    """Whether each count is of entries or of exits."""
    if (side := layout.roles.get("direction")) is not None:
        return _by_row(table.parse([side], lambda cell: _gate(cell, table.label(side), selection)))
    role = {column: role for role, column in layout.roles.items() if role in ("entries", "exits")}
    gates = [role.get(column) or split_gate(table.header[column])[1] for column in counted] or [None]
    if all(gates):
        return _by_column(map(str, gates))
    if any(gates):
        raise table.error(
            "the heading does not say whether these are entries or exits", column=counted[gates.index(None)]
        )
    gate = layout.gate or "entries"
    notes.append(f"The counts{f' in sheet {table.sheet}' if table.sheet else ''} are taken as {gate} by station.")
    return _by_column([gate])


def tally(
    table: Table, layout: Layout, names: StationNames, selection: Selection, notes: list[str], *, daily: bool
) -> tuple[Tally, Part]:
    """A table's counts and where each stands. With `daily`, it may have no times."""
    roles, timed = layout.roles, _timed(table, layout, names, selection, notes, daily=daily)

    def stations(role: str) -> Coded[str]:
        if role not in roles:
            return _by_column(table.header[column] for column in timed.counted)
        # A log has journeys with no tap at one end, which are reported as not placed.
        return _by_row(table.parse([roles[role]], str if layout.journeys else _station))

    def flat(codes: Integer[np.ndarray, "#row #counted"]) -> Integer[np.ndarray, " count"]:
        return np.broadcast_to(codes, timed.people.shape).ravel()

    if layout.has_trips:
        ends = stations("origin"), stations("destination")
    else:
        ends = stations("station"), _gates(table, layout, timed.counted, selection, notes)
    origin, destination = (Coded(values, flat(codes)) for values, codes in ends)
    rows = flat(np.arange(table.size, dtype=np.int32)[:, None])
    part = Part(table, rows, unused_columns(table, {*roles.values(), *timed.counted}))
    return Tally(origin, destination, Coded(timed.slots, flat(timed.slot)), timed.people.ravel()), part
