"""The schema of a pipeline's config file."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from jaxrail.choices import ForecastName, NoiseName
from jaxrail.control.catalogue import BUILT_IN
from jaxrail.control.controller import Controller
from jaxrail.learn.ensemble.members import Hyperparameters
from jaxrail.learn.ensemble.reduction import Reduction
from jaxrail.learn.ensemble.training import Training
from jaxrail.network.clock import parse_clock
from jaxrail.network.schema import Clock, Schema
from jaxrail.stages.sweep.grid import PolicySweep, Sweep

FORMAT_VERSION = 1
NamedController = Annotated[
    Controller, BeforeValidator(lambda value: {"name": value} if isinstance(value, str) else value)
]


class Days(Schema):
    """Random episodes. Each starts at a time within `start` and lasts `minutes`, with a fleet in range.

    A day's demand is multiplied by a factor within `scale` and moved by up to `shift_minutes` either way.
    With measured demand, `synthetic_share` of the days are synthetic instead. `roughness` changes a day's shape,
    and `surge_share` of the days have a random surge that is not foreseen.
    """

    episodes: int = Field(default=4, ge=1, le=10**7)
    start: tuple[Clock, Clock] = ("06:00", "06:00")
    minutes: float = Field(default=840, gt=0, le=2880)
    noise: NoiseName = "poisson"
    forecast: ForecastName = "exact"
    scale: tuple[PositiveFloat, PositiveFloat] = (1.0, 1.0)
    shift_minutes: float = Field(default=0, ge=0, le=720)
    synthetic_share: float = Field(default=0, ge=0, le=1)
    roughness: float = Field(default=0, ge=0, le=1)
    surge_share: float = Field(default=0, ge=0, le=1)
    scenario: str | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if parse_clock(self.start[0]) > parse_clock(self.start[1]) or self.scale[0] > self.scale[1]:
            raise ValueError("start and scale are each [lowest, highest]")
        return self


class LabelRound(Days):
    """With `driver = "learner"`, a network trained on the earlier rounds drives and the teacher only labels."""

    teacher: NamedController = Controller()
    checkpoint: str | None = None
    driver: Literal["teacher", "learner"] = "teacher"
    episodes_per_shard: int = Field(default=8, ge=1)

    @model_validator(mode="after")
    def _teaches(self) -> Self:
        if not self.teacher.design.teaches:
            *others, last = (name for name, design in BUILT_IN.items() if design.teaches)
            raise ValueError(f"the teacher is {', '.join(others)} or {last}")
        if self.checkpoint and not self.teacher.needs_policy:
            raise ValueError(f"the teacher {self.teacher.name} takes no checkpoint")
        return self


class Scout(Hyperparameters):
    """The network that drives a learner round, and the `timing` of its trains."""

    epochs: int = Field(default=2, ge=1)
    timing: Literal["device", "earliest", "policy"] = "device"


class PolicyDays(Days):
    """One kind of day to train on, `episodes` to an update. Another `network` has synthetic demand."""

    minutes: float = Field(default=1080, gt=0, le=2880)
    network: str | None = None


class PolicyTraining(Schema):
    """`start` is `shipped`, `general`, `new` or a checkpoint. The updates take the kinds of `days` in turn."""

    start: str = "shipped"
    width: int = Field(default=32, ge=4, le=1024)
    epochs: int = Field(default=4, ge=1)
    updates: int = Field(default=50, ge=1)
    group_size: int = Field(default=1, ge=1)
    days: tuple[PolicyDays, ...] = Field(default=(PolicyDays(),), min_length=1)
    sweep: PolicySweep = PolicySweep()

    @model_validator(mode="after")
    def _width_is_free(self) -> Self:
        if "width" in self.model_fields_set and self.start != "new":
            raise ValueError('a trained policy keeps its width; set start = "new" for another')
        return self


class Halving(Schema):
    """`after` each of these epochs, only the `share` of members with the lowest monitored cost goes on.

    By default that is after 1, 2, 4, 8 and so on.
    """

    after: tuple[PositiveFloat, ...] | None = Field(default=None, min_length=1)
    share: float = Field(default=0.5, gt=0, lt=1)


class Selection(Days):
    keep: int = Field(default=15, ge=1)
    timing: Literal["earliest", "device", "lp", "policy"] = "device"


class Evaluation(Days):
    controllers: tuple[NamedController, ...] = Field(
        default=(Controller(name="timetable"), Controller(name="search"), Controller(name="learned")), min_length=1
    )


class Config(Schema):
    """Paths are relative to the config file. With no `demand` or `trips`, every day is synthetic."""

    format_version: int = FORMAT_VERSION
    network: str = Field(default="beijing", min_length=1)
    demand: tuple[str, ...] = ()
    trips: str | None = None
    extra_cost: str | None = None
    seed: int = Field(default=0, ge=0, lt=2**31)
    labels: tuple[LabelRound, ...] = ()
    policy: PolicyTraining | None = None
    scout: Scout = Scout()
    reduction: Reduction = Reduction()
    training: Training = Training()
    sweep: Sweep = Sweep()
    monitor: Days = Days()
    halving: Halving | None = None
    selection: Selection = Selection()
    evaluation: Evaluation = Evaluation()

    @property
    def evaluated(self) -> tuple[Controller, ...]:
        if self.policy and "controllers" not in self.evaluation.model_fields_set:
            return (*self.evaluation.controllers[:-1], Controller(name="policy"))
        return self.evaluation.controllers

    @property
    def epochs(self) -> int:
        return (self.policy or self.training).epochs

    @property
    def checks_per_epoch(self) -> int:
        return self.training.checks_per_epoch

    @property
    def monitored(self) -> Days:
        """A policy is trained to the end of service, and so judged."""
        if self.policy and "minutes" not in self.monitor.model_fields_set:
            return self.monitor.model_copy(update={"minutes": PolicyDays().minutes})
        return self.monitor

    @property
    def cuts(self) -> list[int]:
        """The checks after which the sweep is cut."""
        if self.halving is None:
            return []
        after = self.halving.after or [2**power for power in range(self.epochs.bit_length())]
        checks = {round(epoch * self.checks_per_epoch) for epoch in after}
        return sorted(check for check in checks if check < self.epochs * self.checks_per_epoch)

    @model_validator(mode="after")
    def _cuts_fall_on_checks(self) -> Self:
        for epoch in (self.halving and self.halving.after) or ():
            checks = epoch * self.checks_per_epoch
            if abs(checks - round(checks)) > 0.02 or round(checks) < 1:
                advice = "give whole epochs" + ("" if self.policy else ", or raise training.checks_per_epoch")
                raise ValueError(f"halving.after: no member is measured after {epoch:g} epochs; {advice}")
        if self.halving and not self.cuts:
            raise ValueError(f"halving: no cut comes before the last epoch, which is {self.epochs}")
        return self

    @model_validator(mode="after")
    def _swept_reductions_differ(self) -> Self:
        self.sweep.require_use(self.reduction)
        return self

    @model_validator(mode="after")
    def _first_round_trains(self) -> Self:
        if self.policy:
            if unused := sorted(self.model_fields_set & {"labels", "scout", "reduction", "training", "sweep"}):
                raise ValueError(
                    f"{unused[0]} is for an ensemble, and [policy] for a policy; a config trains one of them"
                )
            return self
        if not self.labels:
            raise ValueError("labels: this is required but missing, unless the config has a [policy] to train")
        if self.labels[0].driver == "learner":
            raise ValueError("the first round of labels has no learner yet; let the teacher drive it")
        if self.labels[0].episodes < 2:
            raise ValueError("the first round of labels needs two episodes, to train on and to validate on")
        return self
