"""The settings of a controller."""

from typing import Self

from pydantic import Field, model_validator

from jaxrail.choices import DEFAULT_GAP, DEFAULT_TIME_LIMIT, RuleName, SolverName, TimingName
from jaxrail.control.catalogue import BUILT_IN, ControllerName, Design
from jaxrail.network.schema import Schema
from jaxrail.optimize.program import Limits


class Controller(Schema):
    """Who chooses the train lengths (`name`) and who the delays (`timing`).

    `rule` picks among an ensemble's plans. `time_limit` and `stall` are in seconds per decision; `gap` is
    relative. `search_rounds` caps the search, which otherwise runs until no move helps.
    """

    name: ControllerName = "search"
    timing: TimingName | None = None
    rule: RuleName = "cheapest"
    solver: SolverName = "auto"
    time_limit: float = Field(default=DEFAULT_TIME_LIMIT, gt=0)
    gap: float = Field(default=DEFAULT_GAP, ge=0)
    stall: float | None = Field(default=None, gt=0)
    search_rounds: int | None = Field(default=None, ge=0)
    timing_steps: int = Field(default=60, ge=1)

    @model_validator(mode="after")
    def _timing_fits(self) -> Self:
        if self.is_exact and self.timing not in (None, self.design.timing):
            raise ValueError(f"{self.name} chooses its own timing; leave out the timing {self.timing}")
        return self

    @property
    def design(self) -> Design:
        """Internal."""
        return BUILT_IN[self.name]

    @property
    def timing_name(self) -> str:
        return self.timing or self.design.timing

    @property
    def is_exact(self) -> bool:
        return self.design.solved_from is not None

    @property
    def needs_solver(self) -> bool:
        return self.timing_name in ("lp", "nlp")

    @property
    def needs_ensemble(self) -> bool:
        return self.design.checkpoint == "ensemble"

    @property
    def needs_policy(self) -> bool:
        return self.design.checkpoint == "policy"

    @property
    def limits(self) -> Limits:
        return Limits(self.time_limit, self.gap, self.stall)

    @property
    def title(self) -> str:
        plain = self.is_exact or (acts(self) and self.timing_name != "policy")
        rule = f" ({self.rule})" if self.needs_ensemble and self.rule != "cheapest" else ""
        return self.name if plain else f"{self.name}{rule} + {self.timing_name}"


def acts(controller: Controller) -> bool:
    """Whether it comes in as a policy, one slot at a time."""
    return controller.design.policy is not None and controller.timing_name in (controller.design.timing, "policy")


def takes_policy(controller: Controller) -> bool:
    """Whether a policy's checkpoint is of use to it. It has one checkpoint, so an ensemble goes first."""
    return controller.needs_policy or (controller.timing_name == "policy" and not controller.needs_ensemble)


def is_shielded(controller: Controller) -> bool:
    """Whether the shield makes each of its moves legal, where others pass the test of a whole plan."""
    return acts(controller) or controller.timing_name == "policy"


def device_part(controller: Controller) -> Controller:
    """The settings that reach the device, so that changing any other does not compile again."""
    # The LP needs no starting timing, but the nonlinear methods start from the device's.
    descends = controller.is_exact or controller.timing_name in ("device", "nlp")
    timing = {"own": None, "policy": "policy"}.get(controller.timing_name, "device" if descends else "earliest")
    unused = {name: Controller.model_fields[name].default for name in ("solver", "time_limit", "gap", "stall")}
    name = start.name if (start := controller.design.solved_from) else controller.name
    return controller.model_copy(update=unused | {"name": name, "timing": timing})
