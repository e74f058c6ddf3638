"""The tables of counts in a file or folder, cut to one day while they are read."""

import datetime as dt
import re
from collections.abc import Iterator
from pathlib import Path, PurePath

from jaxrail.errors import InputError
from jaxrail.files.od.dates import DayPicker
from jaxrail.files.od.layout import Layout, find_layout, is_counts_header, roles_note
from jaxrail.files.od.stations import StationNames
from jaxrail.files.od.unused import without_unused_times
from jaxrail.files.tables.collect import Cleaner, LocalCleaner, collect, peek, with_rows
from jaxrail.files.tables.columns import PLACE_ROLES, best_named, is_number, refuse_unnamed, without_totals
from jaxrail.files.tables.headings import gates_named, likely_role
from jaxrail.files.tables.repeats import FEW_VALUES, days_in, names_days
from jaxrail.files.tables.scan import Scan, Tabular, Wanted, name_of, scan_all
from jaxrail.files.tables.selection import SHEET, Selection
from jaxrail.files.tables.slots import UTC_OFFSET, moment, row_slots, split_date
from jaxrail.files.tables.sources import passed_over
from jaxrail.files.tables.table import Table
from jaxrail.files.tables.timed import slot_columns, time_columns
from jaxrail.files.text import MEGABYTE, guess_remark
from jaxrail.network.clock import DAY, HOUR
from jaxrail.network.wording import listed, quoted

MAX_COUNTS_BYTES = 50_000 * MEGABYTE
_EXPECTED = (
    "the columns origin, destination, time (or hour) and trips, with station, time and entries, "
    "or with stations that the network or --aliases names"
)
_NEXT_MORNING = 5 * HOUR
# A column with more numbers than this in a log's first rows holds ids, not amounts.
_MOST_FARES = 200
_SECONDS = re.compile(r"(?<=\d:\d\d):\d\d(?:[.,]\d+)?")


def _date_column(sample: Table, layout: Layout) -> int | None:
    time = layout.roles.get("time")
    stamped = time is not None and any(split_date(cell)[0] for cell in sample.values(time))
    return layout.roles.get("date", time if stamped else None)


def _rivals(table: Table, role: str, layout: Layout, selection: Selection) -> list[int]:
    """The columns that may give a station: its id, its name and so on."""
    chosen = layout.roles[role]
    if role in selection.columns or layout.shape == "matrix":
        return [chosen]
    free = (column for column in range(len(table.header)) if column == chosen or column not in layout.roles.values())
    return [column for column in free if likely_role(table.header[column]) == role]


def _journey_cleaners(sample: Table, layout: Layout, selection: Selection, clean: Cleaner) -> dict[int, Cleaner]:
    """Of a log, only what places a journey is kept: card numbers and seconds would fill the memory."""
    kept = set(layout.roles.values()).union(*sample.added.values())
    for role in layout.roles.keys() & PLACE_ROLES:
        kept.update(_rivals(sample, role, layout, selection))
    for column, name in enumerate(sample.header):
        most = _MOST_FARES if sample.mostly(column, is_number) else FEW_VALUES
        may_be_gate = not layout.has_trips and (
            len(sample.values(column)) <= most or sample.mostly(column, gates_named)
        )
        may_be_day = names_days(name) or sample.mostly(column, days_in)
        if (may_be_gate or may_be_day) and all(moment(cell) is None for cell in sample.values(column)):
            kept.add(column)
    return dict.fromkeys(kept, clean) | {layout.roles["time"]: lambda cell: _SECONDS.sub("", clean(cell), count=1)}


def _refuse_clashing_stamps(table: Table, layout: Layout) -> None:
    """Timestamps must agree with a column of dates or hours beside them, which may be in another zone."""
    time, date = layout.roles.get("time"), layout.roles.get("date")
    if time is None or date is None:
        return
    dates = sorted({split_date(cell)[0] for cell in table.values(time)} - {""})
    last = max(filter(UTC_OFFSET.search, table.values(time)), default="")
    # A day runs past midnight once at most, and not into the next morning.
    if len(dates) > 2 or (len(dates) == 2 and (moment(last) or 0) >= _NEXT_MORNING):
        advice = "give --column date=none to take the date from here"
        raise table.error(f"one day's rows have several dates ({listed(dates)}); {advice}", column=time)
    if date != time and len({moment(cell) for cell in table.values(date) if UTC_OFFSET.search(cell)}) > 1:
        slots = row_slots(table, [time], sparse=True).per_row()
        for stamp, (start, end) in set(zip(table.columns[date].per_row(), slots, strict=True)):
            if ((moment(stamp) or 0) - start) % DAY > end - start:
                advice = f'to read these, give --column "time={table.label(date)}"'
                raise table.error(f"the local times differ from {quoted(table.label(time))}; {advice}", column=date)


