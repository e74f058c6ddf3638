"""Choosing one day from counts that cover several."""

import datetime as dt
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import lru_cache

from jaxrail.errors import InputError
from jaxrail.files.tables.slots import is_slot, split_date
from jaxrail.files.tables.table import Table
from jaxrail.network.clock import parse_date
from jaxrail.network.wording import folded, listed, quoted

_SPREADSHEET_EPOCH = dt.date(1899, 12, 30)
_WITH_MONTH_NAME = ("%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
_DATES_SHOWN = 6


def _unambiguous(text: str) -> dt.date | None:
    if re.fullmatch(r"[3-6]\d{4}", text):
        return _SPREADSHEET_EPOCH + dt.timedelta(int(text))
    for form in _WITH_MONTH_NAME:
        with suppress(ValueError):
            return dt.datetime.strptime(re.sub(r"[-,.\s]+", " ", text), form).date()
    with suppress(InputError):
        return parse_date(text)
    return None


def _readings(text: str) -> dict[str, dt.date]:
    """What a date means if the day comes first, and if the month does."""
    readings = {}
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        year += 2000 if year < 100 else 0
        with suppress(ValueError):
            readings["day"] = dt.date(year, second, first)
        # Nobody writes the month first with dots.
        if match[2] != ".":
            with suppress(ValueError):
                readings["month"] = dt.date(year, first, second)
    elif day := _unambiguous(text):
        readings = {"day": day, "month": day}
    return readings


def is_date(text: str) -> bool:
    return bool(_readings(text))


def _chosen_dates(written: Collection[str], wanted: str | dt.date | None) -> set[str]:
    """The dates, as `written` in the counts, whose rows are to be read."""
    if wanted is None:
        if len({frozenset(_readings(text).values()) or text for text in written}) > 1:
            option = "--date" if any(map(is_date, written)) else "--date or --where"
            raise InputError(f"the counts cover several dates ({listed(written)}); choose one with {option}")
        return set(written)
    readings = {text: _readings(text) for text in written}
    if folded(str(wanted)) in written:
        same = readings[folded(str(wanted))]
        return {text for text in written if text == folded(str(wanted)) or (same and readings[text] == same)}
    day = parse_date(wanted)
    if unreadable := [text for text in written if not readings[text]]:
        raise InputError(f"{quoted(unreadable[0])} is not a date; write --date as the file does")
    orders = [order for order in ("day", "month") if all(order in found for found in readings.values())]
    choices = {frozenset(text for text in written if readings[text][order] == day) for order in orders}
    # A file of one day that fits --date either way round is that day.
    if len(written) == 1:
        choices = {choice for choice in choices if choice} or choices
    if len(choices) != 1:
        raise InputError(f"the dates ({listed(written)}) may be day or month first; write --date as the file does")
    if not any(choices):
        raise InputError(f"there are no counts for {day}, only for {listed(written)}")
    return set(choices.pop())


def _date_in(cell: str) -> str:
    if not cell:
        raise InputError("the date is blank")
    return split_date(cell)[0] or folded(cell)


class DayPicker:
    """Drops the rows of other days as they are read, and settles at the end what only all the dates can show."""

    def __init__(self, wanted: str | dt.date | None, source: object, clean: Callable[[str], str]) -> None:
        self._wanted, self._source, self._clean = wanted, source, clean
        self._meant = (
            {parse_date(wanted)} if isinstance(wanted, dt.date) else {*_readings(folded(wanted or "")).values()}
        )
        self._may_be_meant: dict[str, bool] = {}
        self._passes = lru_cache(maxsize=100_000)(self._may_be_wanted)
        self._skipped_trips: int | None = 0
        self.skipped_rows, self.is_on_calendar = 0, False

    def _may_be_wanted(self, raw: str) -> bool:
        cell = self._clean(raw)
        text = split_date(cell)[0] or folded(cell)
        if text not in self._may_be_meant:
            days = set(_readings(text).values())
            if not days:
                return True
            if self._wanted is None:
                self._meant = self._meant or days
                if len(self._may_be_meant) == _DATES_SHOWN and not days & self._meant:
                    dates = f"{listed(self._may_be_meant)} and more"
                    raise InputError(
                        f"{self._source}: the counts cover several dates ({dates}); choose one with --date"
                    )
            self._may_be_meant[text] = bool(days & self._meant)
        return self._may_be_meant[text]

    def _skip(self, count: str) -> None:
        self.skipped_rows += 1
        if self._skipped_trips is not None:
            self._skipped_trips = self._skipped_trips + int(count) if count.isdecimal() and len(count) < 12 else None

    def row_test(self, date: int, count: int | None) -> Callable[[list[str]], bool]:
        """Whether to keep a row, given the columns of its date and its count. What is no date is kept for later."""

        def keep(cells: list[str]) -> bool:
            if self._passes(cells[date]):
                return True
            self._skip("" if count is None else cells[count])
            return False

        return keep

    def chosen(self, columns: Mapping[Table, tuple[int | None, int | None]], notes: list[str]) -> dict[Table, Table]:
        """Each table that has rows on the day, cut to those. `columns` are those of its dates and counts."""
        dates = {table: table.parse([date], _date_in) for table, (date, _) in columns.items() if date is not None}
        written = dict.fromkeys([*self._may_be_meant, *(text for each in dates.values() for text in each.values)])
        if not written:
            if self._wanted is not None:
                notes.append("The counts carry no dates, so --date has no effect.")
            return {table: table for table in columns}
        for table in columns:
            if table not in dates:
                raise table.error("this count has no date, but others have one", 0)
            for text in dates[table].values:
                if is_slot(text) and ":" in text:
                    raise table.error("this count has no date, but others have one", dates[table].per_row().index(text))
        try:
            chosen = _chosen_dates(written, self._wanted)
        except InputError as error:
            raise InputError(f"{self._source}: {error}") from None
        self.is_on_calendar = all(map(is_date, chosen))
        tables = {}
        for table, each in dates.items():
            keep, count = each.test(chosen.__contains__), columns[table][1]
            tables[table] = table.only(keep)
            for row in (~keep).nonzero()[0].tolist():
                self._skip("" if count is None else table.cell(row, count))
        if others := [text for text in written if text not in chosen]:
            amount = f"{self._skipped_trips:,} trips" if self._skipped_trips else f"{self.skipped_rows:,} row(s)"
            notes.append(f"{amount} on other dates ({listed(others, 3)}) are not read.")
        return {table: cut for table, cut in tables.items() if cut.size}
