"""Choosing one day from counts that cover several."""

import datetime as dt
import re
from collections.abc import Collection
from contextlib import suppress

from jaxrail.errors import InputError
from jaxrail.network.clock import parse_date
from jaxrail.network.wording import folded, listed, quoted

_SPREADSHEET_EPOCH = dt.date(1899, 12, 30)
_WITH_MONTH_NAME = ("%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")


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


def chosen_dates(written: Collection[str], wanted: str | dt.date | None) -> set[str]:
    """The dates, as `written` in the counts, whose rows are to be read."""
    if wanted is None:
        if len({frozenset(_readings(text).values()) or text for text in written}) > 1:
            raise InputError(f"the counts cover several dates ({listed(written)}); choose one with --date")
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
