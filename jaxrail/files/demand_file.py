"""Demand files: people per directed section and time slot."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxrail.errors import InputError
from jaxrail.files.cells import spreadsheet_text, write_rows
from jaxrail.files.demand_layouts import Loads, demand_loads, is_demand_header
from jaxrail.files.tables.collect import LocalCleaner, collect, with_rows
from jaxrail.files.tables.numbers import format_count
from jaxrail.files.tables.repeats import Part, summed_over
from jaxrail.files.tables.scan import FRAME, Tabular, Wanted, name_of, scan_all
from jaxrail.files.tables.selection import Columns, Selection, Where
from jaxrail.files.tables.slots import day_break
from jaxrail.files.tables.sources import table_files
from jaxrail.files.tables.table import Table
from jaxrail.network.clock import DAY, TimeSlot
from jaxrail.network.demand import Demand
from jaxrail.network.names import SectionIndex
from jaxrail.network.network import Network
from jaxrail.network.wording import listed

MAX_DEMAND_CELLS = 50_000_000


class Entry(NamedTuple):
    platform: int
    slot: TimeSlot
    people: float
    table: Table
    row: int


def _entries(loads: list[Loads], labels: dict[int, str], source: str) -> tuple[list[Entry], list[str]]:
    """One entry for each section and slot, and the unused columns that were summed over to get there."""
    entries, parts = [], []
    for table, timed, platform, unused in loads:
        cells = np.broadcast_arrays(platform, timed.slot, timed.people, np.arange(table.size)[:, None])
        parts.append(Part(table, cells[-1].ravel(), unused))
        for section, slot, people, row in zip(*(cell.ravel().tolist() for cell in cells), strict=True):
            entries.append(Entry(section, timed.slots[slot], people, table, row))
    first: dict[tuple[int, TimeSlot], int] = {}
    keys = np.array([first.setdefault((entry.platform, entry.slot), index) for index, entry in enumerate(entries)])
    counts = np.array([entry.people for entry in entries])

    def describe(index: int) -> str:
        return f"slot {entries[index].slot} of section {labels[entries[index].platform]}"

    summed, totals = summed_over(parts, keys, counts, source, describe), np.bincount(keys, counts).tolist()
    return [entries[index]._replace(people=totals[index]) for index in first.values()], summed


def _check_series(entries: list[Entry], label: str, day: TimeSlot) -> None:
    """One section's slots, in order, must cover `day` exactly once."""
    for earlier, later in pairwise(entries):
        if later.slot.start < earlier.slot.end:
            clash = "appears twice" if later.slot == earlier.slot else f"overlaps {earlier.slot}"
            raise later.table.error(
                f"slot {later.slot} of section {label} {clash}; see {earlier.table.place(earlier.row)}",
                later.row,
            )
    starts = [*(entry.slot.start for entry in entries), day.end]
    ends = [day.start, *(entry.slot.end for entry in entries)]
    for reached, start, entry in zip(ends, starts, [*entries, entries[-1]], strict=True):
        if reached < start and not entry.table.missing_as_zero:
            raise entry.table.error(
                f"section {label} has no count for {TimeSlot(reached, start)}, next to this row; "
                f"every section needs all of {day}, with 0 where nobody travelled, or --missing-as-zero",
                entry.row,
            )


def _joined(network: Network, entries: list[Entry], labels: dict[int, str], description: str) -> Demand:
    cut = day_break({entry.slot for entry in entries}, network.start_time)
    series = defaultdict(list)
    for entry in entries:
        late = entry.slot.start < cut
        series[entry.platform].append(entry._replace(slot=entry.slot.next_day()) if late else entry)
    edges = np.array(sorted({time for part in series.values() for entry in part for time in entry.slot}))
    if len(edges) * network.platforms > MAX_DEMAND_CELLS:
        raise InputError(f"{description}: slots times platforms is above the limit of {MAX_DEMAND_CELLS:,}")
    counts = np.zeros((len(edges) - 1, network.platforms))
    for platform, part in series.items():
        part.sort(key=lambda entry: entry.slot)
        _check_series(part, labels[platform], TimeSlot(int(edges[0]), int(edges[-1])))
        # Files with different slot lengths meet on the union of their edges.
        starts, ends, people = np.array([(*entry.slot, entry.people) for entry in part]).T
        within = np.searchsorted(starts, edges[:-1], side="right") - 1
        covered = (within >= 0) & (edges[:-1] < ends[within])
        counts[:, platform] = covered * people[within] * (np.diff(edges) / (ends - starts)[within])
    return Demand(edges.astype(float), counts, description)


