"""A gravity model: trips between stations from the people who enter and leave each of them.

Trips from i to j that enter in slot s are `a[s, i] * b[t, j] * exp(-decay * km[i, j])`, where t is the slot in which
they arrive. Scaling `a` and `b` in turn fits them to the entries and the exits.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import brentq
from scipy.sparse import csr_array

from jaxrail.network.clock import HOUR, TimeSlot

_LAG_STEP, _MOST_LAGS = 300, 48
_ROUNDS, _SETTLED = 100, 1e-4
# Leaves every origin some destination where nobody is counted out.
_LEAST_PULL = 1e-6
# In units of one over the mean distance between stations.
_DECAYS, _GROWTHS = (1.0, 3.0, 10.0, 30.0), (-1.0, -6.0)
_SHORTEST_STAY, _OTHER_ERRANDS = 6 * HOUR, 0.1

Totals = Float[np.ndarray, "slot station"]
Matrix = Float[np.ndarray, "origin destination"]


class Paths(NamedTuple):
    """The length and the time of the ride between stations; both 0 where there is none."""

    km: Matrix
    seconds: Matrix


def _ratio(target: np.ndarray, actual: np.ndarray) -> np.ndarray:
    return np.divide(target, actual, out=np.zeros(np.broadcast(target, actual).shape), where=actual > 0)


def _arrival_shares(slots: Sequence[TimeSlot], lags: int) -> csr_array:
    """For each lag and slot, the share of it that falls into each slot that much later. The last has no end."""
    starts, ends = np.array(slots, float).T
    edges = np.array([-np.inf, *starts[1:], np.inf]) - _LAG_STEP * np.arange(lags)[:, None, None]
    return csr_array(np.concatenate(np.diff(np.clip(edges, starts[:, None], ends[:, None])) / (ends - starts)[:, None]))


def _return_pull(slots: Sequence[TimeSlot], entries: Totals) -> Totals:
    """People travel to where they enter again some hours later, or entered some hours before."""
    middles = np.mean(slots, axis=1)
    apart = np.abs(middles[:, None] - middles)
    return (_OTHER_ERRANDS + np.minimum(apart / _SHORTEST_STAY, 1) ** 2) @ entries


class _Model:
    def __init__(
        self, slots: Sequence[TimeSlot], entries: Totals, exits: Totals | None, km: Matrix, lag_seconds: Matrix
    ) -> None:
        self._entries, self._km, self._by_slot = entries, km, exits is not None
        self._pull = _return_pull(slots, entries) if exits is None else exits
        self._pull = self._pull + _LEAST_PULL * self._pull.mean()
        # Without exits, as many leave a station in the day as enter it.
        target = entries.sum(axis=0, keepdims=True) if exits is None else exits
        self._target = (target + _LEAST_PULL * target.mean()) * entries.sum() / target.sum()
        self._lag = np.minimum(np.rint(lag_seconds / _LAG_STEP).astype(int), _MOST_LAGS)
        self._lags = int(self._lag.max()) + 1
        self._arrival = _arrival_shares(slots, self._lags)

    def _fitted(self, decay: float) -> tuple[Totals, Matrix, Float[np.ndarray, "lag slot station"]]:
        """`a`, the decay of each pair, and `b` as it is met after each lag."""
        (slots, stations), (origin, destination) = self._entries.shape, np.nonzero(self._km)
        weight = np.where(self._km > 0, np.exp(np.clip(-decay * self._km, -200, 200)), 0)
        by_lag = csr_array(
            (weight[origin, destination], (origin, self._lag[origin, destination] * stations + destination)),
            shape=(stations, self._lags * stations),
        )
        b, before = self._pull, np.zeros_like(self._pull)
        for _ in range(_ROUNDS):
            met = (self._arrival @ b).reshape(-1, slots, stations)
            a = _ratio(self._entries, (by_lag @ met.transpose(0, 2, 1).reshape(-1, slots)).T)
            sent = (by_lag.T @ a.T).reshape(-1, stations, slots)
            exits = b * (self._arrival.T @ sent.transpose(0, 2, 1).reshape(-1, stations))
            if np.abs(exits - before).sum() <= _SETTLED * exits.sum():
                break
            # Entries and exits may contradict each other. Bounded steps keep that from overflowing.
            step = _ratio(self._target, exits if self._by_slot else exits.sum(axis=0))
            b, before = b * np.clip(step, 0.2, 5), exits
        return a, weight, met

    def trips(self, decay: float) -> Float[np.ndarray, "slot origin destination"]:
        a, weight, met = self._fitted(decay)
        trips = met.transpose(1, 0, 2)[:, self._lag, np.arange(len(weight))]
        trips *= weight
        trips *= a[:, :, None]
        return trips

    def decay_for(self, mean_km: float | None) -> float:
        """The decay that comes closest to this mean trip length, or none at all."""
        if mean_km is None:
            return 0.0
        unit = 1 / self._km[self._km > 0].mean()

        @cache
        def excess(decay: float) -> float:
            return mean_of(self._km, self.trips(decay * unit)) / mean_km - 1

        if abs(excess(0.0)) < 1e-4:
            return 0.0
        # Strong decays are slow to fit, so the search widens only as far as it must.
        near = 0.0
        for far in _DECAYS if excess(0.0) > 0 else _GROWTHS:
            if excess(far) * excess(near) <= 0:
                return unit * brentq(excess, near, far, xtol=1e-3)
            near = far
        return unit * near


def mean_of(values: Matrix, trips: Float[np.ndarray, "slot origin destination"]) -> float:
    return float((trips.sum(axis=0) * values).sum() / trips.sum())


def _lag_seconds(
    slots: Sequence[TimeSlot], entries: Totals, exits: Totals, paths: Paths, mean_km: float | None
) -> Matrix:
    """Riding times, stretched to the time by which the exits trail the entries.

    That adds the waiting, and is none at all where an operator files each exit under the hour of its entry.
    """
    middles = np.mean(slots, axis=1)
    trail = np.average(middles, weights=exits.sum(axis=1)) - np.average(middles, weights=entries.sum(axis=1))
    whole_day = [totals.sum(axis=0, keepdims=True) for totals in (entries, exits)]
    day = _Model(slots[:1], whole_day[0], whole_day[1], paths.km, 0 * paths.km)
    return paths.seconds * np.clip(trail / mean_of(paths.seconds, day.trips(day.decay_for(mean_km))), 0, 2)


def estimate_trips(
    slots: Sequence[TimeSlot], entries: Totals, exits: Totals | None, paths: Paths, mean_km: float | None
) -> Float[np.ndarray, "slot origin destination"]:
    """Trips by slot of entry, for `slots` in order. They add up to the entries, and come close to the exits."""
    lag = 0 * paths.km if exits is None else _lag_seconds(slots, entries, exits, paths, mean_km)
    model = _Model(slots, entries, exits, paths.km, lag)
    return model.trips(model.decay_for(mean_km))
