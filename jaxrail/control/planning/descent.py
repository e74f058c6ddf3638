"""Device timing: Adam steps on the simulated cost, then an exact repair."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxrail.control.planning.pricing import Slope
from jaxrail.network.network import Network
from jaxrail.sim.rules.precedence import Delays
from jaxrail.sim.rules.timing import Constraints

# From the first step to the last, in headways and unit capacities so that they suit any network.
_STEP = (1 / 6, 1 / 80)
_SMOOTHING = (1 / 4, 1 / 20)
_STIFFNESS = (18.0, 240.0)


def _overstep(rules: Constraints, delay: Delays) -> Delays:
    """The gradient of half the squared seconds by which margins are broken."""
    too_soon = sum(jnp.maximum(pairs.delay_of_other(delay) - pairs.margin - delay, 0) for pairs in rules.before)
    too_late = sum(jnp.maximum(delay - pairs.margin - pairs.delay_of_other(delay), 0) for pairs in rules.after)
    return jnp.asarray(too_late - too_soon)


def descend(network: Network, rules: Constraints, slope: Slope, start: Delays, steps: int) -> Delays:
    """A feasible timing of feasible lengths, improved from `start`.

    Margins act as springs that stiffen, so a departure that needs to move drags its neighbours along.
    """
    earliest, latest = rules.earliest(), rules.latest()
    adam = optax.scale_by_adam(b1=0.7, b2=0.98, eps=0.0, eps_root=(network.capacity / 20) ** 2)

    def one_step(carry: tuple[Delays, Delays, Any], row: Any) -> tuple[tuple[Delays, Delays, Any], None]:
        (delay, gradient, moments), (count, step, smoothing, stiffness) = carry, row
        direction, moments = adam.update(gradient, moments._replace(count=count))
        delay = jnp.clip(delay - step * network.period * direction, earliest, latest)
        gradient = slope(delay, smoothing * network.capacity)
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
