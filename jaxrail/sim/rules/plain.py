"""The plain timetable: regular trains, in every slot or as evenly and as often as the fleet allows."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int, Real

from jaxrail.network.network import Network


def _trains_per_trip(network: Network, fleet: ArrayLike) -> Int[Array, " line"]:
    return jnp.minimum(jnp.asarray(fleet, jnp.int32) // network.regular_units, network.round_trip)


def plain_units_at(network: Network, fleet: ArrayLike, slot: Int[ArrayLike, "slot #line"]) -> Int[Array, "slot line"]:
    """The dispatches in these slots of a day that never leaves the plain timetable. Slot 0 has a train."""
    slot = jnp.asarray(slot, jnp.int32)
    if not network.whole_trains:
        return jnp.full((len(slot), network.lines), network.regular_units, jnp.int32)
    trains = _trains_per_trip(network, fleet)
    return jnp.where(slot * trains % network.round_trip < trains, jnp.int32(network.regular_units), 0)


def plain_units(
    network: Network, fleet: ArrayLike, dispatched: Real[Array, "past line"], slots: int
) -> Int[Array, "slot line"]:
    """The plain timetable's next dispatches, whatever has been `dispatched`.

    With F trains for a round trip of W slots, any w slots may hold w F / W trains, rounded up. A train is sent as soon
    as that allows. This carries on the pattern of `plain_units_at`, and finds its way back to one from any other past.
    """
    if not network.whole_trains:
        return jnp.full((slots, network.lines), network.regular_units, jnp.int32)
    trip, trains = network.round_trip, _trains_per_trip(network, fleet)
    back = np.arange(trip.max(), dtype=np.int32)[:, None]
    sent = jnp.cumsum(jnp.pad(dispatched[::-1] > 0, [(1, 0), (0, 0)]), axis=0, dtype=jnp.int32)[: len(back)]
    window = np.arange(1, slots + 1, dtype=np.int32)[:, None, None] + back
    allowed = jnp.where(back < trip, (window * trains + trip - 1) // trip - sent, slots).min(axis=1)
    return network.regular_units * jnp.diff(jnp.maximum(allowed, 0), axis=0, prepend=0)
