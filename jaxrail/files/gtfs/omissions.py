"""Notes on what the network lacks: stops that are left out, and interchanges that may have been missed."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import groupby

from jaxrail.files.gtfs.geometry import metres_between, position
from jaxrail.files.gtfs.groups import Groups
from jaxrail.files.gtfs.labels import without_platform
from jaxrail.files.gtfs.lines import Line
from jaxrail.files.gtfs.stations import SAME_NAME_METRES, TRANSFER_METRES, Stations
from jaxrail.network.wording import bare_letters

NEAR_METRES = 300


def _lines_at(lines: Sequence[Line]) -> dict[str, set[str]]:
    found = defaultdict(set)
    for line in lines:
        for station in line.stations:
            found[station].add(line.name)
    return dict(found)


def _note_islands(lines: Sequence[Line], lines_at: Mapping[str, set[str]], notes: list[str]) -> None:
    islands = [{line.name} for line in lines]
    for meeting in lines_at.values():
        touched = [island for island in islands if island & meeting]
        islands = [island for island in islands if not island & meeting] + [set().union(*touched)]
    largest = max(islands, key=len)
    for island in sorted(map(sorted, islands)) if len(islands) > 1 else ():
        if len(island) == 1:
            cause = f"Line {island[0]} meets no other line"
        elif island != sorted(largest):
            cause = f"Lines {', '.join(island)} meet each other but no other line"
        else:
            continue
        notes.append(f"{cause}. If an interchange is missing, name it with --join.")


def _note_near_misses(stations: Stations, lines_at: Mapping[str, set[str]], notes: list[str]) -> None:
    pairs = []
    for one, other in stations.groups.within(TRANSFER_METRES):
        if one in lines_at and other in lines_at and lines_at[one] != lines_at[other]:
            metres, names = stations.groups.apart(one, other), (stations.name(one), stations.name(other))
            if metres <= NEAR_METRES or bare_letters(names[0]) == bare_letters(names[1]):
                pairs.append(f"{names[0]} and {names[1]}, {metres:.0f} m ({one}={other})")
    if pairs:
        notes.append(
            f"Stations of different lines stay apart, though they lie within {NEAR_METRES} m or share a name: "
            f"{'; '.join(pairs)}. If people change between two of them, give --join what is in the brackets."
        )


def note_missed_interchanges(lines: Sequence[Line], stations: Stations, notes: list[str]) -> None:
    lines_at = _lines_at(lines)
    _note_islands(lines, lines_at, notes)
    _note_near_misses(stations, lines_at, notes)


def _absent(groups: Groups, stops: Iterable[str], stations: Container[str]) -> dict[str, str]:
    """The names of those `stops` that are neither part of one of `stations` nor a spare platform beside it."""
    places = defaultdict(list)
    for stop, point in groups.points.items():
        if groups.station[stop] in stations:
            places[bare_letters(without_platform(groups.name(stop)))].append(point)
    absent = {}
    for stop in sorted(stops):
        record = groups.stops[stop]
        parent = record["parent_station"]
        name = without_platform(groups.name(parent if parent in groups.stops else stop))
        beside = (metres_between(position(record), point) <= SAME_NAME_METRES for point in places[bare_letters(name)])
        if groups.station.get(parent or stop) not in stations and (stop in groups.station or not any(beside)):
            absent[stop] = name
    return absent


def note_left_out_stops(lines: Sequence[Line], groups: Groups, expected: set[str], notes: list[str]) -> None:
    """Name the stops that a line's trains only pass, and those of `expected` that are on no line."""
    causes: dict[str, dict[str, str]] = defaultdict(dict)
    for route, its_lines in groupby(lines, key=lambda line: line.route):
        own = list(its_lines)
        passed = {stop for trip in own[0].trips for stop in trip.passed}
        causes[f"of line {route.name}, whose trains let nobody on or off there"] = _absent(
            groups, passed, _lines_at(own)
        )
    for stop, name in _absent(groups, expected.difference(*causes.values()), _lines_at(lines)).items():
        cause = (
            "only a rare stop pattern, or a route that is left out,"
            if stop in groups.station
            else "no usable trip of that day"
        )
        causes[f"because {cause} calls there"][stop] = name
    for cause, names in causes.items():
        if names:
            notes.append(f"Stops are left out {cause}: {', '.join(dict.fromkeys(names.values()))}.")
