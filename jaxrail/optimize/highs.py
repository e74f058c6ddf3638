"""HiGHS. Each LP starts from the basis of the last."""

import threading

import highspy
import numpy as np

from jaxrail.errors import JaxrailError
from jaxrail.optimize.background import interruptibly
from jaxrail.optimize.program import Limits, Program, Solution, StallWatch, Status

_Model = highspy.HighsModelStatus
_STATUS: dict[highspy.HighsModelStatus, Status] = {
    _Model.kOptimal: "optimal",
    _Model.kTimeLimit: "time_limit",
    _Model.kInterrupt: "stalled",
}
_DEVEX = 1
# With an incumbent at hand, these spend the time on the bound and on plans near it instead.
_WITH_START: dict[str, bool | int] = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    # The centre and the rounding from it also ignore the time limit, by many seconds on a large network.
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


class Highs:
    name = "HiGHS"
    solves_quadratic = False

    def __init__(self) -> None:
        self._basis: highspy.HighsBasis | None = None
        self._shape = (0, 0)

    def solve(self, program: Program, limits: Limits, start: np.ndarray | None = None) -> Solution:
        # A new object every time, because an LP's time limit counts all the runs of one.
        highs, is_mip = highspy.Highs(), bool(program.integer.any())
        options: dict[str, bool | int | float | str] = {
            "output_flag": False,
            "threads": 1,
            "time_limit": float(limits.seconds),
            "mip_rel_gap": float(limits.gap),
        }
        warm = not is_mip and self._shape == program.matrix.shape
        if warm:
            options["simplex_dual_edge_weight_strategy"] = _DEVEX
        if is_mip and start is not None:
            options |= _WITH_START
        for option, value in options.items():
            _check(highs.setOptionValue(option, value), f"the option {option}")
        _pass_model(highs, program)
        cancelled = threading.Event()
        if is_mip:
            _stop_early(highs, cancelled, limits.stall)
        if warm and self._basis is not None:
            _check(highs.setBasis(self._basis), "the starting basis")
        if is_mip and start is not None:
            _check(highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start), "the start")
        # HiGHS fixes a thread count for each thread that calls it, so a new one leaves the user's own count alone.
        _check(interruptibly(highs.run, cancelled.set), "the solve")

        status, info = highs.getModelStatus(), highs.getInfo()
        if status in (_Model.kInfeasible, _Model.kUnboundedOrInfeasible):
            return Solution("infeasible")
        if status not in _STATUS:
            raise JaxrailError(f"HiGHS stopped with the status '{highs.modelStatusToString(status)}'")
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Solution("no_solution")
        if not is_mip:
            self._basis, self._shape = highs.getBasis(), program.matrix.shape
        x = np.array(highs.getSolution().col_value)
        return Solution(_STATUS[status], x, info.mip_dual_bound if is_mip else None)


def _stop_early(highs: highspy.Highs, cancelled: threading.Event, patience: float | None) -> None:
    watch = StallWatch(np.inf if patience is None else patience)

    def callback(event: highspy.HighsCallbackEvent) -> None:
        progress = event.data_out
        if cancelled.is_set() or watch.stalled(
            progress.running_time, progress.mip_primal_bound, progress.mip_dual_bound
        ):
            event.interrupt()

    highs.cbMipInterrupt.subscribe(callback)


def _pass_model(highs: highspy.Highs, program: Program) -> None:
    matrix = program.matrix
    if not (np.isfinite(program.cost).all() and np.isfinite(matrix.data).all()):
        raise JaxrailError("the problem has a NaN or infinite coefficient; check the state")
    status = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.constant,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        program.integer.astype(np.int32),
    )
    _check(status, "the model")


def _check(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise JaxrailError(f"HiGHS reported an error in {what}")
