"""The two ways in for a controller: a policy acts for one slot, a planner proposes lengths for the horizon."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jaxrail.choices import TimingName


@dataclass(frozen=True)
class Policy:
    """A policy that carries memory: `start(observation)` gives the first, and `act(observation, memory)` returns
    an `Action` and the next. Without `start`, `act(observation)` returns an `Action`, as a bare function may."""

    act: Callable[..., Any]
    start: Callable[..., Any] | None = None
    name: str | None = None

    def first_memory(self, observation: Any) -> Any:
        return self.start(observation) if self.start else None

    def __call__(self, observation: Any, memory: Any) -> Any:
        return self.act(observation, memory) if self.start else (self.act(observation), None)


@dataclass(frozen=True)
class Planner:
    """`propose(observation, previous)` returns lengths of the shape of `previous`, the last plan moved on by a
    slot, or several such plans in order of preference. The first that can be run is timed by `timing`."""

    propose: Callable[..., Any]
    timing: TimingName = "device"
    name: str | None = None
