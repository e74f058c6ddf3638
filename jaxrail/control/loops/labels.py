"""A teacher's decisions as labels for the classifier."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.control.planning.device import Decision
from jaxrail.network.network import Network
from jaxrail.sim.episodes import Episode
from jaxrail.sim.moment import Moment, observe, state_at
from jaxrail.sim.rules.lengths import fit_to_fleet, prefer
from jaxrail.sim.rules.timing import fleet_windows


class Label(NamedTuple):
    """A teacher's lengths for a state, and the longest that the depot could have given each train."""

    waiting: Float[Array, "... platform"]
    units: Int[Array, "... slot line"]
    longest: Int[Array, "... slot line"]
    source: Int[Array, "..."]

    def looking_ahead(self, horizon: int) -> "Label":
        """From a policy's labels of one slot each: every state with the lengths that followed it."""
        steps = self.source.shape[-1] - horizon + 1
        ahead = np.arange(steps)[:, None] + np.arange(horizon)
        return Label(
            self.waiting[:, :steps], self.units[:, ahead, 0], self.longest[:, ahead, 0], self.source[:, :steps]
        )


def label_of(network: Network, episode: Episode, moment: Moment, taught: Decision) -> Label:
    state, units = state_at(network, episode, moment), taught.plan.units
    if len(units) == network.horizon:
        longest = fit_to_fleet(network, state, fleet_windows(network, state), prefer(network, units))[1]
    else:
        longest = observe(network, episode, moment).longest
    return Label(state.waiting, units.astype(jnp.int8), jnp.maximum(longest, units).astype(jnp.int8), taught.source)
