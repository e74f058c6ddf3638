"""Solves one state's problem and returns a plan or the reason why there is none."""

import time
from dataclasses import dataclass, replace

import jax
import numpy as np

from jaxrail.choices import SolverName
from jaxrail.network.network import Network
from jaxrail.optimize import gurobi, licence
from jaxrail.optimize.formulation import formulation
from jaxrail.optimize.highs import Highs
from jaxrail.optimize.program import Backend, Limits, Program, Status
from jaxrail.sim import compiled
from jaxrail.sim.state import State

_BACKENDS: dict[str, type[Backend]] = {"gurobi": gurobi.Gurobi, "highs": Highs}
_STEP_FRACTIONS = (1.0, 0.5, 0.25, 0.1)
_SMALLEST_GAIN = 1e-5
# A MILP cannot be stopped while it presolves, and gains nothing before its first LP is solved.
_LPS_PER_MILP = 2


def solver_name(choice: SolverName) -> SolverName:
    if choice != "auto":
        return choice
    return "gurobi" if licence.has_full_licence() else "highs"


def describe_solver(choice: SolverName, name: SolverName | None = None) -> str:
    """`name` is what `choice` came to, if that was found out elsewhere."""
    name = name or solver_name(choice)
    why = " (no full Gurobi licence was found)" if (choice, name) == ("auto", "highs") else ""
    return f"Solver: {_BACKENDS[name].name}{why}"


@dataclass(frozen=True)
class Answer:
    """Feasible lengths and delays with the solver's objective, or only a status. `x` is the solver's own point."""

    status: Status
    units: np.ndarray | None = None
    delay: np.ndarray | None = None
    objective: float | None = None
    bound: float | None = None
    x: np.ndarray | None = None


