"""The tables of a GTFS feed, streamed row by row from a zip or a folder.

A city's feed is mostly buses, so nothing is unpacked to disk or held whole in memory.
"""

import csv
import io
import math
import re
import unicodedata
import zipfile
from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, TypeVar

from jaxrail.errors import InputError
from jaxrail.files.tables.workbook import ZIP_ERRORS
from jaxrail.files.text import ENCODING_ADVICE, MEGABYTE, choose_encoding, guess_remark, missing_file, require_size
from jaxrail.network.wording import did_you_mean, folded, listed, quoted

MAX_FEED_BYTES = 4000 * MEGABYTE
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_GROUPED = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_MAX_LINE = MEGABYTE
_ENCODING_SAMPLE = 8 * MEGABYTE
_REQUIRED = ("routes.txt", "trips.txt", "stops.txt", "stop_times.txt")
_OPTIONAL = (
    "agency.txt",
    "calendar.txt",
    "calendar_dates.txt",
    "feed_info.txt",
    "frequencies.txt",
    "shapes.txt",
    "transfers.txt",
)

T = TypeVar("T")
Opener = Callable[[], IO[bytes]]


@dataclass(frozen=True)
class Record:
    """One row of a table. A column that the table lacks reads as blank."""

    table: str
    row: int
    columns: dict[str, int]
    cells: list[str]

    def __getitem__(self, column: str) -> str:
        index = self.columns.get(column, len(self.cells))
        return self.cells[index].strip() if index < len(self.cells) else ""

    def label(self, column: str) -> str:
        """A name as it is shown: with single spaces and no control characters."""
        return " ".join(_CONTROL.sub(" ", unicodedata.normalize("NFC", self[column])).split())

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.table}, row {self.row}: {cause}")

    def required(self, column: str) -> str:
        if not self[column]:
            raise self.error(f"{column} is blank")
        return self[column]

    def parsed(self, column: str, parser: Callable[[str], T]) -> T:
        text = self.required(column)
        try:
            return parser(text)
        except InputError as error:
            raise self.error(f"{column} {error}") from None

    def number(self, column: str, lowest: float = 0, highest: float = 1e15) -> float:
        text = self.required(column)
        try:
            value = float(text)
        except ValueError:
            raise self.error(f"{column} {quoted(text)} is not a number") from None
        if not (math.isfinite(value) and lowest <= value <= highest):
            raise self.error(f"{column} {quoted(text)} is not between {lowest:g} and {highest:g}")
        return value

    def seconds(self, column: str, lowest: float = 0, highest: float = 1e15) -> float:
        if _GROUPED.fullmatch(self[column]):
            raise self.error(f"{column} {quoted(self[column])} is ambiguous; write whole seconds with no point")
        return self.number(column, lowest, highest)


