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
    """The demand that `trips` make, in quarter hours or finer, and how many of them no path can carry."""
    times = {time for column in np.unique(trips.counts.indices) for time in trips.slots[column]}
    step = max(math.gcd(_LONGEST_STEP, *times), _SHORTEST_STEP)
    start = min(times) // step * step
    steps = math.ceil((max(times) - start) / step)
    edges = start + step * np.arange(steps + 1)
    spread = np.array([np.diff(np.clip(edges, *slot)) / (slot.end - slot.start) for slot in trips.slots])

    router, by_pair, stranded = Router(network, transfer_penalty), trips.by_pair(), 0.0
    loads = np.zeros((network.platforms, steps))
    for end, destination in enumerate(trips.stations):
        starts = np.flatnonzero(by_pair[:, end])
        origins = {trips.stations[index]: row for row, index in enumerate(starts)}
        rides = list(router.rides(origins, destination)) if origins else []
        source = np.array([origins[ride.origin] for ride in rides], int)
        stranded += np.delete(by_pair[starts, end], source).sum()
        if not rides:
            continue
        entering = trips.counts[starts * len(trips.stations) + end] @ spread
        platform, share, seconds = map(np.array, list(zip(*rides, strict=True))[1:])
        # A shift between two steps sends part of the load to each.
        lag, part = (seconds // step).astype(int), seconds % step / step
        loads = np.pad(loads, ((0, 0), (0, max(0, steps + lag.max() + 1 - loads.shape[1]))))
        for shift in range(lag.max() + 2):
            weights = share * ((lag == shift) * (1 - part) + (lag + 1 == shift) * part)
            riding = csr_array((weights, (platform, source)), shape=(network.platforms, len(origins)))
            loads[:, shift : shift + steps] += riding @ entering
    used = max(steps, np.flatnonzero(loads.any(axis=0)).max(initial=0) + 1)
    edges = start + step * np.arange(used + 1.0)
    return Demand(edges, loads[:, :used].T.round(4), description), float(stranded)
