"""Says why a set of lengths cannot be run."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from jaxrail.network.network import Network
from jaxrail.sim import compiled
from jaxrail.sim.rules.gaps import fewest_units, is_due
from jaxrail.sim.rules.lengths import gap_spare
from jaxrail.sim.rules.timing import constraints
from jaxrail.sim.state import State


def why_infeasible(network: Network, state: State, units: np.ndarray) -> str | None:
    """The line, slot and reason of the first dispatch that cannot be made; None if all can."""

    def place(row: int, line: int) -> str:
        return f"line {network.line_names[line]}, slot {int(state.slot) + row} (row {row} of the plan)"

    def stuck_lines(rows: int, hand_back: bool = True) -> np.ndarray:
        """Shorter trains never make a plan harder, so the rest of the horizon gets the shortest."""
        sent = np.concatenate([state.dispatched, units[:rows]])
        rest = fewest_units(network, jnp.asarray(sent), network.horizon - rows)
        kept = np.concatenate([units[:rows], rest], dtype=np.int32)
        return np.flatnonzero(~np.asarray(compiled.earliest_timing(network, state, kept, hand_back)[1]))

    for row, line in np.argwhere((units < network.min_units) | (units > network.max_units))[:1]:
        return (
            f"{place(row, line)}: a train has {network.min_units} to {network.max_units} units, not {units[row, line]}"
        )
    due = np.asarray(is_due(network, jnp.concatenate([state.dispatched, units])))[network.dispatch_memory : -1]
    for row, line in np.argwhere(due & (units == 0))[:1]:
        return (
            f"{place(row, line)}: this slot needs a train, since the longest gap of {network.longest_gap[line]:g} s "
            f"allows {network.gap_slots[line] - 1} empty slots in a row"
        )
    if not stuck_lines(network.horizon).size:
        return None
    rows = next(rows for rows in range(network.horizon + 1) if stuck_lines(rows).size)
    if rows == 0:
        return _committed_cause(network, state, place)
    row, line = rows - 1, int(stuck_lines(rows)[0])
    if shortfall := int(compiled.depot_use(network, state, units).shortfall[row, line]):
        return (
            f"{place(row, line)}: a train of {units[row, line]} units needs {shortfall} more than the depot "
            f"can supply from a fleet of {int(state.fleet[line])}"
        )
    if network.gap_slots[line] and gap_spare(network, state, jnp.asarray(units))[0, row, line] < 0:
        return (
            f"{place(row, line)}: with {units[row, line]} units here, a fleet of {int(state.fleet[line])} has no "
            f"train in hand for the longest gap of {network.longest_gap[line]:g} s"
        )
    in_time = "leave within its slot" + " and keep the longest gap" * bool(network.gap_slots[line])
    limit = in_time if line in stuck_lines(rows, False) else "be back on time at the horizon's end"
    return (
        f"{place(row, line)}: with {units[row, line]} units here, the depot runs out, and this or a later "
        f"train must wait so long for returning units that it cannot {limit}"
    )


def _committed_cause(network: Network, state: State, place: Callable[[int, int], str]) -> str:
    rules = constraints(network, state, fewest_units(network, state.dispatched, network.horizon))
    for row, line in np.argwhere(~np.asarray(rules.supplied))[:1]:
        return f"{place(row, line)}: the trains already dispatched leave too few units for even the shortest train"
    row, platform = np.argwhere(np.asarray(rules.earliest() > rules.upper + network.tolerance))[0]
    return (
        f"{place(row, network.line[platform])}: whatever the lengths, the state's delays and dispatches keep "
        f"the train at platform {platform} ({network.station[platform]}) from leaving in time"
    )
