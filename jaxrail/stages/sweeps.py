"""The hyperparameters that a config sweeps, and the members that follow from them."""

import itertools
import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from jaxrail.errors import InputError
from jaxrail.learn.ensemble.classifier import (
    ClassifierClass,
    Setting,
    default_settings,
    require_fields,
    takes_dropout,
    takes_width,
)
from jaxrail.learn.ensemble.members import Hyperparameters, OwnHyperparameters
from jaxrail.learn.policy.training import PolicyHyperparameters
from jaxrail.network.schema import Schema

_MOST_MEMBERS = 100_000


class Range(Schema):
    low: float
    high: float


Reals = Annotated[tuple[float, ...], Field(min_length=1)] | Range


class _Grid(Schema):
    """The whole grid, or `samples` random members. With `samples`, a real number may be drawn from a range."""

    member: ClassVar[type[Schema]]
    samples: int | None = Field(default=None, ge=1, le=_MOST_MEMBERS)

    @model_validator(mode="after")
    def _valid(self) -> Self:
        for name, choices in self._axes().items():
            if isinstance(choices, Range) and (self.samples is None or choices.low > choices.high):
                raise ValueError(f"a range for {name} needs low <= high, and `samples`")
            for value in (choices.low, choices.high) if isinstance(choices, Range) else choices:
                try:
                    self.member.model_validate({name: value})
                except ValueError:
                    raise ValueError(f"{name} cannot be {value}") from None
        if self.samples is None and math.prod(map(len, [*self._axes().values(), *self._own_axes()])) > _MOST_MEMBERS:
            raise ValueError(f"the grid has more than {_MOST_MEMBERS} members; set `samples`")
        return self

    def _axes(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.member.model_fields}

    def _own_axes(self) -> list[tuple]:
        return []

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


class PolicySweep(_Grid):
    member = PolicyHyperparameters
    learning_rate: Reals = (3e-3,)
    jitter: Reals = (0.25,)
    smoothing: Reals = (0.15,)
    seed: tuple[int, ...] = Field(default=(0,), min_length=1)

    def members(self, seed: int) -> list[PolicyHyperparameters]:
        return [PolicyHyperparameters(**point) for point in self._points(self._axes(), seed)]


class Sweep(_Grid):
    """`classifier` lists values for the fields of a user's own class."""

    member = Hyperparameters
    width: tuple[int, ...] = Field(default=(32,), min_length=1)
    learning_rate: Reals = (3e-3,)
    dropout: Reals = (0.0,)
    masking: tuple[bool, ...] = Field(default=(True,), min_length=1)
    schedule: tuple[bool, ...] = Field(default=(True,), min_length=1)
    seed: tuple[int, ...] = Field(default=(0,), min_length=1)
    classifier: dict[str, Annotated[tuple[Setting, ...], Field(min_length=1)]] = Field(default_factory=dict)

    def _own_axes(self) -> list[tuple]:
        return list(self.classifier.values())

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
