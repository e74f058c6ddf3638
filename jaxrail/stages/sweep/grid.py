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
from jaxrail.learn.ensemble.reduction import Reduction
from jaxrail.learn.ensemble.training import Training
from jaxrail.learn.policy.training import PolicyHyperparameters
from jaxrail.network.schema import Schema
from jaxrail.network.wording import did_you_mean

_MOST_MEMBERS = 100_000


class Range(Schema):
    low: float
    high: float


Reals = Annotated[tuple[float, ...], Field(min_length=1)] | Range


Choices = Annotated[tuple[Setting, ...], Field(min_length=1)]
Trial = dict[str, Setting | dict[str, Setting]]


def _dotted(table: dict[str, Any]) -> dict[str, Any]:
    """`{"reduction": {"size": 8}}` as `{"reduction.size": 8}`."""
    plain = {name: value for name, value in table.items() if not isinstance(value, dict)}
    inner = ((name, value) for name, value in table.items() if isinstance(value, dict))
    return plain | {f"{name}.{key}": values[key] for name, values in inner for key in sorted(values)}


def _taken(point: dict[str, Any], table: str) -> dict[str, Any]:
    """Takes a table's dotted keys out of the point."""
    return {key.partition(".")[2]: point.pop(key) for key in list(point) if key.startswith(f"{table}.")}


