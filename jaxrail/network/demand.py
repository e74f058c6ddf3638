"""Sectional demand over a day, and the arrivals per slot that follow from it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrail.network.brief import brief
from jaxrail.network.network import Network


@dataclass(frozen=True, eq=False)
class Demand:
    """The number of people who want each section, by time of day.

    `read_demand`, `read_trips` and `synthetic_demand` return one.

    Attributes:
        edges: The bounds of the intervals, in seconds after midnight, `[interval + 1]`. They rise strictly, and nobody
            arrives outside them.
        counts: The people who want to ride on from each platform in each interval, `[interval, platform]`. They come
            evenly over the interval.
        description: Where the demand came from, in the words that results show.
        joining: Those of `counts` who get on at that platform, `[interval, platform]`. The others are already on board.
            It is None where this is not known.
        trips: The routed trips that the counts were made from, or None. Their form is internal.
    """

    edges: Float[np.ndarray, " edge"]
    counts: Float[np.ndarray, "interval platform"]
    description: str
    joining: Float[np.ndarray, "interval platform"] | None = field(default=None, repr=False)
    trips: Any = field(default=None, repr=False)

    __repr__ = brief

    def varied(self, scale: float | np.ndarray, shift: float) -> "Demand":
        """Make the same day with more or fewer people, earlier or later.

        Args:
            scale: A factor on the counts: one number, or one for each platform.
            shift: The seconds by which everybody comes later. It may be negative.

        Returns:
            The new demand. It has no `trips`, so it gives no journeys.
        """
        joining = None if self.joining is None else self.joining * scale
        return Demand(self.edges + shift, self.counts * scale, self.description, joining)

    def arrived_by(self, times: Float[np.ndarray, "... platform"]) -> Float[np.ndarray, "... platform"]:
        """Count the people who have reached each platform since the day began.

        Args:
            times: Seconds after midnight, `[..., platform]`.

        Returns:
            The expected number of people by those times, in the same shape.
        """
        times = np.clip(times, self.edges[0], self.edges[-1])
        interval = np.minimum(np.searchsorted(self.edges, times, side="right") - 1, len(self.counts) - 1)
        platform = np.arange(self.counts.shape[1])
        remaining = (self.edges[interval + 1] - times) / np.diff(self.edges)[interval]
        return self.counts.cumsum(axis=0)[interval, platform] - remaining * self.counts[interval, platform]

    def expected_arrivals(self, network: Network, slots: int) -> Float[np.ndarray, "slot platform"]:
        """Count the people who reach each platform between one scheduled departure and the next.

        Args:
            network: The metro, which gives the scheduled departures.
            slots: The number of slots to cover, from slot 0.

        Returns:
            The expected number of people, `[slot, platform]`.
        """
        return np.maximum(np.diff(self.arrived_by(network.scheduled(np.arange(slots + 1))), axis=0), 0.0)
