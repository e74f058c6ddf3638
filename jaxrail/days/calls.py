"""Tables of calls, which is how our own timetables reach the journeys and a feed.

A row has a train's `dispatch` number on its line, a `platform`, the `arrival` and `departure` there, and `units`.
"""

import numpy as np
import pandas as pd

from jaxrail.network.network import Network
from jaxrail.riders.trains import Train


def by_trip(network: Network, calls: pd.DataFrame) -> pd.DataFrame:
    """The calls in order, with their line's `number`, their direction as `back`, and their `trip`, counted from 0.

    A trip is one train one way. A feed has no times before midnight and no trips of one call, so those are left out.
    """
    platform = calls["platform"].to_numpy()
    calls = calls.assign(number=network.line[platform], back=network.is_back[platform].astype(int))
    calls, keys = calls[calls["arrival"] >= 0], ["number", "dispatch", "back"]
    calls = calls[calls.groupby(keys)["platform"].transform("size") > 1].sort_values([*keys, "platform"])
    return calls.assign(trip=calls.groupby(keys).ngroup())


def trains_from(network: Network, calls: pd.DataFrame, capacity: float) -> list[Train]:
    """`capacity` is that of one unit."""
    calls, station = by_trip(network, calls), np.array([network.stations.index(name) for name in network.station])
    cuts = np.flatnonzero(np.diff(calls["trip"])) + 1
    trips = (np.split(calls[name].to_numpy(), cuts) for name in ("platform", "arrival", "departure", "units"))
    return [
        Train(
            int(network.line[platforms[0]]),
            tuple(station[platforms].tolist()),
            arrivals,
            departures,
            capacity * units[0],
        )
        for platforms, arrivals, departures, units in zip(*trips, strict=True)
        if len(platforms)
    ]
