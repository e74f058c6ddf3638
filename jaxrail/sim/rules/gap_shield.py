"""The shield's part in keeping a longest gap: how late a train may be, so that every due train can be on time.

The way on is to send only the trains that are due (`gaps`), each at its earliest. A due train must be at most r late,
and its delay comes from two places:

- From the trains ahead. One that is s slots ahead may be r + s m late anywhere, where m is `follower_margin`.
- From the depot. The j-th due train needs the train of age a if the units sent since, that train's own and those of j
  shortest trains exceed the fleet. If it is due in t slots, that train must leave its last platform at most
  r - c + (a + t - W) T late. Further up the line it may be later by what it can make up, and the trains ahead of it
  by their margin at one platform.

This slot's dispatch passes its own limit on to the train that it needs in the same way. No limit exceeds that of a
departure which follows it by more than their margin. So if all departures so far keep their limits, the earliest
timing of the later ones does too. A train that is not due is offered only if that still holds once it is sent.

An incident overrides all this: a departure may then be as late as it is forced to be, plus r.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Real

from jaxrail.network.network import Network
from jaxrail.sim.rules.depot import units_away
from jaxrail.sim.rules.gaps import follower_margin, is_due, slots_until_due
from jaxrail.sim.rules.margins import to_last_platform

ByAge = Float[Array, "age line"]


class GapLimits(NamedTuple):
    """The longest delay of each train, by the slots since its dispatch. Age 0 is this slot's."""

    anywhere: ByAge
    at_last_platform: ByAge

    def for_the_depot(self, network: Network, slots_ago: np.ndarray | int) -> Float[Array, "... platform"]:
        """The limit that the depot sets to the departures of an earlier slot, or of this one."""
        age = np.minimum(network.offset + slots_ago, len(self.at_last_platform) - 1)
        return self.at_last_platform[age, network.line] + to_last_platform(network).astype(np.float32)

    def now(self, network: Network) -> Float[Array, " platform"]:
        return jnp.minimum(self.anywhere[network.offset, network.line], self.for_the_depot(network, 0))


def _passed_ahead(limit: ByAge, margin: np.ndarray) -> ByAge:
    """Each limit, lowered to that of every later train plus a `margin` for each slot between them."""
    for doubling in range((len(limit) - 1).bit_length()):
        slots = 2**doubling
        behind = jnp.pad(limit[:-slots], [(slots, 0), (0, 0)], constant_values=np.inf)
        limit = jnp.minimum(limit, behind + (slots * margin).astype(np.float32))
    return limit


def gap_limits(
    network: Network,
    dispatched: Real[Array, "past line"],
    units: Float[Array, " line"],
    fleet: Float[Array, " line"],
    usable: Float[Array, " line"],
) -> GapLimits:
    """The limits once `units` are sent. They may use `usable` units of the `fleet`, and due trains all of it."""
    dispatched = jax.lax.stop_gradient(jnp.concatenate([dispatched.astype(jnp.float32), units[None]]))
    age, binds = np.arange(len(dispatched))[:, None], network.gap_slots > 0
    period, margin, follower = (
        values.astype(np.float32) for values in (network.headways, network.gap_margin, follower_margin(network))
    )
    next_due = (slots_until_due(network, dispatched) + 1).astype(jnp.float32)

    anywhere = jnp.where(is_due(network, dispatched)[-2::-1], margin, jnp.inf)
    anywhere = anywhere.at[0].min(jnp.where(binds, margin + next_due * follower, jnp.inf))

    out = units_away(dispatched)[1:]
    # What a dispatch in this slot leaves to spare, if it waits for the train of each age.
    to_spare = ((age - network.round_trip) * network.headways - network.depot_gap).astype(np.float32)
    supplied_without = jnp.maximum(jnp.floor((fleet - out + 0.5) / network.shortest_train), 0)
    needed_in = next_due + supplied_without * network.gap_slots.astype(np.float32)
    at_last = jnp.where(binds, margin + (to_spare + needed_in * period), jnp.inf)
    own = jnp.minimum(anywhere[0], at_last[0] + to_last_platform(network)[network.first].astype(np.float32))
    at_last = jnp.where((out > usable) & (units > 0), jnp.minimum(at_last, own + to_spare), at_last)
    same_platform = network.headway_margin[network.first] + network.dwell_margin
    return GapLimits(_passed_ahead(anywhere, follower), _passed_ahead(at_last, same_platform))
