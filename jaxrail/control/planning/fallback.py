"""The fallback chain, and the record of where a plan came from."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxrail.control.catalogue import BUILT_IN, OWN
from jaxrail.network.network import Network
from jaxrail.sim.rules.gaps import fewest_units
from jaxrail.sim.rules.precedence import Delays
from jaxrail.sim.rules.timing import earliest_timing
from jaxrail.sim.state import State

# Datasets store these by position, so format 1's come first.
_FORMAT_1 = ("timetable", "search", "member", "vote", "hybrid", "milp", "minlp", "given", "previous", "minimum")
SOURCES = tuple(dict.fromkeys([*_FORMAT_1, OWN, *BUILT_IN]))
FALLBACKS = (SOURCES.index("previous"), SOURCES.index("minimum"))
NO_MEMBER = -1


class Proposals(NamedTuple):
    """Lengths in order of preference, with their source and the ensemble member behind each line."""

    units: Int[Array, "proposal slot line"]
    source: Int[Array, " proposal"]
    member: Int[Array, "proposal line"]

    @classmethod
    def of(cls, units: Int[Array, "*proposal slot line"], source: str) -> "Proposals":
        units = units.reshape(-1, *units.shape[-2:])
        count, _, lines = units.shape
        return cls(units, jnp.full(count, SOURCES.index(source)), jnp.full((count, lines), NO_MEMBER))

    def then(self, other: "Proposals") -> "Proposals":
        return Proposals(*map(jnp.concatenate, zip(self, other, strict=True)))


class Choice(NamedTuple):
    """`source` is that of the line that went furthest down the chain.

    `relaxed`: the hand-back was dropped. `feasible` is False only if that did not help either.
    """

    units: Int[Array, "slot line"]
    source: Int[Array, ""]
    member: Int[Array, " line"]
    relaxed: Bool[Array, " line"]
    feasible: Bool[Array, " line"]


class _Attempts(NamedTuple):
    tried: Array
    chosen: Int[Array, " line"]
    feasible: Bool[Array, " line"]
    delay: Delays
    whole: Array


def first_feasible(
    network: Network,
    state: State,
    proposals: Proposals,
    previous: Int[Array, "slot line"],
    floor: Delays | None = None,
) -> tuple[Choice, Delays]:
    """The first proposal that every line can run, with its earliest timing.

    If there is none, each line takes the first that it can run: of the proposals, the shifted `previous` plan,
    the fewest units that may run, and those without the hand-back.
    """
    minimum = Proposals.of(fewest_units(network, state.dispatched, network.horizon), "minimum")
    chain = proposals.then(Proposals.of(previous, "previous")).then(minimum).then(minimum)
    proposed, last = len(proposals.source), len(chain.source) - 1

    # A loop, so that under vmap the later links cost nothing unless some episode needs them.
    def attempt(so_far: _Attempts) -> _Attempts:
        index = so_far.tried
        delay, runnable = earliest_timing(network, state, chain.units[index], index < last, floor)
        whole = runnable.all() & (index < proposed)
        takes = whole | ~so_far.feasible
        delay = jnp.where(takes[network.line], delay, so_far.delay)
        return _Attempts(index + 1, jnp.where(takes, index, so_far.chosen), so_far.feasible | runnable, delay, whole)

    def goes_on(so_far: _Attempts) -> Array:
        return ~so_far.whole & (so_far.tried <= last) & ((so_far.tried < proposed) | ~so_far.feasible.all())

    none, line = jnp.zeros(network.lines, jnp.int32), jnp.arange(network.lines)
    start = _Attempts(none[0], none, none > 0, jnp.zeros((network.horizon, network.platforms)), none[0] > 0)
    _, chosen, feasible, delay, _ = jax.lax.while_loop(goes_on, attempt, start)
    units, member = chain.units[chosen, :, line].T, chain.member[chosen, line]
    return Choice(units, chain.source[chosen.max()], member, chosen == last, feasible), delay
