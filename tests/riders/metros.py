"""Toy metros and trips whose journeys can be worked by hand."""

import numpy as np
from scipy.sparse import csr_array

import jaxrail
from jaxrail.network.clock import TimeSlot, parse_clock
from jaxrail.network.schema import validate
from jaxrail.network.spec import NetworkSpec
from jaxrail.riders.trips import Trips


def metro(*lines, **keys):
    """Lines of one-letter stations 1 km apart, 120 s from one departure to the next. A change takes 300 s."""
    tables = [
        {"name": line, "stations": list(line), "lengths": [1000] * (len(line) - 1), "fleet": 40}
        | {"run_times": [60] * (len(line) - 1)}
        for line in lines
    ]
    return jaxrail.Network(validate(NetworkSpec, {"lines": tables, "transfers": {"share": 0}, **keys}, "metro"))


def trips_of(network, *rows):
    """Each row is a slot such as `07:00-08:00`, two stations such as `AC`, and a number of people."""
    texts, stations = sorted({row[0] for row in rows}), network.stations
    slots = [TimeSlot(*(int(parse_clock(time)) for time in text.split("-"))) for text in texts]
    pairs = [stations.index(origin) * len(stations) + stations.index(end) for _, (origin, end), _ in rows]
    cells = pairs, [texts.index(row[0]) for row in rows]
    counts = np.array([row[2] for row in rows], float)
    return Trips(stations, slots, csr_array((counts, cells), shape=(len(stations) ** 2, len(slots))))
