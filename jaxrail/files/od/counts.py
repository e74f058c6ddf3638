"""Tables of trips by origin, destination and time: long, with a column per slot, or as matrices."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from jaxrail.errors import InputError
from jaxrail.files.od.dates import chosen_dates
from jaxrail.files.tables.columns import find_roles, read_counts, refuse_unnamed, role_of, without_totals
from jaxrail.files.tables.slots import Slot, row_slots, split_date
from jaxrail.files.tables.table import Table, read_tables, table_files
from jaxrail.files.tables.timed import time_columns, timed_counts
from jaxrail.files.text import guess_remark
from jaxrail.network.clock import DAY, END_OF_NIGHT
from jaxrail.network.names import NameIndex
from jaxrail.network.wording import folded, listed, quoted

_EXPECTED = "the columns origin, destination, time (or hour) and trips"


class Count(NamedTuple):
    origin: str
    destination: str
    slot: Slot
    trips: float
    date: str
    table: Table
    row: int


def _is_matrix(header: list[str], stations: NameIndex) -> bool:
    named = [bool(stations.find(name)) for name in header]
    roles = {role_of(name) for name, station in zip(header, named, strict=True) if not station}
    return sum(named) > 1 and "destination" not in roles and bool(roles & {"origin", "time"})


def _station(cell: str) -> str:
    if not cell:
        raise InputError("the station is blank")
    return cell


def _dates(table: Table, roles: dict[str, int]) -> list[str]:
    def date(cell: str) -> str:
        if not cell:
            raise InputError("the date is blank")
        return split_date(cell)[0] or folded(cell)

    if "date" in roles:
        return table.parse([roles["date"]], date)
    if "time" in roles:
        return table.parse([roles["time"]], lambda cell: split_date(cell)[0])
    return [""] * len(table.rows)


def _matrix_counts(table: Table, stations: NameIndex) -> Iterator[Count]:
    """A row for each slot and origin, and a column for each destination."""
    roles = find_roles(table, [column for column, name in enumerate(table.header) if not stations.find(name)])
    if "origin" not in roles:
        raise table.error("no column holds the origins; head it 'origin'")
    labels = [column for role, column in roles.items() if role in ("origin", "time", "date")]
    table = without_totals(table, labels, stations)
    times = time_columns(table, roles)
    if not times:
        raise table.error("no column holds the time slots; a matrix for the whole day shows no peaks")
    origins, dates = table.parse([roles["origin"]], _station), _dates(table, roles)
    counted = [column for column, name in enumerate(table.header) if name and column not in roles.values()]
    # A matrix often leaves its diagonal empty, and those trips would ride no section anyway.
    names = [folded(name) for name in table.header]
    rows = [
        ["0" if cell in ("", "-") and name == folded(origin) else cell for name, cell in zip(names, row, strict=True)]
        for origin, row in zip(origins, table.rows, strict=True)
    ]
    slots = row_slots(table, times, sparse=True)
    for row, values in enumerate(read_counts(replace(table, rows=rows), counted).tolist()):
        for column, trips in zip(counted, values, strict=True):
            yield Count(origins[row], table.header[column], slots[row], trips, dates[row], table, row)


def _pair_counts(table: Table, stations: NameIndex, notes: list[str]) -> Iterator[Count]:
    """A row for each pair of stations, or for each pair and slot."""
    roles = find_roles(table, range(len(table.header)))
    labels = [column for role, column in roles.items() if role in ("origin", "destination", "time", "date")]
    table = without_totals(table, labels, stations)
    unused = [name for column, name in enumerate(table.header) if name and column not in roles.values()]
    if unused and time_columns(table, roles):
        notes.append(f"Columns that are not used: {listed(unused)}.")
    origins, destinations = (table.parse([roles[role]], _station) for role in ("origin", "destination"))
    dates = _dates(table, roles)
    for row, slot, trips in timed_counts(table, roles, sparse=True):
        yield Count(origins[row], destinations[row], slot, trips, dates[row], table, row)


def _on_one_day(counts: list[Count], date: str | dt.date | None, source: Path, notes: list[str]) -> list[Count]:
    written = dict.fromkeys(count.date for count in counts if count.date)
    if not written:
        if date is not None:
            notes.append("The counts carry no dates, so --date has no effect.")
        return counts
    if undated := next((count for count in counts if not count.date), None):
        raise undated.table.error("this count has no date, but others have one", undated.row)
    try:
        chosen = chosen_dates(written, date)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if others := [text for text in written if text not in chosen]:
        trips = sum(count.trips for count in counts if count.date not in chosen)
        notes.append(f"{trips:,.0f} trips on other dates ({listed(others, 3)}) are not read.")
    return [count for count in counts if count.date in chosen]


def _check_unique(counts: list[Count]) -> None:
    first_in_slot = {count.slot: count for count in reversed(counts)}
    for earlier, later in pairwise(sorted(first_in_slot)):
        if later.start < earlier.end:
            one, other = first_in_slot[later], first_in_slot[earlier]
            raise one.table.error(f"slot {later} overlaps {earlier}; see {other.table.place(other.row)}", one.row)
    names = {name: folded(name) for name in {name for count in counts for name in count[:2]}}
    seen: dict[tuple[str, str, Slot], Count] = {}
    for count in counts:
        first = seen.setdefault((names[count.origin], names[count.destination], count.slot), count)
        if first is not count:
            raise count.table.error(
                f"{quoted(count.origin)} to {quoted(count.destination)} in slot {count.slot} appears twice; "
                f"see {first.table.place(first.row)}",
                count.row,
            )


def read_trip_counts(
    source: Path, stations: NameIndex, date: str | dt.date | None, encoding: str | None, notes: list[str]
) -> list[Count]:
    """One day's counts from a file or a folder, with the small hours at the end of the day."""

    def is_header(cells: list[str]) -> bool:
        return {"origin", "destination"} <= set(map(role_of, cells)) or _is_matrix(cells, stations)

    counts: list[Count] = []
    for file in table_files(source):
        for table in read_tables(file, is_header, _EXPECTED, encoding=encoding, names=stations.names):
            refuse_unnamed(table, range(len(table.header)))
            matrix = _is_matrix(table.header, stations)
            counts.extend(_matrix_counts(table, stations) if matrix else _pair_counts(table, stations, notes))
            if table.guessed_encoding:
                notes.append(f"{file.name} is {guess_remark(table.guessed_encoding)}.")
    counts = _on_one_day(counts, date, source, notes)
    if all(count.slot.start < DAY for count in counts):
        counts = [
            count._replace(slot=count.slot.next_day()) if count.slot.end <= END_OF_NIGHT else count for count in counts
        ]
    _check_unique(counts)
    return counts
