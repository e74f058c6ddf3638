"""Rows that count the same thing: parts to be added, different days to be kept apart, or plain duplicates."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Integer

from jaxrail.errors import InputError
from jaxrail.files.tables.columns import is_number
from jaxrail.files.tables.headings import PEOPLE_WORDS, says_total, words_of
from jaxrail.files.tables.selection import SHEET
from jaxrail.files.tables.slots import UTC_OFFSET
from jaxrail.files.tables.table import Table
from jaxrail.network.clock import WEEKDAYS
from jaxrail.network.wording import bare_letters, folded, listed, quoted

_DAY_HEADINGS = "day days daytype dow downo dayofweek weekday weekend holiday week month year yearmonth season date "
_DAY_HEADINGS += (
    "quarter wochentag tagtyp monat jahr dia mes ano jour mois annee 요일 요일구분 사용월 년월 연도 星期 曜日"
)
_DAY_NAMES = "weekday weekend workday holiday mon tue tues wed thu thur thurs fri sat sun mtt twt wkd wknd werktag "
_DAY_NAMES += "samstag sonntag laborable sabado domingo festivo samedi dimanche "
_DAY_NAMES += "평일 주말 휴일 토요일 일요일 平日 休日 工作日 周末"
_DAY_HEADING = {bare_letters(word) for word in _DAY_HEADINGS.split()}
_MONTH_HEADING = {bare_letters(word) for word in ("month", "yearmonth", "monat", "mes", "mois", "사용월", "년월")}
_DAY_NAME = {bare_letters(word) for word in (*_DAY_NAMES.split(), *WEEKDAYS)}
_MEASURES = ("average", "avg", "mean", "total", "rides", "entries", "exits", "boardings")
_WITHIN_A_DAY = ("time", "hour", "period", "part", "per")
_CALENDAR = re.compile(
    r"(?:19|20)\d\d[-/.]\d\d?(?:[-/.]\d\d?)?|\d\d?[-/.]\d\d?[-/.](?:19|20)\d\d|^\d\d?/\d\d?/\d\d$"
    r"|(?<!\d)20\d\d(?:0\d|1[0-2])[0-3]\d(?!\d)|(?:\d\d?[- ][A-Za-z]{3,9}|[A-Za-z]{3,9} \d\d?,?)[- ]20\d\d"
)
_ROW_NUMBER = {bare_letters(word) for word in ("", "id", "no", "nr", "row", "index", "unnamed0", "indexlevel0", "연번")}
FEW_VALUES = 6
# Averages are rounded one by one, so they miss their published sum by a little.
ROUNDING = 0.005


class Part(NamedTuple):
    """Counts from one table: the row that each stands in, and the columns that have no role."""

    table: Table
    rows: Integer[np.ndarray, " count"]
    unused: list[int]


def numbers_rows(heading: str) -> bool:
    return bare_letters(heading) in _ROW_NUMBER


def unused_columns(table: Table, used: Collection[int]) -> list[int]:
    """The columns without a role. One without a heading counts too, unless it is blank or numbers the rows."""

    def says_something(column: int) -> bool:
        values = table.values(column)
        recur = 0 < len(values) <= min(FEW_VALUES, table.size // 2)
        return recur or any(not value.isdecimal() or days_in(value) for value in values)

    taken = set(used).union(*table.added.values())
    return [c for c, name in enumerate(table.header) if c not in taken and (name or says_something(c))]


def names_days(heading: str) -> bool:
    words = set(words_of(heading))
    return bool(_DAY_HEADING & {*words, bare_letters(heading)}) and words.isdisjoint(_WITHIN_A_DAY)


def names_months(heading: str) -> bool:
    return not _MONTH_HEADING.isdisjoint(words_of(heading))


def days_in(value: str) -> frozenset[str]:
    """The words or the date by which a value names a day."""
    return frozenset(_DAY_NAME & {word.removesuffix("s") for word in words_of(value)} | {*_CALENDAR.findall(value)})


def _values(parts: Iterable[Part]) -> dict[str, dict[str, str]]:
    """For each unused heading, what its columns say, each spelling once."""
    values: dict[str, dict[str, str]] = defaultdict(dict)
    for table, _, unused in parts:
        for column in unused:
            values[table.label(column)].update((folded(value), value) for value in table.values(column))
    return values


def choose_one(source: str, heading: str, values: Collection[str], why: str) -> InputError:
    what = "the sheets tell" if heading == SHEET else f"column {quoted(heading)} tells"
    return InputError(
        f"{source}: {what} {why} ({listed(values)}), which must not be added up; "
        f'choose one, as in --where "{heading}={next(iter(values))}"'
    )


def _counts_of_a_day(heading: str, values: Collection[str]) -> bool:
    """Whether a column such as "Weekend average" holds people, and not numbers that stand for days."""
    measured = not {*PEOPLE_WORDS, *_MEASURES}.isdisjoint(words_of(heading))
    return all(map(is_number, values)) and (measured or bool(days_in(heading) and max(map(len, values)) > 1))


def refuse_several_days(parts: Sequence[Part], source: str, headings: Collection[str] | None = None) -> None:
    """Refuse sheets or unused columns, or only those in `headings`, that tell days apart."""
    columns = {heading: list(values.values()) for heading, values in _values(parts).items()}
    columns.setdefault(SHEET, list(dict.fromkeys(part.table.sheet for part in parts)))
    for heading, values in columns.items():
        if len(values) > 1 and (headings is None or heading in headings):
            by_name = all(map(days_in, values)) and len(set(map(days_in, values))) > 1
            if by_name or (names_days(heading) and not _counts_of_a_day(heading, values)):
                raise choose_one(source, heading, values, "days apart")


def people_by_value(parts: Sequence[Part], heading: str, people: np.ndarray) -> dict[str, float]:
    """How many `people` each value of an unused column stands beside, the most first."""
    found = Counter[str]()
    ends = np.cumsum([len(part.rows) for part in parts])
    for (table, rows, unused), own in zip(parts, np.split(people, ends[:-1]), strict=True):
        for values, codes in (table.columns[column] for column in unused if table.label(column) == heading):
            found.update(dict(zip(values, np.bincount(codes[rows], own, len(values)).tolist(), strict=True)))
    return dict((+found).most_common())


def _refuse_unlike_parts(source: str, heading: str, values: Collection[str], people: dict[str, float]) -> None:
    """Rows may be added only if each counts other people at the same time."""
    sizes, values = list(people.values()), list(dict.fromkeys([*people, *values]))
    is_sum = len(sizes) > 2 and np.isclose(sizes[0], sum(sizes[1:]), rtol=ROUNDING)
    says_all = any(words_of(value)[:1] == ["all"] and size == sizes[0] for value, size in people.items())
    if is_sum or says_all or any(says_total(value) or folded(value) == "all" for value in values):
        raise choose_one(source, heading, values, "a total from its parts")
    if counted := [value for value in values if folded(value) in PEOPLE_WORDS]:
        raise choose_one(source, heading, dict.fromkeys(counted + values), "people from other measures")
    if {*map(bare_letters, values)} == {"am", "pm"}:
        raise InputError(f"{source}: column {quoted(heading)} belongs to the time; write that as 7:30 PM or 19:30")


def _marks(parts: Sequence[Part], heading: str) -> Integer[np.ndarray, " count"]:
    """For each count, a number that stands for what its row says under `heading`."""
    marks = []
    for table, rows, unused in parts:
        mark = np.zeros(len(rows), np.int64)
        for column in unused:
            if folded(table.label(column)) == heading:
                values, codes = table.columns[column]
                mark += np.array([hash((heading, folded(value))) if value else 0 for value in values])[codes[rows]]
        marks.append(mark)
    return np.concatenate(marks)


def _offsets(part: Part) -> Integer[np.ndarray, " count"]:
    """A mark for each count's offset from UTC. When the clocks go back, an hour comes twice and is no duplicate."""
    marks = np.zeros(len(part.rows), np.int64)
    for values, codes in part.table.columns:
        if UTC_OFFSET.search(values[0]):
            marks += np.array([hash(value.rpartition(" ")[2]) for value in values])[codes[part.rows]]
    return marks


