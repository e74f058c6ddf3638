"""A table in memory. A column holds each of its values once, so millions of rows take little room."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Integer

from jaxrail.errors import InputError
from jaxrail.files.text import MEGABYTE, guess_remark
from jaxrail.network.wording import quoted

MAX_TABLE_BYTES = 200 * MEGABYTE

Row = tuple[int, list[str]]
T = TypeVar("T")


class Coded(NamedTuple, Generic[T]):
    """Row `i` holds `values[codes[i]]`, and every value is in some row."""

    values: list[T]
    codes: Integer[np.ndarray, " row"]

    def per_row(self) -> list[T]:
        return [self.values[code] for code in self.codes.tolist()]

    def test(self, holds: Callable[[T], object]) -> Bool[np.ndarray, " row"]:
        return np.array([bool(holds(value)) for value in self.values], bool)[self.codes]

    def only(self, keep: Bool[np.ndarray, " row"]) -> "Coded[T]":
        codes, present = self.codes[keep], np.zeros(len(self.values), bool)
        present[codes] = True
        renumbered = (present.cumsum() - 1).astype(codes.dtype)
        return Coded([self.values[code] for code in np.flatnonzero(present)], renumbered[codes])

    def filled(self, rows: Bool[np.ndarray, " row"], value: T) -> "Coded[T]":
        """The column with `value` in these rows."""
        if not rows.any():
            return self
        values = self.values if value in self.values else [*self.values, value]
        codes = np.where(rows, values.index(value), self.codes.astype(np.int32))
        return Coded(values, codes).only(np.ones(len(rows), bool))


@dataclass(frozen=True, eq=False)
class Table:
    """Trimmed cells under a header. `row_numbers` are those that an editor or a spreadsheet shows.

    `hours`, `missing_as_zero` and `added` are the user's word, as `Selection` describes it. `added` goes by column
    number. `doubts` gathers what the user must be told of the reading, and is shared with every part of the table.
    """

    source: str
    header: list[str]
    columns: list[Coded[str]]
    row_numbers: Integer[np.ndarray, " row"]
    header_row: int
    sheet: str = ""
    delimiter: str = ""
    guessed_encoding: str | None = None
    hours: str | None = None
    missing_as_zero: bool = False
    added: Mapping[int, list[int]] = field(default_factory=dict)
    doubts: set[str] = field(default_factory=set)

    @property
    def size(self) -> int:
        return len(self.row_numbers)

    def values(self, column: int) -> list[str]:
        """The different things that a column says, blanks aside."""
        return [value for value in self.columns[column].values if value]

    def label(self, column: int) -> str:
        """What an option calls a column: its heading, or else its number."""
        return self.header[column] or str(column + 1)

    def cell(self, row: int, column: int) -> str:
        values, codes = self.columns[column]
        return values[codes[row]]

    def mostly(self, column: int, holds: Callable[[str], object]) -> bool:
        """Whether more than half of a column's filled cells pass a test."""
        cells = self.columns[column]
        return bool(2 * cells.test(lambda cell: cell and holds(cell)).sum() > cells.test(bool).sum())

    def only(self, keep: Bool[np.ndarray, " row"]) -> "Table":
        if keep.all():
            return self
        return replace(self, columns=[column.only(keep) for column in self.columns], row_numbers=self.row_numbers[keep])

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

    def parse(self, columns: Sequence[int], parser: Callable[..., T]) -> Coded[T]:
        """`parser(*cells)` for each row, worked out once for each distinct value. Errors gain their place."""
        cells: list[tuple[str, ...]] = [(value,) for value in self.columns[columns[0]].values]
        codes = self.columns[columns[0]].codes
        for values, more in (self.columns[column] for column in columns[1:]):
            pairs, codes = np.unique(codes.astype(np.int64) * len(values) + more, return_inverse=True)
            cells = [(*cells[pair // len(values)], values[pair % len(values)]) for pair in pairs.tolist()]
        parsed = []
        for code, row in enumerate(cells):
            try:
                parsed.append(parser(*row))
            except InputError as error:
                first = int(np.argmax(codes == code))
                raise self.error(error, first, columns[0] if len(columns) == 1 else None) from None
        return Coded(parsed, codes)
