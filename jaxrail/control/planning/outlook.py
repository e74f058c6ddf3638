"""A disrupted day, put so that the planners can go on as on any other.

The timing that incidents force becomes a floor under the delays, which they may exceed only as far as on a quiet
day. Units that are withdrawn or overdue are taken off the fleet of the slots that must do without them. The
plan is then nearly legal, and the shield makes its first row so.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment, disruption_at, state_at
from jaxrail.sim.passengers import while_late
from jaxrail.sim.rules.depot import Returns, returns, units_out
from jaxrail.sim.rules.precedence import Delays, predecessors, push_later
from jaxrail.sim.rules.timing import delay_bounds, fleet_windows
from jaxrail.sim.state import State


class Outlook(NamedTuple):
    """`state.fleet` may have a row for each slot. `overrun` corrects who joins a train that is over a slot late."""

    state: State
    window: Int[Array, "slot line"]
    floor: Delays | None = None
    overrun: Float[Array, "slot platform"] | None = None
    disrupted: Bool[Array, " line"] | None = None


def _overrun(network: Network, forecast: Array, floor: Delays, reach: int) -> Array:
    """The planners take a slot's rate to last until its train leaves."""
    rows = np.minimum(np.arange(reach)[:, None] + np.arange(network.horizon), len(forecast) - 1)
    missed = while_late(network, forecast[rows], floor) - while_late(network, forecast[rows[:1]], floor)
    return jnp.diff(missed, axis=0, prepend=0)


def outlook_of(
    network: Network, episode: Episode, moment: Moment, planned: Int[Array, "slot line"], surely: bool
) -> Outlook:
    state, disruption, slots = (
        state_at(network, episode, moment),
        disruption_at(network, episode, moment),
        network.horizon,
    )
    if disruption is None:
        return Outlook(state, fleet_windows(network, state, None, surely))
    past, disrupted = disruption.past, disruption.touches(network)
    shortest = jnp.full_like(planned, network.min_units)

    def trains(units: Array, delay: Delays) -> Returns:
        left = jnp.concatenate([past.returned, delay[:, network.last]])
        return returns(network, jnp.concatenate([past.dispatched, units[:-1]]), left, slots, past.reach)

    holds, pairs = disruption.holds[:slots], predecessors(network)
    floor = push_later(pairs, delay_bounds(network, state).lower.at[: len(holds)].max(holds))
    floor = push_later(pairs, floor.at[:, network.first].max(trains(shortest, floor).wait(shortest, state.fleet)))
    floor = jnp.where(disrupted[network.line], floor, 0)

    window = fleet_windows(network, state, floor, surely)
    ready, since = trains(planned, floor)
    overdue = ready[2:] > jnp.maximum(floor[:, network.first], network.max_delay[network.first])
    away = jnp.where(overdue, since[2:] - since[1], 0).max(axis=0).astype(jnp.int32)
    fleet = jnp.maximum(state.fleet - disruption.withdrawn[:slots] - away, units_out(network, state, shortest, window))
    state = state._replace(fleet=jnp.where(disrupted, fleet, state.fleet))
    return Outlook(state, window, floor, _overrun(network, state.arrivals, floor, past.reach), disrupted)
