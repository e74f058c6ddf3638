"""Which column has which role, going by the user's word, then the headings, then the cells."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np
from jaxtyping import Float

from jaxrail.files.tables.headings import likely_role, role_of, says_total
from jaxrail.files.tables.numbers import CountParser, is_missing
from jaxrail.files.tables.selection import COUNT_ROLES, Selection
from jaxrail.files.tables.slots import is_slot, split_date
from jaxrail.files.tables.table import Table
from jaxrail.network.names import NameIndex
from jaxrail.network.wording import folded, quoted

PLACE_ROLES = ("origin", "destination", "station")
is_number = re.compile(r"[-+−]?[.,]?\d[\d\s.,．，'’]*(?:[eE][-+]?\d+)?").fullmatch
_SCALED = re.compile(r"thousands?\b|millions?\b|[('’x× ]1?,?000s?\)", re.IGNORECASE)
_FITS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(COUNT_ROLES, is_number),
    **dict.fromkeys(("time", "end"), is_slot),
    "date": re.compile(r"\d").search,
}


def heading_roles(header: Sequence[str], selection: Selection) -> set[str | None]:
    """The roles that a row would offer if it were the header."""
    named = selection.roles(header)
    guessed = {likely_role(name) for column, name in enumerate(header) if column not in named.values()}
    return (guessed - selection.absent) | set(named)


def best_named(table: Table, columns: list[int], is_station: Callable[[str], object]) -> int:
    """Of a station's id, name and so on, the column that the network knows best."""

    def known(column: int) -> float:
        names = table.values(column)
        share = sum(bool(is_station(name)) for name in names) / max(len(names), 1)
        # An operator's own numbers can match some of a feed's ids by chance.
        return (0.99 if share == 1 else share / 4) - 1e-6 if table.mostly(column, is_number) else share

    return max(columns, key=known)


def _is_stamped(table: Table, column: int) -> bool:
    return table.mostly(column, lambda cell: split_date(cell)[0])


def _one_of(table: Table, role: str, columns: list[int]) -> int:
    if role == "date" and len(columns) > 1:
        # "Day" beside "Date" is the weekday.
        columns = [column for column in columns if folded(table.header[column]) != "day"] or columns
    if len(columns) > 1:
        first, second = (table.header[column] for column in columns[:2])
        choice = "keep one" if role == "total" else f'choose one, as in --column "{role}={first}"'
        choice += ", or add them up by naming each in that way" * (role in COUNT_ROLES)
        raise table.error(f"columns {quoted(first)} and {quoted(second)} both give the {role}; {choice}")
    return columns[0]


def find_roles(
    table: Table,
    columns: Iterable[int],
    selection: Selection,
    is_station: Callable[[str], object],
    used: Collection[str],
) -> dict[str, int]:
    """The column, among `columns`, for each of the `used` roles that the table has."""
    roles = selection.roles(table.header)
    for role, column in roles.items():
        if role not in used:
            raise table.error(f"--column names the {role}, which a table of this kind does not have")
        twins = {other for other in roles if roles[other] == column}
        if len(twins) > 1 and twins != {"date", "time"}:
            raise table.error(f"--column gives it two roles, {' and '.join(sorted(twins))}", column=column)
    sure, likely = defaultdict(list), defaultdict(list)
    for column in sorted(set(columns).difference(*table.added.values())):
        heading = table.header[column]
        guess = likely_role(heading)
        if guess is None or guess not in used or guess in {*roles, *selection.absent} or column in roles.values():
            continue
        if guess in COUNT_ROLES and _SCALED.search(heading):
            raise table.error("these are not counts of single people; multiply them out", column=column)
        if role_of(heading) or guess in PLACE_ROLES:
            sure[guess].append(column)
        elif any(map(_FITS[guess], table.values(column))) and not is_slot(heading):
            likely[guess].append(column)
    times = [*sure.get("time", ()), *likely.get("time", ())]
    stamped = [column for column in times if _is_stamped(table, column)]
    if len(times) == 2 and len(stamped) == 1:
        # A timestamp beside an hour is there for its date.
        sure["time"] = [column for column in times if column not in stamped]
        if "date" not in {*roles, *selection.absent, *sure, *likely}:
            likely["date"] = stamped
    for role, found in (likely | sure).items():
        roles[role] = best_named(table, found, is_station) if role in PLACE_ROLES else _one_of(table, role, found)
    return roles


def without_totals(table: Table, columns: Iterable[int], stations: NameIndex, also: Collection[str] = ()) -> Table:
    """The table less the rows that say Total in one of `columns`, unless a station is called that."""

    def is_total(label: str) -> bool:
        return (says_total(label) or folded(label) in also) and not stations.find(label)

    keep, unlabelled = np.ones((2, table.size), bool)
    for column in columns:
        keep &= ~table.columns[column].test(is_total)
        unlabelled &= ~table.columns[column].test(bool)
    # The word may stand in a column that is otherwise not used.
    for row in np.flatnonzero(unlabelled).tolist():
        keep[row] = not any(is_total(table.cell(row, column)) for column in range(len(table.header)))
    if not keep.any():
        raise table.error(f"there are no counts below the header in row {table.header_row}")
    return table.only(keep)


def refuse_unnamed(table: Table, columns: Iterable[int]) -> None:
    """Values under no heading have usually slipped sideways. Row numbers in the first column are harmless."""
    first = next(column for column, name in enumerate(table.header) if name or table.values(column))
    for column in columns:
        if column > first and not table.header[column] and table.values(column):
            row = int(table.columns[column].test(bool).argmax())
            raise table.error(f"{quoted(table.cell(row, column))} stands under no heading", row)


def read_counts(table: Table, columns: Sequence[int]) -> Float[np.ndarray, "row column"]:
    """The counts in `columns`, each with those that the user adds to it."""
    groups = [[column, *table.added.get(column, ())] for column in columns]
    number = CountParser((cell for group in groups for c in group for cell in table.values(c)), table.delimiter)

    def counts(column: int) -> Float[np.ndarray, " row"]:
        parsed = table.parse([column], lambda cell: 0 if table.missing_as_zero and is_missing(cell) else number(cell))
        return np.array(parsed.values, float)[parsed.codes]

    return np.array([sum(map(counts, group)) for group in groups]).T
