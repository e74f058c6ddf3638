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
    """A controller of your own that decides one slot at a time.

    A bare function from an `Observation` to an `Action` is a policy too. Wrap it in this class to give it a memory, a
    name or a setting.

    Args:
        act: `act(observation)` returns an `Action`. With `start`, `act(observation, memory)` returns an `Action` and
            the next memory.
        start: `start(observation)` returns the first memory. In a compiled policy the memory is a pytree whose shapes
            never change.
        name: The policy's name in tables. By default it is the function's.
        in_python: Whether to call it from Python at each step, and never compile it. Choose this if it draws random
            numbers or keeps state outside JAX.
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
    """A controller of your own that proposes train lengths for the whole horizon.

    Its proposals get the exact feasibility test, the fallbacks and a timing method.

    Args:
        propose: `propose(observation, previous)` returns lengths in units, `[slot, line]`. `previous` is the last
            plan's lengths, moved on by a slot. It may also return several plans in order of preference,
            `[plan, slot, line]`.
        timing: The timing method for the first plan that can be run, as for `Controller`. The default is `"device"`.
        name: The planner's name in tables. By default it is the function's.
        in_python: Whether to call it from Python at each step, as for `Policy`.
    """

    propose: Callable[..., Any]
    timing: TimingName = _DEVICE
    name: str | None = None
    in_python: bool = field(default=False, kw_only=True)
