"""States and train lengths as JSON files."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat

from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.network.network import Network
from jaxrail.network.schema import Schema, validate
from jaxrail.sim.state import State

_MOST_PASSENGERS = 1e9


class _StateFile(Schema):
    slot: int = Field(ge=0, le=100_000)
    fleet: list[int]
    waiting: list[NonNegativeFloat]
    dispatched: list[list[int]]
    departure_delay: list[list[float]]
    next_arrival_delay: list[list[float]]
    boarded: list[list[NonNegativeFloat]]
    arrivals: list[list[NonNegativeFloat]]


class _PlanFile(Schema):
    # The output of `jaxrail plan` is a plan file too.
    model_config = ConfigDict(extra="ignore")
    units: list[list[int]]


def _table(path: Path, key: str, rows: list, least: int, width: int, low: float, high: float) -> np.ndarray:
    if len(rows) < least:
        raise InputError(f"{path}: {key} has {len(rows)} rows, and this network needs {least}")
    for number, row in enumerate(rows, start=1):
        # Numbered as the schema's errors are.
        place = f"{path}: {key}" + f" number {number}" * (key != "waiting")
        if len(row) != width:
            raise InputError(f"{place} has {len(row)} values, and this network needs {width}")
        if not low <= min(row) <= max(row) <= high:
            value = min(row) if min(row) < low else max(row)
            raise InputError(f"{place}: {value} is not between {low:g} and {high:g}")
    return np.array(rows).reshape(-1, width)


def load_state(network: Network, path: str | Path) -> State:
    """Read a state file. Histories may be longer than the network needs, and the forecast too."""
    path = Path(path)
    file = validate(_StateFile, read_json(path), path)
    memory, headway, platforms = network.event_memory, network.headways.max(), network.platforms

    def passengers(key: str, rows: list, least: int) -> np.ndarray:
        table = _table(path, key, rows, least, platforms, 0, _MOST_PASSENGERS)
        stranded = np.flatnonzero(table.any(axis=0) & ~network.has_section)
        if stranded.size:
            raise InputError(f"{path}: {key} has passengers at platform {stranded[0]}, where the line ends")
        return table

    # Older dispatches can be guessed only where they cannot be empty, and no gap depends on them.
    trips = network.dispatch_memory if network.whole_trains else int(network.round_trip.max())
    dispatched = _table(path, "dispatched", file.dispatched, trips, network.lines, network.min_units, network.max_units)
    dispatched = np.pad(dispatched, [(network.dispatch_memory, 0), (0, 0)], mode="edge")
    arrivals = np.pad(passengers("arrivals", file.arrivals, network.horizon), [(0, 3), (0, 0)], mode="edge")
    departures = _table(path, "departure_delay", file.departure_delay, memory, platforms, -0.001, headway)
    reach = network.run_margin.max() + 0.001
    arriving = _table(path, "next_arrival_delay", file.next_arrival_delay, memory, platforms, -reach, headway + reach)
    return State(
        slot=jnp.int32(file.slot),
        fleet=jnp.asarray(network.checked_fleet(file.fleet, f"{path}: fleet"), jnp.int32),
        waiting=jnp.asarray(passengers("waiting", [file.waiting], 1)[0], jnp.float32),
        dispatched=jnp.asarray(dispatched[-network.dispatch_memory :], jnp.int32),
        departure_delay=jnp.asarray(departures[-memory:], jnp.float32),
        next_arrival_delay=jnp.asarray(arriving[-memory:], jnp.float32),
        boarded=jnp.asarray(passengers("boarded", file.boarded, memory)[-memory:], jnp.float32),
        arrivals=jnp.asarray(arrivals[: network.forecast_slots], jnp.float32),
    )


def load_units(network: Network, path: str | Path) -> np.ndarray:
    """Read the `units` of a plan file: one row for each slot of the horizon."""
    path = Path(path)
    rows = validate(_PlanFile, read_json(path), path).units
    if len(rows) != network.horizon:
        raise InputError(f"{path}: units has {len(rows)} rows, and the horizon is {network.horizon} slots")
    return _table(path, "units", rows, network.horizon, network.lines, -(10**6), 10**6).astype(np.int32)
