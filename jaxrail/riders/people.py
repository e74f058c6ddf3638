"""From counts to people: when each one enters, and the legs of their route."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.errors import InputError
from jaxrail.network.network import Network
from jaxrail.riders.routing import Leg, Route, Router
from jaxrail.riders.trips import Trips

MAX_PEOPLE = 40_000_000
# The multiples of an irrational number spread evenly between 0 and 1, as draws would, but without their noise.
_GOLDEN, _ROOT_TWO = (5**0.5 - 1) / 2, 2**0.5 - 1


class People(NamedTuple):
    """A row for each leg of each person, whose legs follow one another from row `first`.

    A count that is not whole is shared out, so a `weight` may be less than one.
    """

    entered: Float[np.ndarray, " person"]
    first: Int[np.ndarray, " person"]
    leg: Int[np.ndarray, " row"]
    weight: Float[np.ndarray, " row"]
    legs: list[Leg]

    @property
    def last(self) -> Int[np.ndarray, " person"]:
        return np.append(self.first, len(self.leg))[1:] - 1


def _entries(trips: Trips, edges: tuple[float, float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each person's pair of stations, weight and time of entry.

    A station's entries are evenly spaced over their slot, with the destinations mixed. Slots are cut at `edges`,
    so that the people between those add up exactly.
    """
    by_slot, size = trips.counts.tocsc(), len(trips.stations)
    parts = [(np.zeros(0, np.int32), np.zeros(0), np.zeros(0))]
    for column, slot in enumerate(trips.slots):
        stored = slice(*by_slot.indptr[column : column + 2])
        pairs, counts = by_slot.indices[stored].astype(np.int32), by_slot.data[stored]
        cuts = np.unique(np.clip([*slot, *edges], *slot))
        for start, length in zip(cuts, np.diff(cuts), strict=False):
            share = counts * (length / (slot.end - slot.start))
            heads = np.ceil(share * (1 - 1e-12)).astype(int)
            cell = np.repeat(np.arange(len(heads)), heads)
            # Without a phase of its own, every lone traveller would enter in the middle of the slot.
            place = (
                np.arange(len(cell)) - (heads.cumsum() - heads)[cell] + ((pairs * 31.0 + column) * _GOLDEN % 1)[cell]
            )
            cell = cell[np.argsort(pairs[cell] // size + place / heads[cell], kind="stable")]
            origin, weight = pairs[cell] // size, share[cell] / heads[cell]
            total = np.bincount(origin, weight, size)
            ahead = weight.cumsum() - weight / 2 - (total.cumsum() - total)[origin]
            # Rounding must not carry the lightest of them out of their slot.
            part = np.clip(ahead / total[origin], 1e-9, 1 - 1e-9)
            parts.append((pairs[cell], weight, start + length * part))
    pair, weight, entered = map(np.concatenate, zip(*parts, strict=True))
    return pair, weight, entered


def _routes(network: Network, trips: Trips, seams: Container[tuple[int, int]]) -> tuple[list[Route], np.ndarray]:
    """The routes in the order of their pairs. A route's bound is its pair's number plus the shares before its own."""
    router, by_pair, size = Router(network, trips.transfer_penalty), trips.by_pair(), len(trips.stations)
    bounded: list[tuple[float, Route]] = []
    for end in np.flatnonzero(by_pair.any(axis=0)).tolist():
        found = router.routes(trips.stations[end], seams)
        for start in np.flatnonzero(by_pair[:, end]).tolist():
            if start not in found:
                raise InputError(
                    f"no line or change of lines on network {network.name} joins {trips.stations[start]} and "
                    f"{trips.stations[end]}; import the trips for this network"
                )
            bound = float(start * size + end)
            for route, share in found[start].items():
                bounded.append((bound, route))
                bound += share
    bounded.sort()
    return [route for _, route in bounded], np.array([bound for bound, _ in bounded])


def people_of(network: Network, trips: Trips, edges: tuple[float, float], seams: Container[tuple[int, int]]) -> People:
    """Everybody in `trips`, on the routes that `load_sections` gives them. `Router.routes` explains `seams`."""
    if trips.stations != network.stations:
        raise InputError(f"these trips were read for another network than {network.name}; read them again")
    if (total := trips.counts.sum()) > MAX_PEOPLE:
        raise InputError(f"{total:,.0f} trips are too many to follow one by one; the limit is {MAX_PEOPLE:,} a day")
    pair, weight, entered = _entries(trips, edges)
    routes, bounds = _routes(network, trips, seams)
    # Equally quick routes take each pair's people in turn.
    order = np.argsort(pair, kind="stable")
    route = np.empty(len(pair), np.int32)
    route[order] = np.searchsorted(bounds, pair[order] + np.arange(len(pair)) * _ROOT_TWO % 1 * (1 - 1e-6), "right") - 1

    numbers: dict[Leg, int] = {}
    legs = np.array([numbers.setdefault(leg, len(numbers)) for route in routes for leg in route], np.int32)
    sizes = np.array(list(map(len, routes)), np.int32)
    count = sizes[route]
    first = count.cumsum(dtype=np.int32) - count
    shift = np.repeat((sizes.cumsum(dtype=np.int32) - sizes)[route] - first, count)
    leg = legs[shift + np.arange(len(shift), dtype=np.int32)]
    return People(entered, first, leg, np.repeat(weight, count), list(numbers))
