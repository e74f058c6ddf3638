"""The timing constraints as a graph on departures alone, and max-plus sweeps over it.

An arrival appears only between bounds set by three departures, so it can be eliminated and recovered
afterwards. Each departure then follows at most three others: its own train's at the platform before (at a
first platform, the train that it waits for in the depot), and the previous train's here and at the next
platform. Every pair points from a train to itself or to a later one, so the graph has no cycle.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.rules.depot import awaited_slots, wait_gaps

Delays = Float[Array, "slot platform"]
Waits = Bool[Array, "2 slot line"]


class Precedence(NamedTuple):
    """The departure at (k, p) follows the one at (k + slots[p], p + platforms): `later >= earlier - margin[p]`.

    The margin is infinite at a platform where the rule does not apply.
    """

    slots: Int[np.ndarray, " platform"]
    platforms: int
    margin: Float[np.ndarray, " platform"]


def precedences(network: Network) -> tuple[Precedence, Precedence, Precedence]:
    """The three timing rules, with the arrivals eliminated. The depot's rule depends on the lengths, and is not here.

    A train arrives at most `run` less late than it left, and at most `headway` less late than the train ahead leaves.
    It then leaves at most `dwell` less late than it arrived, which gives the first two rules. It also arrives at most
    `run` later than it left, so it cannot leave long before the next platform is free, which gives the third.
    """
    dwell, headway, run = network.dwell_margin, network.headway_margin, network.run_margin
    same_train = Precedence(-network.hop, -1, np.where(network.is_first, np.inf, np.roll(run, 1) + dwell))
    same_platform = Precedence(np.full(network.platforms, -1), 0, headway + dwell)
    next_platform = Precedence(network.next_hop - 1, 1, np.where(network.is_last, np.inf, headway + run))
    return same_train, same_platform, next_platform


class Pairs(NamedTuple):
    """For each departure, the flat index of another and the margin in `later >= earlier - margin`.

    The margin is infinite where there is no pair.
    """

    other: Int[np.ndarray, "slot platform"]
    margin: Float[np.ndarray, "slot platform"]

    def delay_of_other(self, delay: Delays) -> Delays:
        """The others lie at a few fixed distances, and shifting is several times faster than gathering."""
        distance = np.where(np.isfinite(self.margin), self.other - np.arange(self.other.size).reshape(delay.shape), 0)
        width = int(np.abs(distance).max())
        padded, found = jnp.pad(delay.reshape(-1), width), delay
        for shift in np.unique(distance[distance != 0]):
            shifted = padded[width + shift : width + shift + delay.size].reshape(delay.shape)
            found = jnp.where(distance == shift, shifted, found) if found is not delay else shifted
        return found


class DepotPairs(NamedTuple):
    """`Pairs` in which the others at one end of each line depend on the lengths."""

    fixed: Pairs
    platforms: Int[np.ndarray, " line"]
    other: Int[Array, "slot line"]
    margin: Float[Array, "slot platform"]

    def delay_of_other(self, delay: Delays) -> Delays:
        awaited = delay.reshape(-1).at[self.other].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return self.fixed.delay_of_other(delay).at[:, self.platforms].set(awaited, unique_indices=True)


Graph = Sequence[Pairs | DepotPairs]


def _pairs(network: Network, rule: Precedence) -> Pairs:
    slot = np.arange(network.horizon)[:, None] + rule.slots
    inside = (slot >= 0) & (slot < network.horizon)
    platform = (np.arange(network.platforms) + rule.platforms) % network.platforms
    other = np.where(inside, slot, 0) * network.platforms + platform
    return Pairs(other.astype(np.int32), np.where(inside, rule.margin, np.inf))


def _inverted(pairs: Pairs) -> Pairs:
    present = np.isfinite(pairs.margin)
    other, margin = np.zeros(present.shape, np.int32), np.full(present.shape, np.inf)
    other.flat[pairs.other[present]] = np.flatnonzero(present)
    margin.flat[pairs.other[present]] = pairs.margin[present]
    return Pairs(other, margin)


def _with_column(pairs: Pairs, platforms: np.ndarray, other: Array, margin: Array) -> DepotPairs:
    return DepotPairs(pairs, platforms, other, jnp.asarray(pairs.margin).at[:, platforms].set(margin))


def predecessors(network: Network, waits: Waits | None = None) -> list[Any]:
    """The departures within the horizon that each one follows."""
    same_train: Any
    same_train, *others = (_pairs(network, rule) for rule in precedences(network))
    if waits is not None:
        # Waiting for the later train implies waiting for the earlier, which is at least a headway ahead.
        slots = awaited_slots(network)
        other = np.maximum(slots, 0) * network.platforms + network.last
        margin = jnp.where(waits & (slots >= 0), -wait_gaps(network), jnp.inf)
        chosen = (jnp.where(waits[1], option[1], option[0]) for option in (other, margin))
        same_train = _with_column(same_train, network.first, *chosen)
    return [same_train, *others]


def successors(network: Network, waits: Waits | None = None) -> list[Any]:
    """The departures that follow each one: `predecessors`, read the other way."""
    same_train: Any
    same_train, *others = map(_inverted, predecessors(network))
    if waits is not None:
        # Two dispatches may wait for one train; the earlier dispatch is the tighter bound.
        due = np.arange(network.horizon)[:, None] + network.lag
        slots = np.stack([due, due - 1])
        inside = np.clip(slots, 0, network.horizon - 1)
        waiting = jnp.take_along_axis(waits, inside, axis=1) & (slots == inside)
        margin = jnp.where(waiting, -wait_gaps(network), jnp.inf)
        other = inside * network.platforms + network.first
        chosen = (jnp.where(waiting[1], option[1], option[0]) for option in (other, margin))
        same_train = _with_column(same_train, network.last, *chosen)
    return [same_train, *others]


def push_later(before: Graph, delay: Delays, ceiling: Delays | None = None) -> Delays:
    """The earliest timing at or after `delay` that keeps every margin to the predecessors, up to a `ceiling`."""

    def sweep(carry: tuple[Delays, Array]) -> tuple[Delays, Array]:
        swept = delay = carry[0]
        for pairs in before:
            swept = jnp.maximum(swept, pairs.delay_of_other(delay) - pairs.margin)
        swept = swept if ceiling is None else jnp.maximum(jnp.minimum(swept, ceiling), delay)
        return swept, (swept > delay).any()

    return jax.lax.while_loop(lambda carry: carry[1], sweep, (delay, jnp.bool_(True)))[0]


def pull_earlier(after: Graph, delay: Delays) -> Delays:
    """The latest timing at or before `delay` that keeps every margin to the successors."""
    return -push_later(after, -delay)
