"""The built-in controllers, each defined by one entry. Free of heavy imports, for the sake of `jaxrail --help`."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal

from jaxrail.control.methods import Policy


@dataclass(frozen=True)
class Design:
    """What the loops know of a controller, built in or a user's own. It has a `policy`, a `planner`, or both.

    A policy acts for one slot under the default `timing`; with a `checkpoint` it takes the weights first. Under
    any other timing a planner proposes lengths from a `Situation`, or else the policy is rolled out for them.
    """

    name: str
    policy: Policy | None = None
    planner: Callable[..., Any] | None = None
    timing: str = "device"
    checkpoint: Literal["ensemble", "policy"] | None = None
    # A policy whose rollout the planner starts from, in place of its own last plan.
    guide: Policy | None = None
    # The controller whose plan a solver starts from, if the solver chooses the lengths.
    solved_from: "Design | None" = None
    # It only chooses among the classifiers' plans: they keep the mask of their training, and end with the horizon.
    only_classifies: bool = False
    teaches: bool = False
    # A user's method that is called at each step, and not compiled into the loop.
    in_python: bool = False
    # Raised whenever it comes to decide differently, so that a resumed stage can tell.
    version: int = 1

    @property
    def rolled_out(self) -> Policy | None:
        return self.guide if self.planner else self.policy


def _later(place: str) -> Callable[..., Any]:
    """The function at `place`, imported when it is first called."""
    return lambda *given: resolve_name(f"jaxrail.{place}")(*given)


def _rule(name: str) -> Policy:
    return Policy(_later(f"control.rules:{name}"))


def _planner(name: str) -> Callable[..., Any]:
    return _later(f"control.planning.proposals:{name}")


_TRAINED = Policy(_later("learn.policy.layers:act"))
_SEARCH = Design("search", planner=_planner("searched"), teaches=True)
_DESIGNS = (
    Design("timetable", _rule("regular"), _planner("regular"), timing="earliest"),
    _SEARCH,
    Design("learned", planner=_planner("predicted"), checkpoint="ensemble", only_classifies=True),
    Design("hybrid", planner=_planner("predicted_then_searched"), checkpoint="ensemble"),
    Design("milp", solved_from=_SEARCH, timing="lp", teaches=True),
    Design("minlp", solved_from=_SEARCH, timing="nlp", teaches=True),
    Design("policy", _TRAINED, timing="own", checkpoint="policy", teaches=True),
    Design("guided", planner=_planner("searched_nearby"), guide=_TRAINED, checkpoint="policy", teaches=True),
    Design("follow_load", _rule("lengths_by_load"), timing="own"),
    Design("even_headways", _rule("held_halfway"), timing="own"),
)
BUILT_IN = {design.name: design for design in _DESIGNS}
OWN = "own"

if TYPE_CHECKING:
    ControllerName = str
else:
    ControllerName = Literal[tuple(BUILT_IN)]
