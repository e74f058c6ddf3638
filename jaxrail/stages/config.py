"""The schema of a pipeline's config file."""

import itertools
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from jaxrail.choices import ForecastName, NoiseName
from jaxrail.control.controller import Controller
from jaxrail.errors import InputError
from jaxrail.learn.classifier import (
    ClassifierClass,
    Setting,
    default_settings,
    require_fields,
    takes_dropout,
    takes_width,
)
from jaxrail.learn.ensemble import Hyperparameters, OwnHyperparameters
from jaxrail.learn.reduction import Reduction
from jaxrail.learn.training import Training
from jaxrail.network.clock import parse_clock
from jaxrail.network.schema import Clock, Schema

FORMAT_VERSION = 1
_MOST_MEMBERS = 100_000
NamedController = Annotated[
    Controller, BeforeValidator(lambda value: {"name": value} if isinstance(value, str) else value)
]


class Days(Schema):
    """Random episodes. Each starts at a time within `start` and lasts `minutes`, with a fleet in range.

    A day's demand is multiplied by a factor within `scale` and moved by up to `shift_minutes` either way.
    With measured demand, `synthetic_share` of the days are synthetic instead.
    """

    episodes: int = Field(default=4, ge=1, le=10**7)
    start: tuple[Clock, Clock] = ("06:00", "06:00")
    minutes: float = Field(default=840, gt=0, le=2880)
    noise: NoiseName = "poisson"
    forecast: ForecastName = "exact"
    scale: tuple[PositiveFloat, PositiveFloat] = (1.0, 1.0)
    shift_minutes: float = Field(default=0, ge=0, le=720)
    synthetic_share: float = Field(default=0, ge=0, le=1)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if parse_clock(self.start[0]) > parse_clock(self.start[1]) or self.scale[0] > self.scale[1]:
            raise ValueError("start and scale are each [lowest, highest]")
        return self


class LabelRound(Days):
    """With `driver = "learner"`, a network trained on the earlier rounds drives and the teacher only labels."""

    teacher: NamedController = Controller()
    driver: Literal["teacher", "learner"] = "teacher"
    episodes_per_shard: int = Field(default=8, ge=1)

    @model_validator(mode="after")
    def _teaches(self) -> Self:
        if self.teacher.name not in ("search", "milp", "minlp"):
            raise ValueError("the teacher is search, milp or minlp")
        return self


class Range(Schema):
    low: float
    high: float


class Sweep(Schema):
    """The whole grid, or `samples` random members. A sampled learning rate or dropout may be a range.

    `classifier` lists values for the fields of a user's own class.
    """

    width: tuple[int, ...] = Field(default=(32,), min_length=1)
    learning_rate: Annotated[tuple[float, ...], Field(min_length=1)] | Range = (3e-3,)
    dropout: Annotated[tuple[float, ...], Field(min_length=1)] | Range = (0.0,)
    masking: tuple[bool, ...] = Field(default=(True,), min_length=1)
    schedule: tuple[bool, ...] = Field(default=(True,), min_length=1)
    seed: tuple[int, ...] = Field(default=(0,), min_length=1)
    samples: int | None = Field(default=None, ge=1, le=_MOST_MEMBERS)
    classifier: dict[str, Annotated[tuple[Setting, ...], Field(min_length=1)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _valid(self) -> Self:
        for name, choices in self._axes().items():
            if isinstance(choices, Range) and (self.samples is None or choices.low > choices.high):
                raise ValueError(f"a range for {name} needs low <= high, and `samples`")
            for value in (choices.low, choices.high) if isinstance(choices, Range) else choices:
                try:
                    Hyperparameters.model_validate({name: value})
                except ValueError:
                    raise ValueError(f"{name} cannot be {value}") from None
        if (
            self.samples is None
            and math.prod(map(len, [*self._axes().values(), *self.classifier.values()])) > _MOST_MEMBERS
        ):
            raise ValueError(f"the grid has more than {_MOST_MEMBERS} members; set `samples`")
        return self

    def _axes(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Hyperparameters.model_fields}

    def require_fit(self, classifier: ClassifierClass | None) -> None:
        """Refuse a sweep over anything that the classifier does not take."""
        if classifier is None:
            if self.classifier:
                raise InputError("sweep.classifier is for a class of your own; give it to Pipeline as classifier=")
            return
        require_fields(classifier, self.classifier, "sweep.classifier")
        if len(self.width) > 1 and not takes_width(classifier):
            raise InputError(f"sweep.width has several values, but {classifier.__name__} has no field width")
        if self.dropout != (0.0,) and not takes_dropout(classifier):
            raise InputError(f"sweep.dropout is set, but {classifier.__name__}.__call__ has no argument dropout")

    def members(self, seed: int, classifier: ClassifierClass | None = None) -> list[Hyperparameters]:
        self.require_fit(classifier)
        # A class's field may have a built-in hyperparameter's name.
        own = {name: f"classifier.{name}" for name in sorted(self.classifier)}
        points = self._points(self._axes() | {key: self.classifier[name] for name, key in own.items()}, seed)
        if classifier is None:
            return [Hyperparameters(**point) for point in points]
        defaults = default_settings(classifier)
        fields = [defaults | {name: point.pop(key) for name, key in own.items()} for point in points]
        return [OwnHyperparameters(**point, classifier=each) for point, each in zip(points, fields, strict=True)]

    def _points(self, axes: dict[str, Any], seed: int) -> list[dict[str, Any]]:
        if self.samples is None:
            return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
        random = np.random.default_rng(seed)

        def draw(name: str, choices: Any, member: int) -> Any:
            if name == "seed" and "seed" not in self.model_fields_set:
                return member
            if not isinstance(choices, Range):
                return choices[random.integers(len(choices))]
            if name == "learning_rate":
                return float(f"{np.exp(random.uniform(np.log(choices.low), np.log(choices.high))):.3g}")
            return round(random.uniform(choices.low, choices.high), 3)

        return [{name: draw(name, choices, member) for name, choices in axes.items()} for member in range(self.samples)]


class Scout(Hyperparameters):
    """The network that drives a learner round."""

    epochs: int = Field(default=2, ge=1)


class Selection(Days):
    keep: int = Field(default=15, ge=1)
    timing: Literal["earliest", "device", "lp"] = "device"


class Evaluation(Days):
    controllers: tuple[NamedController, ...] = Field(
        default=(Controller(name="timetable"), Controller(name="search"), Controller(name="learned")), min_length=1
    )


class Config(Schema):
    """Paths are relative to the config file. With no `demand`, every day is synthetic."""

    format_version: int = FORMAT_VERSION
    network: str = Field(default="beijing", min_length=1)
    demand: tuple[str, ...] = ()
    seed: int = Field(default=0, ge=0, lt=2**31)
    labels: tuple[LabelRound, ...] = Field(min_length=1)
    scout: Scout = Scout()
    reduction: Reduction = Reduction()
    training: Training = Training()
    sweep: Sweep = Sweep()
    selection: Selection = Selection()
    evaluation: Evaluation = Evaluation()

    @model_validator(mode="after")
    def _first_round_trains(self) -> Self:
        if self.labels[0].driver == "learner":
            raise ValueError("the first round of labels has no learner yet; let the teacher drive it")
        if self.labels[0].episodes < 2:
            raise ValueError("the first round of labels needs two episodes, to train on and to validate on")
        return self
