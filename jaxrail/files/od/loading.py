"""Putting trips on the sections that they ride, later by the time it takes to get there."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array

from jaxrail.files.od.routing import Router
from jaxrail.files.tables.slots import Slot
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network

_LONGEST_STEP, _SHORTEST_STEP = 900, 60

Pair = tuple[str, str]


def _entering(trips: Sequence[Mapping[Slot, float]], start: int, step: int, steps: int) -> np.ndarray:
    """Each pair's trips by step of time, spread evenly over their slots."""
    edges = start + step * np.arange(steps + 1)
    spread: dict[Slot, np.ndarray] = {}
    entering = np.zeros((len(trips), steps))
    for row, by_slot in zip(entering, trips, strict=True):
        for slot, count in by_slot.items():
            if slot not in spread:
                spread[slot] = np.diff(np.clip(edges, *slot)) / (slot.end - slot.start)
            row += count * spread[slot]
    return entering


def load_sections(
    network: Network, trips: Mapping[Pair, Mapping[Slot, float]], transfer_penalty: float, description: str
) -> tuple[Demand, set[Pair]]:
    """The demand that `trips` make, in quarter hours or finer, and the pairs that no path joins."""
    times = {time for by_slot in trips.values() for slot in by_slot for time in slot}
    step = max(math.gcd(_LONGEST_STEP, *times), _SHORTEST_STEP)
    start = min(times) // step * step
    steps = math.ceil((max(times) - start) / step)
    origins_of = defaultdict(list)
    for origin, destination in trips:
        origins_of[destination].append(origin)

    router, unreachable = Router(network, transfer_penalty), set()
    loads = np.zeros((network.platforms, steps))
    for destination, origins in sorted(origins_of.items()):
        rides = list(router.rides(origins, destination))
        unreachable |= {(origin, destination) for origin in set(origins) - {ride.origin for ride in rides}}
        if not rides:
            continue
        entering = _entering([trips[origin, destination] for origin in origins], start, step, steps)
        number = {origin: index for index, origin in enumerate(origins)}
        source = np.array([number[ride.origin] for ride in rides])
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
    return Demand(edges, loads[:, :used].T.round(4), description), unreachable
