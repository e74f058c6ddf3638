"""Telling from a header and the first rows what kind of counts a table holds."""

import re
from typing import Literal, NamedTuple

from jaxrail.files.od.dates import is_date
from jaxrail.files.od.stations import StationNames
from jaxrail.files.tables.columns import find_roles, heading_roles, is_number
from jaxrail.files.tables.headings import PEOPLE_WORDS, gate_of, likely_role, role_of, words_of
from jaxrail.files.tables.repeats import unused_columns
from jaxrail.files.tables.scan import Scan
from jaxrail.files.tables.selection import Selection
from jaxrail.files.tables.slots import is_slot, moment, split_date
from jaxrail.files.tables.table import Table
from jaxrail.files.tables.timed import slot_columns, split_gate, time_columns
from jaxrail.network.wording import bare_letters, quoted

_WHEN = ("time", "end", "date", "total")
_ROLES = {
    "pairs": (*_WHEN, "origin", "destination", "count"),
    "matrix": (*_WHEN, "origin", "destination", "direction"),
    "stations": (*_WHEN, "station", "entries", "exits", "direction", "count"),
}
_GATE_HEADINGS = {"entry", "exit", "board", "boarding", "alight", "alighting", "进站", "出站"}
_DIRECTION_HEADINGS = {bare_letters(word) for word in ("direction", "dir", "inout", "movement", "구분", "승하차구분")}
_DIRECTION_LETTERS = {"i": "entries", "o": "exits"}
_JOURNEY_WORDS = {"card", "ticket", "token", "transaction", "exit", "out"}

Shape = Literal["pairs", "matrix", "stations"]


class Layout(NamedTuple):
    """A table has a row for each pair of stations, a column for each station, or a row for each station.

    With `journeys`, each row is one traveller. `gate` is what a station's count is, if no column says.
    """

    shape: Shape
    roles: dict[str, int]
    journeys: bool
    gate: str | None

    @property
    def has_trips(self) -> bool:
        return bool(self.roles.keys() & {"origin", "destination"})


def direction_of(cell: str) -> str | None:
    return _DIRECTION_LETTERS.get(cell.lower()) or gate_of(cell)


def _is_matrix(header: list[str], names: StationNames, selection: Selection) -> bool:
    cells = [cell for cell in header if cell]
    others = [cell for cell in cells if not names.find_loosely(cell)]
    stations = len(cells) - len(others)
    if stations < 2 or {*map(role_of, others), *selection.columns} & {"origin", "destination", "time"}:
        return stations >= 2
    # Not to be confused with a row of data.
    return not header[0][:1].isdecimal() and (stations > 2 or (len(others) < 2 and not any(map(is_number, others))))


def is_counts_header(cells: list[str], names: StationNames, selection: Selection) -> bool:
    roles = heading_roles(cells, selection)
    by_station = "station" in roles and (
        roles & {"entries", "exits", "count", "total", "time"}
        or any(bare_letters(cell) in _GATE_HEADINGS for cell in cells)
        or sum(is_slot(split_gate(cell)[0]) for cell in cells) > 1
    )
    return bool({"origin", "destination"} <= roles or by_station or _is_matrix(cells, names, selection))


def _gate_columns(table: Table, selection: Selection) -> dict[str, int]:
    """Beside a column of stations, numbers under Entry and Exit are people."""
    named = selection.roles(table.header)
    return {
        gate: column
        for column, name in enumerate(table.header)
        if bare_letters(name) in _GATE_HEADINGS
        and column in unused_columns(table, named.values())
        and table.mostly(column, is_number)
        if (gate := gate_of(name)) and gate not in {*named, *selection.absent}
    }


def _shape(table: Table, names: StationNames, selection: Selection) -> Shape:
    roles = heading_roles(table.header, selection)
    if "station" in selection.columns or ("station" in roles and _gate_columns(table, selection)):
        return "stations"
    if {"origin", "destination"} <= roles:
        return "pairs"
    if not _is_matrix(table.header, names, selection):
        return "stations"
    hours = {table.header[column] for column in slot_columns(table)}
    if "station" in roles and all(name in hours for name in table.header if names.find_loosely(name)):
        # Numbered stations and hours look alike, but only a matrix has the same ones down its side.
        side = next(column for column, name in enumerate(table.header) if likely_role(name) == "station")
        return "matrix" if hours == set(table.values(side)) else "stations"
    return "matrix"


def _matrix_side(table: Table, scan: Scan, names: StationNames, taken: set[int]) -> dict[str, int]:
    """The column of stations down the side, where its heading is not simply Origin or Destination."""
    # Where times or dates follow each other, the stations come round again, and row numbers do not.
    stacked = any(len(table.values(column)) > 1 for column in taken)
    sides = (
        column
        for column, name in enumerate(table.header)
        if column not in taken and not names.find_loosely(name) and likely_role(name) not in ("entries", "exits")
        if any(map(names.find_loosely, table.values(column)))
        if column == 0 or not table.mostly(column, is_number) or not any(table.header[:column])
        if not (stacked and table.mostly(column, is_number) and len(table.values(column)) == table.size)
    )
    if (side := next(sides, None)) is None:
        return {}
    # The corner names the rows first, as in From/To or Exit/Entry. A DataFrame's title is that of its columns.
    titles = scan.above if scan.header_row else []
    labels = [re.split(r"[/\\|]", table.header[side])[0], *(cells[side] for cells in titles if side < len(cells))]
    roles = (role for label in labels if (role := likely_role(label.removesuffix("s"))) in ("origin", "destination"))
    return {next(roles, None) or "origin": side}