def locate(parts: Sequence[Part], count: int) -> tuple[Table, int]:
    """The table and row of one of the counts of `parts`, taken end to end."""
    for table, rows, _ in parts:
        if count < len(rows):
            return table, int(rows[count])
        count -= len(rows)
    raise IndexError(count)


def summed_over(
    parts: Sequence[Part],
    keys: Integer[np.ndarray, " count"],
    people: Float[np.ndarray, " count"],
    source: str,
    describe: Callable[[int], str],
) -> list[str]:
    """The unused columns that tell counts with equal `keys` apart. If none does, they are duplicates and refused."""
    order = np.argsort(keys, kind="stable")
    repeats = np.diff(keys[order]) == 0
    if not repeats.any():
        return []
    values, summed, together = _values(parts), {}, np.concatenate([_offsets(part) for part in parts])
    for heading in values:
        # A column without a heading goes by its number, and is most often an index.
        if not (numbers_rows(heading) or heading.isdecimal()) and folded(heading) not in summed:
            marks = _marks(parts, folded(heading))
            if (np.diff(marks[order]) != 0)[repeats].any():
                summed[folded(heading)] = heading
                together += marks
    refuse_several_days(parts, source, summed.values())
    for heading in summed.values():
        _refuse_unlike_parts(source, heading, values[heading].values(), people_by_value(parts, heading, people))
    order = np.lexsort((together, keys))
    twice = np.flatnonzero((np.diff(keys[order]) == 0) & (np.diff(together[order]) == 0))
    if len(twice):
        at = twice[order[twice + 1].argmin()]
        (first, first_row), (table, row) = locate(parts, order[at]), locate(parts, order[at + 1])
        hint = f'. To read one sheet, add --where "{SHEET}={first.sheet}"' if first.sheet != table.sheet else ""
        raise table.error(f"{describe(order[at + 1])} appears twice; see {first.place(first_row)}{hint}", row)
    return list(summed.values())
