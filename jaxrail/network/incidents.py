"""What holds trains and takes units away, and the slots that it falls on."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from jaxrail.errors import InputError
from jaxrail.network.clock import format_clock, parse_clock, require_order
from jaxrail.network.names import NameIndex, station_index
from jaxrail.network.network import Network, Window
from jaxrail.network.schema import Clock, Schema

MAX_DELAY_MINUTES = 720


def line_number(network: Network, name: str) -> int:
    return network.line_names.index(NameIndex(network.line_names).one(name, "line"))


def _slot_from(time: str, scheduled: float, headway: float) -> int:
    """The first slot at or after `time` of a departure that is `scheduled` in slot 0."""
    return math.ceil((parse_clock(time) - scheduled) / headway - 1e-9)


class Delay(Schema):
    """Holds the first departure that is scheduled from a platform at or after a time."""

    line: str
    station: str
    direction: Literal["out", "back"]
    at: Clock
    minutes: float = Field(gt=0, le=MAX_DELAY_MINUTES)
    foreseen: bool = False

    def platform(self, network: Network) -> int:
        line = line_number(network, self.line)
        out, back = np.split(np.flatnonzero(network.line == line), 2)
        station = station_index(network).one(self.station, "station")
        # A loop calls twice at its first station, and the earlier call is the one that people board.
        for platform in out if self.direction == "out" else back:
            if network.station[platform] == station:
                return int(platform)
        raise InputError(f"station {self.station} is not on line {self.line}")

    def check(self, network: Network) -> None:
        self.platform(network)

    def cell(self, network: Network, window: Window) -> tuple[int, int]:
        """The step of the run, and the platform."""
        platform = self.platform(network)
        line, headway, scheduled = network.line[platform], network.period[platform], network.scheduled(0)[platform]
        step = _slot_from(self.at, scheduled, headway) - int(window.first[line])
        if not 0 <= step < window.counts[line]:
            first, last = (scheduled + (window.first[line] + row) * headway for row in (0, window.counts[line] - 1))
            raise InputError(
                f"the delay at {self.at} at {self.station} is outside the run, which controls the departures "
                f"from there between {format_clock(first)} and {format_clock(last)}"
            )
        return step, platform


class Withdrawal(Schema):
    """Takes units from a line: dispatches at or after `start`, and before `end`, do without them."""

    line: str
    units: int = Field(ge=1, le=10**6)
    start: Clock = Field(alias="from")
    end: Clock = Field(alias="to")
    foreseen: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require_order(self.start, self.end)
        return self

    def check(self, network: Network) -> None:
        line_number(network, self.line)

    def steps(self, network: Network, window: Window) -> range:
        line = line_number(network, self.line)
        first, stop = (
            _slot_from(time, network.start_time, network.headways[line]) - int(window.first[line])
            for time in (self.start, self.end)
        )
        if max(first, 0) >= min(stop, window.counts[line]):
            raise InputError(
                f"the withdrawal from {self.start} to {self.end} covers no dispatch of line {self.line} in the run"
            )
        return range(first, stop)


class RandomDelays(Schema):
    """Unforeseen delays at random departures. The defaults follow the Toronto subway's log for 2024.

    `per_line` is the range of a line's mean number in 14 hours. Lengths are lognormal, and never above
    `long_minutes`, except that a `long_share` of them is spread evenly over that range.
    """

    per_line: tuple[NonNegativeFloat, NonNegativeFloat] = (7, 12)
    median_minutes: float = Field(default=5.7, gt=0, le=MAX_DELAY_MINUTES)
    sigma: float = Field(default=0.65, ge=0, le=3)
    long_share: float = Field(default=0.01, ge=0, le=1)
    long_minutes: tuple[PositiveFloat, PositiveFloat] = (40, 60)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.per_line[0] > self.per_line[1] or self.long_minutes[0] > self.long_minutes[1]:
            raise ValueError("per_line and long_minutes are each [lowest, highest]")
        if not self.median_minutes <= self.long_minutes[1] <= MAX_DELAY_MINUTES:
            raise ValueError(f"long_minutes must end between median_minutes and {MAX_DELAY_MINUTES}")
        return self
