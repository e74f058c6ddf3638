"""The steps of an origin-destination import, and the account of every trip."""

import datetime as dt
import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import compress, pairwise
from pathlib import Path
from typing import NamedTuple

from jaxrail.choices import DEFAULT_TRANSFER_PENALTY
from jaxrail.errors import InputError
from jaxrail.files.od.aliases import read_aliases
from jaxrail.files.od.counts import join_counts
from jaxrail.files.od.day_tables import read_day_tables
from jaxrail.files.od.profile import read_profile
from jaxrail.files.od.stations import StationNames
from jaxrail.files.od.trips import counted_trips, estimated_trips
from jaxrail.files.tables.scan import Tabular, name_of
from jaxrail.files.tables.selection import Columns, Selection, Where
from jaxrail.network.brief import brief
from jaxrail.network.clock import TimeSlot, format_clock
from jaxrail.network.demand import Demand
from jaxrail.network.names import station_index
from jaxrail.network.network import Network
from jaxrail.network.wording import listed
from jaxrail.riders.loading import load_sections
from jaxrail.riders.trips import Trips, over_the_day


class Unplaced(NamedTuple):
    """Trips that `import_od` could not place on the network. Each trip is counted under one reason only.

    Attributes:
        reason: Why they ride no section, such as a station that the network lacks.
        trips: How many trips that concerns.
    """

    reason: str
    trips: float


@dataclass(frozen=True)
class OdImport:
    """What `import_od` returns. Every trip that was read is either placed or listed in `unplaced`.

    Attributes:
        demand: The people on each section, in slots of 15 minutes or less. It keeps the placed trips.
        trips_in: The number of trips, or of entries, that were read for the day.
        trips_placed: How many of them ride the network.
        unplaced: The others, as pairs of `reason` and `trips`, with the largest first.
        notes: Everything that the import assumed or left out, in plain sentences.
    """

    demand: Demand
    trips_in: float
    trips_placed: float
    unplaced: tuple[Unplaced, ...]
    notes: tuple[str, ...]

    __repr__ = brief


def _coverage_notes(network: Network, trips: Trips) -> list[str]:
    """What the counts leave open: the length of a slot, absent slots and absent stations."""
    slots = sorted(trips.slots)
    minutes = listed(f"{length / 60:g}" for length in Counter(slot.end - slot.start for slot in slots))
    notes = [
        f"Times are taken as entry times, spread evenly over slots of {minutes} minutes "
        f"from {format_clock(slots[0].start)} to {format_clock(slots[-1].end)}."
    ]
    if gaps := [str(TimeSlot(one.end, other.start)) for one, other in pairwise(slots) if one.end < other.start]:
        notes.append(f"The counts have no rows for {listed(gaps)}, so nobody enters then.")
    by_pair = trips.by_pair()
    if absent := list(compress(trips.stations, ~(by_pair + by_pair.T).any(axis=0))):
        notes.append(
            f"No trip starts or ends at {listed(map(network.station_name, absent), 12)}. "
            "If the counts use another name, give it in an --aliases file."
        )
    early = trips.counts.sum(axis=0) @ [slot.start < network.start_time for slot in trips.slots]
    if early >= 0.5:
        notes.append(
            f"{early:,.0f} trips are in slots that begin before the network's first_departure, "
            f"{format_clock(network.start_time)}. A simulated day leaves out those who arrive before then."
        )
    return notes


def _peak_note(network: Network, demand: Demand) -> str:
    hourly = demand.counts * 3600 / (demand.edges[1] - demand.edges[0])
    interval, platform = divmod(int(hourly.argmax()), network.platforms)
    ends = " to ".join(network.station_name(station) for station in network.station[platform : platform + 2])
    full = network.capacity * network.max_units * 3600 / network.period[platform]
    return (
        f"The busiest section is {ends} at {format_clock(demand.edges[interval])}, with {hourly.max():,.0f} "
        f"passengers an hour. Trains of full length carry {full:,.0f}."
    )


