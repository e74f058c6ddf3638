"""Counts by time, for tables in which each row names what was counted."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Integer

from jaxrail.files.tables.columns import is_number, read_counts
from jaxrail.files.tables.headings import gate_of, role_of
from jaxrail.files.tables.selection import Selection, columns_found
from jaxrail.files.tables.slots import column_slots, is_slot, row_slots, split_date
from jaxrail.files.tables.table import Table
from jaxrail.network.clock import TimeSlot


class Timed(NamedTuple):
    """`people[r, c]` stand in row `r` and column `counted[c]`, and belong to `slots[slot[r, c]]`."""

    counted: list[int]
    people: Float[np.ndarray, "row counted"]
    slots: list[TimeSlot]
    slot: Integer[np.ndarray, "#row #counted"]


def split_gate(heading: str) -> tuple[str, str | None]:
    """The slot and the gate in a heading such as "07-08 entries", or else the heading alone."""
    heading = heading.replace("_", " ")
    if is_slot(heading):
        return heading, None
    (rest, _, last), (first, _, others) = heading.rpartition(" "), heading.partition(" ")
    for slot, word in ((rest, last), (others, first)):
        if (gate := gate_of(word)) and is_slot(slot):
            return slot, gate
    return heading, None


def slot_columns(table: Table, taken: Collection[int] = ()) -> list[int]:
    return [column for column, name in enumerate(table.header) if column not in taken and is_slot(split_gate(name)[0])]


def time_columns(table: Table, roles: Mapping[str, int], selection: Selection) -> list[int]:
    """The column of slots, or those of their starts and ends. A date column may carry the time."""
    start = roles.get("time")
    sure = start is not None and ("time" in selection.columns or role_of(table.header[start]))
    if not sure and len(slot_columns(table, roles.values())) > 1:
        return []
    if start is None and "date" in roles:
        stamps = map(split_date, table.values(roles["date"]))
        # A workbook gives every date a time of midnight.
        start = roles["date"] if any(date and time.strip("0:.") for date, time in stamps) else None
    if start is None:
        return []
    return [start, roles["end"]] if "end" in roles else [start]


def count_column(table: Table, roles: Mapping[str, int]) -> int:
    if not roles.keys() & {"count", "total"}:
        found = columns_found(table.header)
        raise table.error(f"no column holds the counts; name one of {found} with --column count=HEADING")
    return roles["count"] if "count" in roles else roles["total"]


def long_counts(table: Table, times: Sequence[int], counted: list[int], *, sparse: bool) -> Timed:
    """Counts in rows that each have their slot."""
    slots, codes = row_slots(table, times, sparse=sparse)
    return Timed(counted, read_counts(table, counted), slots, codes[:, None])


def wide_counts(table: Table, roles: Mapping[str, int], *, sparse: bool) -> Timed:
    """Counts under a heading for each slot. Text is remarks, and so are named numbers to either side of the slots."""
    timed = slot_columns(table, roles.values())
    if not timed:
        found = columns_found(table.header)
        raise table.error(f"no column holds the time slots; name one of {found} with --column time=HEADING")
    counted = [
        column
        for column, name in enumerate(table.header)
        if column in timed
        # Anything else that looks like a slot's column is refused below, not skipped.
        or (
            name
            and column not in roles.values()
            and (timed[0] < column < timed[-1] or name[0].isdecimal())
            and table.mostly(column, is_number)
        )
    ]
    slots = column_slots(table, {column: split_gate(table.header[column])[0] for column in counted}, sparse=sparse)
    return Timed(counted, read_counts(table, counted), slots, np.arange(len(counted))[None, :])