class _Grid(Schema):
    """The whole grid, or `samples` random members. With `samples`, a real number may be drawn from a range.

    Each of the `trials` fixes some of the keys, and has the grid of the others.
    """

    member: ClassVar[type[Schema]]
    samples: int | None = Field(default=None, ge=1, le=_MOST_MEMBERS)
    trials: tuple[Trial, ...] = ()

    @model_validator(mode="after")
    def _valid(self) -> Self:
        if self.samples is not None and self.trials:
            raise ValueError("give either samples or trials")
        for name, choices in self._axes().items():
            if isinstance(choices, Range) and (self.samples is None or choices.low > choices.high):
                raise ValueError(f"a range for {name} needs low <= high, and `samples`")
            for value in (choices.low, choices.high) if isinstance(choices, Range) else choices:
                self._require_value(name, value, "")
        for number, trial in enumerate(self.trials, 1):
            for name, value in _dotted(trial).items():
                self._require_value(name, value, f"trials number {number}: ")
        if self.samples is None and sum(math.prod(map(len, grid.values())) for grid in self._grids()) > _MOST_MEMBERS:
            raise ValueError(f"the grid has more than {_MOST_MEMBERS} members; set `samples`")
        return self

    def _require_value(self, name: str, value: Any, place: str) -> None:
        table, _, key = name.partition(".")
        if key and table == "classifier" and table in type(self).model_fields:
            return
        known = list(self.member.model_fields)
        known += [f"reduction.{field}" for field in Reduction.model_fields if "reduction" in known]
        if name not in known:
            raise ValueError(f"{place}{name} is not a hyperparameter{did_you_mean(name, known)}")
        try:
            self.member.model_validate({table: {key: value}} if key else {name: value})
        except ValueError:
            raise ValueError(f"{place}{name} cannot be {value}") from None

    def _axes(self) -> dict[str, Any]:
        """In the order of drawing, to which a new kind of axis adds nothing unless it is used."""
        names = [name for name in (*self.member.model_fields, "classifier") if getattr(self, name, None)]
        return _dotted({name: getattr(self, name) for name in names})

    def _grids(self) -> list[dict[str, Any]]:
        fixed = ({name: (value,) for name, value in _dotted(trial).items()} for trial in self.trials or ({},))
        return [self._axes() | each for each in fixed]

    def _points(self, seed: int) -> list[list[dict[str, Any]]]:
        """Those of each grid; a sample is a grid of one point."""
        if self.samples is None:
            return [
                [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
                for axes in self._grids()
            ]
        random, axes = np.random.default_rng(seed), self._axes()

        def draw(name: str, choices: Any, member: int) -> Any:
            if name == "seed" and "seed" not in self.model_fields_set:
                return member
            if not isinstance(choices, Range):
                return choices[random.integers(len(choices))]
            if name == "learning_rate":
                return float(f"{np.exp(random.uniform(np.log(choices.low), np.log(choices.high))):.3g}")
            return round(random.uniform(choices.low, choices.high), 3)

        members = range(self.samples)
        return [[{name: draw(name, choices, member) for name, choices in axes.items()}] for member in members]


class PolicySweep(_Grid):
    member = PolicyHyperparameters
    learning_rate: Reals = (3e-3,)
    jitter: Reals = (0.25,)
    smoothing: Reals = (0.15,)
    seed: tuple[int, ...] = Field(default=(0,), min_length=1)

    def members(self, seed: int) -> list[PolicyHyperparameters]:
        return [PolicyHyperparameters(**point) for grid in self._points(seed) for point in grid]


def _own_reduction(usual: Reduction, changes: dict[str, Any]) -> Reduction | None:
    """None if it is the usual one. Settings that its kind does not use stay as usual, and so tell no members apart."""
    own = Reduction(**usual.model_dump() | changes)
    own = usual.model_copy(update={name: getattr(own, name) for name in ("kind", *own.used)})
    return None if own == usual else own


class Sweep(_Grid):
    """`reduction` lists values for the keys of `[reduction]`, and `classifier` for the fields of a user's own class."""

    member = Hyperparameters
    width: tuple[int, ...] = Field(default=(32,), min_length=1)
    learning_rate: Reals = (3e-3,)
    dropout: Reals = (0.0,)
    masking: tuple[bool, ...] = Field(default=(True,), min_length=1)
    schedule: tuple[bool, ...] = Field(default=(True,), min_length=1)
    seed: tuple[int, ...] = Field(default=(0,), min_length=1)
    batch_size: tuple[int, ...] | None = Field(default=None, min_length=1)
    reduction: dict[str, Choices] = Field(default_factory=dict)
    classifier: dict[str, Choices] = Field(default_factory=dict)

    def require_use(self, usual: Reduction) -> None:
        """Refuse a setting of the reduction that none of the swept kinds has, since it would sweep nothing."""
        swept = [_taken(grid, "reduction") for grid in self._grids()]
        kinds = {kind for axes in swept for kind in axes.get("kind", [usual.kind])}
        used = {"kind", *(name for kind in kinds for name in Reduction(kind=kind).used)}
        if unused := {name for axes in swept for name in axes} - used:
            raise ValueError(f"sweep.reduction.{min(unused)} has no effect on the kind {' or '.join(sorted(kinds))}")

    def require_fit(self, classifier: ClassifierClass | None) -> None:
        """Refuse a sweep over anything that the classifier does not take."""
        grids = self._grids()
        fields = [_taken(grid, "classifier") for grid in grids]
        if classifier is None:
            if any(fields):
                raise InputError("sweep.classifier is for a class of your own; give it to Pipeline as classifier=")
            return
        for given in fields:
            require_fields(classifier, given, "sweep.classifier")
        if len({width for grid in grids for width in grid["width"]}) > 1 and not takes_width(classifier):
            raise InputError(f"sweep.width has several values, but {classifier.__name__} has no field width")
        if any(grid["dropout"] != (0.0,) for grid in grids) and not takes_dropout(classifier):
            raise InputError(f"sweep.dropout is set, but {classifier.__name__}.__call__ has no argument dropout")

    def members(
        self,
        seed: int,
        classifier: ClassifierClass | None = None,
        reduction: Reduction | None = None,
        training: Training | None = None,
    ) -> list[Hyperparameters]:
        """`reduction` and `training` are the config's, which a member has unless the sweep gives it another."""
        self.require_fit(classifier)

        def member(point: dict[str, Any]) -> Hyperparameters:
            own = _taken(point, "classifier")
            point["reduction"] = _own_reduction(reduction or Reduction(), _taken(point, "reduction"))
            if point.get("batch_size") == (training or Training()).batch_size:
                del point["batch_size"]
            if classifier is None:
                return Hyperparameters(**point)
            return OwnHyperparameters(**point, classifier=default_settings(classifier) | own)

        grids = [list(map(member, grid)) for grid in self._points(seed)]
        if self.reduction:
            # A grid over kinds and sizes has each kind that takes no size only once.
            grids = [list({repr(each): each for each in grid}.values()) for grid in grids]
        return [each for grid in grids for each in grid]
