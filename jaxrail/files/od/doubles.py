"""Rows that would count people twice, found by their numbers so that they are found in any language."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from jaxrail.errors import InputError
from jaxrail.files.od.stations import StationNames
from jaxrail.files.od.tally import Tally, entry_advice
from jaxrail.files.tables.columns import is_number
from jaxrail.files.tables.headings import gates_named, role_of, words_of
from jaxrail.files.tables.repeats import FEW_VALUES, ROUNDING, Part, days_in, names_days, people_by_value
from jaxrail.network.wording import bare_letters, listed, quoted

_FARE_HEADING = re.compile(r"(fare|payment|ticket|card|passenger|rider)(class|category|method|type|name|id|no)*")
_FARE = re.compile(r"fare|card|ticket|token|cash|pass$|adult|child|student|senior|concession|single|season|full|^qr")


def _like_size(one: float, other: float) -> bool:
    return 2 * min(one, other) > max(one, other)


def _name_fares(values: Collection[str]) -> bool:
    """Whether a word that tells the values apart is that of a fare."""
    words = [set(words_of(value)) for value in values]
    return any(map(_FARE.search, set.union(*words) - set.intersection(*words)))


def _may_be_gates(heading: str, people: dict[str, float]) -> bool:
    """Whether a column with so many `people` beside each value, the most first, may tell entries from exits."""
    sizes = list(people.values())
    named = {value: gates.pop() for value in people if len(gates := gates_named(value)) == 1}
    if len(set(named.values())) == 2 and 2 * sum(people[value] for value in named) > sum(sizes):
        return True
    # Where the fare is charged at one gate, half the taps have no amount.
    free = sum(size for value, size in people.items() if not value.strip("0.,"))
    if all(is_number(value) for value in people if value) and abs(2 * free - sum(sizes)) < 0.1 * sum(sizes):
        return True
    if not 2 <= len(sizes) <= FEW_VALUES or role_of(re.sub(r"(?i)no\.?$", "", heading)) == "line":
        return False
    # About as many people leave as enter, so the two stand out as a pair of like size, or as several such pairs.
    pair = _like_size(*sizes[:2]) and (len(sizes) == 2 or sizes[1] > sizes[2] * 4 / 3)
    if names_days(heading):
        # One date's rows reach into the next day only for the small hours.
        return pair and not any(map(days_in, people))
    if _FARE_HEADING.fullmatch(bare_letters(heading)):
        return pair and not _name_fares(list(people)[:2])
    pairs = len(sizes) % 2 == 0 and np.allclose(sizes[::2], sizes[1::2], rtol=0.1)
    return len(sizes) == 2 or pair or pairs


def refuse_added_exits(
    counts: Tally, parts: Sequence[Part], headings: Sequence[str], names: StationNames, source: str
) -> None:
    """Of counts that are all taken as entries, refuse those that a column or two sets of files may mark as exits."""
    people = counts.people * counts.origin.test(names.find_loosely)
    for heading in headings:
        if _may_be_gates(heading, found := people_by_value(parts, heading, people)):
            raise InputError(
                f"{source}: column {quoted(heading)} ({listed(map(quoted, found))}) may tell entries from exits, "
                f"which must not be added up; {entry_advice(heading, next(iter(found)))}"
            )
    # Files whose names differ only in a number or a hash are parts of one table.
    kinds = [re.sub(r"[\da-f]{16,}|\d+", "", part.table.source) + part.table.sheet for part in parts]
    if len(set(kinds)) == 2 and len(counts.destination.values) == 1:
        first = np.repeat([kind == kinds[0] for kind in kinds], [len(part.rows) for part in parts])
        cell = counts.origin.codes.astype(np.int64) * len(counts.slot.values) + counts.slot.codes
        one, other = (np.bincount(cell, people * rows) for rows in (first, ~first))
        if _like_size(one.sum(), other.sum()) and 2 * (one + other)[one * other > 0].sum() > people.sum():
            tables = {kind: part.table.source for kind, part in zip(kinds, parts, strict=True)}
            raise InputError(
                f"{' and '.join(tables.values())} count the same stations at the same times, so one may hold exits; "
                "put 'entries' and 'exits' in their names, or give --column direction=none if both hold entries"
            )


def refuse_files_of_several_days(parts: Sequence[Part], source: str) -> None:
    """Counts without dates may have them in the names of their files or folders."""
    files = {days_in(name := part.table.source.removeprefix(source)): name.strip("/\\, ") for part in parts}
    if len(files) > 1 and all(files):
        raise InputError(
            f"{source}: the names of the files tell days apart ({listed(files.values(), 3)}), which must not be "
            "added up; give the files of one day"
        )


def refuse_copied_logs(tallies: Sequence[Tally], parts: Sequence[Part]) -> None:
    """Equal rows are no fault in a log, so a second copy of a file would not show as duplicates."""
    seen: dict[tuple, Part] = {}
    for each, part in zip(tallies, parts, strict=True):
        totals = tuple(frozenset(zip(values, np.bincount(codes).tolist(), strict=True)) for values, codes in each[:3])
        if (first := seen.setdefault(totals, part)) is not part and part.table.size > FEW_VALUES:
            raise part.table.error(f"holds the same journeys as {first.table.source}, which would count twice")


def without_sums(counts: Tally, names: StationNames, notes: list[str], *, has_trips: bool) -> Tally:
    """The counts less those of an unknown station that has, in every slot, as many people as all others together."""
    for end in range(1 + has_trips):
        place = counts.destination if end else counts.origin
        people = np.zeros((len(place.values), len(counts.slot.values)))
        np.add.at(people, (place.codes, counts.slot.codes), counts.people)
        largest = place.values[row := people.sum(axis=1).argmax()]
        is_sum = people.any(axis=1).sum() > 2 and np.allclose(2 * people[row], people.sum(axis=0), rtol=ROUNDING)
        if is_sum and not names.find_loosely(largest):
            notes.append(f"{quoted(largest)} is the sum of the other stations, and is not read.")
            keep = place.codes != row
            origin, destination, slot, _ = counts
            counts = Tally(origin.only(keep), destination.only(keep), slot.only(keep), counts.people[keep])
    return counts
