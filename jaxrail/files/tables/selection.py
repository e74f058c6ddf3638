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
COUNT_ROLES = ("count", "entries", "exits")
NO_COLUMN = "none"
SHEET = "sheet"
_MOST_VALUES_SHOWN = 12

Columns = Mapping[str, str | int | Sequence[str | int]]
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


def _several(value: object) -> list[str]:
    return [str(each).strip() for each in (value if isinstance(value, list | tuple | set) else [value])]


def _comparable(text: str) -> str:
    """Text less the differences that saving makes: 01 or 1.0 for 1."""
    number = re.fullmatch(r"0*(\d+)(?:\.0+)?", text)
    return number[1] if number else folded(text)


class _Condition:
    """The values that one column may have. It remembers what it met, to explain a value that it never did."""

    def __init__(self, heading: str, values: list[str]) -> None:
        self.heading, self.met, self.refused = heading, dict[str, None](), dict[str, None]()
        self.unmet = {_comparable(value): value for value in values}
        self.wanted = set(self.unmet)
        self.passes = lru_cache(maxsize=100_000)(self._passes)

    def _passes(self, raw: str) -> bool:
        cell = plain_text(raw)
        if cell and len(self.met) <= _MOST_VALUES_SHOWN:
            self.met[cell] = None
        matched = self.wanted & {_comparable(cell), split_date(cell)[0] or _comparable(cell)}
        if not matched and len(self.refused) <= _MOST_VALUES_SHOWN and folded(cell) not in ("", self.heading):
            self.refused[cell] = None
        for value in matched:
            self.unmet.pop(value, None)
        return bool(matched)


class Selection:
    """The options of one reading, which may span several files. `read_demand` and `import_od` describe them."""

    def __init__(
        self,
        columns: Columns | None = None,
        where: Where | None = None,
        *,
        hours: str | None = None,
        missing_as_zero: bool = False,
        entry: Where | None = None,
    ) -> None:
        for name, given in (("columns", columns), ("where", where), ("entry", entry)):
            if given and not isinstance(given, Mapping):
                raise InputError(f"{name} must be a dict, not {given!r}")
        if hours not in (None, "starting", "ending"):
            raise InputError(f"--hours is starting or ending, not {hours!r}")
        self.hours, self.missing_as_zero = hours, missing_as_zero
        self._headings: dict[str, list[str]] = {}
        for role, named in (columns or {}).items():
            self._headings[folded(role)] = list(dict.fromkeys(self._headings.get(folded(role), []) + _several(named)))
        self.entry = _Condition("", [value for values in (entry or {}).values() for value in _several(values)])
        if entry:
            self._headings["direction"] = _several(list(entry))
        for role, headings in self._headings.items():
            if role not in ROLES:
                raise InputError(f"--column: {quoted(role)} is not a role; the roles are {', '.join(ROLES)}")
            if not all(heading.strip("0") for heading in headings or [""]):
                raise InputError(f"--column {role}= needs a heading, or a column's number from 1")
            if len(headings) > 1 and role not in COUNT_ROLES:
                raise InputError(f"there are two columns for {role}; keep one, since only counts can be added")
        self.columns = {role: headings[0] for role, headings in self._headings.items()}
        self.absent = {role for role, heading in self.columns.items() if folded(heading) == NO_COLUMN}
        self.columns = {role: heading for role, heading in self.columns.items() if role not in self.absent}
        values: dict[str, list[str]] = {}
        for heading, value in (where or {}).items():
            values.setdefault(folded(str(heading)), []).extend(_several(value))
        self._conditions = [_Condition(heading, wanted) for heading, wanted in values.items()]

    def missing(self, header: Sequence[str]) -> str | None:
        """A heading that `columns` names and `header` lacks."""
        named = (heading for role in self.columns for heading in self._headings[role])
        return next((heading for heading in named if column_of(heading, header) is None), None)

    def added(self, header: Sequence[str]) -> dict[int, list[int]]:
        """For a column of counts, the others that `columns` gives the same role."""
        found = [list(dict.fromkeys(column_of(h, header) or 0 for h in self._headings[role])) for role in self.columns]
        return {first: others for first, *others in found if others}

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
