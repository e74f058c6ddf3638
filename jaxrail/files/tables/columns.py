"""What a table's columns hold, going by their headings."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from jaxrail.files.tables.numbers import CountParser
from jaxrail.files.tables.table import Table
from jaxrail.network.names import NameIndex
from jaxrail.network.wording import bare_letters, folded, quoted

_HEADINGS = {
    "date": "date day servicedate serviceday businessdate traveldate datum fecha data jour дата 日期 日付",
    "time": "time timeslot slot hour hours hr hourofday timeofday period timeperiod interval timeinterval "
    "timeband timerange timestamp datetime start starttime begin fromtime timefrom slotstart periodstart "
    "intervalstart starthour entrytime entryhour zeit uhrzeit stunde hora heure ora время час 时间 时段 時間",
    "end": "end endtime until totime timeto slotend periodend intervalend endhour",
    "origin": "origin from entry source orig o board boarding von origen origine origem откуда 起点 进站",
    "destination": "destination to exit target dest d alight alighting nach destino destinazione куда 终点 出站",
    "section": "section segment link fromto abschnitt tramo перегон 区间 断面",
    "line": "line route linie linea ligne linha линия 线路",
    "count": "count counts passengers passenger pax trips tripcount riders ridership num number n demand "
    "load flow volume value people persons journeys passengercount numberoftrips numberofpassengers "
    "numtrips anzahl fahrgaste viajeros pasajeros viajes voyageurs passageiros пассажиры 客流 客流量 人数",
    "total": "total totals grandtotal sum summe gesamt итого 合计 总计 合計",
}
_ROLE = {bare_letters(word): role for role, words in _HEADINGS.items() for word in words.split()}
_ROLE |= {"startstation": "origin", "endstation": "destination", "totaltrips": "count"}
_UNIT = re.compile(r"[(\[].*[)\]]")
_STATION_SUFFIX = re.compile(r"(station|stop|stn)?(id|name|code)?$")


@lru_cache(maxsize=4096)
def role_of(heading: str) -> str | None:
    """`origin` for "Origin Station", `count` for "Passengers (total)", and so on."""
    letters = bare_letters(_UNIT.sub("", heading[:200]))
    return _ROLE.get(letters) or _ROLE.get(_STATION_SUFFIX.sub("", letters, count=1))


def find_roles(table: Table, columns: Sequence[int]) -> dict[str, int]:
    """The column for each role that one of `columns` is headed with."""
    roles: dict[str, int] = {}
    for column in columns:
        role = role_of(table.header[column])
        if role is None:
            continue
        if role in roles:
            first, second = table.header[roles[role]], table.header[column]
            # "Day" beside "Date" is the weekday.
            if role == "date" and {folded(first), folded(second)} == {"date", "day"}:
                roles[role] = column if folded(second) == "date" else roles[role]
                continue
            raise table.error(f"columns {quoted(first)} and {quoted(second)} both give the {role}; keep one")
        roles[role] = column
    return roles


def without_totals(table: Table, columns: Sequence[int], stations: NameIndex) -> Table:
    """The table less the rows that say Total in one of `columns`, unless a station is called that."""
    labels = {row[column] for row in table.rows for column in columns}
    totals = {label for label in labels if role_of(label) == "total" and not stations.find(label)}
    keep = [index for index, row in enumerate(table.rows) if totals.isdisjoint(row[c] for c in columns)]
    if not keep:
        raise table.error(f"there are no counts below the header in row {table.header_row}")
    return replace(table, rows=[table.rows[index] for index in keep], row_numbers=[table.row_numbers[i] for i in keep])


def refuse_unnamed(table: Table, columns: Sequence[int]) -> None:
    """Values under no heading have usually slipped sideways. Row numbers in the first column are harmless."""
    for column in columns:
        if column > 0 and not table.header[column]:
            row = next((index for index, cells in enumerate(table.rows) if cells[column]), None)
            if row is not None:
                raise table.error(f"{quoted(table.rows[row][column])} stands under no heading", row)


def read_counts(table: Table, columns: Sequence[int]) -> Float[np.ndarray, "row column"]:
    parser = CountParser((row[column] for row in table.rows for column in columns), table.delimiter)
    return np.array([table.parse([column], parser) for column in columns]).T