def _most_detailed(sheets: list[tuple[Scan, Table, Layout]], selection: Selection, notes: list[str]) -> list[int]:
    """A workbook's other sheets often sum up the same trips: by station, or over the day."""
    detail = [
        (
            bool(time_columns(sample, layout.roles, selection) or (layout.shape != "matrix" and slot_columns(sample))),
            layout.has_trips,
        )
        for _, sample, layout in sheets
    ]
    if left := [scan.sheet for (scan, _, _), rank in zip(sheets, detail, strict=True) if rank < max(detail)]:
        notes.append(f'Sheets with less detail are not read: {listed(left)}. --where "{SHEET}=NAME" chooses sheets.')
    return [index for index, rank in enumerate(detail) if rank == max(detail)]


def _laid_out(
    given: Tabular, wanted: Wanted, names: StationNames, clean: Cleaner, notes: list[str]
) -> Iterator[tuple[Scan, Table, Layout]]:
    samples = []
    for scans in scan_all(given, wanted):
        sheets = []
        for sample, scan in (peek(scan, wanted.selection, clean) for scan in scans):
            samples.append((sample.source, sample.size))
            if sample.size:
                sheets.append((scan, sample, find_layout(sample, scan, names, wanted.selection)))
            if scan.guessed_encoding:
                notes.append(f"{PurePath(scan.source).name} is {guess_remark(scan.guessed_encoding)}.")
        yield from (sheets[index] for index in _most_detailed(sheets, wanted.selection, notes))
    if empty := [source for source, size in samples if not size]:
        if len(empty) == len(samples):
            raise InputError(f"{listed(empty)}: there are no counts below the header")
        notes.append(f"There are no rows in {listed(empty, 3)}.")


def read_day_tables(
    given: Tabular,
    names: StationNames,
    selection: Selection,
    notes: list[str],
    *,
    date: str | dt.date | None,
    encoding: str | None,
    timezone: str,
) -> tuple[list[tuple[Table, Layout]], bool]:
    """The tables with their layouts, and whether calendar dates show them to be of one day."""
    wanted = Wanted(
        lambda cells: is_counts_header(cells, names, selection),
        _EXPECTED,
        names.index.names,
        encoding,
        (("origin", "destination", "time", "count"), ("station", "entries")),
        selection,
        MAX_COUNTS_BYTES,
    )
    source, clean = name_of(given), LocalCleaner(timezone)
    day, layouts, dated_by = DayPicker(date, source, clean), {}, {}
    for scan, sample, layout in _laid_out(given, wanted, names, clean, notes):
        column = _date_column(sample, layout)
        keep = None if column is None else day.row_test(column, layout.roles.get("count"))
        cleaners = _journey_cleaners(sample, layout, selection, clean) if layout.journeys else clean
        table = collect(scan, selection, cleaners, keep)
        if table.size:
            # What every row of a log has in the same place has not slipped there.
            meant = [c for c, cells in enumerate(table.columns) if layout.journeys and all(cells.values)]
            refuse_unnamed(table, sorted(set(range(len(table.header))).difference(meant, layout.roles.values())))
            labels = [column for role, column in layout.roles.items() if role in (*PLACE_ROLES, "time", "date")]
            margins = ("entries", "exits") if layout.shape == "matrix" else ()
            table = without_totals(table, labels, names.index, margins)
            for role in layout.roles.keys() & PLACE_ROLES:
                layout.roles[role] = best_named(table, _rivals(table, role, layout, selection), names.find_loosely)
            table = without_unused_times(table, layout, names)
        layouts[table], dated_by[table] = layout, (column, layout.roles.get("count"))
    selection.require_met(source)
    notes += [*selection.notes(), *filter(None, [clean.note])]
    if skipped := passed_over(Path(source)):
        notes.append(f"Not read, being neither tables nor partitions: {listed(skipped)}.")
    if not day.skipped_rows:
        with_rows(layouts, source, filtered=True)
    tables = []
    for before, table in day.chosen({table: dated_by[table] for table in layouts if table.size}, notes).items():
        layout = layouts[before]
        _refuse_clashing_stamps(table, layout)
        if note := roles_note(table, layout, selection):
            notes.append(note)
        tables.append((table, layout))
    if len({(layout.has_trips, layout.journeys) for _, layout in tables}) > 1:
        places = listed({(layout.has_trips, layout.journeys): table.source for table, layout in tables}.values())
        raise InputError(f"{source}: {places} hold different kinds of counts, which would be added up; read one kind")
    return tables, day.is_on_calendar
