"""Counts by time, for tables in which each row names what was counted."""

from collections.abc import Iterator

from jaxrail.files.tables.columns import read_counts
from jaxrail.files.tables.slots import Slot, column_slots, is_slot, row_slots, split_date
from jaxrail.files.tables.table import Table


def time_columns(table: Table, roles: dict[str, int]) -> list[int]:
    """The column of slots, or those of their starts and ends. A date column may carry the time."""
    start = roles.get("time")
    if start is None and "date" in roles:
        stamps = map(split_date, {row[roles["date"]] for row in table.rows})
        # A workbook gives every date a time of midnight.
        start = roles["date"] if any(date and time.strip("0:") for date, time in stamps) else None
    if start is None:
        return []
    return [start, roles["end"]] if "end" in roles else [start]


def timed_counts(table: Table, roles: dict[str, int], *, sparse: bool) -> Iterator[tuple[int, Slot, float]]:
    """Row, slot and count from a long table, or from a wide one with a column for each slot."""
    if times := time_columns(table, roles):
        if not roles.keys() & {"count", "total"}:
            raise table.error("no column holds the counts; head it 'passengers'")
        counted = [roles["count"] if "count" in roles else roles["total"]]
        slots = [[slot] for slot in row_slots(table, times, sparse=sparse)]
    else:
        counted = [column for column, name in enumerate(table.header) if name and column not in roles.values()]
        if not any(is_slot(table.header[column]) for column in counted):
            raise table.error("no column holds the time slots; head it 'time' or 'hour'")
        slots = [column_slots(table, counted, sparse=sparse)] * len(table.rows)
    for row, counts in enumerate(read_counts(table, counted).tolist()):
        for slot, people in zip(slots[row], counts, strict=True):
            yield row, slot, people
