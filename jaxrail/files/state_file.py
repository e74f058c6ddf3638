"""States and train lengths as JSON files, and states as dicts."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat

from jaxrail.errors import InputError
from jaxrail.files.documents import read_json
from jaxrail.files.network_file import network_from
from jaxrail.network.network import Network
from jaxrail.network.schema import Schema, validate
from jaxrail.sim.late import LONGEST_DELAY, late_lines, recent
from jaxrail.sim.state import State

_MOST_PASSENGERS = 1e9


class _StateFile(Schema):
    slot: int = Field(ge=0, le=100_000)
    fleet: list[int]
    waiting: list[float]
    dispatched: list[list[int]]
    departure_delay: list[list[float]]
    next_arrival_delay: list[list[float]]
    boarded: list[list[NonNegativeFloat]]
    arrivals: list[list[NonNegativeFloat]]


class _PlanFile(Schema):
    # The output of `jaxrail plan` is a plan file too.
    model_config = ConfigDict(extra="ignore")
    units: list[list[int]]


def _table(path: object, key: str, rows: list, least: int, width: int, low: float, high: float) -> np.ndarray:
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


def _plain(value: Any) -> Any:
    """Arrays as lists, so that a dict is checked just as a file is."""
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _content(source: Any) -> tuple[Any, object]:
    """What is to be checked, and its name in messages."""
    if isinstance(source, str | PathLike):
        return read_json(Path(source)), Path(source)
    if not isinstance(source, State | Mapping):
        raise InputError(f"a state is a dict, a JSON file, or what load_state returns; got {type(source).__name__}")
    named = source._asdict() if isinstance(source, State) else source
    return {key: _plain(value) for key, value in named.items()}, "state"


def _require_order(network: Network, state: State, source: object) -> None:
    """A long delay must be carried through the history, or trains would pass each other and themselves."""
    delay, late = np.asarray(state.departure_delay), late_lines(network, state)[network.line]
    row, platform = np.arange(len(delay))[:, None], np.arange(network.platforms)
    earlier = {
        "the train ahead has left": (row - 1 + 0 * platform, platform, network.period),
        "it has left the platform before": (row - network.hop, platform - 1, np.diff(network.phase, prepend=np.inf)),
    }
    for event, (other_row, other, interval) in earlier.items():
        # Only the last platforms' older rows are used, so the others may have been left at 0.
        used = (other_row >= len(delay) - network.event_memory) & late & (interval > 0)
        for number, place in np.argwhere(used & (delay + interval < delay[other_row.clip(0), other]))[:1]:
            raise InputError(
                f"{source}: departure_delay number {number + 1}: with {delay[number, place]:g} s, "
                f"the train leaves platform {place} ({network.station[place]}) before {event}. Give each train that "
                "a long delay holds up the delay that it has, or will have"
            )


def load_state(network: Network | str | Path, path: str | Path | Mapping[str, Any]) -> State:
    """Read and check the state of a network just before a slot's decisions.

    Args:
        network: The metro: a `Network`, a bundled name or a file.
        path: A JSON file, or a dict of lists or arrays. Its keys are the fields of `State`, with the same shapes.
            Delays are in seconds, and histories are oldest first. The histories and the forecast, `arrivals`, may
            have more rows than the network needs.

    Returns:
        The state, which `plan`, `plan_costs` and `feasible` take.

    Raises:
        InputError: A key is missing or unknown, a table has the wrong shape, a value is out of range, or the delays
            would make a train pass the one ahead.
    """
    network, (content, source) = network_from(network), _content(path)
    file = validate(_StateFile, content, source)
    memory, platforms = network.event_memory, network.platforms

    def passengers(key: str, rows: list, least: int, low: float = 0) -> np.ndarray:
        table = _table(source, key, rows, least, platforms, low, _MOST_PASSENGERS)
        stranded = np.flatnonzero(table.any(axis=0) & ~network.has_section)
        if stranded.size:
            raise InputError(f"{source}: {key} has passengers at platform {stranded[0]}, where the line ends")
        return table

    # Older dispatches can be guessed only where they cannot be empty, and no gap depends on them.
    trips = network.dispatch_memory if network.whole_trains else int(network.round_trip.max())
    units = _table(source, "dispatched", file.dispatched, trips, network.lines, network.min_units, network.max_units)
    dispatched = np.pad(units, [(max(network.dispatch_memory - len(units), 0), 0), (0, 0)], mode="edge")
    arrivals = np.pad(passengers("arrivals", file.arrivals, network.horizon), [(0, 3), (0, 0)], mode="edge")
    departures = _table(source, "departure_delay", file.departure_delay, memory, platforms, -0.001, LONGEST_DELAY)
    soonest = -network.run_margin.max() - 0.001
    arriving = _table(source, "next_arrival_delay", file.next_arrival_delay, memory, platforms, soonest, LONGEST_DELAY)
    waiting = passengers("waiting", [file.waiting], 1, -_MOST_PASSENGERS)[0]
    for platform in np.flatnonzero((waiting < 0) & (departures[-1] <= network.period))[:1]:
        raise InputError(
            f"{source}: waiting number {platform + 1}: should be greater than or equal to 0 (found "
            f"{waiting[platform]:g}), unless the last train there is over a headway late"
        )
    state = State(
        slot=jnp.int32(file.slot),
        fleet=jnp.asarray(network.checked_fleet(file.fleet, f"{source}: fleet"), jnp.int32),
        waiting=jnp.asarray(waiting, jnp.float32),
        dispatched=jnp.asarray(dispatched, jnp.int32),
        departure_delay=jnp.asarray(departures, jnp.float32),
        next_arrival_delay=jnp.asarray(arriving[-memory:], jnp.float32),
        boarded=jnp.asarray(passengers("boarded", file.boarded, memory)[-memory:], jnp.float32),
        arrivals=jnp.asarray(arrivals[: network.forecast_slots], jnp.float32),
    )
    if not late_lines(network, state).any():
        return recent(network, state)
    _require_order(network, state, source)
    # The older rows say which trains are still to come back.
    return state


def load_units(network: Network, path: str | Path) -> np.ndarray:
    """Read the `units` of a plan file: one row for each slot of the horizon."""
    path = Path(path)
    rows = validate(_PlanFile, read_json(path), path).units
    if len(rows) != network.horizon:
        raise InputError(f"{path}: units has {len(rows)} rows, and the horizon is {network.horizon} slots")
    return _table(path, "units", rows, network.horizon, network.lines, -(10**6), 10**6).astype(np.int32)
