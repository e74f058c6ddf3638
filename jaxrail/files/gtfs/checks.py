"""Tests of an import against common sense, with notes in the feed's own names."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from jaxrail.files.gtfs.lines import Line
from jaxrail.files.gtfs.measure import DAYTIME, Measured, passing_times, runs_on
from jaxrail.files.gtfs.routes import Route
from jaxrail.files.gtfs.trips import Trip
from jaxrail.network.clock import DAY, HOUR, format_clock
from jaxrail.network.network import Network
from jaxrail.network.wording import listed

_LIKELY_KMH = (8, 150)
# A route is a copy when a namesake has this share of its trips, and a night route when fewer than this run by day.
_COPY_SHARE, _DAY_SHARE = 0.9, 0.25


def without_copies_and_nights(
    routes: Sequence[Route], trips: Sequence[Trip], notes: list[str], *, named: bool
) -> list[Route]:
    """The routes less those that would add trains that do not exist. Night routes stay if the user `named` them."""
    runs: dict[str, set[tuple[tuple[str, ...], float]]] = {route.id: set() for route in routes}
    for trip in trips:
        runs[trip.route].update((trip.stops, start) for start in trip.starts.tolist())
    by_day = {
        route: sum(DAYTIME[0] <= start < DAYTIME[1] for _, start in own) >= _DAY_SHARE * len(own)
        for route, own in runs.items()
        if own
    }
    kept: list[Route] = []
    for route in sorted(routes, key=lambda route: -len(runs[route.id])):
        own, title = runs[route.id], route.name if route.name == route.id else f"{route.name} ({route.id})"
        twins = (r for r in kept if r.name == route.name and len(own & runs[r.id]) >= _COPY_SHARE * len(own))
        if own and (twin := next(twins, None)):
            notes.append(f"Route {title} is left out: its trips are copies of those of route {twin.id}.")
        elif own and not named and not by_day[route.id] and any(by_day.values()):
            notes.append(
                f"Route {title} is left out: it hardly runs by day, and a line of the model runs all day. "
                "To keep it, name it with the others in --routes."
            )
        else:
            kept.append(route)
    return [route for route in routes if route in kept]


def _note_speeds(network: Network, line: Line, measured: Measured, notes: list[str]) -> None:
    # Whole minutes can make a short section seem to take no time.
    ways = 3.6 * measured.lengths / np.maximum([measured.out, measured.back], 60)
    odd = []
    for hop, metres, (out, back) in zip(pairwise(line.stations), measured.lengths, ways.T, strict=True):
        unlikely = [way for way in ((hop, out), (hop[::-1], back)) if not _LIKELY_KMH[0] <= way[1] <= _LIKELY_KMH[1]]
        for ends, speed in unlikely[:1] if metres > 200 else ():
            odd.append(f"{' to '.join(map(network.station_name, ends))} ({metres / 1000:,.1f} km at {speed:,.0f} km/h)")
    if odd:
        notes.append(
            f"Line {line.name} has speeds that no metro runs at: {listed(odd)}. Check the positions and times of "
            "these stops in the feed."
        )


def _note_frequencies(network: Network, lines: Sequence[Line], measured: Sequence[Measured], notes: list[str]) -> None:
    """Where one headway all day gives more trains than the feed has, and where fewer."""
    starts = np.concatenate([runs_on(line)[0] for line in lines])
    begin, end = format_clock(6 * HOUR), format_clock(DAY)
    notes.append(
        f"From {begin} to {end} the feed has {((starts >= 6 * HOUR) & (starts < DAY)).sum():,} trips, and the model "
        f"{2 * network.window(begin, end).counts.sum():,}. With --whole-trains a controller decides how often they run."
    )
    for line, figures, headway in zip(lines, measured, network.headways, strict=True):
        if figures.busiest_gap < 0.85 * headway:
            notes.append(
                f"Line {line.name}: the feed has {figures.most_trains} trains an hour on its busiest section, and "
                f"the model {HOUR / headway:.0f}. --whole-trains allows all {figures.most_trains}."
            )


def check_network(network: Network, lines: Sequence[Line], measured: Sequence[Measured], notes: list[str]) -> None:
    hours = [np.unique(np.concatenate(passing_times(line)) // HOUR) for line in lines]
    for line, figures, own in zip(lines, measured, hours, strict=True):
        _note_speeds(network, line, figures, notes)
        if 1.5 * len(own) < max(map(len, hours)):
            notes.append(
                f"Line {line.name} has trains in only {len(own)} hours of the feed's day, between "
                f"{format_clock(own[0] * HOUR)} and {format_clock((own[-1] + 1) * HOUR)}. In the model it runs and "
                "takes passengers all day; --routes can leave it out."
            )
    for one, other in combinations(lines, 2):
        if one.stations in (other.stations, other.stations[::-1]):
            notes.append(
                f"Lines {one.name} and {other.name} call at the same stations. If they are copies, the model has "
                "twice the trains; choose one with --routes."
            )
    if not network.whole_trains:
        _note_frequencies(network, lines, measured, notes)
