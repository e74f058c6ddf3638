"""The ensemble's choice of the next train alone, which is all that `policy` timing needs."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.choices import RuleName
from jaxrail.control.planning.fallback import NO_MEMBER
from jaxrail.learn.ensemble.members import Predictor
from jaxrail.network.network import Network
from jaxrail.sim.state import State


class NextTrain(NamedTuple):
    units: Int[Array, " line"]
    source: str
    member: Int[Array, " line"]


def next_train(
    network: Network, rule: RuleName, predictor: Predictor, state: State, longest: Float[Array, " line"]
) -> NextTrain:
    """There are no whole plans to price, so the rule `cheapest` takes the vote."""
    units = predictor.next_units(network, state, longest)
    fits = units <= longest
    if rule == "first" or len(units) == 1:
        # The best member that fits on every line; failing that, each line's best that fits.
        member = jnp.argmax(fits.astype(jnp.int32) + fits.all(axis=1, keepdims=True), axis=0).astype(jnp.int32)
        return NextTrain(jnp.take_along_axis(units, member[None], axis=0)[0], "member", member)
    # Ties go to better members.
    weight = (1 + np.arange(len(units), 0, -1) / (len(units) + 1) ** 2).astype(np.float32)
    ballots = jnp.minimum(units, longest)[..., None] == np.arange(network.min_units, network.max_units + 1)
    votes = (weight[:, None, None] * ballots).sum(axis=0)
    return NextTrain(votes.argmax(axis=-1) + network.min_units, "vote", jnp.full(network.lines, NO_MEMBER))
