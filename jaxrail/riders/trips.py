"""Trips between stations, by the time at which people enter."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.sparse import csr_array

from jaxrail.network.clock import TimeSlot


class Trips(NamedTuple):
    """Trips by slot of entry. Row `i * len(stations) + j` of `counts` goes from station `i` to station `j`."""

    stations: list[str]
    slots: list[TimeSlot]
    counts: csr_array

    def by_pair(self) -> Float[np.ndarray, "origin destination"]:
        return self.counts.sum(axis=1).reshape(len(self.stations), -1)


def over_the_day(trips: Trips, profile: Mapping[TimeSlot, float]) -> Trips:
    """A whole day's trips, each pair with the same share in each slot."""
    return Trips(trips.stations, list(profile), trips.counts @ csr_array([list(profile.values())]))
