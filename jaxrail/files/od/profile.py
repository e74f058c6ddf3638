"""Profiles: how a day's trips are shared among its hours."""

from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path

from jaxrail.errors import InputError
from jaxrail.files.cells import plain_text
from jaxrail.files.tables.collect import collect, with_rows
from jaxrail.files.tables.columns import find_roles, is_number, refuse_unnamed, without_totals
from jaxrail.files.tables.headings import likely_role
from jaxrail.files.tables.repeats import unused_columns
from jaxrail.files.tables.scan import Scan, Wanted, scan_file
from jaxrail.files.tables.selection import Selection
from jaxrail.files.tables.slots import is_slot, small_hours_last
from jaxrail.files.tables.timed import long_counts
from jaxrail.network.clock import TimeSlot
from jaxrail.network.names import NameIndex

_EXPECTED = "the two columns time (or hour) and share"


def _without_percent(cell: str) -> str:
    return plain_text(cell).removesuffix("%").rstrip()


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) == 2 and is_slot(filled[0]) and bool(is_number(_without_percent(filled[1])))


def _with_header(scan: Scan) -> Scan:
    if not _is_data(scan.header):
        return scan
    headings = iter(["time", "share"])
    header = [cell and next(headings) for cell in scan.header]
    return replace(scan, header=header, rows=chain([(scan.header_row, scan.header)], scan.rows))


def read_profile(path: Path, encoding: str | None, hours: str | None) -> dict[TimeSlot, float]:
    """Each slot's share of the day, from weights on any scale."""
    wanted = Wanted(lambda cells: "time" in map(likely_role, cells) or _is_data(cells), _EXPECTED, [], encoding)
    scans = (_with_header(scan) for scans in scan_file(path, wanted) for scan in scans)
    tables = with_rows(
        [collect(scan, Selection(hours=hours), _without_percent) for scan in scans], path, filtered=False
    )
    if len(tables) > 1:
        raise InputError(f"{path}: a profile is one table, but this holds {len(tables)}")
    table, columns = tables[0], range(len(tables[0].header))
    roles = find_roles(table, columns, wanted.selection, is_slot, ("time", "end"))
    refuse_unnamed(table, columns)
    weights = [column for column in unused_columns(table, roles.values()) if table.mostly(column, is_number)]
    if "time" not in roles or len(weights) != 1:
        raise table.error(f"has {len(weights)} columns of numbers beside the times, but needs {_EXPECTED}")
    table = without_totals(table, [roles["time"]], NameIndex([]))
    timed = long_counts(table, [roles[role] for role in ("time", "end") if role in roles], weights, sparse=True)
    slots = small_hours_last([timed.slots[code] for code in timed.slot[:, 0]])
    for (earlier, _), (later, row) in pairwise(sorted((slot, row) for row, slot in enumerate(slots))):
        if later.start < earlier.end:
            raise table.error(f"slot {later} {'appears twice' if later == earlier else f'overlaps {earlier}'}", row)
    if not timed.people.any():
        raise table.error("every share is 0")
    return dict(zip(slots, (timed.people[:, 0] / timed.people.sum()).tolist(), strict=True))
