"""The timing constraints as a graph on departures alone.

An arrival appears only between bounds set by three departures, so it can be eliminated. What remains is
`d[later] >= d[earlier] - margin`, for three kinds of pair, and the arrival is recovered afterwards.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrail.network.network import Network


class Precedence(NamedTuple):
    """`d[k, p] >= d[k + slots[p], p + platforms] - margin[p]`; an infinite margin means no constraint."""

    slots: Int[np.ndarray, " platform"]
    platforms: int
    margin: Float[np.ndarray, " platform"]

    def reversed(self) -> "Precedence":
        """The same pairs, indexed by the earlier departure."""
        return Precedence(
            -np.roll(self.slots, self.platforms), -self.platforms, np.roll(self.margin, self.platforms)
        )

    def neighbour(self, values: Float[Array, "slot platform"], fill: float) -> Float[Array, "slot platform"]:
        """The other end of each pair, or `fill` where there is none."""
        return shifted(values, np.where(np.isfinite(self.margin), self.slots, len(values)), self.platforms, fill)


def shifted(values: Array, slots: Int[np.ndarray, " platform"], platforms: int, fill: float) -> Array:
    """`values[k + slots[p], p + platforms]`, or `fill` outside. Slices, since a CPU gathers slowly."""
    result = jnp.full_like(values, fill)
    for ahead in np.unique(slots[np.abs(slots) < len(values)]).tolist():
        moved = jax.lax.pad(values, jnp.asarray(fill, values.dtype), [(-ahead, ahead, 0), (-platforms, platforms, 0)])
        result = moved if (slots == ahead).all() else jnp.where(slots == ahead, moved, result)
    return result


def precedences(network: Network) -> tuple[Precedence, ...]:
    dwell, headway, run = network.dwell_margin, network.headway_margin, network.run_margin
    same_train = Precedence(-network.hop, -1, np.where(network.is_first, np.inf, np.roll(run, 1) + dwell))
    same_platform = Precedence(np.full(network.platforms, -1), 0, np.full(network.platforms, headway + dwell))
    next_platform = Precedence(network.next_hop - 1, 1, np.where(network.is_last, np.inf, headway + run))
    return same_train, same_platform, next_platform
