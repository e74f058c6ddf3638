"""Solvers beside the user's own HiGHS, under Ctrl-C, near their deadline, and with a busy licence."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import gurobipy
import highspy
import jax
import numpy as np
import pytest
from scipy import sparse
from support import one_step_from, random_network, random_states

import jaxrail
from jaxrail.control.planning.device import first_guess
from jaxrail.control.planning.host_planner import HostPlanner
from jaxrail.optimize import gurobi, licence, solver
from jaxrail.optimize.highs import Highs
from jaxrail.optimize.program import Limits, Program, StallWatch
from jaxrail.optimize.solver import Problem, backend, solver_name

BUSY = (10009, "Request denied: use limit (2) exceeded")


def market_split(rows, items):
    """Halve every row's sum with one choice of items. With six rows, no solver finishes."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, items)).astype(float)
    matrix, half = sparse.csr_array(np.hstack([weights, np.eye(rows), -np.eye(rows)])), weights.sum(axis=1) // 2
    chosen = np.arange(items + 2 * rows) < items
    return Program(matrix, half, half, 0.0 * chosen, np.where(chosen, 1, np.inf), chosen, 1.0 * ~chosen, 0.0)


@pytest.fixture(scope="module")
def case():
    network = random_network(1)
    return network, random_states(network, np.random.default_rng(5), 1)[0]


def test_highs_leaves_the_users_thread_count_alone():
    def users_solve():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        highs.addVar(0, 1)
        return highs.run().name

    def in_turn(*solves):
        return [solve() for solve in solves]

    def ours():
        return Highs().solve(market_split(1, 5), Limits()).status

    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        assert first.submit(in_turn, users_solve, ours).result() == ["kOk", "optimal"]
        assert second.submit(in_turn, ours, users_solve).result() == ["optimal", "kOk"]


@pytest.mark.parametrize("name", ["highs", "gurobi"])
def test_ctrl_c_is_not_taken_for_a_stall(name, monkeypatch):
    once = threading.Lock()

    def press_ctrl_c(*_):
        if once.acquire(blocking=False):
            os.kill(os.getpid(), signal.SIGINT)
        return False

    monkeypatch.setattr(StallWatch, "stalled", press_ctrl_c)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            backend(name).solve(market_split(6, 50), Limits(seconds=60, gap=0, stall=60))
    finally:
        signal.signal(signal.SIGINT, before)


def test_gurobi_still_stops_when_stalled():
    solution = backend("gurobi").solve(market_split(6, 50), Limits(seconds=60, gap=0, stall=0.05))
    assert solution.status == "stalled" and solution.x is not None


def test_threads_do_not_wait_for_each_others_gurobi(monkeypatch):
    both_inside, solve = threading.Barrier(2, timeout=30), gurobi._solve
    monkeypatch.setattr(gurobi, "_solve", lambda *arguments: (both_inside.wait(), solve(*arguments))[1])
    with ThreadPoolExecutor(2) as threads:
        solves = [threads.submit(lambda: backend("gurobi").solve(market_split(1, 5), Limits())) for _ in range(2)]
    assert [each.result().status for each in solves] == ["optimal", "optimal"]


@pytest.fixture
def server(monkeypatch):
    """Stands in for a token server: it raises its `refusals` in turn, then counts the seats that are held."""
    server = SimpleNamespace(refusals=[], held=0, slept=[])

    class Counted(gurobipy.Env):
        def dispose(self):
            server.held -= vars(self).pop("seats", 0)
            super().dispose()

        def __exit__(self, *_):
            self.dispose()

    def new_environment():
        if server.refusals:
            raise gurobipy.GurobiError(*server.refusals.pop(0))
        environment = Counted(params={"OutputFlag": 0})
        environment.seats = 1
        server.held += 1
        return environment

    monkeypatch.setattr(licence, "_new_environment", new_environment)
    monkeypatch.setattr(licence, "_this_thread", threading.local())
    monkeypatch.setattr(licence, "time", SimpleNamespace(sleep=server.slept.append))
    licence.has_full_licence.cache_clear()
    yield server
    licence.has_full_licence.cache_clear()


def test_a_busy_licence_is_a_licence_and_is_waited_for(server, caplog):
    server.refusals = [BUSY] * 3
    assert backend("auto").name == "Gurobi"
    assert len(server.slept) == 2 and caplog.text.count("for a Gurobi seat") == 1
    server.refusals = [BUSY] * 100
    with pytest.raises(jaxrail.JaxrailError, match=r"no Gurobi seat came free in 10 minutes.*use limit"):
        backend("auto")


@pytest.mark.parametrize(("code", "text"), [(10009, "Failed to connect to token server"), (10022, "No route")])
def test_a_silent_server_does_not_mean_highs(server, code, text):
    server.refusals = [(code, text)]
    with pytest.raises(jaxrail.JaxrailError, match=f"{text}.*--solver highs"):
        solver_name("auto")


def test_an_expired_licence_means_highs_and_says_so(server, caplog):
    server.refusals = [(10009, "License expired 2025-11-24")]
    assert solver_name("auto") == "highs" and "License expired" in caplog.text


@pytest.mark.slow
def test_a_seat_is_held_only_while_a_solver_is_in_use(server, case):
    solver_name("auto")
    assert server.held == 0
    day, moment = one_step_from(*case)
    planners = [HostPlanner(case[0], jaxrail.Controller(name="milp", solver="gurobi"), None, day) for _ in range(2)]
    assert planners[0].decide(moment, first_guess(case[0])).status == "optimal"
    assert server.held == 1
    del planners
    assert server.held == 0


@pytest.fixture
def solves(monkeypatch):
    """Records HiGHS's solves, on a clock that each of them moves on by a second."""
    solves, solve = [], Highs.solve

    def recording(self, program, limits, start=None):
        solves.append((program, start))
        return solve(self, program, limits, start)

    monkeypatch.setattr(Highs, "solve", recording)
    monkeypatch.setattr(solver, "time", SimpleNamespace(perf_counter=lambda: float(len(solves))))
    return solves


def shortest(network):
    return np.ones((network.horizon, network.lines), np.int32)


@pytest.mark.parametrize("limit", [1.5, 2.5, 4.5])
def test_no_solve_starts_that_would_end_after_the_deadline(case, solves, limit):
    problem = Problem(case[0], Highs(), case[1], Limits(seconds=limit))
    answer = problem.nonlinear([problem.milp(shortest(case[0]))])
    assert 1 <= len(solves) <= limit
    assert answer.status == "time_limit" and answer.units is not None


def test_every_milp_starts_from_a_point_that_meets_its_rows(case, solves):
    problem = Problem(case[0], Highs(), case[1], Limits(seconds=1000))
    problem.nonlinear([problem.milp(shortest(case[0]))])
    milps = [(program, program.matrix @ start) for program, start in solves if program.integer.any()]
    assert len(milps) >= 2
    assert all(np.maximum(program.row_lower - rows, rows - program.row_upper).max() < 1e-6 for program, rows in milps)


@pytest.mark.slow
def test_nothing_compiles_within_a_decision(case, caplog):
    day, moment = one_step_from(*case)
    planner = HostPlanner(case[0], jaxrail.Controller(name="minlp", solver="highs"), None, day)
    planner.warm_up(moment, guess := first_guess(case[0]))
    with jax.log_compiles():
        for cold in (False, True):
            assert planner.decide(moment, guess, cold=cold).status == "local_optimum"
    assert [message[:60] for message in caplog.messages if message.startswith("Compiling")] == []
