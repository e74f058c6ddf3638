"""Trips files: cleaned trips by origin, destination and time of entry, as `import-od --trips-out` writes them."""

from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from jaxrail.choices import DEFAULT_TRANSFER_PENALTY
from jaxrail.errors import InputError
from jaxrail.files.cells import spreadsheet_text, write_rows
from jaxrail.files.tables.collect import collect
from jaxrail.files.tables.numbers import CountParser, format_count, is_missing
from jaxrail.files.tables.scan import Wanted, scan_file
from jaxrail.files.tables.selection import Selection, column_of
from jaxrail.files.tables.slots import row_slots, small_hours_last
from jaxrail.files.tables.table import Table
from jaxrail.network.clock import DAY
from jaxrail.network.demand import Demand
from jaxrail.network.names import station_index
from jaxrail.network.network import Network
from jaxrail.network.wording import listed
from jaxrail.riders.loading import load_sections
from jaxrail.riders.trips import Trips

_COLUMNS, _PENALTY = ("time", "origin", "destination", "trips"), "transfer_penalty"
_ADVICE = "`jaxrail import-od --trips-out` makes a trips file from counts"


def _table(network: Network, path: Path, encoding: str | None) -> Table:
    wanted = Wanted(
        lambda cells: all(column_of(name, cells) is not None for name in _COLUMNS),
        f"the columns {listed(_COLUMNS)} ({_ADVICE})",
        station_index(network).names,
        encoding,
    )
    tables = [collect(scan, Selection()) for scans in scan_file(path, wanted) for scan in scans]
    if len(tables) > 1:
        raise InputError(f"{path}: holds {len(tables)} tables of trips, where one is needed; {_ADVICE}")
    if not tables[0].size:
        raise tables[0].error("there are no trips below the header")
    return tables[0]


def _transfer_penalty(table: Table, column: int) -> float:
    cells = table.values(column)
    number = CountParser(cells, table.delimiter)
    given = set(table.parse([column], lambda cell: number(cell) if cell else None).values) - {None}
    if len(given) > 1:
        raise table.error(f"all rows need the same penalty, but they have {listed(cells)}", column=column)
    penalty = given.pop() if given else None
    if penalty is not None and penalty > DAY:
        raise table.error(f"{penalty:g} is not between 0 and {DAY} seconds", column=column)
    return DEFAULT_TRANSFER_PENALTY if penalty is None else penalty


def _trips(network: Network, table: Table) -> Trips:
    time, origin, destination, count = (column_of(name, table.header) or 0 for name in _COLUMNS)
    index, stations = station_index(network), network.stations

    number = CountParser(table.values(count), table.delimiter)

    def station_number(name: str) -> int:
        if not name:
            raise InputError("the station is blank; every row below the header must be one pair of stations")
        return stations.index(index.one(name, "station"))

    def people_in(cell: str) -> float:
        if is_missing(cell):
            raise InputError("the count is missing; write 0 if nobody travelled, or delete the row")
        return number(cell)

    def station_numbers(column: int) -> np.ndarray:
        found = table.parse([column], station_number)
        return np.array(found.values, np.int64)[found.codes]

    start, end = station_numbers(origin), station_numbers(destination)
    counts = table.parse([count], people_in)
    people = np.array(counts.values)[counts.codes]
    if (circular := np.flatnonzero((start == end) & (people > 0))).size:
        raise table.error(f"these trips start and end at the same station; {_ADVICE}", circular[0])

    written, penalty = row_slots(table, [time], sparse=True), column_of(_PENALTY, table.header)
    # Our own files, which have the penalty, write the small hours from 24:00 already.
    meant = small_hours_last(written.values) if penalty is None else written.values
    slots = sorted(set(meant))
    slot = np.array([slots.index(each) for each in meant])[written.codes]
    pair = start * len(stations) + end
    _, first, same = np.unique(pair * len(slots) + slot, return_index=True, return_inverse=True)
    if (repeated := np.flatnonzero(first[same] != np.arange(table.size))).size:
        row = repeated[0]
        raise table.error(
            f"the same time, origin and destination are in row {table.row_numbers[first[same[row]]]}; {_ADVICE}", row
        )
    matrix = csr_array((people, (pair, slot)), shape=(len(stations) ** 2, len(slots)))
    return Trips(
        stations, slots, matrix, DEFAULT_TRANSFER_PENALTY if penalty is None else _transfer_penalty(table, penalty)
    )


def read_trips(network: Network, path: str | Path, *, encoding: str | None = None) -> Demand:
    """Read a trips file, as `import-od --trips-out` writes it, and route its trips over the network.

    Raw counts go through `import_od` instead, which accounts for the trips that it cannot place.

    Args:
        network: The metro. Its `transfers.share` must be 0, since routed trips include those who change lines.
        path: A table with the columns `time` (of entry), `origin`, `destination` and `trips` (in people). A fifth
            column, `transfer_penalty`, is in seconds and is 300 if left out.
        encoding: The code page of a file that is not Unicode, such as `"cp1252"`. By default it is detected.

    Returns:
        The people on each section. This demand keeps the trips, so that a run can follow each journey.

    Raises:
        InputError: The file cannot be read, a station is unknown, a row is repeated, no line can carry a trip, or
            `transfers.share` is above 0.
    """
    if len(network.links.source):
        raise InputError(
            f"{path}: trips already include the people who change lines, whom network {network.name} would count "
            f"again with transfers.share = {network.spec.transfers.share:g}; set share = 0 under [transfers]"
        )
    table = _table(network, Path(path), encoding)
    trips = _trips(network, table)
    if not trips.counts.sum():
        raise table.error("every count is 0")
    demand, stranded = load_sections(network, trips, trips.transfer_penalty, Path(path).name)
    if stranded:
        start, end = np.argwhere(trips.by_pair() > demand.trips.by_pair())[0]
        raise table.error(
            f"no line or change of lines on network {network.name} joins the stations of {stranded:,.0f} trips, "
            f"such as {trips.stations[start]} and {trips.stations[end]}; {_ADVICE}"
        )
    return demand


def write_trips(network: Network, demand: Demand, path: str | Path) -> None:
    """Write the trips that `demand` was made from as a CSV file, which `read_trips` turns into the same demand."""
    trips: Trips | None = demand.trips
    if trips is None or trips.stations != network.stations:
        raise InputError(f"{path}: the demand {demand.description} was not made from trips on network {network.name}")
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".parquet", ".gz", ".zip"):
        raise InputError(f"{path}: trips are written as CSV; end the name with .csv")
    names, by_slot = [spreadsheet_text(station) for station in trips.stations], trips.counts.tocsc()
    penalty, rows = format_count(trips.transfer_penalty), [(*_COLUMNS, _PENALTY)]
    for column, slot in sorted(enumerate(trips.slots), key=lambda numbered: numbered[1]):
        stored = slice(*by_slot.indptr[column : column + 2])
        cells = list(zip(by_slot.indices[stored].tolist(), by_slot.data[stored].tolist(), strict=True))
        if cells and slot.end >= 2 * DAY:
            raise InputError(f"{path}: a trips file holds times from 00:00 to 47:59 only")
        # A slot that was counted and found empty keeps one row, so that the day begins and ends where it did.
        for pair, people in [cell for cell in cells if cell[1]] or cells[:1]:
            start, end = divmod(pair, len(names))
            rows.append((str(slot), names[start], names[end], format_count(people), penalty))
    write_rows(Path(path), rows)
