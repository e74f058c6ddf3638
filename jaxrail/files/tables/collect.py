"""Reading the rows below a header into a table, keeping only those that are wanted."""

import datetime as dt
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from jaxrail.errors import InputError
from jaxrail.files.cells import plain_text
from jaxrail.files.tables.headings import likely_role, words_of
from jaxrail.files.tables.scan import Scan
from jaxrail.files.tables.selection import Selection
from jaxrail.files.tables.table import Coded, Row, Table

MAX_KEPT_CELLS = 100_000_000
MAX_DIFFERENT_CELLS = 5_000_000
_BATCH_ROWS, _SAMPLE_ROWS, _REMEMBERED_CELLS = 500, 2000, 200_000
_FOOTNOTE = re.compile(r"[#*]|(source|notes?|generated|exported|printed)\b", re.IGNORECASE)
# A minus sign needs seconds before it, so that the slot 07:00-08:00 is not taken for a time and its offset.
_ZONED = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?|(?! ?-))) ?(?:Z|UTC|GMT)?([-+]\d\d(?::?\d\d)?)?(?: UTC)?"
)
_ENDING_TITLE = re.compile(r"(hour|interval|minute)s?[ _-]?end(ing|ed)", re.IGNORECASE)

Cleaner = Callable[[str], str]


class LocalCleaner:
    """Trims a cell, and brings a timestamp with a zone to `timezone`. Its offset stays, to tell a repeated hour."""

    def __init__(self, timezone: str) -> None:
        # The default zone says only that the network has none.
        self._zone = "" if timezone == "Etc/UTC" else timezone
        self.note = ""

    def _local(self, stamp: dt.datetime) -> dt.datetime:
        if not self._zone:
            self.note = "The network file has no timezone, so times with a zone are read as they are written."
            return stamp
        try:
            local = stamp.astimezone(ZoneInfo(self._zone))
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"the network's timezone {self._zone!r} is unknown; write it as in Asia/Kolkata") from None
        if local.utcoffset() != stamp.utcoffset():
            self.note = f"Times in another zone, or in Parquet's INT96 (UTC), are converted to {self._zone}."
        return local

    def __call__(self, raw: str) -> str:
        cell = plain_text(raw)
        if len(cell) > 16 and (zoned := _ZONED.fullmatch(cell)) and zoned[1] != cell:
            try:
                stamp = dt.datetime.fromisoformat(zoned[1] + (zoned[2] or "Z"))
            except ValueError:
                return cell
            return f"{self._local(stamp):%Y-%m-%d %H:%M:%S UTC%z}" if 1 < stamp.year < 9999 else cell
        return cell


class _Coder(dict[str, int]):
    """Numbers the cells of one column, cleaning each spelling once."""

    def __init__(self, clean: Cleaner) -> None:
        self._clean, self._parts = clean, [np.zeros(0, np.uint8)]
        self.cells: dict[str, int] = {}

    def __missing__(self, raw: str) -> int:
        if len(self) > _REMEMBERED_CELLS:
            self.clear()
        self[raw] = code = self.cells.setdefault(self._clean(raw), len(self.cells))
        return code

    def extend(self, cells: Iterable[str]) -> None:
        codes = list(map(self.__getitem__, cells))
        self._parts.append(np.array(codes, np.min_scalar_type(len(self.cells))))

    def column(self) -> Coded[str]:
        return Coded(list(self.cells), np.concatenate(self._parts))


def _even(scan: Scan, rows: Iterable[Row]) -> Iterator[Row]:
    """Rows as wide as the header."""
    width = len(scan.header)
    for row in rows:
        number, cells = row
        if len(cells) == width:
            yield row
        elif any(map(plain_text, cells[width:])):
            hint = "; a value with a comma in it needs quotation marks" if scan.delimiter == "," else ""
            than = "the first row has" if scan.numbered else "the header has columns"
            raise InputError(f"{scan.source}, row {number}: more cells than {than}{hint}")
        else:
            yield number, cells[:width] + [""] * (width - len(cells))


def _with_zones(scan: Scan, rows: Iterable[Row]) -> Iterator[Row]:
    """Rows as wide as the header, in which each time under a heading such as "Time (UTC)" says so itself."""
    in_utc = {
        c for c, name in enumerate(scan.header) if "utc" in words_of(name) and likely_role(name) in ("time", "end")
    }

    def marked(cells: list[str]) -> list[str]:
        return [f"{cell.strip()} UTC" if c in in_utc and cell[:1].isdecimal() else cell for c, cell in enumerate(cells)]

    even = _even(scan, rows)
    return ((number, marked(cells)) for number, cells in even) if in_utc else even


