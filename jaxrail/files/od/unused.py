"""Counts that no line carries. They are only reported, so a fault in one of their cells must not stop an import."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from jaxrail.files.od.dates import is_date
from jaxrail.files.od.layout import Layout
from jaxrail.files.od.stations import StationNames
from jaxrail.files.tables.columns import PLACE_ROLES, is_number
from jaxrail.files.tables.slots import moment
from jaxrail.files.tables.table import Coded, Table
from jaxrail.network.wording import listed, quoted

_WHEN = {"time", "end", "date"}


def carried(ends: Sequence[Coded[str]], names: StationNames) -> Bool[np.ndarray, " count"]:
    """Which counts are at a station of the network or, given both `ends`, between two different ones."""
    number: dict[tuple[str, ...], int] = {(): 0}
    stations = [
        np.array([number.setdefault(tuple(names.find_loosely(name)), len(number)) for name in values], np.int16)[codes]
        for values, codes in ends
    ]
    first, last = stations[0], stations[-1]
    return (first > 0) & (last > 0) & ((first != last) | (len(ends) == 1))


def _unused_rows(table: Table, layout: Layout, names: StationNames, top: str = "") -> Bool[np.ndarray, " row"]:
    """The rows that no line carries. In a matrix, `top` is the station at the head of the column."""
    ends = [table.columns[column] for role, column in layout.roles.items() if role in PLACE_ROLES]
    # Some rows only seem to be unused: another table's header, and a row whose cells have moved sideways.
    headings = {table.header[column] for column in layout.roles.values()} - {""}
    suspect = [end.test(lambda name: name in headings and not names.find_loosely(name)) for end in ends]
    times = (table.columns[layout.roles[role]] for role in layout.roles.keys() & _WHEN)
    suspect += [cells.test(lambda cell: cell[:1].isalpha() and names.find(cell)) for cells in times]
    # A log may lack a tap at one end. Elsewhere a blank station is a slip.
    suspect += [] if layout.journeys else [~end.test(bool) for end in ends]
    ends += [Coded([top], np.zeros(table.size, np.uint8))] if top else []
    return ~(carried(ends, names) | np.any(suspect, axis=0)) if ends else np.zeros(table.size, bool)


def without_unused_times(table: Table, layout: Layout, names: StationNames) -> Table:
    """Where an unused row has a doubtful time or date, give it that of a used row, so that it is still reported."""
    unused, columns = _unused_rows(table, layout, names), list(table.columns)
    if unused.all() or not unused.any():
        return table
    for role in layout.roles.keys() & _WHEN:
        cells = columns[column := layout.roles[role]]
        readable = {*cells.only(~unused).values}
        readable.update(cell for cell in cells.only(unused).values if moment(cell) is not None or is_date(cell))
        columns[column] = cells.filled(~cells.test(readable.__contains__), table.cell(int(unused.argmin()), column))
    return replace(table, columns=columns)


def without_unused_counts(
    table: Table, layout: Layout, counted: list[int], names: StationNames, notes: list[str]
) -> Table:
    """Put 0 for what is no count where nobody would ride."""
    columns, shown = list(table.columns), dict[str, None]()
    for column in sorted(set(counted).union(*table.added.values())):
        faulty = columns[column].test(lambda cell: not is_number(cell) or cell[0] in "-−")
        if faulty.any():
            faulty &= _unused_rows(table, layout, names, table.header[column] if layout.shape == "matrix" else "")
            shown |= dict.fromkeys(columns[column].only(faulty).values)
            columns[column] = columns[column].filled(faulty, "0")
    if shown:
        notes.append(
            f"At stations outside the network, or from a station to itself, {listed(map(quoted, shown), 3)} "
            "is no count and is left out."
        )
    return replace(table, columns=columns)
