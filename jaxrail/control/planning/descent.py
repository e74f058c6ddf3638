"""Device timing: Adam steps on the simulated cost (1), then an exact repair."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Int

from jaxrail.control.planning.queues import PerDeparture, following, gaps, joining
from jaxrail.network.network import Network
from jaxrail.sim.passengers import train_lengths
from jaxrail.sim.rules.precedence import Delays
from jaxrail.sim.rules.timing import Constraints
from jaxrail.sim.state import State

# From the first step to the last, in headways and unit capacities so that they suit any network.
_STEP = (1 / 6, 1 / 80)
_SMOOTHING = (1 / 4, 1 / 20)
_STIFFNESS = (18.0, 240.0)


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


def _overstep(rules: Constraints, delay: Delays) -> Delays:
    """The gradient of half the squared seconds by which margins are broken."""
    too_soon = sum(jnp.maximum(pairs.delay_of_other(delay) - pairs.margin - delay, 0) for pairs in rules.before)
    too_late = sum(jnp.maximum(delay - pairs.margin - pairs.delay_of_other(delay), 0) for pairs in rules.after)
    return jnp.asarray(too_late - too_soon)


def descend(
    network: Network,
    state: State,
    units: Int[Array, "slot line"],
    rules: Constraints,
    transfers: PerDeparture,
    start: Delays,
    steps: int,
) -> Delays:
    """A feasible timing of feasible lengths, improved from `start`.

    Margins act as springs that stiffen, so a departure that needs to move drags its neighbours along.
    """
    lengths = train_lengths(network, jnp.concatenate([state.dispatched, units]), network.horizon)
    spare_seats = network.capacity * lengths - transfers
    earliest, latest = rules.earliest(), rules.latest()
    adam = optax.scale_by_adam(b1=0.7, b2=0.98, eps=0.0, eps_root=(network.capacity / 20) ** 2)

    def one_step(carry: tuple[Delays, Delays, Any], row: Any) -> tuple[tuple[Delays, Delays, Any], None]:
        (delay, gradient, moments), (count, step, smoothing, stiffness) = carry, row
        direction, moments = adam.update(gradient, moments._replace(count=count))
        delay = jnp.clip(delay - step * network.period * direction, earliest, latest)
        gradient = waiting_gradient(network, state, spare_seats, delay, smoothing * network.capacity)
        gradient += stiffness * network.capacity / network.period * _overstep(rules, delay)
        return (delay, gradient, moments), None

    # Each pass finds the gradient for the next, since XLA would otherwise compute it once for each of Adam's moments.
    done = np.arange(-1, steps, dtype=np.int32)
    schedule = [
        np.float32(first * (last / first) ** ((done + ahead) / max(steps - 1, 1)))
        for (first, last), ahead in ((_STEP, 0), (_SMOOTHING, 1), (_STIFFNESS, 1))
    ]
    carry = (start, jnp.zeros_like(start), adam.init(start))
    return rules.pushed_later(jax.lax.scan(one_step, carry, (done.clip(0), *schedule))[0][0])
