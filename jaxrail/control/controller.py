"""The settings of a controller."""

from typing import Self

from pydantic import Field, model_validator

from jaxrail.choices import DEFAULT_GAP, DEFAULT_TIME_LIMIT, RuleName, SolverName, TimingName
from jaxrail.control.catalogue import BUILT_IN, ControllerName, Design
from jaxrail.network.schema import Schema
from jaxrail.optimize.program import Limits


class Controller(Schema):
    """The settings of a built-in controller: what chooses the train lengths, and what chooses the delays.

    Give them as keywords, such as `Controller(name="milp", time_limit=20)`. [Controllers](../controllers.md) explains
    the choices.

    Attributes:
        name: What chooses the lengths: `"timetable"`, `"search"` (the default), `"learned"`, `"hybrid"`, `"milp"`,
            `"minlp"`, `"policy"`, `"guided"`, `"follow_load"` or `"even_headways"`.
        timing: What chooses the delays: `"earliest"`, `"device"`, `"policy"`, `"lp"` or `"nlp"`. By default it is the
            controller's own method.
        rule: How an ensemble's plans are chosen from: `"cheapest"` (the default), `"first"` or `"vote"`.
        solver: `"gurobi"`, `"highs"`, or `"auto"` (the default), which takes Gurobi if it has a full licence.
        time_limit: The seconds that a decision with a solver may take. The default is 8.
        gap: The relative gap at which a solver stops. The default is 0.001.
        stall: A solver also stops once its gap has not fallen by half a percentage point in this many seconds. By
            default it does not.
        search_rounds: The most rounds of search in a step. By default `search` goes on until no move helps, `hybrid`
            takes 4 and `guided` takes 2.
        timing_steps: The number of Adam steps in `"device"` timing. The default is 60.

    Raises:
        ValueError: A setting is unknown or out of range, or `milp` or `minlp` is given another timing than its own.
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
        """The timing method in use: `timing`, or else the controller's own. It is `"own"` for a policy's delays."""
        return self.timing or self.design.timing

    @property
    def is_exact(self) -> bool:
        """Whether a solver chooses the lengths."""
        return self.design.solved_from is not None

    @property
    def needs_solver(self) -> bool:
        """Whether a solver chooses the lengths or the delays."""
        return self.timing_name in ("lp", "nlp")

    @property
    def needs_ensemble(self) -> bool:
        """Whether the controller runs on a trained ensemble."""
        return self.design.checkpoint == "ensemble"

    @property
    def needs_policy(self) -> bool:
        return self.design.checkpoint == "policy"

    @property
    def limits(self) -> Limits:
        """The `time_limit`, `gap` and `stall` together, as a solver takes them."""
        return Limits(self.time_limit, self.gap, self.stall)

    @property
    def title(self) -> str:
        """The controller's name in tables, such as `"search + device"`."""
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
