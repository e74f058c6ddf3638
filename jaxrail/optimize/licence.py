"""Gurobi's licence: which kind there is, and a seat that is held only while a solver is in use."""

import functools
import logging
import re
import threading
import time
import weakref

import gurobipy
from gurobipy import GRB

from jaxrail.errors import JaxrailError

FREE_SIZE, FREE_QUADRATIC_SIZE = 2000, 200
_WAIT_SECONDS, _RETRY_SECONDS = 600, 10
# One error code covers a missing licence, a busy one and a server that is down. Only the text tells them apart.
_BUSY = re.compile(r"use limit|too many|active sessions|in use|single-use", re.IGNORECASE)
_UNREACHABLE = re.compile(r"server|connect|resolve|timed? ?out", re.IGNORECASE)
_log = logging.getLogger(__name__)
_this_thread = threading.local()


def _new_environment() -> gurobipy.Env:
    return gurobipy.Env(params={"OutputFlag": 0})


def _is_busy(error: gurobipy.GurobiError) -> bool:
    return error.errno == GRB.Error.JOB_REJECTED or bool(_BUSY.search(str(error)))


@functools.cache
def has_full_licence() -> bool:
    """Whether Gurobi accepts a model just above the size that its bundled licence allows. Keeps no seat."""
    try:
        with _new_environment() as environment, gurobipy.Model(env=environment) as model:
            model.addMVar(FREE_SIZE + 1)
            model.optimize()
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            return False
        if _is_busy(error):
            return True
        if error.errno != GRB.Error.NO_LICENSE or _UNREACHABLE.search(str(error)):
            raise JaxrailError(
                f"Gurobi cannot say whether it has a licence: {error}. Try again, or use --solver highs"
            ) from None
        _log.warning(f"Gurobi's licence cannot be used: {error}")
        return False
    return True


def _environment_once_free() -> gurobipy.Env:
    waited = 0
    while True:
        try:
            return _new_environment()
        except gurobipy.GurobiError as error:
            if not _is_busy(error):
                raise JaxrailError(f"Gurobi did not start: {error}. --solver highs needs no licence") from None
            if waited >= _WAIT_SECONDS:
                raise JaxrailError(
                    f"no Gurobi seat came free in {_WAIT_SECONDS // 60} minutes: {error}. Finished work is kept: "
                    "run the same command later, with no more --workers than there are seats"
                ) from None
            if not waited:
                # As text: a stored record of the error would keep these frames, and the seat, alive.
                _log.warning(f"Waiting up to {_WAIT_SECONDS // 60} minutes for a Gurobi seat: {error}")
        time.sleep(_RETRY_SECONDS)
        waited += _RETRY_SECONDS


class Seat:
    """An environment, given back when its last user lets go of it."""

    def __init__(self) -> None:
        self.environment = _environment_once_free()
        weakref.finalize(self, self.environment.dispose)


def seat() -> Seat:
    """This thread's seat. Threads cannot share one without waiting for each other's solves."""
    held = getattr(_this_thread, "seat", lambda: None)() or Seat()
    _this_thread.seat = weakref.ref(held)
    return held
