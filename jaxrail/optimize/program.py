"""What passes between the model and a solver."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from scipy import sparse

from jaxrail.choices import DEFAULT_GAP, DEFAULT_TIME_LIMIT

Status = Literal["optimal", "local_optimum", "time_limit", "stalled", "no_solution", "infeasible"]


@dataclass(frozen=True)
class Program:
    """Minimise `constant + cost @ x + x @ quadratic @ x` with `matrix @ x` and `x` between bounds."""

    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    cost: np.ndarray
    constant: float
    quadratic: sparse.csr_array | None = None

    def objective(self, x: np.ndarray) -> float:
        return float(self.constant + self.cost @ x + (0 if self.quadratic is None else x @ (self.quadratic @ x)))


@dataclass(frozen=True)
class Limits:
    """When a solve ends. `stall` stops once the gap has not fallen by half a point in that many seconds."""

    seconds: float = DEFAULT_TIME_LIMIT
    gap: float = DEFAULT_GAP
    stall: float | None = None


class StallWatch:
    """The authors' early stop: the gap has not fallen by half a point in `patience` seconds."""

    def __init__(self, patience: float) -> None:
        self._patience, self._gap, self._since = patience, np.inf, 0.0

    def stalled(self, seconds: float, best: float, bound: float) -> bool:
        # Solvers report 1e100 or infinity until they have a plan and a bound.
        if max(abs(best), abs(bound)) >= 1e100:
            return False
        gap = abs(best - bound) / max(abs(best), 1e-10)
        if gap <= self._gap - 0.005:
            self._gap, self._since = gap, seconds
        return seconds - self._since > self._patience


@dataclass(frozen=True)
class Solution:
    """`x` is a feasible point or None. `no_solution` means that a limit came before any was found."""

    status: Status
    x: np.ndarray | None = None
    bound: float | None = None


class Backend(Protocol):
    name: str
    solves_quadratic: bool

    def solve(self, program: Program, limits: Limits, start: np.ndarray | None = None) -> Solution: ...
