"""A disrupted day, put so that the planners can go on as on any other.

The timing that incidents force becomes a floor under the delays, which they may exceed only as far as on a quiet
day. Units that are withdrawn or overdue are taken off the fleet of the slots that must do without them. The
plan is then nearly legal, and the shield makes its first row so.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxrail.network.network import Network
from jaxrail.sim.disruption import Disruption
from jaxrail.sim.passengers import PerDeparture, while_late
from jaxrail.sim.rules.depot import Returns, returns
from jaxrail.sim.rules.gaps import fewest_units
from jaxrail.sim.rules.lengths import fleet_needed
from jaxrail.sim.rules.precedence import Delays, predecessors, push_later
from jaxrail.sim.rules.timing import delay_bounds
from jaxrail.sim.state import State


def _returning(network: Network, disruption: Disruption, units: Array, delay: Delays) -> Returns:
    past = disruption.past
    left = jnp.concatenate([past.returned, delay[:, network.last]])
    return returns(network, jnp.concatenate([past.dispatched, units[:-1]]), left, network.horizon, past.reach)


def forced_floor(network: Network, state: State, disruption: Disruption) -> Delays:
    """The earliest timing that the known incidents allow, and 0 on the lines that they do not touch."""
    holds, pairs = disruption.holds[: network.horizon], predecessors(network)
    shortest = fewest_units(network, state.dispatched, network.horizon)
    floor = push_later(pairs, delay_bounds(network, state).lower.at[: len(holds)].max(holds))
    waited = _returning(network, disruption, shortest, floor).wait(shortest, state.fleet)
    floor = push_later(pairs, floor.at[:, network.first].max(waited))
    return jnp.where(disruption.touches(network)[network.line], floor, 0)


def fleet_by_slot(
    network: Network,
    state: State,
    disruption: Disruption,
    planned: Int[Array, "slot line"],
    floor: Delays,
    window: Int[Array, "slot line"],
) -> Int[Array, "slot line"]:
    """The units that each dispatch can count on, and always enough for the shortest trains."""
    ready, since = _returning(network, disruption, planned, floor)
    overdue = ready[2:] > jnp.maximum(floor[:, network.first], network.max_delay[network.first])
    away = jnp.where(overdue, since[2:] - since[1], 0).max(axis=0).astype(jnp.int32)
    least = fleet_needed(network, state, fewest_units(network, state.dispatched, network.horizon), window)
    fleet = jnp.maximum(state.fleet - disruption.withdrawn[: network.horizon] - away, least)
    return jnp.where(disruption.touches(network), fleet, state.fleet)


def overrun(network: Network, forecast: Array, floor: Delays, reach: int) -> PerDeparture:
    """Corrects who joins a train that is over a slot late, for the shortcuts: they take a slot's rate to last until
    its train leaves."""
    rows = np.minimum(np.arange(reach)[:, None] + np.arange(network.horizon), len(forecast) - 1)
    missed = while_late(network, forecast[rows], floor) - while_late(network, forecast[rows[:1]], floor)
    return jnp.diff(missed, axis=0, prepend=0)
