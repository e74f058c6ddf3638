"""Finding the table in a delimited file or a workbook, below any title and without blank rows."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress, count, islice
from pathlib import Path
from typing import TypeVar

from jaxrail.errors import InputError
from jaxrail.files.cells import plain_text
from jaxrail.files.tables.workbook import MAX_CELLS, is_workbook, read_sheets
from jaxrail.files.text import MEGABYTE, choose_encoding, decode, guess_remark, read_bytes
from jaxrail.network.wording import folded, quoted

MAX_TABLE_BYTES = 200 * MEGABYTE
TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_DELIMITERS = ",;\t|"
_TITLE_ROWS = 50
_FOOTNOTE = re.compile(r"[#*]|(source|notes?|generated|exported|printed)\b", re.IGNORECASE)

Row = tuple[int, list[str]]
HeaderTest = Callable[[list[str]], bool]
T = TypeVar("T")


@dataclass(frozen=True)
class Table:
    """Trimmed cells under a header. `row_numbers` are those that an editor or a spreadsheet shows."""

    source: str
    header: list[str]
    rows: list[list[str]]
    row_numbers: list[int]
    header_row: int
    delimiter: str = ""
    guessed_encoding: str | None = None

    def place(self, row: int | None = None, column: int | None = None) -> str:
        parts = [self.source]
        if row is not None:
            parts.append(f"row {self.row_numbers[row]}")
        if column is not None:
            parts.append(f"column {quoted(self.header[column])}" if self.header[column] else "unnamed column")
        return ", ".join(parts)

    def error(self, cause: object, row: int | None = None, column: int | None = None) -> InputError:
        if self.guessed_encoding and not str(cause).isascii():
            cause = f"{cause} ({guess_remark(self.guessed_encoding)})"
        return InputError(f"{self.place(row, column)}: {cause}")

    def parse(self, columns: Sequence[int], parser: Callable[..., T]) -> list[T]:
        """`parser(*cells)` for each row, worked out once for each distinct value. Errors gain their place."""
        parser, values = cache(parser), []
        for index, row in enumerate(self.rows):
            try:
                values.append(parser(*(row[column] for column in columns)))
            except InputError as error:
                raise self.error(error, index, columns[0] if len(columns) == 1 else None) from None
        return values


def _delimited_rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(delimiter in cell.partition("\n")[2] for cell in cells):
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{source}, row {number}: a quotation mark is opened and not closed") from None


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    clean = cache(plain_text)
    for number, cells in rows:
        cells = [clean(cell) for cell in cells]
        if any(cells):
            yield number, cells


def _width(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _find_header(rows: Iterator[Row], is_header: HeaderTest) -> Row | None:
    return next((row for row in islice(rows, _TITLE_ROWS) if _width(row[1]) > 1 and is_header(row[1])), None)


def _without_footnotes(body: list[Row]) -> list[Row]:
    """Drop closing remarks: lone cells of words, after a blank row or marked as a note."""
    end = len(body)
    while end > 1 and _width(body[end - 1][1]) == 1 and re.match(r"\D", "".join(body[end - 1][1])):
        end -= 1
    if end < len(body):
        set_apart = body[end][0] > body[end - 1][0] + 1
        if set_apart or _FOOTNOTE.match("".join(body[end][1])):
            return body[:end]
    return body


def _table(source: str, head: Row, rest: Iterable[Row], delimiter: str = "", guess: str | None = None) -> Table:
    header = head[1]
    body = _without_footnotes([row for row in rest if row[1] != header])
    used = {column for column, name in enumerate(header) if name}
    for number, cells in body:
        if delimiter and any(cells[len(header) :]):
            hint = "; a value with a comma in it needs quotation marks" if delimiter == "," else ""
            raise InputError(f"{source}, row {number}: more cells than the header has columns{hint}")
        used.update(compress(count(), cells))
    if len(used) * len(body) > MAX_CELLS:
        raise InputError(f"{source}: the table is above the limit of {MAX_CELLS:,} cells")
    columns = sorted(used)
    header, *rows = ([cells[c] if c < len(cells) else "" for c in columns] for _, cells in (head, *body))
    return Table(source, header, rows, [row[0] for row in body], head[0], delimiter, guess)


def _no_header(path: Path, first_row: str, expected: str) -> InputError:
    if not first_row:
        return InputError(f"{path}: the file is empty")
    return InputError(f"{path}: found no header row with {expected}; the file begins {quoted(first_row)}")


def _workbook_tables(path: Path, data: bytes, is_header: HeaderTest, expected: str) -> list[Table]:
    tables, first_row = [], ""
    for name, sheet in read_sheets(data, path):
        first_row = first_row or ",".join(next(_filled(sheet), (0, []))[1])
        rows = _filled(sheet)
        if head := _find_header(rows, is_header):
            tables.append(_table(f"{path}, sheet {name}", head, rows))
    if not tables:
        raise _no_header(path, first_row, expected)
    return tables


def read_tables(
    path: Path, is_header: HeaderTest, expected: str, *, encoding: str | None, names: Collection[str]
) -> list[Table]:
    """The table in a delimited file, or one from each visible sheet of a workbook that has such a header.

    `expected` describes the header for an error message; `names` help to recognise a legacy code page.
    """
    data = read_bytes(path, MAX_TABLE_BYTES)
    if is_workbook(data, path):
        return _workbook_tables(path, data, is_header, expected)
    chosen = choose_encoding(data, encoding, names)
    text, guess = decode(data, path, chosen.name), chosen.name if chosen.guessed else None
    found, broken = [], None
    for delimiter in filter(text.__contains__, _DELIMITERS):
        rows = _filled(_delimited_rows(text, delimiter, str(path)))
        try:
            if head := _find_header(rows, is_header):
                found.append((head, rows, delimiter))
        except InputError as error:
            broken = error
    if not found:
        if guess:
            expected += f" ({guess_remark(guess)})"
        raise broken or _no_header(path, text.lstrip().partition("\n")[0], expected)
    head, rows, delimiter = min(found, key=lambda choice: (choice[0][0], -_width(choice[0][1])))
    return [_table(str(path), head, rows, delimiter, guess)]


def table_files(source: Path) -> list[Path]:
    """`source` itself, or the tables in that folder, less hidden files and a spreadsheet's lock files."""
    if not source.is_dir():
        return [source]
    files = [
        file
        for file in sorted(source.iterdir())
        if file.suffix.lower() in TABLE_SUFFIXES
        and not file.name.startswith((".", "~$"))
        and folded(file.stem) != "readme"
    ]
    if not files:
        raise InputError(f"{source}: the folder holds no .csv, .tsv, .txt or .xlsx file")
    return files
