"""From counts to trips between the network's stations: as counted, or estimated from entries and exits."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Integer
from scipy.sparse import csr_array

from jaxrail.errors import InputError
from jaxrail.files.od.stations import Match, StationNames
from jaxrail.files.od.tally import Tally
from jaxrail.files.tables.table import Coded
from jaxrail.network.network import Network
from jaxrail.network.wording import listed
from jaxrail.riders.gravity import estimate_trips, mean_of
from jaxrail.riders.routing import paths_between
from jaxrail.riders.trips import Trips

# How far the nearest mean trip length that fits the counts may lie from the one given.
_LENGTH_SLACK = 0.25


def _numbers(column: Coded[str], matches: Mapping[str, Match], stations: list[str]) -> Integer[np.ndarray, " count"]:
    """The place of each count's station in `stations`, or -1."""
    number = {station: index for index, station in enumerate(stations)}
    return np.array([number.get(matches[name].station, -1) for name in column.values], np.int32)[column.codes]


def _report(column: Coded[str], people: np.ndarray, matches: Mapping[str, Match], unplaced: dict[str, float]) -> None:
    for name, trips in zip(column.values, np.bincount(column.codes, people, len(column.values)).tolist(), strict=True):
        if matches[name].reason:
            unplaced[matches[name].reason] += trips


def counted_trips(
    network: Network, counts: Tally, names: StationNames, unplaced: dict[str, float], notes: list[str]
) -> Trips:
    """The counts between two stations of the network. The rest are added to `unplaced`."""
    stations = network.stations
    matches = names.match(dict.fromkeys([*counts.origin.values, *counts.destination.values]), notes)
    origin, destination = (_numbers(column, matches, stations) for column in (counts.origin, counts.destination))
    _report(counts.origin, counts.people, matches, unplaced)
    _report(counts.destination, counts.people * (origin >= 0), matches, unplaced)
    known, same = (origin >= 0) & (destination >= 0), origin == destination
    unplaced["they start and end at the same station"] += float(counts.people[known & same].sum(dtype=float))
    known &= ~same
    cells = (origin * len(stations) + destination)[known], counts.slot.codes[known].astype(np.int32)
    shape = len(stations) ** 2, len(counts.slot.values)
    return Trips(stations, counts.slot.values, csr_array((counts.people[known].astype(float), cells), shape=shape))


def _estimate_notes(entered: float, left: float, km: float, mean_km: float | None) -> list[str]:
    fitted_to = (
        "the entries and exits of each station"
        if left
        else "the entries alone, on the assumption that people return from where they went"
    )
    notes = [f"The trips are estimates, not counts: a gravity model is fitted to {fitted_to}."]
    if mean_km is None:
        notes.append(
            f"Far stations are taken to be as likely as near ones, which gives a mean trip of {km:.1f} km and usually "
            "overstates the loads. Give the operator's figure with --mean-trip-km."
        )
    elif abs(km / mean_km - 1) > 0.01:
        notes.append(f"The mean trip is {km:.1f} km, the nearest to {mean_km:g} km that these counts allow.")
    if left and abs(left / entered - 1) > 0.02:
        notes.append(
            f"The network's stations have {left:,.0f} exits, which are scaled to their {entered:,.0f} entries."
        )
    return notes


def estimated_trips(
    network: Network,
    counts: Tally,
    names: StationNames,
    unplaced: dict[str, float],
    notes: list[str],
    *,
    mean_km: float | None,
    transfer_penalty: float,
) -> Trips:
    """Trips that add up to the entries at each station. Entries at unknown stations are added to `unplaced`."""
    stations, slots = network.stations, sorted(counts.slot.values)
    matches = names.match(counts.origin.values, notes)
    station, leaving = _numbers(counts.origin, matches, stations), counts.destination.test("exits".__eq__)
    _report(counts.origin, counts.people * ~leaving, matches, unplaced)
    slot, known = (
        np.array([slots.index(each) for each in counts.slot.values], np.int32)[counts.slot.codes],
        station >= 0,
    )
    entered = set(counts.origin.only(~leaving & (counts.people > 0)).values)
    left = counts.origin.only(leaving & (counts.people > 0)).values
    if lost := [name for name in left if matches[name].reason and name not in entered]:
        notes.append(f"Exits that are not used: {listed((matches[name].reason for name in lost), 3)}.")
    entries, exits = totals = np.zeros((2, len(slots), len(stations)))
    np.add.at(totals, (leaving[known].astype(np.int8), slot[known], station[known]), counts.people[known])
    if not entries.any():
        return Trips(stations, slots, csr_array((len(stations) ** 2, len(slots))))
    paths = paths_between(network, stations, transfer_penalty)
    trips = estimate_trips(slots, entries, exits if exits.any() else None, paths, mean_km)
    km = mean_of(paths.km, trips)
    if mean_km is not None and abs(km / mean_km - 1) > _LENGTH_SLACK:
        raise InputError(
            f"--mean-trip-km {mean_km:g} does not fit these counts on network {network.name}: "
            f"the nearest that they allow is {km:.1f} km"
        )
    notes += _estimate_notes(entries.sum(), exits.sum(), km, mean_km)
    # Stations without counts have drawn only the crumbs that keep the model solvable.
    uncounted = ~totals.any(axis=(0, 1))
    if trips[:, :, uncounted].sum() < 1e-3 * trips.sum():
        crumbs = (trips[:, :, ~uncounted].sum(axis=2, keepdims=True) > 0) & uncounted
        trips[crumbs] = 0
        trips *= (entries / np.maximum(trips.sum(axis=2), 1e-300))[:, :, None]
    return Trips(stations, slots, csr_array(trips.reshape(len(slots), -1).T))
