"""An observation as one short vector between -1 and 1, for agents that know nothing of railways."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrail.network.clock import DAY
from jaxrail.sim.observation import Observation, section_forecast

# Beyond this a squashed float32 is 1 anyway, and a square could overflow.
_HUGE = 1e4


def _squashed(values: Array) -> Array:
    """Linear near 0. Unlike tanh, it still tells a long queue from a very long one."""
    values = jnp.clip(values, -_HUGE, _HUGE)
    return jnp.clip(values / jnp.sqrt(1 + values**2), -1, 1)


def _coming_loads(seen: Observation) -> Float[Array, "train platform"]:
    """Who is expected to want each section as the trains of the next round trip come by, this slot's first."""
    network = seen.network
    row = np.arange(network.round_trip.max())[:, None] + network.offset - 1
    return section_forecast(seen)[row.clip(0, network.lookahead - 1), np.arange(network.platforms)] + seen.transfers


def flat_observation(seen: Observation) -> Float[Array, " value"]:
    """Turn an observation into the vector that `Env(observation="flat")` gives.

    With it, an agent that was trained on the vector can serve as a policy.
    [Environments](../environment.md#the-flat-observation) lists its parts.

    Args:
        seen: One observation. Use `vmap` for a batch.

    Returns:
        Values from -1 to 1, `[env.flat_size]`.
    """
    network = seen.network
    middle, half = (network.max_units + network.min_units) / 2, max(network.max_units - network.min_units, 1) / 2
    trip, period = int(network.round_trip.max()), network.period.astype(np.float32)
    sections = np.flatnonzero(network.has_section)

    def length(units: Array) -> Array:
        return (units - middle) / half

    loads = _coming_loads(seen) / network.capacity
    busiest = [loads[:, first : last + 1].max(axis=1) for first, last in zip(network.first, network.last, strict=True)]
    riders = seen.transfers if seen.on_board is None else seen.on_board
    people = jnp.stack([seen.waiting, riders, seen.spare_seats, seen.forecast[0]]) / (network.capacity * middle)
    # What the depot can supply grows with every slot, so it is set against as many trains of middle length.
    coming = np.arange(1, trip + 1, dtype=np.float32)[:, None]
    parts = [
        4 * ((network.start_time + seen.slot * network.headway) / DAY - 0.5),
        length(seen.fleet / network.round_trip.astype(np.float32)),
        length(seen.longest),
        length(jnp.stack(busiest, axis=1)),
        length(seen.dispatched[-trip:]),
        (seen.supply[:trip] - coming * middle) / (2 * half * np.sqrt(coming)),
        seen.dispatch_delay / network.headways.astype(np.float32),
        length(loads[0, sections]),
        people[:, sections],
        jnp.stack([seen.previous_delay, seen.earliest, seen.latest - period, seen.next_delays[0]]) / period,
    ]
    return _squashed(jnp.concatenate([jnp.ravel(part).astype(jnp.float32) for part in parts]))
