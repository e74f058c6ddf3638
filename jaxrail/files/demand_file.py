"""Demand files: people per directed section and time slot."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from jaxrail.errors import InputError
from jaxrail.files.cells import spreadsheet_text
from jaxrail.files.demand_layouts import Entry, demand_entries, is_demand_header
from jaxrail.files.tables.numbers import format_count
from jaxrail.files.tables.slots import Slot, day_break
from jaxrail.files.tables.table import read_tables, table_files
from jaxrail.network.clock import DAY
from jaxrail.network.demand import Demand
from jaxrail.network.names import SectionIndex
from jaxrail.network.network import Network
from jaxrail.network.wording import listed
from jaxrail.storage import write_text

MAX_DEMAND_CELLS = 50_000_000


def _check_series(entries: list[Entry], label: str, day: Slot) -> None:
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
        if reached < start:
            raise entry.table.error(
                f"section {label} has no count for {Slot(reached, start)}, next to this row; "
                f"every section needs all of {day}, with 0 where nobody travelled",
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
        _check_series(part, labels[platform], Slot(int(edges[0]), int(edges[-1])))
        # Files with different slot lengths meet on the union of their edges.
        starts, ends, people = np.array([(*entry.slot, entry.people) for entry in part]).T
        within = np.searchsorted(starts, edges[:-1], side="right") - 1
        counts[:, platform] = people[within] * (np.diff(edges) / (ends - starts)[within])
    return Demand(edges.astype(float), counts, description)


def read_demand(network: Network, sources: Sequence[str | Path], *, encoding: str | None = None) -> Demand:
    """Join demand files, or folders of them, that together cover every section of `network`.

    docs/input-files.md lists the accepted forms. `encoding` names a legacy code page.
    """
    paths = [Path(sources)] if isinstance(sources, str | Path) else [Path(source) for source in sources]
    files = [file for path in paths for file in table_files(path)]
    if not files:
        raise InputError("no demand file is given")
    sections = SectionIndex(network)
    expected = (
        f"sections of network {network.name}, such as {next(iter(sections.labels.values()))}, "
        "or with the columns time, from, to and passengers"
    )
    names = [*sections.stations.names, *network.line_names]
    entries = [
        entry
        for file in files
        for table in read_tables(
            file, lambda cells: is_demand_header(cells, sections), expected, encoding=encoding, names=names
        )
        for entry in demand_entries(table, sections)
    ]
    if missing := sorted(sections.labels.keys() - {entry.platform for entry in entries}):
        lines = dict.fromkeys(network.line_names[network.line[platform]] for platform in missing)
        raise InputError(
            f"{listed(map(str, paths))}: missing section {listed(sections.labels[p] for p in missing)} "
            f"(line {listed(lines)}); every section needs counts, in both directions"
        )
    return _joined(network, entries, sections.labels, listed((file.name for file in files), most=4))


def write_demand(network: Network, demand: Demand, path: str | Path) -> None:
    """Write a CSV file with a row for each slot and a column for each section."""
    if Path(path).suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{path}: demand is written as CSV; end the name with .csv")
    edges = np.round(demand.edges).astype(int).tolist()
    if edges[0] < 0 or edges[-1] >= 2 * DAY:
        raise InputError(f"{path}: a demand file holds times from 00:00 to 47:59 only")
    labels = SectionIndex(network).labels
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(["time", *map(spreadsheet_text, labels.values())])
    for (start, end), counts in zip(pairwise(edges), demand.counts[:, list(labels)].tolist(), strict=True):
        writer.writerow([str(Slot(start, end)), *map(format_count, counts)])
    text = buffer.getvalue()
    # Without a byte-order mark, Excel reads other scripts in the local code page.
    write_text(Path(path), text, "utf-8" if text.isascii() else "utf-8-sig")
