"""A teacher's decision as a label for the classifier."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxrail.control.device import Decision, shifted
from jaxrail.network.network import Network
from jaxrail.sim.depot import fit_to_fleet, prefer
from jaxrail.sim.state import Plan, State
from jaxrail.sim.timing import fleet_windows


class Label(NamedTuple):
    """A teacher's lengths for a state, and the longest that the depot could have given each train."""

    waiting: Float[Array, "... platform"]
    units: Int[Array, "... slot line"]
    longest: Int[Array, "... slot line"]
    source: Int[Array, "..."]


def label_of(network: Network, state: State, taught: Decision) -> tuple[Label, Plan]:
    units = taught.plan.units
    longest = fit_to_fleet(network, state, fleet_windows(network, state), prefer(network, units))[1]
    label = Label(state.waiting, units.astype(jnp.int8), jnp.maximum(longest, units).astype(jnp.int8), taught.source)
    return label, shifted(network, taught.plan)