def read_demand(
    network: Network,
    sources: "Tabular | Sequence[Tabular]",
    *,
    encoding: str | None = None,
    columns: Columns | None = None,
    where: Where | None = None,
    hours: str | None = None,
    missing_as_zero: bool = False,
) -> Demand:
    """Read tables of the people who want to ride each section, by time slot, and join them into one day.

    Args:
        network: The metro. The tables together must cover each of its sections, in both directions.
        sources: A file, a folder of files or a pandas DataFrame, or a list of these.
        encoding: The code page of files that are not Unicode, such as `"cp1252"`. By default it is detected.
        columns: The column for a role, by heading or by number from 1, as in `{"count": "Riders"}`. A list of count
            columns is added up, and `"none"` says that no column has the role.
        where: The value, or list of values, that a row must have to be read, as in `{"day type": "weekday"}`.
        hours: `"starting"` reads a time alone, such as 8, as 08:00-09:00, and `"ending"` reads it as 07:00-08:00.
            By default the heading decides. Times from 1 to 24 are refused, and times such as 6 to 24 give a warning.
        missing_as_zero: Whether blank counts and absent slots are read as 0 instead of being refused.

    Returns:
        The demand, whose `counts` are people, with shape `(interval, platform)`.

    Raises:
        InputError: A table cannot be read or is ambiguous, a section is missing, or a section's slots overlap or
            leave a gap. The message names the file and the row.
    """
    given = (
        list(sources) if isinstance(sources, Iterator | Sequence | set) and not isinstance(sources, str) else [sources]
    )
    if not given:
        raise InputError("no demand file is given")
    sections = SectionIndex(network)
    expected = (
        f"sections of network {network.name}, such as {next(iter(sections.labels.values()))}, "
        "or with the columns time, from, to and passengers"
    )
    selection = Selection(columns, where, hours=hours, missing_as_zero=missing_as_zero)
    source = listed(map(name_of, given))
    wanted = Wanted(
        lambda cells: is_demand_header(cells, sections, selection),
        expected,
        [*sections.stations.names, *network.line_names],
        encoding,
        (("time", "origin", "destination", "count"),),
        selection,
    )
    clean = LocalCleaner(network.spec.timezone)
    scans = (scan for each in given for scans in scan_all(each, wanted) for scan in scans)
    tables = [collect(scan, selection, clean) for scan in scans]
    selection.require_met(source)
    loads = [demand_loads(table, sections, selection) for table in with_rows(tables, source, filtered=bool(where))]
    for doubt in sorted({doubt for table in tables for doubt in table.doubts}):
        warnings.warn(f"{source}: {doubt}", stacklevel=2)
    entries, summed = _entries(loads, sections.labels, source)
    if missing := sorted(sections.labels.keys() - {entry.platform for entry in entries}):
        lines = dict.fromkeys(network.line_names[network.line[platform]] for platform in missing)
        raise InputError(
            f"{source}: missing section {listed(sections.labels[p] for p in missing)} "
            f"(line {listed(lines)}); every section needs counts, in both directions"
        )
    names = map(name_of, given)
    files = [file.name for name in names for file in ([Path(name)] if name == FRAME else table_files(Path(name)))]
    description = listed(files, most=4) + (f", summed over {listed(summed)}" if summed else "")
    description += ", missing counts as 0" * missing_as_zero
    return _joined(network, entries, sections.labels, description)


def write_demand(network: Network, demand: Demand, path: str | Path) -> None:
    """Write a demand as a CSV file, with a row for each time slot and a column for each section.

    The file does not keep the trips that the demand may have been made from.

    Args:
        network: The metro, whose station ids make up the headings.
        demand: The people on each section of that network.
        path: The file to write. An existing file is replaced.

    Raises:
        InputError: The name is that of a workbook, or the demand has times outside 00:00 to 47:59.
    """
    if Path(path).suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{path}: demand is written as CSV; end the name with .csv")
    edges = np.round(demand.edges).astype(int).tolist()
    if edges[0] < 0 or edges[-1] >= 2 * DAY:
        raise InputError(f"{path}: a demand file holds times from 00:00 to 47:59 only")
    labels = SectionIndex(network).labels
    rows = [["time", *map(spreadsheet_text, labels.values())]]
    for (start, end), counts in zip(pairwise(edges), demand.counts[:, list(labels)].tolist(), strict=True):
        rows.append([str(TimeSlot(start, end)), *map(format_count, counts)])
    write_rows(Path(path), rows)
