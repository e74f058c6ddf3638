"""Time slots as tables write them: `07:30-08:00`, `0730-0800`, `7:30 AM`, or just the hour."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise

from jaxrail.errors import InputError
from jaxrail.files.tables.headings import likely_role, words_of
from jaxrail.files.tables.table import Coded, Table
from jaxrail.network.clock import DAY, END_OF_NIGHT, HOUR, TimeSlot
from jaxrail.network.wording import folded, quoted

_TIME = re.compile(
    r"(?:(?P<hour>\d{1,2})(?:[:.h] ?(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,]0+)?)?|[.,]0| ?h)?"
    r"|(?P<packed>\d{1,2}[0-5]\d))(?: ?(?P<half>[ap])\.? ?m\.?| ?(?:h|hrs|uhr))?"
)
_RANGE = re.compile(r" ?(?:[-‐‒–—−~〜]| to ) ?")
DATE_FIRST = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{8}|\d\d?[- ][a-z]{3,9}[- ]\d\d(?:\d\d)?)(?:,? |t)(?=\d)", re.IGNORECASE
)
_EAST_ASIAN = re.compile(r"(?<=\d) ?(?:시간대|시|时|時台?|点)(?: ?(\d\d) ?[분分])?")
_UNTIL = re.compile(
    r"(?:before|until|up to|to|(?:first train|open(?:ing)?) ?(?:to|[-–~])|~) ?(.+)|(.+?) ?(?:이전|以前)"
)
_ONWARDS = re.compile(
    r"after (.+)|(.+?) ?(?:(?:to|[-–~]) ?(?:last train|clos(?:e|ing))|onwards?|and later|이후|以后|以降|[~+])"
)
_HOUR_FIRST = re.compile(r"\b(?:(he|hour ending)|h|hr|hour)[ _]?(?=\d)")
_ENDING = re.compile(r"(\b|hour)ending|\b(ended|end|until|he)\b")
_STARTING = re.compile(r"start|begin|\b(from|hb)\b")
_LAST_BARE_HOUR = 30
_TAKEN_AS_STARTS = (
    "The times run up to 24:00, and are taken as starts, so that 8 means 08:00-09:00. "
    "If it means 07:00-08:00, give --hours ending."
)
# As `LocalCleaner` writes it.
UTC_OFFSET = re.compile(r" utc[-+]\d+$", re.IGNORECASE)


def split_date(text: str) -> tuple[str, str]:
    """The date, if any, and the time in a cell such as `2025-08-05 07:00`."""
    text = folded(text)
    match = DATE_FIRST.match(text)
    if not match:
        return "", text
    # Only a timestamp in ISO form has been brought to local time.
    return match[1], (UTC_OFFSET.sub("", text) if match[1][4] == "-" else text)[match.end() :]


def _seconds(text: str, packed: bool) -> int | None:
    match = _TIME.fullmatch(text.zfill(4) if packed and text.isdecimal() else text)
    if not match:
        return None
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    if match["packed"]:
        hour, minute = divmod(int(match["packed"]), 100)
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    if hour >= 48 or (hour > _LAST_BARE_HOUR and text.isdecimal()):
        return None
    return hour * HOUR + minute * 60 + int(match["second"] or 0)


def _times(text: str, packed: bool = False) -> list[int] | None:
    """A slot's start, or its start and end. With `packed`, 30 means 00:30."""
    text = _EAST_ASIAN.sub(lambda match: f":{match[1]}" if match[1] else "h", split_date(text)[1])
    text = text.removeprefix("from ")
    text = _HOUR_FIRST.sub("", text) if text.startswith("h") else text
    # The open slot at either end of the day is taken to last an hour.
    for pattern, shift in ((_UNTIL, -HOUR), (_ONWARDS, 0)):
        if (match := pattern.fullmatch(text)) and (time := _seconds(match[1] or match[2], packed)) is not None:
            return [max(time + shift, 0), time + shift + HOUR]
    parts = _RANGE.split(text)
    times = [time for part in parts if (time := _seconds(part, packed)) is not None]
    if len(times) != len(parts) or len(times) > 2:
        return None
    if len(times) == 2 and parts[1].endswith(("m", "m.")) and not parts[0].endswith(("m", "m.")):
        # In "5:00-5:30 pm" the start is the last five o'clock before the end.
        times[0] = (times[1] - ((times[1] - times[0]) % (12 * HOUR) or 12 * HOUR)) % DAY
    return times


def is_slot(text: str) -> bool:
    return _times(text) is not None


def moment(text: str) -> int | None:
    """The time of day in `07:03` or `2025-08-05 07:03:11`. A bare hour or a span is none."""
    times = _times(text) if ":" in text else None
    return times[0] if times and len(times) == 1 else None


def _may_be_ends(first: int, last: int, length: int) -> bool:
    """Whether times alone may end their slots: they then cover whole hours up to midnight, or a day from 00:00."""
    if 0 < first < END_OF_NIGHT:
        return last == DAY or (last > DAY and first == length)
    return first > 0 and last == DAY and (first - length) % HOUR == 0


