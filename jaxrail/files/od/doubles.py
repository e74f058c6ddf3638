"""Rows that would count people twice, found by their numbers so that they are found in any language."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxrail.errors import InputError
from jaxrail.files.od.stations import StationNames
from jaxrail.files.od.tally import Tally, entry_advice
from jaxrail.files.tables.repeats import Part, choose_one, names_days
from jaxrail.network.wording import bare_letters, listed, quoted

FEW_VALUES = 6
# Averages are rounded one by one, so they miss their published sum by a little.
_ROUNDING = 0.005
_NO_GATE = re.compile(r"(fare|payment|ticket|card|passenger|rider|line|route)(class|category|method|type|name|id|no)*")


def _people_by_value(parts: Sequence[Part], heading: str, people: np.ndarray) -> Counter[str]:
    found = Counter[str]()
    ends = np.cumsum([len(part.rows) for part in parts])
    for (table, rows, unused), own in zip(parts, np.split(people, ends[:-1]), strict=True):
        for values, codes in (table.columns[column] for column in unused if table.header[column] == heading):
            found.update(dict(zip(values, np.bincount(codes[rows], own, len(values)).tolist(), strict=True)))
    return +found


def refuse_doubling_columns(
    counts: Tally,
    parts: Sequence[Part],
    headings: Sequence[str],
    names: StationNames,
    source: str,
    *,
    gates: bool,
    totals: bool,
) -> None:
    """Refuse to add over a column that may tell entries from exits (`gates`), or a sum from its parts (`totals`)."""
    people = counts.people * counts.origin.test(names.find_loosely) if gates or totals else counts.people
    for heading in headings if gates or totals else ():
        found = _people_by_value(parts, heading, people)
        values, sizes = [value for value, _ in found.most_common()], sorted(found.values(), reverse=True)
        if totals and len(sizes) > 2 and np.isclose(sizes[0], sum(sizes[1:]), rtol=1e-6):
            raise choose_one(source, heading, values, "a total from its parts")
        # Among rows of other kinds, entries and exits stand out as a pair of like size.
        two = len(sizes) == 2 or (2 < len(sizes) <= FEW_VALUES and sizes[1] > max(sizes[0] / 2, sizes[2] * 4 / 3))
        if gates and two and not (_NO_GATE.fullmatch(bare_letters(heading)) or names_days(heading)):
            raise InputError(
                f"{source}: column {quoted(heading)} ({listed(map(quoted, values))}) may tell entries from exits, "
                f"which must not be added up; {entry_advice(heading, values[0])}"
            )


def without_sums(counts: Tally, names: StationNames, notes: list[str], *, has_trips: bool) -> Tally:
    """The counts less those of an unknown station that has, in every slot, as many people as all others together."""
    for end in range(1 + has_trips):
        place = counts.destination if end else counts.origin
        people = np.zeros((len(place.values), len(counts.slot.values)))
        np.add.at(people, (place.codes, counts.slot.codes), counts.people)
        largest = place.values[row := people.sum(axis=1).argmax()]
        is_sum = people.any(axis=1).sum() > 2 and np.allclose(2 * people[row], people.sum(axis=0), rtol=_ROUNDING)
        if is_sum and not names.find_loosely(largest):
            notes.append(f"{quoted(largest)} is the sum of the other stations, and is not read.")
            keep = place.codes != row
            origin, destination, slot, _ = counts
            counts = Tally(origin.only(keep), destination.only(keep), slot.only(keep), counts.people[keep])
    return counts
