"""Which stops make up one station: by parent station, by transfers.txt, and by an equal name nearby."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxrail.files.gtfs.feed import Feed, Record
from jaxrail.files.gtfs.geometry import distances, position
from jaxrail.files.gtfs.trips import Trip
from jaxrail.network.spec import StationSpec
from jaxrail.network.wording import bare_letters, listed

SAME_NAME_METRES = 400
TRANSFER_METRES = 800
# Types 3 to 5 forbid a transfer, or are about staying in the vehicle.
_WALKING_TRANSFERS = ("", "0", "1", "2")


class Stations(NamedTuple):
    of_stop: dict[str, str]
    details: dict[str, StationSpec]
    transfer_times: list[float]


class _Groups:
    """Stops gathered into stations. A station goes by its parent's id, or else by its shortest stop id."""

    def __init__(self, stops: Mapping[str, Record], trips: Sequence[Trip]) -> None:
        self.stops = stops
        self.station: dict[str, str] = {}
        self.members: dict[str, set[str]] = defaultdict(set)
        self.patterns: dict[str, set[int]] = defaultdict(set)
        for number, pattern in enumerate(dict.fromkeys(trip.stops for trip in trips)):
            for stop in pattern:
                parent = stops[stop]["parent_station"] or stop
                self.station[stop] = self.station[parent] = parent
                self.members[parent] |= {stop, parent}
                self.patterns[parent].add(number)

    def apart(self, one: str, other: str) -> float:
        ends = np.array([position(self.stops[one]), position(self.stops[other])])
        return float(distances(ends[0], ends[1]))

    def join(self, one: str, other: str) -> bool:
        """Make two stops one station, unless they are already, or a train runs from one to the other."""
        kept, merged = sorted((self.station[one], self.station[other]), key=self._rank)
        if self.patterns[kept] & self.patterns[merged]:
            return False
        self.station.update(dict.fromkeys(self.members[merged], kept))
        self.members[kept] |= self.members.pop(merged)
        self.patterns[kept] |= self.patterns.pop(merged)
        return True

    def _rank(self, stop: str) -> tuple[bool, int, str]:
        return stop not in self.stops or self.stops[stop]["location_type"] != "1", len(stop), stop

    def name(self, stop: str) -> str:
        return self.stops[stop].label("stop_name") or stop

    def describe(self, station: str) -> StationSpec:
        members = sorted(self.members[station], key=lambda stop: (stop != station, stop))
        records = [self.stops[stop] for stop in members if stop in self.stops]
        names = [record.label("stop_name") for record in records if record.label("stop_name")]
        name = Counter(names).most_common(1)[0][0] if names else station
        aliases = dict.fromkeys([*members, *names, *(record["stop_code"] for record in records)])
        placed = [point for point in map(position, records) if not np.isnan(point[0])]
        latitude, longitude = (round(value, 6) for value in placed[0]) if placed else (None, None)
        return StationSpec(
            name=name,
            aliases=tuple(alias for alias in aliases if alias not in ("", station, name)),
            latitude=latitude,
            longitude=longitude,
        )


def _join_transfers(feed: Feed, groups: _Groups, notes: list[str]) -> list[float]:
    times, joined, far = [], [], []
    known = groups.station.keys() & groups.stops.keys()
    for record in feed.records("transfers.txt", []):
        one, other = record["from_stop_id"], record["to_stop_id"]
        if record["transfer_type"] not in _WALKING_TRANSFERS or not {one, other} <= known:
            continue
        pair = " and ".join(sorted({groups.name(one), groups.name(other)}))
        if groups.apart(one, other) > TRANSFER_METRES:
            far.append(pair)
        elif groups.join(one, other):
            joined.append(pair)
        if record["min_transfer_time"] and groups.station[one] == groups.station[other]:
            times.append(record.number("min_transfer_time"))
    if joined:
        notes.append(f"Stops that transfers.txt links are one station: {listed(joined, 20)}.")
    if far:
        notes.append(f"Transfers of over {TRANSFER_METRES} m are left out: {listed(dict.fromkeys(far))}.")
    return times


def _join_namesakes(groups: _Groups, notes: list[str]) -> None:
    by_name = defaultdict(list)
    for stop in sorted(groups.station.keys() & groups.stops.keys()):
        by_name[bare_letters(groups.name(stop))].append(stop)
    joined = [
        groups.name(one)
        for namesakes in by_name.values()
        for one, other in combinations(namesakes, 2)
        # Without coordinates the distance is NaN, and the name decides alone.
        if not groups.apart(one, other) > SAME_NAME_METRES and groups.join(one, other)
    ]
    if joined:
        notes.append(
            f"Stops of the same name within {SAME_NAME_METRES} m are taken as one station: "
            f"{listed(dict.fromkeys(joined), 12)}."
        )


def find_stations(feed: Feed, stops: Mapping[str, Record], trips: Sequence[Trip], notes: list[str]) -> Stations:
    groups = _Groups(stops, trips)
    _join_namesakes(groups, notes)
    transfer_times = _join_transfers(feed, groups, notes)
    return Stations(groups.station, {station: groups.describe(station) for station in groups.members}, transfer_times)
