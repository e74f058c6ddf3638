"""Clock times, as seconds after the midnight that begins the service day."""

import re

from jaxrail.errors import InputError

HOUR = 3600
DAY = 86_400
_CLOCK = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")


def parse_clock(text: str) -> float:
    """Read `7:30` or `07:30:00`. Hours from 24 to 47 are the small hours of the next day."""
    match = _CLOCK.fullmatch(text.strip())
    if not match or int(match[1]) >= 48:
        raise InputError(f"{text!r} is not a clock time such as 07:30")
    return int(match[1]) * HOUR + int(match[2]) * 60 + float(match[3] or 0)


def format_clock(seconds: float) -> str:
    """`HH:MM`, with seconds only where there are some."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}" + (f":{second:02d}" if second else "")
