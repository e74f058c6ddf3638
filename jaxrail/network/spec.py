"""The schema of a network file. Times are in seconds and lengths in metres."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from jaxrail.network.schema import Clock, Schema

FORMAT_VERSION = 1
MAX_HORIZON = 400
MAX_PLATFORMS = 20_000
MAX_UNITS = 32
LANGUAGE_TAG = re.compile(r"[A-Za-z]{2,3}(-[A-Za-z0-9]{2,8})*")

Headway = Annotated[float, Field(ge=30, le=3600)]


class TimetableSpec(Schema):
    headway: Headway = 240
    first_departure: Clock = "04:04:00"
    dwell: NonNegativeFloat = 60
    min_dwell: NonNegativeFloat = 30
    min_headway: NonNegativeFloat = 120
    turnaround: float = Field(default=240, ge=0, le=21_600)
    slack: float = Field(default=0.2, ge=0, lt=1)
    horizon: int = Field(default=38, ge=1, le=MAX_HORIZON)

    @model_validator(mode="after")
    def _runnable(self) -> Self:
        if self.min_dwell > self.dwell:
            raise ValueError(f"min_dwell {self.min_dwell:g} is above dwell {self.dwell:g}")
        self.require_room(self.headway)
        return self

    def require_room(self, headway: float, whose: str = "") -> None:
        if headway < self.dwell + self.min_headway:
            raise ValueError(
                f"{whose}headway {headway:g} is below dwell + min_headway = {self.dwell + self.min_headway:g}"
            )


class TrainSpec(Schema):
    """With `min_units = 0` a slot may send no train, and with `max_units = 1` a unit is a whole train."""

    capacity: PositiveFloat = 400
    min_units: NonNegativeInt = 1
    max_units: int = Field(default=4, ge=1, le=MAX_UNITS)
    regular_units: PositiveInt = 2
    speed_kmh: PositiveFloat = 70
    acceleration: PositiveFloat = 0.75
    braking: PositiveFloat = 0.7
    grade: NonNegativeFloat = 0.1
    resistance: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] = (0.0078, 0.00085, 0.000076)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.min_units <= self.regular_units <= self.max_units:
            raise ValueError(
                f"regular_units must lie between min_units and max_units: it is {self.regular_units}, "
                f"and they are {self.min_units} and {self.max_units}"
            )
        return self


class CostSpec(Schema):
    waiting: NonNegativeFloat = 1e-4
    energy: NonNegativeFloat = 0.1
    linear_waiting: NonNegativeFloat = 0.1
    change: NonNegativeFloat = 0


class TransferSpec(Schema):
    share: float = Field(default=0.1, ge=0, le=1)
    time: float = Field(default=300, ge=0, le=3600)


class PassengerSpec(Schema):
    """Under `sections`, the paper's model, everybody queues again at each station. Under `riding` they stay on."""

    model: Literal["sections", "riding"] = "sections"


class SyntheticSpec(Schema):
    """Figures that a line's synthetic day is shaped to. Peaks are per section and half hour."""

    passages: PositiveFloat
    morning_peak: PositiveFloat
    evening_peak: PositiveFloat
    morning_direction: Literal["out", "back"] = "out"
    morning_time: Clock = "08:00"
    evening_time: Clock = "18:00"


class StationSpec(Schema):
    name: str | None = None
    aliases: tuple[str, ...] = ()
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)


Length = Annotated[float, Field(gt=0, le=500_000)]
RunTime = Annotated[float, Field(gt=0, le=21_600)]


class LineSpec(Schema):
    """One line. Every per-section list runs outwards from the depot, `back_run_times` too.

    A loop lists its first station again at the end.
    """

    name: str = Field(min_length=1)
    stations: tuple[str, ...] = Field(min_length=2)
    lengths: tuple[Length, ...]
    headway: Headway | None = None
    run_times: tuple[RunTime, ...] | None = None
    back_run_times: tuple[RunTime, ...] | None = None
    turn_length: Length = 1000
    turn_time: RunTime | None = None
    fleet: PositiveInt
    fleet_range: tuple[PositiveInt, PositiveInt] | None = None
    synthetic: SyntheticSpec | None = None
    longest_gap: float | None = Field(default=None, gt=0, le=21_600)

    @property
    def is_loop(self) -> bool:
        return self.stations[0] == self.stations[-1]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        sections = len(self.stations) - 1
        for key in ("lengths", "run_times", "back_run_times"):
            values = getattr(self, key)
            if values is not None and len(values) != sections:
                raise ValueError(f"line {self.name} has {sections} sections but {len(values)} {key}")
        once = self.stations[:-1] if self.is_loop and sections >= 3 else self.stations
        if len(set(once)) < len(once):
            twice = next(station for station in once if once.count(station) > 1)
            raise ValueError(
                f"line {self.name} lists station {twice} twice; only a loop of three stations or more may, "
                "by ending at its first"
            )
        if self.fleet_range and self.fleet_range[0] > self.fleet_range[1]:
            raise ValueError(f"line {self.name}: fleet_range must be [lowest, highest]")
        return self


class NetworkSpec(Schema):
    format_version: int = FORMAT_VERSION
    name: str = "metro"
    timezone: str = "Etc/UTC"
    language: str | None = None
    timetable: TimetableSpec = TimetableSpec()
    trains: TrainSpec = TrainSpec()
    cost: CostSpec = CostSpec()
    transfers: TransferSpec = TransferSpec()
    passengers: PassengerSpec = PassengerSpec()
    lines: tuple[LineSpec, ...] = Field(min_length=1)
    stations: dict[str, StationSpec] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.language is not None and not LANGUAGE_TAG.fullmatch(self.language):
            raise ValueError(f"language {self.language!r} is not a language tag such as en or pt-BR")
        names = [line.name for line in self.lines]
        if len(set(names)) < len(names):
            raise ValueError(f"two lines are named {next(name for name in names if names.count(name) > 1)}")
        platforms = sum(2 * len(line.stations) for line in self.lines)
        if platforms > MAX_PLATFORMS:
            raise ValueError(f"{platforms} platforms is above the limit of {MAX_PLATFORMS}")
        unused = set(self.stations).difference(*(line.stations for line in self.lines))
        if unused:
            raise ValueError(f"stations.{min(unused)} is on no line")
        return self

    def headway_of(self, line: LineSpec) -> float:
        return line.headway or self.timetable.headway

    @model_validator(mode="after")
    def _headways_fit(self) -> Self:
        first_at: dict[str, LineSpec] = {}
        for line in self.lines:
            self.timetable.require_room(self.headway_of(line), f"line {line.name}: ")
            if line.longest_gap is not None and line.longest_gap < self.headway_of(line):
                raise ValueError(
                    f"line {line.name}: longest_gap {line.longest_gap:g} is below the headway of "
                    f"{self.headway_of(line):g}, so even a train in every slot would break it; both are in seconds"
                )
            for station in line.stations:
                other = first_at.setdefault(station, line)
                shared = self.transfers.share > 0 and self.passengers.model != "riding"
                if shared and self.headway_of(other) != self.headway_of(line):
                    raise ValueError(
                        f"lines {other.name} and {line.name} meet at {station} and differ in headway, so they cannot "
                        "exchange a share of their loads; set share = 0 under [transfers]"
                    )
        return self