def _without_filler(table: Table, read: Collection[int]) -> Table:
    """Drop blank rows, repeated headers and closing remarks: lone words, after a blank row or marked as a note."""
    filled, repeated = np.zeros(table.size, np.int32), np.ones(table.size, bool)
    for column in read:
        filled += table.columns[column].test(bool)
        repeated &= table.columns[column].test(table.header[column].__eq__)
    keep = (filled > 0) & ~repeated
    body = np.flatnonzero(keep)

    def text(index: int) -> str:
        return "".join(table.cell(body[index], column) for column in read)

    end = len(body)
    while end > 1 and filled[body[end - 1]] == 1 and re.match(r"\D", text(end - 1)):
        end -= 1
    if end < len(body):
        set_apart = table.row_numbers[body[end]] > table.row_numbers[body[end - 1]] + 1
        if set_apart or _FOOTNOTE.match(text(end)):
            keep[body[end:]] = False
    return table.only(keep)


def _table(scan: Scan, selection: Selection, rows: Iterator[Row], cleaners: Mapping[int, Cleaner]) -> Table:
    coders = {column: _Coder(clean) for column, clean in cleaners.items()}
    numbers, size = [np.zeros(0, np.uint32)], 0
    while batch := list(islice(rows, _BATCH_ROWS)):
        numbers.append(np.array([number for number, _ in batch], np.uint32))
        for column, coder in coders.items():
            coder.extend([cells[column] for _, cells in batch])
        size += len(batch)
        if size * len(coders) > MAX_KEPT_CELLS or sum(len(c.cells) for c in coders.values()) > MAX_DIFFERENT_CELLS:
            raise InputError(
                f"{scan.source}: the rows to be read are above the limit of {MAX_KEPT_CELLS:,} cells, "
                f"or of {MAX_DIFFERENT_CELLS:,} different ones; choose fewer with --where"
            )
    unread = Coded([""] if size else [], np.zeros(size, np.uint8))
    columns = [coders[column].column() if column in coders else unread for column in range(len(scan.header))]
    details = scan.header_row, scan.sheet, scan.delimiter, scan.guessed_encoding
    titled = any(map(_ENDING_TITLE.search, chain([scan.sheet], *scan.above)))
    said = selection.hours or ("ending" if titled else None), selection.missing_as_zero, selection.added(scan.header)
    return _without_filler(Table(scan.source, scan.header, columns, np.concatenate(numbers), *details, *said), coders)


def peek(scan: Scan, selection: Selection, clean: Cleaner) -> tuple[Table, Scan]:
    """The first rows as a table, and the scan with all its rows still to be read."""
    first = list(islice(scan.rows, _SAMPLE_ROWS))
    sample = _table(scan, selection, _with_zones(scan, first), dict.fromkeys(range(len(scan.header)), clean))
    return sample, replace(scan, rows=chain(first, scan.rows))


def _passing(rows: Iterator[Row], column: int, passes: Callable[[str], bool]) -> Iterator[Row]:
    return (row for row in rows if passes(row[1][column]))


def collect(
    scan: Scan,
    selection: Selection,
    cleaners: Cleaner | Mapping[int, Cleaner] = plain_text,
    keep: Callable[[list[str]], bool] | None = None,
) -> Table:
    """The rows that pass `selection` and `keep`. Given cleaners by column, it leaves the other columns blank."""
    rows = _with_zones(scan, scan.rows)
    for column, passes in selection.row_tests(scan.source, scan.sheet, scan.header):
        rows = _passing(rows, column, passes)
    if keep:
        rows = (row for row in rows if keep(row[1]))
    return _table(
        scan, selection, rows, dict.fromkeys(range(len(scan.header)), cleaners) if callable(cleaners) else cleaners
    )


def with_rows(tables: Collection[Table], source: object, *, filtered: bool) -> list[Table]:
    """The tables that have rows, of which there must be one. With `filtered`, `where` may have emptied them."""
    if not any(table.size for table in tables):
        cause = "no row meets all the conditions of --where" if filtered else "there are no counts below the header"
        raise InputError(f"{source}: {cause}")
    return [table for table in tables if table.size]
