"""Trips between stations, by the time at which people enter."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.sparse import csr_array

from jaxrail.choices import DEFAULT_TRANSFER_PENALTY
from jaxrail.network.clock import TimeSlot


class Trips(NamedTuple):
    """Trips by slot of entry. Row `i * len(stations) + j` of `counts` goes from station `i` to station `j`.

    People change lines only to save `transfer_penalty` seconds, on top of the time that the change takes.
    """

    stations: list[str]
    slots: list[TimeSlot]
    counts: csr_array
    transfer_penalty: float = DEFAULT_TRANSFER_PENALTY

    def by_pair(self) -> Float[np.ndarray, "origin destination"]:
        return self.counts.sum(axis=1).reshape(len(self.stations), -1)

    def entering(self, start: float, end: float) -> float:
        """The people who enter between these times."""
        shares = [np.diff(np.clip([start, end], *slot))[0] / (slot.end - slot.start) for slot in self.slots]
        return float(self.counts.sum(axis=0) @ shares)


def over_the_day(trips: Trips, profile: Mapping[TimeSlot, float]) -> Trips:
    """A whole day's trips, each pair with the same share in each slot."""
    return trips._replace(slots=list(profile), counts=trips.counts @ csr_array([list(profile.values())]))
