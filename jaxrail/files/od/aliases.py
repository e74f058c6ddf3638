"""Alias files: pairs of names for the same station, in either order."""

import re
from pathlib import Path

from jaxrail.files.tables.collect import collect
from jaxrail.files.tables.scan import Wanted, scan_file
from jaxrail.files.tables.table import Table
from jaxrail.network.names import NameIndex
from jaxrail.network.wording import bare_letters, listed, quoted

_HEADING = re.compile(r"(alias(es)?|alt|alternative|other|old|new|station|stop)?(name|id|code)?|spelling|from|to")
_EXPECTED = "the two columns alias and station"


def _is_heading(cell: str) -> bool:
    letters = bare_letters(cell)
    return bool(letters and _HEADING.fullmatch(letters))


def _pairs(table: Table, stations: NameIndex) -> list[tuple[int, list[str]]]:
    """Row numbers and pairs. A first row that names a station is a pair, not a header."""
    cells_by_row = map(list, zip(*(column.per_row() for column in table.columns), strict=True))
    rows = list(zip(table.row_numbers.tolist(), cells_by_row, strict=True))
    columns = [column for column, name in enumerate(table.header) if _is_heading(name)]
    if len(columns) != 2:
        columns = [column for column, name in enumerate(table.header) if name or table.values(column)]
        if any(map(stations.find, table.header)):
            rows.insert(0, (table.header_row, table.header))
    if len(columns) != 2:
        raise table.error(f"has {len(columns)} columns, but needs {_EXPECTED}")
    if not rows:
        raise table.error("there are no names below the header")
    for number, cells in rows:
        if not all(cells[column] for column in columns):
            raise table.error(f"row {number} needs two names")
    return [(number, [cells[column] for column in columns]) for number, cells in rows]


def read_aliases(path: Path, stations: NameIndex, encoding: str | None, notes: list[str]) -> dict[str, str]:
    """Station ids by the `bare_letters` of their other names. One alias may lead to another."""

    def is_header(cells: list[str]) -> bool:
        return any(_is_heading(cell) or stations.find(cell) for cell in cells)

    def station_of(name: str) -> str | None:
        found = stations.find(name)
        return found[0] if len(found) == 1 else aliases.get(bare_letters(name))

    aliases: dict[str, str] = {}
    wanted = Wanted(is_header, _EXPECTED, stations.names, encoding)
    tables = [collect(scan, wanted.selection) for scans in scan_file(path, wanted) for scan in scans]
    pending = [(table, number, pair) for table in tables for number, pair in _pairs(table, stations)]
    while True:
        unmatched = []
        for table, number, pair in pending:
            meant = sorted({station for name in pair if (station := station_of(name))})
            if len(meant) > 1:
                names = " and ".join(map(quoted, pair))
                raise table.error(f"row {number}: {names} are different stations, {' and '.join(meant)}")
            if meant:
                aliases.update({bare_letters(name): meant[0] for name in pair if not station_of(name)})
            else:
                unmatched.append((table, number, pair))
        if len(unmatched) == len(pending):
            break
        pending = unmatched
    if pending:
        rows = listed(f"{number} ({' = '.join(pair)})" for _, number, pair in pending)
        notes.append(f"{path.name}: neither name is a station of the network in row {rows}.")
    return aliases
