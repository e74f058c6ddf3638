"""Checks what a railway reports about one slot. NaN stands for a reading that is missing."""

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxrail.errors import InputError
from jaxrail.network.network import Network
from jaxrail.sim.late import LONGEST_DELAY
from jaxrail.sim.state import State

_MOST_PEOPLE = 1e9


def _row(name: str, given: ArrayLike | None, size: int, each: str, low: ArrayLike, high: float) -> np.ndarray:
    try:
        values = np.full(size, np.nan) if given is None else np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} needs {size} numbers, one for each {each}; got {type(given).__name__}") from None
    if values.shape != (size,):
        raise InputError(f"{name} needs {size} numbers, one for each {each}; got the shape {values.shape}")
    for place in np.flatnonzero((values < low) | (values > high))[:1]:
        least = np.broadcast_to(low, size)[place]
        raise InputError(f"{name} is {values[place]:g} at {each} {place}, and must be between {least:g} and {high:g}")
    return values.astype(np.float32)


def checked_delays(network: Network, delays: ArrayLike | None) -> Float[np.ndarray, " platform"]:
    """The model has no early departures, so one counts as on time."""
    earliest = -network.headways.max()
    return np.maximum(_row("departure_delay", delays, network.platforms, "platform", earliest, LONGEST_DELAY), 0)


def with_counts(network: Network, state: State, waiting: ArrayLike | None, load: ArrayLike | None) -> State:
    """`state` with the people who were counted. Nobody can board where a line ends, so a count there is left out."""

    def counted(name: str, given: ArrayLike | None, modelled: np.ndarray, least: ArrayLike) -> np.ndarray:
        people = _row(name, given, network.platforms, "platform", least, _MOST_PEOPLE) * network.has_section
        # The model's balance below 0 says more than a count of 0, and agrees with it.
        return np.where(np.isnan(people) | ((people == 0) & (modelled < 0)), modelled, people)

    # As in a state, a train that is over a headway late takes people who have yet to come.
    least = np.where(state.departure_delay[-1] > network.period, -_MOST_PEOPLE, 0)
    boarded = np.array(state.boarded)
    boarded[-1] = counted("load", load, boarded[-1], 0)
    counts: dict = {"waiting": counted("waiting", waiting, np.asarray(state.waiting), least), "boarded": boarded}
    return state._replace(**counts)


def checked_units(
    network: Network, state: State, units: ArrayLike | None, decided: Int[np.ndarray, " line"]
) -> Int[np.ndarray, " line"]:
    if units is None:
        return decided
    lengths = _row("units", units, network.lines, "line", network.min_units, network.max_units)
    lengths = np.where(np.isnan(lengths), decided, lengths)
    if (lengths != lengths.round()).any():
        raise InputError(f"units must be whole numbers; got {lengths.tolist()}")
    # A train that has yet to leave its last platform cannot lend its units to this one.
    age = np.arange(len(state.dispatched), 0, -1)[:, None]
    out = lengths + (np.asarray(state.dispatched) * (age < network.offset[network.last])).sum(axis=0)
    for line in np.flatnonzero(out > state.fleet)[:1]:
        raise InputError(
            f"with this train, line {network.line_names[line]} would have {out[line]:g} units out, "
            f"and its fleet is {state.fleet[line]}"
        )
    return lengths.astype(np.int32)
