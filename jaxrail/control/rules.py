"""Plain dispatching rules: baselines, and examples of a policy."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrail.sim.observation import Observation, section_forecast
from jaxrail.sim.state import Action


def regular(seen: Observation) -> Action:
    return Action(seen.network.regular_units, 0.0)


def lengths_by_load(seen: Observation) -> Action:
    """Enough units for the busiest section of the train's trip, and no holding."""
    network = seen.network
    load = section_forecast(seen)[network.offset, np.arange(network.platforms)] + seen.transfers
    busiest = jax.ops.segment_max(load, network.line, network.lines)
    # A train takes at most a unit over its share of the fleet, or the first ones of a peak would empty the depot.
    return Action(jnp.minimum(jnp.ceil(busiest / network.capacity), seen.fleet // network.round_trip + 1), 0.0)


def held_halfway(seen: Observation) -> Action:
    """Regular lengths, and each train held to halfway between the one ahead and the one behind."""
    return Action(seen.network.regular_units, (seen.previous_delay + seen.next_delays[0]) / 2)
