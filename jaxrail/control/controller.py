"""The settings of a controller."""

from typing import Self

from pydantic import Field, model_validator

from jaxrail.choices import DEFAULT_GAP, DEFAULT_TIME_LIMIT, ControllerName, RuleName, SolverName, TimingName
from jaxrail.network.schema import Schema
from jaxrail.optimize.program import Limits

_OWN_TIMING: dict[str, TimingName] = {"milp": "lp", "minlp": "nlp"}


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
        if self.is_exact and self.timing not in (None, _OWN_TIMING[self.kind]):
            raise ValueError(f"{self.name} chooses its own timing; leave out the timing {self.timing}")
        return self

    @property
    def kind(self) -> str:
        return self.name

    @property
    def note(self) -> str | None:
        """What the user should know about how it runs."""
        return None

    @property
    def is_policy(self) -> bool:
        """Whether it acts for one slot. Given a timing method, a policy is rolled out and its lengths are a plan."""
        return self.timing_name == "own" or (self.kind, self.timing_name) == ("timetable", "earliest")

    @property
    def times_itself(self) -> bool:
        return self.kind in ("policy", "follow_load", "even_headways")

    @property
    def timing_name(self) -> str:
        default = "own" if self.times_itself else "earliest" if self.kind == "timetable" else "device"
        return self.timing or _OWN_TIMING.get(self.kind, default)

    @property
    def is_exact(self) -> bool:
        return self.kind in _OWN_TIMING

    @property
    def needs_solver(self) -> bool:
        return self.timing_name in ("lp", "nlp")

    @property
    def needs_ensemble(self) -> bool:
        return self.kind in ("learned", "hybrid")

    @property
    def needs_policy(self) -> bool:
        return self.kind in ("policy", "guided")

    @property
    def limits(self) -> Limits:
        return Limits(self.time_limit, self.gap, self.stall)

    @property
    def title(self) -> str:
        plain = self.is_exact or self.is_policy
        rule = f" ({self.rule})" if self.needs_ensemble and self.rule != "cheapest" else ""
        return self.name if plain else f"{self.name}{rule} + {self.timing_name}"


def device_part(controller: Controller) -> Controller:
    """The settings that reach the device, so that changing any other does not compile again."""
    # The LP needs no starting timing, but the nonlinear methods start from the device's.
    descends = controller.is_exact or controller.timing_name in ("device", "nlp")
    timing = None if controller.timing_name == "own" else "device" if descends else "earliest"
    unused = {name: Controller.model_fields[name].default for name in ("solver", "time_limit", "gap", "stall")}
    return controller.model_copy(
        update=unused | {"name": "search" if controller.is_exact else controller.name, "timing": timing}
    )
