"""Sectional demand over a day, and the arrivals per slot that follow from it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrail.network.brief import brief
from jaxrail.network.network import Network


@dataclass(frozen=True, eq=False)
class Demand:
    """`counts[i, p]` people reach platform `p`, evenly, between `edges[i]` and `edges[i + 1]`.

    Edges are seconds after midnight and rise strictly. Nobody arrives outside them. Where it is known,
    `joining` has those of the counts who get on there; the others are already on board. `trips` are the routed
    trips that the counts were made from, if they were.
    """

    edges: Float[np.ndarray, " edge"]
    counts: Float[np.ndarray, "interval platform"]
    description: str
    joining: Float[np.ndarray, "interval platform"] | None = field(default=None, repr=False)
    trips: Any = field(default=None, repr=False)

    __repr__ = brief

    def varied(self, scale: float | np.ndarray, shift: float) -> "Demand":
        """The same day with more or fewer people, `shift` seconds later."""
        joining = None if self.joining is None else self.joining * scale
        return Demand(self.edges + shift, self.counts * scale, self.description, joining)

    def arrived_by(self, times: Float[np.ndarray, "... platform"]) -> Float[np.ndarray, "... platform"]:
        """People who have reached each platform by the given times."""
        times = np.clip(times, self.edges[0], self.edges[-1])
        interval = np.minimum(np.searchsorted(self.edges, times, side="right") - 1, len(self.counts) - 1)
        platform = np.arange(self.counts.shape[1])
        remaining = (self.edges[interval + 1] - times) / np.diff(self.edges)[interval]
        return self.counts.cumsum(axis=0)[interval, platform] - remaining * self.counts[interval, platform]

    def expected_arrivals(self, network: Network, slots: int) -> Float[np.ndarray, "slot platform"]:
        """Mean arrivals between each scheduled departure and the next, for the first `slots` slots."""
        return np.maximum(np.diff(self.arrived_by(network.scheduled(np.arange(slots + 1))), axis=0), 0.0)
