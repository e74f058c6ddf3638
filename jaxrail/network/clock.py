"""Dates, and clock times as seconds after the midnight that begins the service day."""

import datetime as dt
import re
from contextlib import suppress
from numbers import Integral
from typing import NamedTuple

from jaxrail.errors import InputError

HOUR = 3600
DAY = 86_400
# Times before this belong to the service day before.
END_OF_NIGHT = 3 * HOUR
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
ClockSource = str | int | dt.time
_CLOCK = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_DATE = re.compile(r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))")


def parse_clock(text: str) -> float:
    """Read `7:30` or `07:30:00`. Hours from 24 to 47 are the small hours of the next day."""
    match = _CLOCK.fullmatch(text.strip())
    if not match or int(match[1]) >= 48:
        raise InputError(f"{text!r} is not a clock time such as 07:30")
    return int(match[1]) * HOUR + int(match[2]) * 60 + float(match[3] or 0)


def clock_from(name: str, time: ClockSource) -> str:
    """Fractions of an hour are refused, since 7.30 could be half past seven or 18 minutes past."""
    if isinstance(time, dt.time):
        return time.isoformat("seconds" if time.second else "minutes")
    if isinstance(time, Integral) and not isinstance(time, bool) and 0 <= int(time) < 48:
        return f"{time:02d}:00"
    if not isinstance(time, str):
        raise InputError(f'{name} is a clock time such as "07:30", or a whole hour; got {time!r}')
    return time


def require_order(start: str, end: str) -> None:
    if parse_clock(end) <= parse_clock(start):
        raise InputError(f"to {end} is not after from {start}; write 25:00 for 1 a.m.")


def format_clock(seconds: float) -> str:
    """`HH:MM`, with seconds only where there are some."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}" + (f":{second:02d}" if second else "")


def parse_date(value: str | dt.date) -> dt.date:
    """Read `2025-08-05` or `20250805`."""
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    match = _DATE.fullmatch(value.strip())
    if match:
        with suppress(ValueError):
            return dt.date(*(int(part) for part in match.groups() if part))
    raise InputError(f"{value!r} is not a date such as 2025-08-05")


class TimeSlot(NamedTuple):
    """The stretch of the day that a count covers."""

    start: int
    end: int

    def __str__(self) -> str:
        return f"{format_clock(self.start)}-{format_clock(self.end)}"

    def next_day(self) -> "TimeSlot":
        return TimeSlot(self.start + DAY, self.end + DAY)
