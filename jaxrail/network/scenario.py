"""Scenarios: surges, delays and withdrawn units on a day that does not go to plan."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool
from pydantic import Field, model_validator

from jaxrail.errors import InputError
from jaxrail.network.clock import format_clock, parse_clock, require_order
from jaxrail.network.demand import Demand
from jaxrail.network.incidents import Delay, RandomDelays, Withdrawal, line_number
from jaxrail.network.names import station_index
from jaxrail.network.network import Network
from jaxrail.network.schema import Clock, Schema


class Surge(Schema):
    """More people on the sections that leave a station, on a whole line, or at a station of one line."""

    station: str | None = None
    line: str | None = None
    start: Clock = Field(alias="from")
    end: Clock = Field(alias="to")
    factor: float = Field(default=1, ge=0, le=1000)
    passengers: float = Field(default=0, ge=0, le=1e8)
    foreseen: bool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.station is None and self.line is None:
            raise ValueError("a surge needs a station, a line or both")
        if not self.model_fields_set & {"factor", "passengers"}:
            raise ValueError("a surge needs a factor, a number of extra passengers or both")
        require_order(self.start, self.end)
        return self

    def check(self, network: Network) -> None:
        self.platforms(network)
        if parse_clock(self.end) <= network.start_time:
            raise InputError(
                f"it is over before the first departure at {format_clock(network.start_time)}; write 25:00 for 1 a.m."
            )

    def platforms(self, network: Network) -> Bool[np.ndarray, " platform"]:
        chosen = network.has_section.copy()
        if self.line is not None:
            chosen &= network.line == line_number(network, self.line)
        if self.station is not None:
            chosen &= np.array(network.station) == station_index(network).one(self.station, "station")
        if not chosen.any():
            raise InputError(f"station {self.station} is not on line {self.line}")
        return chosen


@dataclass(frozen=True)
class Scenario:
    """The disruptions of a day, as `read_scenario` returns them.

    Attributes:
        name: The name that results show.
        surges: Periods in which more people come to a station or a line.
        delays: Delays at given places and times.
        withdrawals: Units that are taken out of a line's fleet for a time.
        random_delays: How further delays are drawn for each day, or None if none are.
    """

    name: str
    surges: tuple[Surge, ...] = ()
    delays: tuple[Delay, ...] = ()
    withdrawals: tuple[Withdrawal, ...] = ()
    random_delays: RandomDelays | None = None

    @property
    def disrupts(self) -> bool:
        return bool(self.delays or self.withdrawals or self.random_delays)

    @property
    def longest_delay(self) -> float:
        """In seconds."""
        drawn = [self.random_delays.long_minutes[1]] if self.random_delays else []
        return 60 * max([*drawn, *(delay.minutes for delay in self.delays)], default=0)

    def apply(self, network: Network, demand: Demand, *, foreseen_only: bool = False) -> Demand:
        """`demand` with the surges, or with those that a forecast knows of.

        Factors multiply the ordinary demand only, so the order of the surges does not matter.
        """
        surges = [surge for surge in self.surges if surge.foreseen or not foreseen_only]
        if not surges:
            return demand
        windows = [(parse_clock(surge.start), parse_clock(surge.end)) for surge in surges]
        edges = np.union1d(demand.edges, windows)
        reached = demand.arrived_by(np.repeat(edges[:, None], network.platforms, axis=1))
        ordinary = np.maximum(np.diff(reached, axis=0), 0.0)
        extra = np.zeros_like(ordinary)
        for surge, (start, end) in zip(surges, windows, strict=True):
            during, platforms = (edges[:-1] >= start) & (edges[1:] <= end), surge.platforms(network)
            ordinary[np.ix_(during, platforms)] *= surge.factor
            shares = np.outer(during * np.diff(edges) / (end - start), platforms / platforms.sum())
            extra += surge.passengers * shares
        return Demand(edges, ordinary + extra, f"{demand.description}, with scenario {self.name}")
