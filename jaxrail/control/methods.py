"""The two ways in for a controller: a policy acts for one slot, a planner proposes lengths for the horizon."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from jaxrail.choices import TimingName


class Unstated(str):
    """A default, which is equal to its value but can be told from the same value chosen."""


_DEVICE: Any = Unstated("device")


@dataclass(frozen=True)
class Policy:
    """A policy that carries memory, or that needs a setting. Any other can be given as a bare function.

    Args:
        act: `act(observation)` returns an `Action`. With `start`, `act(observation, memory)` returns an `Action`
            and the next memory.
        start: `start(observation)` returns the first memory.
        name: Its name in tables. By default it is the function's.
        in_python: Call it from Python at each step, and never compile it. Choose this if it draws random numbers
            or keeps state outside JAX.
    """

    act: Callable[..., Any]
    start: Callable[..., Any] | None = None
    name: str | None = None
    in_python: bool = field(default=False, kw_only=True)

    def first_memory(self, observation: Any) -> Any:
        return self.start(observation) if self.start else None

    def __call__(self, observation: Any, memory: Any) -> Any:
        return self.act(observation, memory) if self.start else (self.act(observation), None)


@dataclass(frozen=True)
class Planner:
    """A controller that proposes lengths for the whole horizon.

    Args:
        propose: `propose(observation, previous)` returns lengths of the shape of `previous`, which is the last plan
            moved on by a slot. It may return several such plans, in order of preference.
        timing: The method that times the first plan that can be run.
        name: Its name in tables. By default it is the function's.
        in_python: As for `Policy`.
    """

    propose: Callable[..., Any]
    timing: TimingName = _DEVICE
    name: str | None = None
    in_python: bool = field(default=False, kw_only=True)
