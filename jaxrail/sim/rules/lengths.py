"""What the fleet and the longest gap ask of a plan's lengths, and lengths that are made to fit.

Each limit bounds the units in a run of consecutive dispatches, so all are linear in the lengths.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.network.network import Network
from jaxrail.sim.rules.depot import units_out
from jaxrail.sim.rules.gaps import in_hand_window, slots_until_due, units_in_hand
from jaxrail.sim.state import State

Lengths = Int[Array, "slot line"]


class Limits(NamedTuple):
    """Changing the lengths by x uses up `x @ use` of each limit's `spare`. Lengths fit while none is negative.

    The first limits are the fleet's, one for each slot. Those of `gap_spare` follow if the network has a gap to keep.
    """

    use: Float[Array, "dispatch limit line"]
    spare: Int[Array, "limit line"]


def _counted(window: Int[Array | np.ndarray, "slot line"]) -> Bool[Array | np.ndarray, "dispatch slot line"]:
    """Whether a planned dispatch lies in the window that ends with each slot."""
    age = (np.arange(len(window)) - np.arange(len(window))[:, None])[..., None]
    return (window > age) & (age >= 0)


def gap_spare(network: Network, state: State, units: Lengths) -> Int[Array, "2 slot line"]:
    """The units to spare at each slot: beyond the train in hand, and beyond one train in the last `gap_slots`."""
    windows = np.stack([in_hand_window(network), network.gap_slots])[:, None]
    out, recent = units_out(network, state, units, windows)
    return jnp.stack([state.fleet - units_in_hand(network) - out, recent - (network.gap_slots > 0)])


def limits_of(network: Network, state: State, units: Lengths, window: Lengths) -> Limits:
    """The limits as `units` leave them. `window` comes from `timing.fleet_windows`."""
    use, spare = _counted(window).astype(jnp.float32), state.fleet - units_out(network, state, units, window)
    if not network.keeps_gaps:
        return Limits(jnp.asarray(use), spare)
    in_hand, recent = (
        _counted(np.broadcast_to(slots, units.shape)).astype(np.float32)
        for slots in (in_hand_window(network), network.gap_slots)
    )
    return Limits(
        jnp.concatenate([use, in_hand, -recent], axis=1), jnp.concatenate([spare, *gap_spare(network, state, units)])
    )


def fleet_needed(network: Network, state: State, units: Lengths, window: Lengths) -> Lengths:
    """The smallest fleet in each slot that these lengths fit."""
    out = units_out(network, state, units, window)
    if not network.keeps_gaps:
        return out
    return jnp.maximum(out, units_out(network, state, units, in_hand_window(network)) + units_in_hand(network))


def fit_to_fleet(
    network: Network, state: State, window: Lengths, preference: Float[Array, "slot line length"]
) -> tuple[Lengths, Lengths]:
    """Give each dispatch in turn its most preferred length among those that the depot can supply.

    Enough is always kept back for the later trains that must run, and a slot that is due gets a train. Returns the
    lengths, and the longest that each could have been: the classifier's output mask.
    """
    extras = np.arange(preference.shape[-1])
    shortest = jnp.full(preference.shape[:2], network.min_units, jnp.int32)
    use, spare = limits_of(network, state, shortest, window)
    # The limits that ask for more units, not fewer, are met by counting the slots until a train is due.
    upper = len(window) * (1 + network.keeps_gaps)
    use, spare = use[:, :upper] > 0, spare[:upper]
    must_run = (network.gap_slots > 0) & network.whole_trains

    def best(least: int) -> Array:
        """The choice when n extra units are to be had, for every n, which keeps the scan's body small."""
        offered = (extras <= extras[:, None]) & (extras >= least)
        return jnp.maximum(jnp.argmax(jnp.where(offered, preference[..., None, :], -jnp.inf), axis=-1), least)

    def dispatch(carry: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        (spare, until_due), (counted, choices, if_due) = carry, row
        room = jnp.clip(jnp.where(counted, spare, extras[-1]).min(axis=0), 0, extras[-1])
        if must_run.any():
            due = must_run & (until_due == 0)
            room, choices = jnp.maximum(room, due), jnp.where(due[:, None], if_due, choices)
        extra = jnp.where(extras == room[:, None], choices, 0).sum(axis=-1)
        if must_run.any():
            until_due = jnp.where(extra > 0, network.gap_slots, until_due) - 1
        return (spare - counted * extra, until_due), (extra, room)

    start = (spare, slots_until_due(network, state.dispatched))
    extra, room = jax.lax.scan(dispatch, start, (use, best(0), best(1)))[1]
    return shortest + extra, shortest + room


def prefer(network: Network, units: Lengths) -> Float[Array, "slot line length"]:
    """Preferences that make `fit_to_fleet` keep these lengths wherever it can."""
    return -jnp.abs(np.arange(network.min_units, network.max_units + 1) - units[..., None]).astype(jnp.float32)