class Feed:
    def __init__(self, path: Path, tables: dict[str, Opener], encoding: str | None) -> None:
        self.path, self._tables, self._encoding = path, tables, encoding
        self._guessed_encodings: dict[str, str] = {}
        self.repeated_rows: dict[str, set[int]] = defaultdict(set)
        # For each table, the keys of the rows that `only` kept out.
        self.passed_over: dict[str, set[str]] = defaultdict(set)

    def _lines(self, name: str) -> Iterator[str]:
        with self._tables[name]() as handle:
            encoding = choose_encoding(handle.read(_ENCODING_SAMPLE) + handle.readline(_MAX_LINE), self._encoding)
        if encoding.guessed:
            self._guessed_encodings[name] = encoding.name
        with io.TextIOWrapper(self._tables[name](), encoding.name) as text:
            yield from iter(partial(text.readline, _MAX_LINE), "")

    def records(self, name: str, required: Sequence[str], only: Container[str] | None = None) -> Iterator[Record]:
        """A table's rows, if the feed has it; with `only`, those with their first required cell in it.

        Identical rows count once.
        """
        if name not in self._tables:
            return
        source, row = f"{self.path}: {name}", 0
        try:
            lines = self._lines(name)
            heading, above = next(((line, row) for row, line in enumerate(lines, 1) if line.strip()), ("", 0))
            if not heading:
                return
            delimiter = max(",;\t", key=heading.count)
            header = next(csv.reader([heading.lstrip("\ufeff")], delimiter=delimiter, skipinitialspace=True))
            columns = _columns(header, required, source)
            key, row = columns[required[0]] if required else 0, above
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            ended, seen = above, {tuple(map(str.strip, header))}
            for cells in reader:
                row, ended = ended + 1, above + reader.line_num
                # A description may run over two lines; an open quotation mark swallows whole rows.
                if ended > row and any(cell.count(delimiter) >= len(header) - 1 for cell in cells if "\n" in cell):
                    raise InputError(f"{source}, row {row}: a quotation mark is opened and not closed")
                if only is not None and key < len(cells) and cells[key].strip() not in only:
                    self.passed_over[name].add(cells[key].strip())
                    continue
                record = Record(source, row, columns, cells)
                if "".join(cells[len(header) :]).strip():
                    raise record.error("more cells than the header has columns")
                content = tuple(map(str.strip, cells))
                if any(content) and content in seen:
                    self.repeated_rows[name].add(row)
                elif any(content):
                    seen.add(content)
                    if required:
                        record.required(required[0])
                    yield record
        except csv.Error as error:
            raise InputError(f"{source}, row {row + 1}: not valid CSV: {error}") from None
        except UnicodeError:
            raise InputError(f"{source}: the text cannot be decoded; {ENCODING_ADVICE}") from None
        except ZIP_ERRORS as error:
            raise InputError(f"{source}: cannot be read: {error}") from None

    def encoding_notes(self) -> list[str]:
        return [f"{name} is not UTF-8 and is {guess_remark(page)}." for name, page in self._guessed_encodings.items()]

    def values(self, name: str, column: str) -> set[str]:
        """All that a column holds, without keeping its rows."""
        scan = Feed(self.path, self._tables, self._encoding)
        kept = {record[column] for record in scan.records(name, [column], only=())}
        return kept | scan.passed_over[name]

    def by_id(self, name: str, required: Sequence[str]) -> dict[str, Record]:
        """A table's rows by their first required column, which must not repeat."""
        found: dict[str, Record] = {}
        for record in self.records(name, required):
            first = found.setdefault(record[required[0]], record)
            if first.cells != record.cells:
                raise record.error(f"{required[0]} {quoted(record[required[0]])} is also in row {first.row}")
        return found


def _columns(header: list[str], required: Sequence[str], source: str) -> dict[str, int]:
    names = [folded(name).replace(" ", "_") for name in header]
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{source}: column {name} appears twice")
    for name in required:
        if name not in names:
            others = [other for other in names if other not in required]
            raise InputError(f"{source}: the header has no column {name}{did_you_mean(name, others)}")
    return {name: index for index, name in enumerate(names)}


def _tables(path: Path, files: Sequence[tuple[str, int, Opener]]) -> dict[str, Opener]:
    """The feed's tables among `files`, at the top or in one inner folder. Stray files are never opened."""
    folders: dict[PurePosixPath, dict[str, tuple[int, Opener]]] = {}
    for name, size, opener in files:
        file = PurePosixPath(name.replace("\\", "/"))
        if file.name.lower() in _REQUIRED + _OPTIONAL and "__MACOSX" not in file.parts:
            folders.setdefault(file.parent, {})[file.name.lower()] = size, opener
    complete = [folder for folder, tables in folders.items() if tables.keys() >= set(_REQUIRED)]
    if not complete:
        present = max(folders.values(), key=len, default={})
        missing = listed(name for name in _REQUIRED if name not in present)
        raise InputError(f"{path}: not a complete GTFS feed; it has no {missing}")
    depth = min(len(folder.parts) for folder in complete)
    complete = [folder for folder in complete if len(folder.parts) == depth]
    if len(complete) > 1:
        raise InputError(f"{path}: holds several feeds, in {listed(map(str, complete))}; give one of them")
    tables = folders[complete[0]]
    require_size(path, sum(size for size, _ in tables.values()), MAX_FEED_BYTES, "unpacked, the feed is")
    return {name: opener for name, (_, opener) in tables.items()}


def _open_binary(file: Path) -> IO[bytes]:
    return file.open("rb")


@contextmanager
def open_feed(path: Path, encoding: str | None = None) -> Iterator[Feed]:
    if path.is_dir():
        found = filter(Path.is_file, [*path.glob("*"), *path.glob("*/*")])
        files: list[tuple[str, int, Opener]] = [
            (str(file.relative_to(path)), file.stat().st_size, partial(_open_binary, file)) for file in found
        ]
        yield Feed(path, _tables(path, files), encoding)
        return
    if not path.exists():
        raise missing_file(path)
    try:
        archive = zipfile.ZipFile(path)
    except (*ZIP_ERRORS, ValueError):
        raise InputError(f"{path}: not a readable zip file; give the feed's zip, or its folder") from None
    with archive:
        members = [(info.filename, info.file_size, partial(archive.open, info)) for info in archive.infolist()]
        yield Feed(path, _tables(path, members), encoding)
