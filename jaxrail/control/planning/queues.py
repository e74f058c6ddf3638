"""Each platform as a queue of its own, with the transfers held at those of one rollout.

Then left[k] = max(0, left[k-1] + joining[k] - seats[k]), and the waiting cost (1) is the sum of
left[k] * gap[k] plus a part that the lengths do not affect. The shortcuts for the paper's
terms work on this: the scorer, and the gradient below.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxrail.network.network import Network
from jaxrail.sim.passengers import PerDeparture
from jaxrail.sim.rules.precedence import Delays
from jaxrail.sim.state import State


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


def waiting_gradient(
    network: Network, state: State, spare_seats: PerDeparture, delay: Delays, smoothing: Array | float
) -> Delays:
    """Passenger-seconds per second of delay. `spare_seats` are those that transfers do not take.

    The best timing fills trains exactly, which is a kink of the cost. Written by hand, the adjoint can
    spread that kink over `smoothing` passengers, and it takes two bare scans.
    """
    before_due, while_late = joining(network, state, delay)
    rate, empty = state.arrivals[: network.horizon] / network.period, jnp.zeros(network.platforms)

    def queue(left: Array, surplus: Array) -> tuple[Array, Array]:
        return jnp.maximum(left + surplus, 0), left + surplus

    def price(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return row[0] * (row[1] + later), later

    overflow = jax.lax.scan(queue, empty, before_due + while_late - spare_seats)[1]
    full, gap = jnp.clip(0.5 + overflow / smoothing, 0, 1), gaps(network, delay)
    later = jax.lax.scan(price, empty, (full, gap), reverse=True)[1]
    waiting_less_left = jnp.minimum(overflow, 0) + spare_seats - while_late
    return waiting_less_left + rate * (full * (gap + later) - later - following(delay))
