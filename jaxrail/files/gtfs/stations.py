"""Which stops make up one station: by name, by transfers.txt, by distance, and by the user's word."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxrail.errors import InputError
from jaxrail.files.gtfs.feed import Feed, Record
from jaxrail.files.gtfs.groups import Groups, Pair
from jaxrail.files.gtfs.labels import without_number, without_platform
from jaxrail.files.gtfs.transfers import Transfers, read_transfers
from jaxrail.files.gtfs.trips import Trip
from jaxrail.network.names import NameIndex
from jaxrail.network.spec import StationSpec
from jaxrail.network.wording import bare_letters, quoted

SAME_PLACE_METRES = 150
SAME_NAME_METRES = 400
TRANSFER_METRES = 800


class Stations(NamedTuple):
    groups: Groups
    details: dict[str, StationSpec]
    transfer_times: list[float]

    def name(self, station: str) -> str:
        return self.details[station].name or station


def _by_name(groups: Groups, stops: Iterable[str], shorten: Callable[[str], str]) -> dict[str, list[str]]:
    found = defaultdict(list)
    for stop in stops:
        found[bare_letters(shorten(groups.stops[stop].label("stop_name")))].append(stop)
    found.pop("", None)
    return found


def _series(groups: Groups) -> set[str]:
    """Names whose number tells stations apart, as on a line that calls at Terminal 1 and Terminal 2."""
    return {
        stem
        for pattern in groups.patterns
        for stem, stops in _by_name(groups, pattern, without_number).items()
        for one, other in combinations(stops, 2)
        if abs(pattern.index(one) - pattern.index(other)) == 1 or groups.apart(one, other) > SAME_PLACE_METRES
    }


def _may_guess(groups: Groups, transfers: Transfers, one: str, other: str) -> bool:
    """Whether the feed leaves it open that these are one station."""
    ends = {groups.station[one], groups.station[other]}
    forbidden = any(ends == {groups.station[stop] for stop in pair} for pair in transfers.forbidden)
    return not forbidden and not groups.have_parents(one, other)


def _named_pairs(groups: Groups, pairs: Iterable[Pair]) -> str:
    names = (" and ".join(sorted({without_platform(groups.name(stop)) for stop in pair})) for pair in pairs)
    return "; ".join(dict.fromkeys(names))


def _join_namesakes(groups: Groups, transfers: Transfers, series: set[str]) -> list[Pair]:
    def pairs(shorten: Callable[[str], str], skipped: set[str]) -> list[Pair]:
        namesakes = _by_name(groups, groups.points, shorten)
        found = [pair for name, stops in namesakes.items() if name not in skipped for pair in combinations(stops, 2)]
        return sorted(found, key=lambda pair: np.nan_to_num(groups.apart(*pair)))

    def allowed(one: str, other: str) -> bool:
        # A train may come back to a station by another platform, but that is close by.
        if any(groups.rides(one, other)) and not groups.apart(one, other) <= SAME_PLACE_METRES:
            return False
        return _may_guess(groups, transfers, one, other)

    # Without coordinates the distance is NaN. An equal name then decides alone, but a number may matter.
    numbered = [pair for pair in pairs(without_number, series) if groups.apart(*pair) <= SAME_NAME_METRES]
    return groups.join_close(pairs(without_platform, set()) + numbered, SAME_NAME_METRES, allowed)


def _join_transfers(groups: Groups, transfers: Transfers, notes: list[str]) -> None:
    walks = sorted(transfers.walks, key=lambda pair: np.nan_to_num(groups.apart(*pair)))
    if joined := groups.join_close(walks, TRANSFER_METRES, lambda *pair: not any(groups.rides(*pair))):
        notes.append(f"Stops that transfers.txt links are one station: {_named_pairs(groups, joined)}.")
    if left := [(one, other) for one, other in walks if groups.station[one] != groups.station[other]]:
        notes.append(
            f"Transfers are left out where they would spread a station over more than {TRANSFER_METRES} m, "
            f"or where one train calls at both stops: {_named_pairs(groups, left)}."
        )


def _join_neighbours(groups: Groups, transfers: Transfers, notes: list[str]) -> None:
    def allowed(one: str, other: str) -> bool:
        return _may_guess(groups, transfers, one, other) and not any(groups.rides(one, other))

    if joined := groups.join_close(groups.within(SAME_PLACE_METRES), SAME_PLACE_METRES, allowed):
        notes.append(f"Stops within {SAME_PLACE_METRES} m are taken as one station: {_named_pairs(groups, joined)}.")


def _join_by_hand(groups: Groups, text: str, series: set[str], notes: list[str]) -> None:
    details = {station: _describe(groups, station, series) for station in groups.members}
    index = NameIndex(
        details, [(name, key) for key, spec in details.items() for name in (spec.name, *spec.aliases) if name]
    )
    names = [name.strip() for name in text.split("=")]
    try:
        if len(names) < 2 or not all(names):
            raise InputError('name two stations by id or name, as in --join "Alder=Birch"')
        first, *others = (index.one(name, "station") for name in names)
        for other in others:
            pair = f"{details[first].name} and {details[other].name}"
            if groups.station[first] == groups.station[other]:
                notes.append(f"--join {quoted(text)} names stops that are one station already.")
                continue
            # To join the two ends of a trip closes a loop.
            if any(sections < max(whole, 3) for sections, whole in groups.rides(first, other)):
                raise InputError(f"one train calls at both {pair}, so they cannot be one station")
            metres = groups.apart(first, other)
            notes.append(f"--join makes one station of {pair}{'' if np.isnan(metres) else f', {metres:,.0f} m apart'}.")
            groups.join(first, other)
    except InputError as error:
        raise InputError(f"--join {quoted(text)}: {error}") from None


def _common_name(names: Sequence[str], series: set[str]) -> str:
    plain = [without_platform(name) for name in names]
    stems = {bare_letters(without_number(name)) for name in names}
    if len(set(map(bare_letters, plain))) > 1 and len(stems) == 1 and not stems & series:
        return without_number(names[0])
    return Counter(plain).most_common(1)[0][0]


def _describe(groups: Groups, station: str, series: set[str]) -> StationSpec:
    members = sorted(groups.members[station], key=lambda stop: (stop != station, stop))
    records = [groups.stops[stop] for stop in members if stop in groups.stops]
    names = [record.label("stop_name") for record in records if record.label("stop_name")]
    name = _common_name(names, series) if names else station
    plain = map(without_platform, names)
    aliases = dict.fromkeys([*members, *names, *plain, *(record["stop_code"] for record in records)])
    placed = [groups.points[stop] for stop in members if stop in groups.points and not np.isnan(groups.points[stop][0])]
    latitude, longitude = (round(value, 6) for value in placed[0]) if placed else (None, None)
    return StationSpec(
        name=name,
        aliases=tuple(alias for alias in aliases if alias not in ("", station, name)),
        latitude=latitude,
        longitude=longitude,
    )


def find_stations(
    feed: Feed, stops: Mapping[str, Record], trips: Sequence[Trip], by_hand: Sequence[str], notes: list[str]
) -> Stations:
    """`by_hand` has a text such as `Alder=Birch` for each station that the user joins."""
    groups = Groups(stops, trips)
    transfers, series = read_transfers(feed, groups.points), _series(groups)
    if joined := _join_namesakes(groups, transfers, series):
        notes.append(
            f"Stops within {SAME_NAME_METRES} m whose names differ at most by a direction, a platform or a number "
            f"are taken as one station: {_named_pairs(groups, joined)}."
        )
    # The table lists exceptions, so an interchange that it omits may still be one.
    _join_transfers(groups, transfers, notes)
    _join_neighbours(groups, transfers, notes)
    for text in [by_hand] if isinstance(by_hand, str) else by_hand:
        _join_by_hand(groups, text, series, notes)
    inside = [times for (one, other), times in transfers.walks.items() if groups.station[one] == groups.station[other]]
    details = {station: _describe(groups, station, series) for station in groups.members}
    return Stations(groups, details, [seconds for times in inside for seconds in times])
