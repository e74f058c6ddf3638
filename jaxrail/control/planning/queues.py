"""Each platform as a queue of its own, with the transfers held at those of one rollout.

Then left[k] = max(0, left[k-1] + joining[k] - seats[k]), and the waiting cost (1) is the sum of
left[k] * gap[k] plus a part that the lengths do not affect. The search and the device timing work on this.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxrail.network.network import Network
from jaxrail.sim.rules.precedence import Delays
from jaxrail.sim.state import State

PerDeparture = Float[Array, "slot platform"]


def following(values: PerDeparture) -> PerDeparture:
    """The next slot's values, and zeros after the horizon."""
    return jnp.concatenate([values[1:], jnp.zeros_like(values[:1])])


def joining(network: Network, state: State, delay: Delays) -> tuple[PerDeparture, PerDeparture]:
    """Who reaches the platform since the last departure: before this one is due, and while it is late."""
    arrivals = state.arrivals[: len(delay)]
    while_late = arrivals * (delay / network.period)
    return jnp.concatenate([state.waiting[None], (arrivals - while_late)[:-1]]), while_late


def gaps(network: Network, delay: Delays) -> PerDeparture:
    """Seconds until the next departure, or until the horizon ends."""
    return jnp.maximum(network.period - delay + following(delay), 0)
