"""Finding the header in a file, below any title, and stopping there so that the caller can choose what to read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias
from urllib.parse import unquote

from jaxrail.errors import InputError
from jaxrail.files.cells import plain_text
from jaxrail.files.tables.delimited import DELIMITERS, delimited_rows, source_encoding, text_blocks
from jaxrail.files.tables.headings import FOREIGN_HEADINGS, likely_role
from jaxrail.files.tables.selection import Selection, columns_found
from jaxrail.files.tables.sources import Source, sources, table_files
from jaxrail.files.tables.table import MAX_TABLE_BYTES, Row
from jaxrail.files.tables.typed import frame_rows, frame_title, is_parquet, parquet_rows
from jaxrail.files.tables.workbook import is_workbook, read_sheets
from jaxrail.files.text import guess_remark
from jaxrail.network.wording import did_you_mean, folded, quoted

if TYPE_CHECKING:
    import pandas as pd

Tabular: TypeAlias = "str | Path | pd.DataFrame"
FRAME = "DataFrame"
PANDAS_ADVICE = 'Any other layout can be reshaped with pandas; see "Any other layout" in docs/input-files.md'

_TITLE_ROWS = 50
_NUMERIC_ROLES = ("time", "end", "date", "count", "entries", "exits")


@dataclass(frozen=True)
class Wanted:
    """The table that a reader looks for.

    `expected` describes its header and `roles` are its usual sets of columns, both for an error message.
    `names` help to recognise a legacy code page, and a row of data where there is no header.
    """

    is_header: Callable[[list[str]], bool]
    expected: str
    names: list[str]
    encoding: str | None
    roles: tuple[tuple[str, ...], ...] = ()
    selection: Selection = field(default_factory=Selection)
    limit: int = MAX_TABLE_BYTES


@dataclass(frozen=True)
class Scan:
    """A header, the rows above it, and the rows still to be read. A file without a header is `numbered`."""

    source: str
    rows: Iterator[Row]
    sheet: str = ""
    delimiter: str = ""
    guessed_encoding: str | None = None
    header: list[str] = field(default_factory=list)
    header_row: int = 0
    above: list[list[str]] = field(default_factory=list)
    numbered: bool = False


def _width(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_data(cells: list[str], wanted: Wanted) -> bool:
    """Whether the columns that the user gave by number hold values in this row, and not headings."""
    selection = wanted.selection
    if not all(heading.isdecimal() for heading in selection.columns.values()) or selection.missing(cells):
        return False
    return any(
        cells[column][:1].isdecimal() if role in _NUMERIC_ROLES else cells[column] in wanted.names
        for role, column in selection.roles(cells).items()
    )


def _at_header(start: Scan, wanted: Wanted, seen: list[list[str]]) -> Scan | None:
    """`start` moved past its header. The rows that were tried are added to `seen`."""
    cleaned = ((number, [plain_text(cell) for cell in cells]) for number, cells in start.rows)
    above: list[list[str]] = []
    for number, cells in islice((row for row in cleaned if any(row[1])), _TITLE_ROWS):
        seen.append(cells)
        try:
            if _width(cells) > 1 and _is_data(cells, wanted):
                header = [f"column {column + 1}" for column in range(len(cells))]
                return replace(start, rows=chain([(number, cells)], start.rows), header=header, numbered=True)
            named = [column for role, column in wanted.selection.roles(cells).items() if role != "direction"]
            # Only the corner of a matrix and a direction may lack a heading; any other blank is in a title.
            complete = not wanted.selection.missing(cells) and all(cells[column] for column in named if column)
        except InputError as error:
            raise InputError(f"{start.source}: {error}") from None
        if _width(cells) > 1 and complete and wanted.is_header(cells):
            return replace(start, header=cells, header_row=number, above=above)
        above.append(cells)
    return None


def _no_header(source: str, seen: list[list[str]], wanted: Wanted, guess: str | None = None) -> InputError:
    if not seen:
        return InputError(f"{source}: the file is empty")
    # The header of a matrix lacks its corner.
    least = min(widest := max(map(_width, seen)), max(widest - 1, 3))
    cells = next(cells for cells in seen if _width(cells) >= least)
    remark = f" ({guess_remark(guess)})" if guess else ""
    found = f"the columns found are {columns_found(cells)}{remark}"
    if missing := wanted.selection.missing(cells):
        return InputError(f"{source}: --column names {quoted(missing)}, but {found}{did_you_mean(missing, cells)}")
    message = f"{source}: found no header row with {wanted.expected}; {found}"
    known = {*map(likely_role, cells), *wanted.selection.columns}
    nearest = max(wanted.roles, key=lambda roles: len(known.intersection(roles)), default=())
    if unknown := [role for role in nearest if role not in known]:
        options = " ".join(f"--column {role}=HEADING" for role in unknown)
        message += f". Name them with {options}, or by number where there is no header"
    return InputError(f"{message}. {PANDAS_ADVICE}" if wanted.roles else message)


def _with_partition(rows: Iterator[Row], source: Source) -> Iterator[Row]:
    """A partitioned dataset keeps some columns in the names of its folders, as in `date=2025-08-05`."""
    kept = {unquote(key): unquote(value) for key, is_key, value in (f.partition("=") for f in source.folders) if is_key}
    if not kept or not (first := next(rows, None)):
        return rows
    number, header = first
    kept = {key: value for key, value in kept.items() if folded(key) not in map(folded, header)}
    values = ["" if value == "__HIVE_DEFAULT_PARTITION__" else value for value in kept.values()]
    body = ((row, cells + [""] * (len(header) - len(cells)) + values) for row, cells in rows if any(cells))
    return chain([(number, [*header, *kept])], body)


def _typed_scan(name: str, rows: Iterator[Row], wanted: Wanted, title: str = "") -> Scan:
    """Where the header can only be the first row."""
    seen: list[list[str]] = []
    if not (names := _at_header(Scan(name, islice(rows, 1)), wanted, seen)):
        raise _no_header(name, seen, wanted)
    return replace(names, rows=rows, above=[[title]] if title else [])


def _padded(sheet: list[Row]) -> Iterator[Row]:
    width = max((len(cells) for _, cells in sheet), default=0)
    return ((number, cells + [""] * (width - len(cells))) for number, cells in sheet)


def _workbook_scans(source: Source, wanted: Wanted) -> list[Scan]:
    scans, seen = [], list[list[str]]()
    for name, sheet in read_sheets(source.whole(), source.name):
        if scan := _at_header(
            Scan(f"{source.name}, sheet {name}", _with_partition(_padded(sheet), source), name), wanted, seen
        ):
            scans.append(scan)
    if not scans:
        raise _no_header(source.name, seen, wanted)
    return [scan for scan in scans if wanted.selection.takes_sheet(scan.sheet, scan.header)]


def _text_scan(source: Source, wanted: Wanted) -> Scan:
    encoding = source_encoding(source, wanted.encoding, [*wanted.names, *FOREIGN_HEADINGS])
    guess = encoding.name if encoding.guessed else None
    start = "".join(islice(text_blocks(source, encoding.name), 2))
    found, seen, broken = [], list[list[str]](), None
    for delimiter in [mark for mark in DELIMITERS if mark in start] or [","]:
        try:
            rows = _with_partition(delimited_rows(source, encoding.name, delimiter), source)
            if scan := _at_header(Scan(source.name, rows, "", delimiter, guess), wanted, seen):
                found.append(scan)
        except InputError as error:
            broken = error
    if not found:
        raise broken or _no_header(source.name, seen, wanted, guess)
    return min(found, key=lambda scan: (scan.header_row, -_width(scan.header)))


def scan_file(path: Path, wanted: Wanted, folders: tuple[str, ...] = ()) -> Iterator[list[Scan]]:
    """For the file, or each one packed in it: its table, or one from each visible sheet that has the header."""
    for source in sources(path, wanted.limit, folders):
        start = source.start()
        if is_workbook(start, source.name):
            yield _workbook_scans(source, wanted)
        elif is_parquet(start):
            yield [_typed_scan(source.name, _with_partition(parquet_rows(source), source), wanted)]
        else:
            yield [_text_scan(source, wanted)]


def name_of(given: Tabular) -> str:
    return str(given) if isinstance(given, str | PathLike) else FRAME


def scan_all(given: Tabular, wanted: Wanted) -> Iterator[list[Scan]]:
    """As `scan_file`, for a file, a folder or a DataFrame."""
    if not isinstance(given, str | PathLike):
        yield [_typed_scan(FRAME, frame_rows(given), wanted, frame_title(given))]
        return
    for file in table_files(Path(given)):
        yield from scan_file(file, wanted, file.relative_to(given).parts[:-1])
