"""A line's longest gap, as rules on the dispatches and the delays.

Write the gap as G = n T + r with 0 <= r < T; n is `gap_slots` and r is `gap_margin`. Two trains that are s slots
apart leave a platform s T + d - d' apart, where d is the later train's delay and d' the earlier's. Delays lie in
[0, T), so fewer than n slots always keep the gap, and n slots keep it if d <= r. A dispatch is *due* when the n - 1
slots before it are empty. With W the round trip, the rules are:

1. A due dispatch sends a train.
2. That train leaves every platform at most r late.
3. A train is kept in hand: the last W - n dispatches always leave enough units for a shortest train.

Rule 2 takes no credit for d', so it bounds single delays and the precedence graph stays as it is.

Rule 3 supplies the train that falls due n slots later, without a wait out of turn: its last W slots hold those W - n
dispatches, n - 1 empty slots and itself. Sending it keeps rule 3, because the n slots that have left the window held a
train. So sending only the trains that are due is a way on for ever, and no other way has fewer units out.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Real

from jaxrail.network.network import Network


def slots_since_train(dispatched: Real[Array, "slot line"]) -> Int[Array, "slot+1 line"]:
    """For each of these dispatches and the next, how many slots ago a train left. Older slots count as having one."""
    row = jnp.arange(len(dispatched) + 1, dtype=jnp.int32)[:, None]
    return row + 1 - jax.lax.cummax(jnp.where(jnp.pad(dispatched > 0, [(1, 0), (0, 0)]), row, 0))


def is_due(network: Network, dispatched: Real[Array, "slot line"]) -> Bool[Array, "slot+1 line"]:
    """Whether each of these dispatches was due, and whether the next one is."""
    return (slots_since_train(dispatched) >= network.gap_slots) & (network.gap_slots > 0)


def slots_until_due(network: Network, dispatched: Real[Array, "slot line"]) -> Int[Array, " line"]:
    """How many slots after these dispatches may stay empty."""
    empty_since = np.arange(len(dispatched), dtype=np.int32)[::-1, None]
    empty = jnp.where(dispatched > 0, empty_since, len(dispatched)).min(axis=0)
    return jnp.maximum(network.gap_slots - 1 - empty, 0)


def fewest_units(network: Network, dispatched: Real[Array, "past line"], slots: int) -> Int[Array, "slot line"]:
    """The easiest way on: `min_units` in every slot, but a shortest train whenever one is due."""
    fewest = jnp.full((slots, network.lines), network.min_units, jnp.int32)
    if not network.keeps_gaps:
        return fewest
    after_first = np.arange(slots, dtype=np.int32)[:, None] - slots_until_due(network, dispatched)
    due = (network.gap_slots > 0) & (after_first % np.maximum(network.gap_slots, 1) == 0)
    return jnp.where(due, network.shortest_train, fewest)


def units_in_hand(network: Network) -> Int[np.ndarray, " line"]:
    """The units that rule 3 keeps back; 0 on a line without a gap."""
    return np.where(network.gap_slots > 0, network.shortest_train, 0).astype(np.int32)


def in_hand_window(network: Network) -> Int[np.ndarray, " line"]:
    """The dispatches that rule 3 counts: W - n."""
    return np.where(network.gap_slots > 0, np.maximum(network.round_trip - network.gap_slots, 0), 0).astype(np.int32)


def due_limits(
    network: Network, dispatched: Real[Array, "past+slot line"], slots: int
) -> Float[Array, "slot platform"]:
    """Rule 2 for the departures of the last `slots` of these dispatches; infinite for a train that was not due."""
    train = len(dispatched) - slots + np.arange(slots)[:, None] - network.offset
    margin = network.gap_margin.astype(np.float32)[network.line]
    return jnp.where(is_due(network, dispatched)[train, network.line], margin, jnp.inf)


def follower_margin(network: Network) -> Float[np.ndarray, " line"]:
    """A train that is late by d makes the one behind at most d less this late, wherever that one is."""
    run = np.minimum.reduceat(np.where(network.is_last, np.inf, network.run_margin), network.first)
    return network.headway_margin[network.first] + np.minimum(run, network.dwell_margin)