def _direction(table: Table, taken: set[int]) -> dict[str, int]:
    """The column that tells entries from exits. One that may is taken too, for adding the two would double them."""
    for column in unused_columns(table, taken):
        if table.mostly(column, direction_of) or bare_letters(table.header[column]) in _DIRECTION_HEADINGS:
            return {"direction": column}
    return {}


def _gate_in_title(scan: Scan) -> str | None:
    file = re.split(r"[/\\]", scan.source)[-1]
    for title in (scan.sheet, " ".join(cell for cells in scan.above for cell in cells), file):
        words = [word for word in words_of(title) if word not in ("in", "on", "off", "out", "from", "to", "source")]
        if len(gates := set(map(gate_of, words)) - {None}) == 1:
            return gates.pop()
    return None


def _are_journeys(table: Table, roles: dict[str, int], selection: Selection) -> bool:
    """Whether each row is one traveller, as opposed to a count under a heading that is not known."""
    times = time_columns(table, roles, selection)
    if not times or roles.keys() & {"entries", "exits"}:
        return False
    if "count" in selection.absent:
        return True
    if (count := roles.get("count", roles.get("total"))) is not None:
        to_the_second = table.mostly(times[0], lambda cell: (moment(cell) or 0) % 60)
        heading = table.header[count]
        if to_the_second and "count" not in selection.columns and PEOPLE_WORDS.isdisjoint(words_of(heading)):
            raise table.error(
                f"the times are those of single journeys, and {quoted(heading)} may be no count of people; "
                f'give --column count=none, or --column "count={heading}" if it is'
            )
        return to_the_second
    if not table.mostly(times[0], lambda cell: moment(cell) is not None):
        return False
    unused = unused_columns(table, set(roles.values()))
    return (
        any((moment(cell) or 0) % 300 for cell in table.values(times[0]))
        or not any(table.mostly(column, is_number) for column in unused)
        or (
            any(_JOURNEY_WORDS.intersection(words_of(table.header[column])) for column in unused)
            and any(moment(cell) for column in unused for cell in table.values(column))
        )
    )


def find_layout(table: Table, scan: Scan, names: StationNames, selection: Selection) -> Layout:
    shape = _shape(table, names, selection)
    counted = [c for c, name in enumerate(table.header) if shape == "matrix" and names.find_loosely(name)]
    columns = [column for column in range(len(table.header)) if column not in (*counted, *slot_columns(table))]
    roles = find_roles(table, columns, selection, names.find_loosely, _ROLES[shape])
    if shape == "stations":
        roles |= _gate_columns(table, selection)
        if "station" not in roles:
            raise table.error("no column holds the stations; name it with --column station=HEADING")
    if shape == "matrix" and not roles.keys() & {"origin", "destination"}:
        roles |= _matrix_side(table, scan, names, set(roles.values()))
    if not {*roles, *selection.absent} & {"origin", "destination", "entries", "exits", "direction"}:
        roles |= _direction(table, {*roles.values(), *counted})
    by_day = shape == "matrix" and not roles.keys() & {"origin", "destination", "time"}
    if (scan.numbered or by_day) and "date" not in {*roles, *selection.absent}:
        dated = (c for c in columns if c not in roles.values() and table.mostly(c, _is_written_date))
        if (date := next(dated, None)) is not None:
            roles["date"] = date
    journeys = shape != "matrix" and _are_journeys(table, roles, selection)
    if journeys:
        roles = _journey_roles(table, roles)
    return Layout(shape, roles, journeys, _gate_in_title(scan))


def _is_written_date(cell: str) -> bool:
    return not (cell.isdecimal() and len(cell) < 8) and is_date(split_date(cell)[0] or cell)


def _journey_roles(table: Table, roles: dict[str, int]) -> dict[str, int]:
    """A journey's end is no slot's end, and its timestamp knows the day better than a weekday does."""
    time = roles.get("time", roles.get("date", 0))
    roles = {role: column for role, column in roles.items() if role not in ("end", "total")} | {"time": time}
    stamped = table.mostly(time, lambda cell: split_date(cell)[0])
    if stamped and "date" in roles and not table.mostly(roles["date"], _is_written_date):
        del roles["date"]
    return roles


def roles_note(table: Table, layout: Layout, selection: Selection) -> str | None:
    """The choice of columns, where it was more than reading a common heading."""
    common = [role_of(name) for name in table.header]
    guessed = [
        f"{quoted(table.header[column])} as the {role}"
        for role, column in layout.roles.items()
        if role not in (*selection.columns, "total", bare_letters(table.header[column])) and table.header[column]
        if (common[column] != role or common.count(role) > 1) and layout.shape != "matrix"
    ]
    return f"Reading {', '.join(guessed)}; --column makes another choice." if guessed else None
