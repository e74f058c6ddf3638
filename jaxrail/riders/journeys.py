"""The judge of any timetable: every person is followed from origin to destination."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrail.network.clock import HOUR
from jaxrail.network.network import Network
from jaxrail.riders.boarding import board
from jaxrail.riders.people import people_of
from jaxrail.riders.trains import Train, kilometres, passages
from jaxrail.riders.trips import Trips

Figures = dict[str, float | None]


class Journeys(NamedTuple):
    """What became of those who enter in a window. docs/journeys.md explains the `figures`.

    `boardings` and `waited`, in seconds, are by the hour of entry and the station where the waiting was done.
    `trains`, their `places` and their `riders`, whenever those entered, are by the hour of departure.
    `last_arrival` is when the last journey that does end is over.
    """

    figures: Figures
    first_hour: int
    boardings: Float[np.ndarray, "hour station"]
    waited: Float[np.ndarray, "hour station"]
    trains: Float[np.ndarray, "hour platform"]
    places: Float[np.ndarray, "hour platform"]
    riders: Float[np.ndarray, "hour platform"]
    last_arrival: float


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    order = np.argsort(values)
    reached = weights[order].cumsum()
    return float(values[order[reached.searchsorted(share * reached[-1] * (1 - 1e-12))]])


def follow(network: Network, trips: Trips, trains: Sequence[Train], start: float, end: float) -> Journeys:
    """Put everybody in `trips` on `trains`, and sum up for those who enter between `start` and `end`.

    The others count for nothing, but take up room. Times are seconds after midnight.
    """
    # A loop's trains end where they began.
    seams = {(train.stations[-2], train.stations[-1]) for train in trains if train.stations[0] == train.stations[-1]}
    people = people_of(network, trips, (start, end), seams)
    boarding = board(people, trains, network.spec.transfers.time)

    weight, ended = people.weight[people.first], boarding.arrived[people.last]
    counted = (people.entered >= start) & (people.entered < end)
    finished, waits = counted & ~np.isnan(ended), boarding.departed - boarding.ready
    wait = np.add.reduceat(waits, people.first)[finished]
    ride = np.add.reduceat(boarding.arrived - boarding.departed, people.first)[finished]
    anybody, runs = finished.any(), passages(network, trains).within(start, end)
    figures: Figures = {
        "people": round(float(weight[counted].sum()), 3),
        "unfinished": round(float(weight[counted & ~finished].sum()), 3),
        "mean_wait": float(np.average(wait, weights=weight[finished])) if anybody else None,
        "p95_wait": _quantile(wait, weight[finished], 0.95) if anybody else None,
        "mean_ride": float(np.average(ride, weights=weight[finished])) if anybody else None,
        "missed_a_train": round(
            float(weight[counted & np.logical_or.reduceat(boarding.missed, people.first)].sum()), 3
        ),
        "train_kilometres": kilometres(network, runs),
    }

    first_hour = int(start // HOUR)
    hours = int(-(-end // HOUR)) - first_hour

    def by_hour(time: np.ndarray, column: np.ndarray, columns: int, values: np.ndarray | None) -> np.ndarray:
        cell = ((time // HOUR).astype(int) - first_hour) * columns + column
        return np.bincount(cell, values, hours * columns).reshape(hours, columns).astype(float)

    legs = people.last - people.first + 1
    rows = np.repeat(finished, legs)
    station = np.array([leg.start for leg in people.legs], int)[people.leg[rows]]
    waiting = np.repeat(people.entered[finished], legs[finished]), station, len(network.stations)
    running = runs.start, runs.platform, network.platforms
    return Journeys(
        figures,
        first_hour,
        by_hour(*waiting, people.weight[rows]),
        by_hour(*waiting, people.weight[rows] * waits[rows]),
        by_hour(*running, None),
        by_hour(*running, np.array([train.capacity for train in trains])[runs.train]),
        by_hour(*running, boarding.load[runs.call]),
        float(ended[finished].max(initial=end)),
    )