class SlotParser:
    """Reads the slots of one table. Where only starts or only ends are given, their spacing is the slots' length."""

    def __init__(self, texts: Iterable[str], *, sparse: bool, hours: str | None) -> None:
        """With `sparse`, slots in which nobody travelled may be left out, so spacing proves less."""
        distinct = set(texts)
        marks = [_HOUR_FIRST.match(folded(text)) for text in distinct]
        self._hours = hours or ("ending" if all(mark and mark[1] for mark in marks) else None)
        self._packed = any(text.isdecimal() and len(text) in (3, 4) for text in distinct)
        parsed = [times for text in distinct if (times := _times(text, self._packed))]
        starts = {times[0] for times in parsed}
        alone = [times[0] for times in parsed if len(times) == 1]
        steps = [later - earlier for earlier, later in pairwise(sorted(starts))]
        if not self._packed and all(text.isdecimal() for text in distinct) and (sparse or not steps):
            self._length = HOUR
        elif sparse:
            regular = len(steps) > 1 and len(set(steps)) == 1 and steps[0] <= 3 * HOUR
            self._length = steps[0] if regular else math.gcd(HOUR, *steps)
        else:
            self._length = min(steps, default=0)
        may_be_ends = not self._hours and bool(alone) and _may_be_ends(min(alone), max(alone), self._length)
        # Service from 05:00 to 01:00 is common, so those times are read. Service that begins at 01:00 is not.
        self._ambiguous = may_be_ends and min(alone) < END_OF_NIGHT
        self.doubts = {_TAKEN_AS_STARTS} if may_be_ends else set()
        # 07:00-07:29 and 07:00-07:29:59 both run until 07:30.
        ends = {times[1] for times in parsed if len(times) == 2}
        self._shortfall = next(
            (gap for gap in (1, 60) if not ends & starts and all((end + gap) % 300 == 0 for end in ends)), 0
        )

    def __call__(self, text: str) -> TimeSlot:
        times = _times(text, self._packed)
        if times is None:
            found = f"{quoted(text)} is not a time slot" if text else "the time is blank"
            form = "2025-08-05 07:30 UTC" if "UTC" in text else "07:30-08:00, or the start alone"
            raise InputError(f"{found}; write {form}")
        start = times[0]
        if len(times) == 1:
            if not self._length:
                raise InputError(f"one start time gives no slot length; write {text}-HH:MM")
            if self._ambiguous:
                raise InputError(
                    "the times run up to 24:00 and not from 00:00, so 8 may mean 07:00-08:00; "
                    "give --hours ending if it does, or else --hours starting, or write each slot in full"
                )
            if self._hours == "ending":
                start += DAY * (start < self._length) - self._length
            return TimeSlot(start, start + self._length)
        end = times[1] + self._shortfall
        # A slot may run over midnight, but not through the next morning.
        if end <= start and end <= 6 * HOUR <= start:
            end += DAY
        if end <= start:
            raise InputError(f"slot {quoted(text)} does not end after it starts")
        return TimeSlot(start, end)


def row_slots(table: Table, columns: Sequence[int], *, sparse: bool) -> Coded[TimeSlot]:
    """The slot of each row, from one column or from a start and an end column."""

    def joined(start: str, *end: str) -> str:
        return "-".join(split_date(text)[1] for text in (start, *end)) if end else start

    heading = table.header[columns[0]]
    words = " ".join(words_of(heading))
    ends = likely_role(heading) == "end" or _ENDING.search(words)
    hours = table.hours or ("ending" if ends else "starting" if _STARTING.search(words) else None)
    parser = SlotParser(table.parse(columns, joined).values, sparse=sparse, hours=hours)
    table.doubts.update(parser.doubts)
    return table.parse(columns, lambda *cells: parser(joined(*cells)))


def column_slots(table: Table, headings: Mapping[int, str], *, sparse: bool) -> list[TimeSlot]:
    """The slots in the headings of some columns."""
    parser = SlotParser(headings.values(), sparse=sparse, hours=table.hours)
    table.doubts.update(parser.doubts)
    slots = []
    for column, heading in headings.items():
        try:
            slots.append(parser(heading))
        except InputError as error:
            raise table.error(error, column=column) from None
    return slots


def small_hours_last(slots: Sequence[TimeSlot]) -> list[TimeSlot]:
    """Slots that end by 03:00 close the day, unless the table itself writes times from 24:00."""
    if any(slot.start >= DAY for slot in slots):
        return list(slots)
    return [slot.next_day() if slot.end <= END_OF_NIGHT else slot for slot in slots]


def day_break(slots: Collection[TimeSlot], first_departure: float) -> int:
    """The time of day before which a slot belongs to the end of the service day.

    That is the night's pause in the table or, without one, the last slot boundary by 03:00.
    """
    ordered = sorted(slots)
    if ordered[-1].start >= DAY:
        return 0
    reached, boundaries = ordered[0].start, []
    for slot in ordered:
        if reached < slot.start and reached <= 4 * HOUR and max(end for _, end in ordered) >= DAY:
            return slot.start
        if slot.start >= reached:
            boundaries.append(slot.start)
        reached = max(reached, slot.end)
    if reached < ordered[0].start + DAY:
        return 0
    return max((start for start in boundaries if start <= min(END_OF_NIGHT, first_departure)), default=0)
