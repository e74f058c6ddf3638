"""Gurobi, within whatever licence is present."""

import threading
import time
from collections.abc import Callable
from functools import partial

import gurobipy
import numpy as np
from gurobipy import GRB

from jaxrail.errors import JaxrailError
from jaxrail.optimize.background import interruptibly
from jaxrail.optimize.licence import FREE_QUADRATIC_SIZE, FREE_SIZE, seat
from jaxrail.optimize.program import Limits, Program, Solution, StallWatch, Status

_STATUS: dict[int, Status] = {
    GRB.OPTIMAL: "optimal",
    GRB.TIME_LIMIT: "time_limit",
    GRB.INTERRUPTED: "stalled",
}


def _stop_when_stalled(patience: float, stalled: threading.Event) -> Callable[[gurobipy.Model, int], None]:
    watch = StallWatch(patience)

    def callback(model: gurobipy.Model, where: int) -> None:
        asked = (GRB.Callback.RUNTIME, GRB.Callback.MIP_OBJBST, GRB.Callback.MIP_OBJBND)
        if where == GRB.Callback.MIP and watch.stalled(*map(model.cbGet, asked)):
            stalled.set()
            model.terminate()

    return callback


class Gurobi:
    name = "Gurobi"
    solves_quadratic = True

    def __init__(self) -> None:
        self._seat = seat()

    def solve(self, program: Program, limits: Limits, start: np.ndarray | None = None) -> Solution:
        try:
            with gurobipy.Model(env=self._seat.environment) as model:
                return _solve(model, program, limits, start)
        except gurobipy.GurobiError as error:
            if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise JaxrailError(f"Gurobi failed: {error}. --solver highs needs no licence") from None
            rows, columns = program.matrix.shape
            raise JaxrailError(
                f"this model has {columns:,} variables and {rows:,} constraints, but Gurobi's size-limited "
                f"licence stops at {FREE_SIZE:,} of either, or at {FREE_QUADRATIC_SIZE} variables with the "
                "nonlinear cost. Use --solver highs, or install a full Gurobi licence"
            ) from None


def _solve(model: gurobipy.Model, program: Program, limits: Limits, start: np.ndarray | None) -> Solution:
    deadline = time.perf_counter() + limits.seconds
    kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
    x = model.addMVar(len(program.cost), lb=program.lower, ub=program.upper, vtype=kinds)
    equal = program.row_lower == program.row_upper
    for sense, side, rows in (
        ("=", program.row_lower, equal),
        (">", program.row_lower, ~equal & np.isfinite(program.row_lower)),
        ("<", program.row_upper, ~equal & np.isfinite(program.row_upper)),
    ):
        if rows.any():
            model.addMConstr(program.matrix[rows], x, sense, side[rows])
    linear = program.cost @ x + program.constant
    model.setObjective(linear if program.quadratic is None else x @ program.quadratic @ x + linear)
    model.Params.MIPGap, model.Params.Threads = limits.gap, 1
    if program.quadratic is not None:
        model.Params.NonConvex = 2
    if start is not None:
        x.setAttr("Start", start)
    model.Params.TimeLimit = max(deadline - time.perf_counter(), 0.0)
    stalled = threading.Event()
    callback = None if limits.stall is None else _stop_when_stalled(limits.stall, stalled)
    interruptibly(partial(model.optimize, callback), model.terminate)
    if model.Status == GRB.INTERRUPTED and not stalled.is_set():
        # Some releases of Gurobi take Ctrl-C for themselves.
        raise KeyboardInterrupt

    if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD):
        return Solution("infeasible")
    if model.Status not in _STATUS:
        raise JaxrailError(f"Gurobi stopped with status code {model.Status}")
    if model.SolCount == 0:
        return Solution("no_solution")
    return Solution(_STATUS[model.Status], np.array(x.X), model.ObjBound if model.IsMIP else None)
