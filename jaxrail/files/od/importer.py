"""The steps of an origin-destination import, and the account of every trip."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from jaxrail.errors import InputError
from jaxrail.files.od.aliases import read_aliases
from jaxrail.files.od.counts import Count, read_trip_counts
from jaxrail.files.od.loading import Pair, load_sections
from jaxrail.files.tables.slots import Slot
from jaxrail.network.clock import format_clock
from jaxrail.network.demand import Demand
from jaxrail.network.names import NameIndex, station_index
from jaxrail.network.network import Network
from jaxrail.network.wording import bare_letters, did_you_mean, folded, listed, quoted


class Unplaced(NamedTuple):
    """Trips that ride no section, and why. Each trip is counted under one reason only."""

    reason: str
    trips: float


@dataclass(frozen=True)
class OdImport:
    """Sectional demand, with `trips_in == trips_placed + sum(item.trips for item in unplaced)`."""

    demand: Demand
    trips_in: float
    trips_placed: float
    unplaced: tuple[Unplaced, ...]
    notes: tuple[str, ...]


def _between_stations(
    counts: Sequence[Count], stations: NameIndex, aliases: dict[str, str], unplaced: dict[str, float]
) -> dict[Pair, dict[Slot, float]]:
    """Trips by pair of station ids and slot. The rest are added to `unplaced`."""
    spelling: dict[str, str] = {}

    @cache
    def match(name: str) -> tuple[str, str]:
        """A station's id, or why there is none."""
        found = stations.find(name)
        if len(found) == 1:
            return found[0], ""
        if bare_letters(name) in aliases:
            return aliases[bare_letters(name)], ""
        shown = quoted(spelling.setdefault(folded(name), name))
        if found:
            return "", f"station {shown} could be any of {listed(found)}"
        return "", f"station {shown} is not in the network{did_you_mean(name, stations.names)}"

    trips: dict[Pair, dict[Slot, float]] = defaultdict(lambda: defaultdict(float))
    for count in counts:
        (origin, no_origin), (destination, no_destination) = match(count.origin), match(count.destination)
        if no_origin or no_destination:
            unplaced[no_origin or no_destination] += count.trips
        elif origin == destination:
            unplaced["they start and end at the same station"] += count.trips
        else:
            trips[origin, destination][count.slot] += count.trips
    return trips


def _coverage_notes(network: Network, counts: Sequence[Count], trips: dict[Pair, dict[Slot, float]]) -> list[str]:
    """What the counts leave open: the length of a slot, absent slots and absent stations."""
    slots = sorted({count.slot for count in counts})
    minutes = listed(f"{length / 60:g}" for length in Counter(slot.end - slot.start for slot in slots))
    notes = [
        f"Times are taken as entry times, spread evenly over slots of {minutes} minutes "
        f"from {format_clock(slots[0].start)} to {format_clock(slots[-1].end)}."
    ]
    if gaps := [str(Slot(one.end, other.start)) for one, other in pairwise(slots) if one.end < other.start]:
        notes.append(f"The counts have no rows for {listed(gaps)}, so nobody enters then.")
    counted = {station for pair in trips for station in pair}
    if absent := [station for station in dict.fromkeys(network.station) if station not in counted]:
        notes.append(
            f"No trip starts or ends at {listed(map(network.station_name, absent), 12)}. "
            "If the counts use another name, give it in an --aliases file."
        )
    early = sum(n for by_slot in trips.values() for slot, n in by_slot.items() if slot.start < network.start_time)
    if early:
        notes.append(
            f"{early:,.0f} placed trips are in slots that begin before the network's first_departure, "
            f"{format_clock(network.start_time)}. A simulated day leaves out those who arrive before then."
        )
    return notes


def _peak_note(network: Network, demand: Demand) -> str:
    hourly = demand.counts * 3600 / (demand.edges[1] - demand.edges[0])
    interval, platform = divmod(int(hourly.argmax()), network.platforms)
    ends = " to ".join(network.station_name(station) for station in network.station[platform : platform + 2])
    full = network.capacity * network.max_units * 3600 / network.headway
    return (
        f"The busiest section is {ends} at {format_clock(demand.edges[interval])}, with {hourly.max():,.0f} "
        f"passengers an hour. Trains of full length carry {full:,.0f}."
    )


def import_od(
    network: Network,
    counts: str | Path,
    *,
    aliases: str | Path | None = None,
    date: str | dt.date | None = None,
    transfer_penalty: float = 300,
    encoding: str | None = None,
) -> OdImport:
    """Route origin-destination counts over `network` by the quickest path. Nothing is written.

    `aliases` is a table of other names for stations, and `date` picks one day of several. A change of
    line must save `transfer_penalty` seconds on top of the network's transfer time.
    """
    path, notes = Path(counts), list[str]()
    if len(network.links.source):
        raise InputError(
            f"network {network.name} has transfers.share = {network.spec.transfers.share:g}, but routed "
            "trips already include people who change lines, who would be counted twice; set share = 0 "
            "under [transfers] in the network file"
        )
    if not 0 <= transfer_penalty <= 86_400:
        raise InputError(f"--transfer-penalty {transfer_penalty:g} is not between 0 and 86400 seconds")
    stations = station_index(network)
    other_names = read_aliases(Path(aliases), stations, encoding, notes) if aliases else {}
    rows = read_trip_counts(path, stations, date, encoding, notes)

    reasons: dict[str, float] = defaultdict(float)
    trips = _between_stations(rows, stations, other_names, reasons)
    placed = 0.0
    if trips:
        demand, unreachable = load_sections(network, trips, transfer_penalty, path.name)
        for pair in sorted(unreachable):
            reasons["no line or change of lines joins their stations"] += sum(trips.pop(pair).values())
        placed = sum(sum(by_slot.values()) for by_slot in trips.values())
    unplaced = sorted((Unplaced(*item) for item in reasons.items() if item[1]), key=lambda item: (-item.trips, item))
    if not placed:
        causes = "".join(f"\n  {item.trips:,.0f} trips: {item.reason}" for item in unplaced[:5])
        raise InputError(f"{path}: no trip can be placed on network {network.name}{causes or '; every count is 0'}")
    notes += [*_coverage_notes(network, rows, trips), _peak_note(network, demand)]
    return OdImport(demand, sum(row.trips for row in rows), placed, tuple(unplaced), tuple(dict.fromkeys(notes)))
