"""The layouts of a demand table, each brought to one list of counts by section and slot."""

from collections.abc import Iterator
from typing import NamedTuple

from jaxrail.errors import InputError
from jaxrail.files.tables.columns import find_roles, read_counts, refuse_unnamed, role_of, without_totals
from jaxrail.files.tables.slots import Slot, is_slot, row_slots
from jaxrail.files.tables.table import Table
from jaxrail.files.tables.timed import timed_counts
from jaxrail.network.names import SectionIndex


class Entry(NamedTuple):
    platform: int
    slot: Slot
    people: float
    table: Table
    row: int


def _names_sections(header: list[str]) -> bool:
    roles = set(map(role_of, header))
    return "section" in roles or {"origin", "destination"} <= roles


def is_demand_header(cells: list[str], sections: SectionIndex) -> bool:
    if any(sections.find(cell) for cell in cells):
        return True
    return _names_sections(cells) and sum(bool(role_of(cell)) or is_slot(cell) for cell in cells) >= 3


def _mostly_slots(table: Table, column: int) -> bool:
    return 2 * sum(is_slot(row[column]) for row in table.rows) > len(table.rows)


def _is_remarks(table: Table, column: int) -> bool:
    return not any(row[column][:1].isdecimal() for row in table.rows)


def _column_per_section(table: Table, sections: SectionIndex) -> Iterator[Entry]:
    others = [column for column, name in enumerate(table.header) if not sections.find(name)]
    roles = find_roles(table, others)
    # Beside section columns, From and To can only be times.
    start, end = roles.get("time", roles.get("origin")), roles.get("end", roles.get("destination"))
    if start is None and table.rows:
        timed = [column for column in others if _mostly_slots(table, column)]
        # A row number can pass for an hour, and a workbook's date for midnight.
        start = min(timed, key=lambda c: (c == roles.get("date"), table.rows[0][c].isdecimal()), default=None)
    if start is None:
        raise table.error("no column holds the time slots; head it 'time' and write them as 07:30-08:00")
    times = [start] if end is None else [start, end]
    labels = [*times, *(roles[role] for role in ("date",) if role in roles)]
    table = without_totals(table, labels, sections.stations)
    rest = [column for column in range(len(table.header)) if column not in (*labels, roles.get("total"))]
    refuse_unnamed(table, rest)
    platforms: dict[int, int] = {}
    for column in rest:
        if not table.header[column] or (column in others and _is_remarks(table, column)):
            continue
        try:
            platform = sections.one(table.header[column])
        except InputError as error:
            raise table.error(f"column {error}") from None
        if platform in platforms:
            raise table.error(f"section {sections.labels[platform]} has two columns", column=column)
        platforms[platform] = column
    slots = row_slots(table, times, sparse=False)
    for row, counts in enumerate(read_counts(table, list(platforms.values())).tolist()):
        for platform, people in zip(platforms, counts, strict=True):
            yield Entry(platform, slots[row], people, table, row)


def _row_per_section(table: Table, sections: SectionIndex) -> Iterator[Entry]:
    """Long tables, and wide ones with a column for each slot."""
    columns = range(len(table.header))
    roles = find_roles(table, columns)
    refuse_unnamed(table, columns)
    named = [roles["section"]] if "section" in roles else [roles["origin"], roles["destination"]]
    labels = [*named, *(roles[role] for role in ("time", "date") if role in roles)]
    table = without_totals(table, labels, sections.stations)
    if "line" in roles:
        platforms = table.parse([roles["line"], *named], lambda line, *names: sections.one(*names, line=line))
    else:
        platforms = table.parse(named, sections.one)
    for row, slot, people in timed_counts(table, roles, sparse=False):
        yield Entry(platforms[row], slot, people, table, row)


def demand_entries(table: Table, sections: SectionIndex) -> Iterator[Entry]:
    if any(sections.find(name) for name in table.header):
        return _column_per_section(table, sections)
    return _row_per_section(table, sections)
