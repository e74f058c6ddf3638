"""How far the shield had to change an action."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment, checked_action
from jaxrail.sim.state import Action, Plan

# A delay that moves by fewer seconds has only been rounded, or cut from a headway to just under one.
SAME_DELAY = 0.01


class Corrections(NamedTuple):
    """Counts of an action's values.

    Attributes:
        lengths: The lengths that the shield changed, by more than rounding them.
        delays: The delays that it changed.
        nan: The values that were NaN. They also count as changed.
    """

    lengths: Int[Array, "..."]
    delays: Int[Array, "..."]
    nan: Int[Array, "..."]

    @classmethod
    def none(cls) -> "Corrections":
        return cls(*[jnp.int32(0)] * 3)


def corrections(
    network: Network, episode: Episode, moment: Moment, action: Action, move: Plan, own_delays: bool = True
) -> Corrections:
    """Between an `action` and the `move` that the shield made of it, which is the plan's first row.

    A line whose run is over does not count, and nor do changes to delays that a timing method replaces.
    """
    units, delay = (jnp.asarray(values, jnp.float32) for values in checked_action(network, action))
    running = jnp.asarray(episode.remaining)[moment.step] > 0

    def count(lines: Array | bool, platforms: Array | bool) -> Array:
        return (lines & running).sum(dtype=jnp.int32) + (platforms & running[network.line]).sum(dtype=jnp.int32)

    kept = jnp.abs(delay - move.departure_delay[0]) <= SAME_DELAY
    return Corrections(
        count(jnp.round(units) != move.units[0], False),
        count(False, ~kept & own_delays),
        count(jnp.isnan(units), jnp.isnan(delay)),
    )
