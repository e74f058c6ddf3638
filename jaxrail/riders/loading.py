"""Putting trips on the sections that they ride, later by the time it takes to get there."""

import math

import numpy as np
from scipy.sparse import csr_array

from jaxrail.network.demand import Demand
from jaxrail.network.network import Network
from jaxrail.riders.routing import Router
from jaxrail.riders.trips import Trips

_LONGEST_STEP, _SHORTEST_STEP = 900, 60


def load_sections(network: Network, trips: Trips, transfer_penalty: float, description: str) -> tuple[Demand, float]:
    """The demand that `trips` make, in quarter hours or finer, and how many of them no path can carry.

    The demand keeps the trips that a path does carry.
    """
    times = {time for column in np.unique(trips.counts.indices) for time in trips.slots[column]}
    step = max(math.gcd(_LONGEST_STEP, *times), _SHORTEST_STEP)
    start = min(times) // step * step
    steps = math.ceil((max(times) - start) / step)
    edges = start + step * np.arange(steps + 1)
    spread = np.array([np.diff(np.clip(edges, *slot)) / (slot.end - slot.start) for slot in trips.slots])

    router, by_pair = Router(network, transfer_penalty), trips.by_pair()
    joined = np.zeros(by_pair.shape, bool)
    # All who ride each section, and those of them who get on at its start.
    loads = np.zeros((2, network.platforms, steps))
    for end, destination in enumerate(trips.stations):
        starts = np.flatnonzero(by_pair[:, end])
        origins = {trips.stations[index]: row for row, index in enumerate(starts)}
        rides = list(router.rides(origins, destination)) if origins else []
        if not rides:
            continue
        source = np.array([origins[ride.origin] for ride in rides], int)
        joined[starts[source], end] = True
        entering = trips.counts[starts * len(trips.stations) + end] @ spread
        platform, share, seconds, joining = map(np.array, list(zip(*rides, strict=True))[1:])
        # A shift between two steps sends part of the load to each.
        lag, part = (seconds // step).astype(int), seconds % step / step
        loads = np.pad(loads, ((0, 0), (0, 0), (0, max(0, steps + lag.max() + 1 - loads.shape[2]))))
        for shift in range(lag.max() + 2):
            shifted = (lag == shift) * (1 - part) + (lag + 1 == shift) * part
            for load, people in zip(loads, (share, joining), strict=True):
                riding = csr_array((people * shifted, (platform, source)), shape=(network.platforms, len(origins)))
                load[:, shift : shift + steps] += riding @ entering
    used = max(steps, np.flatnonzero(loads[0].any(axis=0)).max(initial=0) + 1)
    edges = start + step * np.arange(used + 1.0)
    counts, joining = (load[:, :used].T.round(4) for load in loads)
    carried = trips.counts.astype(float)
    carried.data = carried.data * np.repeat(joined.ravel(), np.diff(carried.indptr))
    kept = trips._replace(counts=carried, transfer_penalty=transfer_penalty)
    return Demand(edges, counts, description, np.clip(joining, 0, counts), kept), float(by_pair[~joined].sum())
