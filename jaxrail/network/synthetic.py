"""A seeded model of a weekday, for networks that come without measured demand."""

import numpy as np

from jaxrail.network.clock import parse_clock
from jaxrail.network.demand import Demand
from jaxrail.network.network import Network
from jaxrail.network.spec import SyntheticSpec

# Its station weights put Beijing's midday loads within the measured range.
_BUNDLED_SEED = 5
_HALF_HOUR = 1800.0
# Makes a ride about seven sections long.
_MOST_STAYING = 0.85
_EDGES = np.arange(10, 49) * _HALF_HOUR
_MIDDLES = _EDGES[:-1] + _HALF_HOUR / 2


def _section_loads(origins: np.ndarray, destinations: np.ndarray) -> np.ndarray:
    """A gravity model's load on each platform of a line, with the busiest at 1."""
    out = origins.cumsum() * (destinations.sum() - destinations.cumsum())
    back = destinations.cumsum() * (origins.sum() - origins.cumsum())
    loads = np.concatenate([out[:-1], [0.0], back[:-1][::-1], [0.0]])
    # Real loads fall away from the busiest section faster than a gravity model's.
    return (loads / loads.max()) ** 2.5


def _peak(time: str, hours: float) -> np.ndarray:
    return np.exp(-0.5 * ((_MIDDLES - parse_clock(time) - _HALF_HOUR / 2) / (3600 * hours)) ** 2)


def _line_day(stations: int, shape: SyntheticSpec, random: np.random.Generator) -> np.ndarray:
    towards_work = np.linspace(-1, 1, stations) * (1 if shape.morning_direction == "out" else -1)
    homes = random.lognormal(0, 0.5, stations) * np.exp(-0.7 * towards_work)
    jobs = random.lognormal(0, 0.5, stations) * np.exp(0.7 * towards_work)
    opening = np.interp(_MIDDLES / 3600, [5, 7, 20.5, 24], [0, 1, 1, 0])
    parts = np.stack(
        [
            np.outer(_peak(shape.morning_time, 0.85), _section_loads(homes, jobs)),
            np.outer(_peak(shape.evening_time, 1.1), _section_loads(jobs, homes)),
            np.outer(opening, _section_loads(homes + jobs, homes + jobs)),
        ]
    )
    busiest = [parts.reshape(3, -1)[:, part.argmax()] for part in parts[:2]]
    sizes = np.linalg.solve(
        np.stack([*busiest, parts.sum(axis=(1, 2))]), [shape.morning_peak, shape.evening_peak, shape.passages]
    )
    return np.tensordot(np.maximum(sizes, 0), parts, axes=1)


def _joining(counts: np.ndarray) -> np.ndarray:
    """Who gets on, if a share of each load gets off at every station, and more where the load falls faster."""
    return counts - np.minimum(counts, _MOST_STAYING * np.roll(counts, 1, axis=1))


def synthetic_demand(network: Network, seed: int = _BUNDLED_SEED) -> Demand:
    """Make up a weekday's demand for a network that has no measured one.

    Each station gets a random weight. The day has a morning and an evening peak in opposite directions, and a level
    base. It is scaled to each line's `synthetic` figures in the network file. A line without them gets a morning peak a
    little above what its longest trains can carry.

    Args:
        network: The metro, from `load_network`.
        seed: The seed of the stations' weights. The default gives the demand that `run` uses when it is given none.

    Returns:
        The demand, in half hours from 05:00 to 24:00.
    """
    random = np.random.default_rng(seed)
    days = []
    for line, headway, trip in zip(network.spec.lines, network.headways, network.round_trip, strict=True):
        # A line of whole trains may own too few to fill its slots.
        units = min(network.max_units, line.fleet / trip) if network.whole_trains else network.max_units
        full = network.capacity * units * _HALF_HOUR / headway
        shape = line.synthetic or SyntheticSpec(
            passages=12 * full * (len(line.stations) - 1), morning_peak=1.2 * full, evening_peak=0.9 * full
        )
        days.append(_line_day(len(line.stations), shape, random))
    counts = np.concatenate(days, axis=1)
    return Demand(_EDGES, counts, "synthetic", _joining(counts) if network.riding else None)


def roughened(network: Network, demand: Demand, roughness: float, random: np.random.Generator) -> Demand:
    """A day of another shape: flatter along each line, and with waves along it and over the hours.

    `roughness` is about the share by which a count changes.
    """
    counts, hours = demand.counts.copy(), demand.edges[:-1, None] / 3600
    for line in range(network.lines):
        own = counts[:, network.line == line]
        place, busiest = np.linspace(0, 1, own.shape[1]), np.maximum(own.max(axis=1, keepdims=True), 1e-9)
        own = busiest * (own / busiest) ** (1 - random.uniform(0, min(2 * roughness, 0.9)))
        for per_hour, per_line, phase in random.uniform([-0.3, -3, 0], [0.3, 3, 1], (4, 3)):
            own *= np.exp(roughness / 2 * np.sin(2 * np.pi * (per_hour * hours + per_line * place + phase)))
        counts[:, network.line == line] = own
    joining = None if demand.joining is None else demand.joining * counts / np.maximum(demand.counts, 1e-300)
    return Demand(demand.edges, counts, demand.description, joining)