class Problem:
    """The problems (5) and (7) for one state. All solves share the time limit, counted from `began` or now."""

    def __init__(
        self,
        network: Network,
        backend: Backend,
        state: State,
        limits: Limits,
        hand_back: bool = True,
        began: float | None = None,
        staying: np.ndarray | None = None,
    ) -> None:
        self._deadline = (time.perf_counter() if began is None else began) + limits.seconds
        self._slowest_lp = 0.0
        self._network, self._backend, self._state = network, backend, state
        self._limits, self._hand_back, self._staying = limits, hand_back, staying
        self._model = formulation(network)
        self._program = self._model.program(state, hand_back, staying)

    def _has_time(self, lps: int = 1) -> bool:
        """Whether that many more LPs would end before the deadline."""
        return time.perf_counter() + lps * self._slowest_lp < self._deadline

    def _solve(self, program: Program, start: np.ndarray | None = None, time_share: float = 1.0) -> Answer:
        is_lp = program.quadratic is None and not program.integer.any()
        if not self._has_time(1 if is_lp else _LPS_PER_MILP):
            return Answer("no_solution")
        began = time.perf_counter()
        seconds = time_share * max(self._deadline - began, 0.0)
        solution = self._backend.solve(program, replace(self._limits, seconds=seconds), start)
        if is_lp:
            self._slowest_lp = max(self._slowest_lp, time.perf_counter() - began)
        if solution.x is None:
            return Answer(solution.status)
        units = solution.x[self._model.units].round().astype(np.int32)
        # The program's bounds are a rounding error wider than the model's.
        delay = compiled.repaired_timing(
            self._network,
            self._state,
            units,
            solution.x[self._model.delay].astype(np.float32),
            self._hand_back,
        )
        objective = program.objective(solution.x)
        return Answer(solution.status, units, np.asarray(delay), objective, solution.bound, solution.x)

    def _point(self, answer: Answer) -> np.ndarray:
        assert answer.units is not None and answer.delay is not None
        return self._model.point(self._state, answer.units, answer.delay, self._staying)

    def _cost(self, answer: Answer) -> float:
        if answer.units is None:
            return np.inf
        return float(compiled.plan_cost(self._network, self._state, answer.units, answer.delay, self._staying))

    def _fixed(self, program: Program, units: np.ndarray | None) -> Program:
        return program if units is None else self._model.with_units(program, self._state, units)

    def lp(self, units: np.ndarray) -> Answer:
        return self._solve(self._fixed(self._program, units))

    def milp(self, start: np.ndarray | None = None, time_share: float = 1.0) -> Answer:
        """`start` is a set of lengths whose LP solution becomes the first incumbent.

        `time_share` is the part of the remaining time that this solve may take.
        """
        return self._milp(self._program, start, time_share)

    def _milp(self, program: Program, start: np.ndarray | None, time_share: float = 1.0) -> Answer:
        # A simulated plan would miss rows by float32's rounding, and the solver would mend it with a cold LP.
        incumbent = Answer("no_solution") if start is None else self._solve(self._fixed(program, start))
        answer = self._solve(program, incumbent.x, time_share)
        if answer.status == "no_solution" and incumbent.units is not None:
            return replace(incumbent, status="time_limit")
        return answer

    def nonlinear(self, starts: list[Answer], units: np.ndarray | None = None) -> Answer:
        """Minimise the bilinear cost, over the timing alone if `units` are given. Never worse than a start."""
        best = min(starts, key=self._cost)
        if best.units is None:
            return best
        program = self._model.with_nonlinear_cost(self._program, self._state, self._staying)
        if self._backend.solves_quadratic:
            answer = self._solve(self._fixed(program, units), self._point(best))
            best = replace(min(answer, best, key=self._cost), bound=answer.bound)
            status: Status = answer.status if answer.units is not None else "time_limit"
        else:
            best = replace(self._descend(program, best, units is None), bound=None)
            status = "local_optimum" if self._has_time(_LPS_PER_MILP if units is None else 1) else "time_limit"
        return replace(best, status=status, objective=self._cost(best), x=None)

    def _linearised(self, program: Program, at: Answer) -> Program:
        assert program.quadratic is not None
        x = self._point(at)
        cost = program.cost + program.quadratic @ x + x @ program.quadratic
        return replace(program, cost=cost, constant=program.objective(x) - cost @ x, quadratic=None)

    def _gains(self, new: Answer, old: Answer) -> bool:
        return self._cost(new) < self._cost(old) * (1 - _SMALLEST_GAIN)

    def _descend(self, program: Program, best: Answer, free_lengths: bool) -> Answer:
        """Successive linearisation. A step counts only if the simulated cost falls."""
        while self._has_time():
            target = self._solve(self._fixed(self._linearised(program, best), best.units))
            if target.delay is None or best.delay is None:
                break
            # Timings between two feasible ones are feasible.
            steps = [replace(best, delay=best.delay + part * (target.delay - best.delay)) for part in _STEP_FRACTIONS]
            step = min(steps, key=self._cost)
            if not self._gains(step, best):
                break
            best = step
        while free_lengths and self._has_time(_LPS_PER_MILP):
            other = self._milp(self._linearised(program, best), best.units)
            if other.units is None or np.array_equal(other.units, best.units):  # type: ignore[arg-type]
                break
            other = self._descend(program, other, free_lengths=False)
            if not self._gains(other, best):
                break
            best = other
        return best


def backend(choice: SolverName) -> Backend:
    return _BACKENDS[solver_name(choice)]()


def compile_helpers(
    network: Network, state: State, units: jax.Array, delay: jax.Array, staying: np.ndarray | None = None
) -> None:
    """Build the structure and compile the device's parts, which a first solve would otherwise wait for."""
    formulation(network).program(state, True, staying)
    formulation(network).point(state, np.asarray(units), np.asarray(delay), staying)
    repaired = compiled.repaired_timing(network, state, units, delay, True)
    jax.block_until_ready(compiled.plan_cost(network, state, units, repaired, staying))
