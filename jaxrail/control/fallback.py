"""The fallback chain, and the record of where a plan came from."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxrail.network.network import Network
from jaxrail.sim.precedence import Delays
from jaxrail.sim.state import State
from jaxrail.sim.timing import earliest_timing

# Datasets store these by position: add new ones at the end.
SOURCES = ("timetable", "search", "member", "vote", "hybrid", "milp", "minlp", "given", "previous", "minimum")
FALLBACKS = (SOURCES.index("previous"), SOURCES.index("minimum"))
NO_MEMBER = -1


class Proposals(NamedTuple):
    """Lengths in order of preference, with their source and the ensemble member behind each line."""

    units: Int[Array, "proposal slot line"]
    source: Int[Array, " proposal"]
    member: Int[Array, "proposal line"]

    @classmethod
    def one(cls, units: Int[Array, "slot line"], source: str) -> "Proposals":
        return cls(units[None], jnp.array([SOURCES.index(source)]), jnp.full((1, units.shape[1]), NO_MEMBER))

    def then(self, other: "Proposals") -> "Proposals":
        return Proposals(*map(jnp.concatenate, zip(self, other, strict=True)))


class Choice(NamedTuple):
    """`relaxed`: the hand-back was dropped. `feasible` is False only if that did not help either."""

    units: Int[Array, "slot line"]
    source: Int[Array, ""]
    member: Int[Array, " line"]
    relaxed: Bool[Array, ""]
    feasible: Bool[Array, ""]


def first_feasible(
    network: Network, state: State, proposals: Proposals, previous: Int[Array, "slot line"]
) -> tuple[Choice, Delays]:
    """The first that can be run, with its earliest timing: of the proposals, the shifted `previous` plan,
    minimum lengths, and minimum lengths without the hand-back."""
    minimum = Proposals.one(jnp.full_like(previous, network.min_units), "minimum")
    chain = proposals.then(Proposals.one(previous, "previous")).then(minimum).then(minimum)
    last = len(chain.source) - 1

    # A loop, so that under vmap the later links cost nothing unless some episode needs them.
    def attempt(carry: tuple[Array, Delays, Array]) -> tuple[Array, Delays, Array]:
        index = carry[0] + 1
        delay, runnable = earliest_timing(network, state, chain.units[index], index < last)
        return index, delay, runnable.all()

    start = (jnp.int32(-1), jnp.zeros((network.horizon, network.platforms), np.float32), jnp.bool_(False))
    index, delay, feasible = jax.lax.while_loop(lambda carry: ~carry[2] & (carry[0] < last), attempt, start)
    return Choice(chain.units[index], chain.source[index], chain.member[index], index == last, feasible), delay
