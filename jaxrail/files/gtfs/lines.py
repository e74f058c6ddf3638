"""From the stop patterns of each route to lines that run out and back, naming all that does not fit."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, groupby, pairwise
from typing import NamedTuple

from jaxrail.files.gtfs.routes import Route
from jaxrail.files.gtfs.trips import Trip
from jaxrail.network.wording import listed

# Shares of the trips on a route's commonest pattern: to count as its main one, and to earn a branch a line.
_MAIN_SHARE = 0.25
_BRANCH_SHARE = 0.05

Pattern = tuple[str, ...]
Namer = Callable[[str], str]


class Line(NamedTuple):
    name: str
    route: Route
    stations: Pattern
    trips: list[Trip]


def _sections(pattern: Pattern) -> set[frozenset[str]]:
    return set(map(frozenset, pairwise(pattern)))


def _without_repeats(pattern: Pattern) -> Pattern:
    """The longest stretch that calls nowhere twice."""
    start, best, seen = 0, pattern[:1], dict[str, int]()
    for end, station in enumerate(pattern):
        start = max(start, seen.get(station, -1) + 1)
        seen[station] = end
        best = max(best, pattern[start : end + 1], key=len)
    return best


def _patterns(trips: Sequence[Trip]) -> Counter[Pattern]:
    """Trains a day on each pattern, either way round. It points the way that the day's first train runs."""
    counts = Counter[Pattern]()
    for trip in sorted(trips, key=lambda trip: (trip.starts.min(), trip.stops)):
        counts[trip.stops[::-1] if trip.stops[::-1] in counts else trip.stops] += len(trip.starts)
    return counts


def _closed(stations: Pattern, patterns: Sequence[Pattern]) -> Pattern:
    """`stations` with the first again at the end, if trains that call at them all also run between those two."""
    loop = (*stations, stations[0])
    closing = _sections(loop) - _sections(stations)
    circling = [_sections(pattern) for pattern in patterns if set(pattern) == set(stations)]
    return loop if closing and any(closing <= run <= _sections(loop) for run in circling) else stations


def _main_line(route: Route, trips: list[Trip], name: Namer, notes: list[str]) -> Line:
    patterns = _patterns(trips)
    frequent = [pattern for pattern in patterns if patterns[pattern] >= _MAIN_SHARE * max(patterns.values())]
    main = max(frequent, key=lambda pattern: (len(set(pattern)), patterns[pattern]))
    stations = _closed(_without_repeats(main), frequent)
    if stations[0] == stations[-1]:
        notes.append(
            f"Line {route.name} is a loop. Its trains go round from {name(stations[0])}, turn, and come back the "
            "other way; passengers ride through that station without changing."
        )
    if cut := _sections(main) - _sections(stations):
        gaps = sorted(" and ".join(sorted(map(name, section))) for section in cut)
        notes.append(
            f"Line {route.name} comes back to a station midway, which the model cannot run. It is opened into a "
            f"line from {name(stations[0])} to {name(stations[-1])}, with no section between {listed(gaps)}; "
            "passengers who would cross there go another way."
        )
    run = {hop for trip in trips for hop in pairwise(trip.stops)}
    if one_way := sum((end, start) not in run or (start, end) not in run for start, end in pairwise(stations)):
        notes.append(f"Line {route.name} runs one way only on {one_way} of its sections; the model runs both ways.")
    partial = sum(count for pattern, count in patterns.items() if set(pattern) < set(main))
    if partial:
        notes.append(
            f"Line {route.name}: {partial} of {patterns.total()} trips turn short or skip stops. In the "
            f"model every train calls everywhere from {name(stations[0])} to {name(stations[-1])}."
        )
    return Line(route.name, route, stations, trips)


def _unserved_stretches(pattern: Pattern, served: set[str]) -> Iterator[Pattern]:
    """Each run of stations that no line serves, with the station where it joins on either side."""
    for is_served, run in groupby(range(len(pattern)), key=lambda index: pattern[index] in served):
        if not is_served:
            indices = list(run)
            yield _without_repeats(pattern[max(indices[0] - 1, 0) : indices[-1] + 2])


def _branch_lines(main: Line, served: set[str], name: Namer, notes: list[str]) -> Iterator[Line]:
    """A line for each branch that reaches new stations, which are added to `served`."""
    patterns, covered, number = _patterns(main.trips), set(main.stations), 0
    for pattern, count in patterns.most_common():
        beyond = [station for station in dict.fromkeys(pattern) if station not in covered]
        if not beyond:
            continue
        covered.update(beyond)
        branch = f"Line {main.name} has a branch to {listed(map(name, beyond), 4)} ({count} trips a day)"
        if served.issuperset(beyond):
            notes.append(f"{branch}. It is left out, since other lines call there.")
        elif count < _BRANCH_SHARE * max(patterns.values()):
            notes.append(f"{branch}. It is too rare to be a line, and is left out.")
        else:
            for stretch in list(_unserved_stretches(pattern, served)):
                number += 1
                line = Line(f"{main.name} branch{f' {number}' * (number > 1)}", main.route, stretch, main.trips)
                served.update(stretch)
                notes.append(
                    f"{branch}. It becomes line {line.name!r}, with its own trains from "
                    f"{name(stretch[0])} to {name(stretch[-1])}; passengers change to it."
                )
                yield line


def _note_shared_track(lines: Sequence[Line], notes: list[str]) -> None:
    users = defaultdict(list)
    for line in lines:
        for section in _sections(line.stations):
            users[section].append(line.name)
    shared = Counter(pair for names in users.values() for pair in combinations(names, 2))
    if shared:
        pairs = [f"{one} and {other} on {count}" for (one, other), count in shared.most_common()]
        notes.append(
            f"Shared track: lines run between the same stations (sections: {listed(pairs, 30)}). The model "
            "gives each line its own track and platforms, so different lines never hold each other up."
        )


def find_lines(routes: Sequence[Route], trips: Sequence[Trip], name: Namer, notes: list[str]) -> list[Line]:
    """A line for each route that runs, then one for each branch. `trips` call at stations."""
    mains = []
    for route in routes:
        if own := [trip for trip in trips if trip.route == route.id and len(trip.stops) > 1]:
            mains.append(_main_line(route, own, name, notes))
        else:
            title = f" ({route.long_name})" if route.long_name not in ("", route.name) else ""
            notes.append(f"Line {route.name}{title} has no trips on that day, and is left out.")
    served = {station for line in mains for station in line.stations}
    lines = [line for main in mains for line in (main, *_branch_lines(main, served, name, notes))]
    _note_shared_track(lines, notes)
    return lines