def import_od(
    network: Network,
    counts: Tabular,
    *,
    aliases: str | Path | None = None,
    date: str | dt.date | None = None,
    transfer_penalty: float = DEFAULT_TRANSFER_PENALTY,
    encoding: str | None = None,
    columns: Columns | None = None,
    where: Where | None = None,
    profile: str | Path | None = None,
    mean_trip_km: float | None = None,
    days: float | None = None,
    entry: Where | None = None,
    hours: str | None = None,
    missing_as_zero: bool = False,
) -> OdImport:
    """Turn an operator's passenger counts into demand, by routing each trip on its quickest path. Nothing is written.

    Where the counts are entries and exits by station, the trips between stations are estimated first.

    Args:
        network: The metro. Its `transfers.share` must be 0, since routed trips include those who change lines.
        counts: A file, a folder of files or a pandas DataFrame, of trips, single journeys, or entries and exits.
        aliases: A table with two names for the same station in each row.
        date: The day to read, such as `"2025-08-05"`. It is needed if the counts cover several.
        transfer_penalty: The seconds that a change of line must save, on top of the network's `transfers.time`.
        encoding: The code page of files that are not Unicode. By default it is detected.
        columns: The column for a role, such as `{"count": "Riders"}`, as in `read_demand`.
        where: The values that a row must have, such as `{"day type": "weekday"}`, as in `read_demand`.
        profile: A table of each time slot's share of the day. It is needed for counts without times.
        mean_trip_km: The mean length that estimated trips should have, in kilometres. Without it, far stations are
            as likely as near ones.
        days: The number of days that the counts are totals of. They are divided by it.
        entry: The column that tells entries from exits, with the value or values that mark an entry, as in
            `{"event": "Check-in"}`. Its other values are exits.
        hours: Whether a time alone is `"starting"` or `"ending"` its slot, as in `read_demand`.
        missing_as_zero: Whether blank counts are read as 0 instead of being refused.

    Returns:
        The demand, an account of every trip, and notes on what was assumed.

    Raises:
        InputError: The counts cannot be read or are ambiguous, no trip can be placed, or `transfers.share` is
            above 0. Where an option would settle the doubt, the message names it.
    """
    path, notes = Path(name_of(counts)), list[str]()
    if len(network.links.source):
        raise InputError(
            f"network {network.name} has transfers.share = {network.spec.transfers.share:g}, but routed "
            "trips already include people who change lines, who would be counted twice; set share = 0 "
            "under [transfers] in the network file"
        )
    if not 0 <= transfer_penalty <= 86_400:
        raise InputError(f"--transfer-penalty {transfer_penalty:g} is not between 0 and 86400 seconds")
    if mean_trip_km is not None and not 0 < mean_trip_km < math.inf:
        raise InputError(f"--mean-trip-km {mean_trip_km:g} is not a length above 0")
    if days is not None and not 1 <= days < math.inf:
        raise InputError(f"--days {days:g} is not a number of days, 1 or more")
    stations = station_index(network)
    selection = Selection(columns, where, hours=hours, missing_as_zero=missing_as_zero, entry=entry)
    names = StationNames(stations, read_aliases(Path(aliases), stations, encoding, notes) if aliases else {})
    shares = read_profile(Path(profile), encoding, hours) if profile else None
    tables, on_calendar = read_day_tables(
        counts, names, selection, notes, date=date, encoding=encoding, timezone=network.spec.timezone
    )
    tally = join_counts(
        tables, names, selection, str(path), notes, daily=bool(shares), on_calendar=on_calendar, days=days
    )

    reasons: dict[str, float] = defaultdict(float)
    if tables[0][1].has_trips:
        people, trips = tally.people, counted_trips(network, tally, names, reasons, notes)
        if mean_trip_km is not None:
            notes.append("The counts give both ends of each trip, so --mean-trip-km has no effect.")
    elif "entries" in tally.destination.values:
        people = tally.people[tally.destination.test("entries".__eq__)]
        trips = estimated_trips(
            network, tally, names, reasons, notes, mean_km=mean_trip_km, transfer_penalty=transfer_penalty
        )
    else:
        raise InputError(f"{path}: these are exits alone, going by their heading or title; trips need the entries")
    if shares:
        trips = over_the_day(trips, shares)
        notes.append("The times are estimates: every pair of stations follows the same profile over the day.")
    placed = float(trips.counts.sum())
    if placed:
        demand, stranded = load_sections(network, trips, transfer_penalty, path.name)
        reasons["no line or change of lines joins their stations"] = stranded
        # Sums of fractions leave dust, which would show as 739.99999 trips.
        placed = round(placed - stranded, 6)
    unplaced = sorted((Unplaced(*item) for item in reasons.items() if item[1]), key=lambda item: (-item.trips, item))
    if not placed:
        causes = "".join(f"\n  {item.trips:,.0f} trips: {item.reason}" for item in unplaced[:5])
        raise InputError(f"{path}: no trip can be placed on network {network.name}{causes or '; every count is 0'}")
    notes += [*_coverage_notes(network, trips), _peak_note(network, demand)]
    return OdImport(demand, float(people.sum(dtype=float)), placed, tuple(unplaced), tuple(dict.fromkeys(notes)))
