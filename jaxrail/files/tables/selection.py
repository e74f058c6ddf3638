"""What the user says about a table: which column has which role, and which rows to read."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache

from jaxrail.errors import InputError
from jaxrail.files.cells import plain_text
from jaxrail.files.tables.slots import split_date
from jaxrail.network.wording import bare_letters, did_you_mean, folded, listed, quoted

ROLES = (
    *("time", "end", "date", "origin", "destination", "section", "line", "count"),
    *("station", "entries", "exits", "direction"),
)
NO_COLUMN = "none"
SHEET = "sheet"
_MOST_VALUES_SHOWN = 12

Columns = Mapping[str, str | int]
Where = Mapping[str, object]


def column_of(heading: str, header: Sequence[str]) -> int | None:
    """The column with this heading, or with this number from 1."""
    if heading.isdecimal():
        return int(heading) - 1 if 0 < int(heading) <= len(header) else None
    for simplify in (str.strip, folded, bare_letters):
        if found := [column for column, name in enumerate(header) if name and simplify(name) == simplify(heading)]:
            if len(found) > 1:
                raise InputError(f"several columns are headed {quoted(heading)}; give the number of one")
            return found[0]
    return None


def columns_found(header: Sequence[str]) -> str:
    return listed((f"{number} {quoted(name)}" for number, name in enumerate(header, 1) if name), 20)


def _shown(values: Collection[str]) -> str:
    shown = [quoted(value) for value in values]
    return ", ".join(shown[:_MOST_VALUES_SHOWN]) + (" and more" if len(shown) > _MOST_VALUES_SHOWN else "")


def _comparable(text: str) -> str:
    """Text less the differences that saving makes: 01 or 1.0 for 1."""
    number = re.fullmatch(r"0*(\d+)(?:\.0+)?", text)
    return number[1] if number else folded(text)


class _Condition:
    """The values that one column may have. It remembers what it met, to explain a value that it never did."""

    def __init__(self, heading: str, values: list[str]) -> None:
        self.heading, self.met, self.refused = heading, dict[str, None](), dict[str, None]()
        self.unmet = {_comparable(value): value for value in values}
        self._wanted = set(self.unmet)
        self.passes = lru_cache(maxsize=100_000)(self._passes)

    def _passes(self, raw: str) -> bool:
        cell = plain_text(raw)
        if cell and len(self.met) <= _MOST_VALUES_SHOWN:
            self.met[cell] = None
        matched = self._wanted & {_comparable(cell), split_date(cell)[0] or _comparable(cell)}
        if not matched and len(self.refused) <= _MOST_VALUES_SHOWN and folded(cell) not in ("", self.heading):
            self.refused[cell] = None
        for value in matched:
            self.unmet.pop(value, None)
        return bool(matched)


class Selection:
    """The `columns` and `where` of one reading, which may span several files."""

    def __init__(self, columns: Columns | None = None, where: Where | None = None) -> None:
        for name, given in (("columns", columns), ("where", where)):
            if given and not isinstance(given, Mapping):
                raise InputError(f"{name} must be a dict, not {given!r}")
        self.columns = {folded(role): str(heading).strip() for role, heading in (columns or {}).items()}
        for role, heading in self.columns.items():
            if role not in ROLES:
                raise InputError(f"--column: {quoted(role)} is not a role; the roles are {', '.join(ROLES)}")
            if not heading.strip("0"):
                raise InputError(f"--column {role}= needs a heading, or a column's number from 1")
        self.absent = {role for role, heading in self.columns.items() if folded(heading) == NO_COLUMN}
        self.columns = {role: heading for role, heading in self.columns.items() if role not in self.absent}
        values: dict[str, list[str]] = {}
        for heading, value in (where or {}).items():
            several = value if isinstance(value, list | tuple | set) else [value]
            values.setdefault(folded(str(heading)), []).extend(str(each).strip() for each in several)
        self._conditions = [_Condition(heading, wanted) for heading, wanted in values.items()]

    def missing(self, header: Sequence[str]) -> str | None:
        """A heading that `columns` names and `header` lacks."""
        return next((heading for heading in self.columns.values() if column_of(heading, header) is None), None)

    def roles(self, header: Sequence[str]) -> dict[str, int]:
        found = {role: column_of(heading, header) for role, heading in self.columns.items()}
        return {role: column for role, column in found.items() if column is not None}

    def takes_sheet(self, sheet: str, header: Sequence[str]) -> bool:
        """`where` can name a workbook's sheet as if it were a column."""
        if not sheet or column_of(SHEET, header) is not None:
            return True
        return all(condition.passes(sheet) for condition in self._conditions if condition.heading == SHEET)

    def row_tests(self, source: str, sheet: str, header: Sequence[str]) -> list[tuple[int, Callable[[str], bool]]]:
        tests: list[tuple[int, Callable[[str], bool]]] = []
        for condition in self._conditions:
            if (column := column_of(condition.heading, header)) is not None:
                tests.append((column, condition.passes))
            elif not (sheet and condition.heading == SHEET):
                raise InputError(
                    f"{source}: --where names the column {quoted(condition.heading)}, but the columns are "
                    f"{columns_found(header)}{did_you_mean(condition.heading, header)}"
                )
        return tests

    def notes(self) -> list[str]:
        """What was left out, so that a second spelling of a wanted value is seen."""
        return [
            f"Not read: rows in which {quoted(condition.heading)} is {_shown(condition.refused)}."
            for condition in self._conditions
            if condition.refused
        ]

    def require_met(self, source: object) -> None:
        """Once everything is read: a value that no row had is a slip."""
        for condition in sorted(self._conditions, key=lambda condition: not condition.met):
            for value in condition.unmet.values():
                raise InputError(
                    f"{source}: --where finds no row in which {quoted(condition.heading)} is {quoted(value)}"
                    + (f"; it is {_shown(condition.met)}" if condition.met else "")
                )
