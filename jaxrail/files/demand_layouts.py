"""The layouts of a demand table, each brought to counts by section and slot."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Integer

from jaxrail.errors import InputError
from jaxrail.files.tables.columns import find_roles, heading_roles, refuse_unnamed, without_totals
from jaxrail.files.tables.headings import likely_role
from jaxrail.files.tables.repeats import unused_columns
from jaxrail.files.tables.selection import Selection
from jaxrail.files.tables.slots import is_slot
from jaxrail.files.tables.table import Table
from jaxrail.files.tables.timed import Timed, count_column, long_counts, time_columns, wide_counts
from jaxrail.network.names import SectionIndex

_ROLES = ("time", "end", "date", "origin", "destination", "section", "line", "count", "total")


class Loads(NamedTuple):
    """A table's counts, the platform of each, and the columns that say neither where nor when."""

    table: Table
    timed: Timed
    platform: Integer[np.ndarray, "#row #counted"]
    unused: list[int]


def is_demand_header(cells: list[str], sections: SectionIndex, selection: Selection) -> bool:
    if any(sections.find(cell) for cell in cells):
        return True
    roles = heading_roles(cells, selection)
    named = selection.roles(cells).values()
    known = sum(bool(column in named or likely_role(cell)) or is_slot(cell) for column, cell in enumerate(cells))
    return ("section" in roles or {"origin", "destination"} <= roles) and known >= 3


def _is_remarks(table: Table, column: int) -> bool:
    return not any(cell[0].isdecimal() for cell in table.values(column))


def _column_per_section(table: Table, sections: SectionIndex, selection: Selection) -> Loads:
    others = [column for column, name in enumerate(table.header) if not sections.find(name)]
    roles = find_roles(table, others, selection, is_slot, ("time", "end", "date", "origin", "destination", "total"))
    # Beside section columns, From and To can only be times.
    start, end = roles.get("time", roles.get("origin")), roles.get("end", roles.get("destination"))
    if start is None:
        timed = [column for column in others if table.mostly(column, is_slot)]
        # A row number can pass for an hour, and a workbook's date for midnight.
        start = min(timed, key=lambda c: (c == roles.get("date"), table.cell(0, c).isdecimal()), default=None)
    if start is None:
        raise table.error("no column holds the time slots; head it 'time' and write them as 07:30-08:00")
    times = [start] if end is None else [start, end]
    labels = [*times, *(roles[role] for role in ("date",) if role in roles)]
    table = without_totals(table, labels, sections.stations)
    chosen_by = [column for column, _ in selection.row_tests(table.source, table.sheet, table.header)]
    rest = [column for column in range(len(table.header)) if column not in (*labels, *chosen_by, roles.get("total"))]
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
    counted = list(platforms.values())
    unused = unused_columns(table, {*times, *counted, roles.get("total", -1)})
    return Loads(table, long_counts(table, times, counted, sparse=False), np.array([list(platforms)]), unused)


def _row_per_section(table: Table, sections: SectionIndex, selection: Selection) -> Loads:
    """Long tables, and wide ones with a column for each slot."""
    columns = range(len(table.header))
    roles = find_roles(table, columns, selection, sections.stations.find, _ROLES)
    refuse_unnamed(table, columns)
    ends = [roles[role] for role in ("origin", "destination") if role in roles]
    # Beside both its stations, a section may go by the operator's own code.
    by_label = "section" in roles and (
        len(ends) < 2 or "section" in selection.columns or table.mostly(roles["section"], sections.find)
    )
    named = [roles["section"]] if by_label else ends
    labels = [*named, *(roles[role] for role in ("time", "date") if role in roles)]
    table = without_totals(table, labels, sections.stations)
    if "line" in roles:
        platforms = table.parse([roles["line"], *named], lambda line, *names: sections.one(*names, line=line))
    else:
        platforms = table.parse(named, sections.one)
    if times := time_columns(table, roles, selection):
        timed = long_counts(table, times, [count_column(table, roles)], sparse=False)
    else:
        timed = wide_counts(table, roles, sparse=False)
    used = {*times, *timed.counted, *(column for role, column in roles.items() if role != "date")}
    return Loads(table, timed, np.array(platforms.values, int)[platforms.codes, None], unused_columns(table, used))


def demand_loads(table: Table, sections: SectionIndex, selection: Selection) -> Loads:
    named = selection.roles(table.header).values()
    if any(sections.find(name) for column, name in enumerate(table.header) if column not in named):
        return _column_per_section(table, sections, selection)
    return _row_per_section(table, sections, selection)
