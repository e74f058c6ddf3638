import itertools
from dataclasses import replace

import jax
import numpy as np
import pytest
from support import episode, mostly_slow, random_network, random_states, random_units, repaired_plan, window_of

import jaxrail
from jaxrail.network.spec import NetworkSpec
from jaxrail.optimize import licence
from jaxrail.optimize.formulation import formulation
from jaxrail.optimize.highs import Highs
from jaxrail.optimize.program import Limits, StallWatch
from jaxrail.optimize.solver import Problem, backend, describe_solver
from jaxrail.sim.audit.constraints import audit
from jaxrail.sim.state import Plan

EXACT = Limits(seconds=120, gap=1e-8)
SOLVERS = ["highs", "gurobi"]


def state_at(network, slot):
    demand, random = jaxrail.synthetic_demand(network), np.random.default_rng(slot)
    return episode(network, demand, window_of(network, range(slot, slot + 1)), network.fleet, random).pick(0).start


@pytest.mark.parametrize("slot", [40, 52, 200])
def test_gurobi_and_highs_agree_on_the_small_network(small, slot):
    problems = [Problem(small, backend(name), state_at(small, slot), EXACT) for name in SOLVERS]
    first, second = (problem.milp() for problem in problems)
    assert (first.status, second.status) == ("optimal", "optimal")
    assert first.objective == pytest.approx(second.objective, rel=1e-6)
    for units in (first.units, np.ones_like(first.units)):
        assert problems[0].lp(units).objective == pytest.approx(problems[1].lp(units).objective, rel=1e-7)


@pytest.mark.parametrize("seed", mostly_slow(range(5), 2))
def test_the_milp_equals_brute_force(seed):
    network, highs = random_network(seed, horizon=4, max_units=2), backend("highs")
    plans = np.array(list(itertools.product([1, 2], repeat=8)), np.int32).reshape(-1, 4, 2)
    for state in random_states(network, np.random.default_rng(seed), 2):
        problem = Problem(network, highs, state, EXACT)
        objectives = [problem.lp(units).objective for units in plans]
        assert jaxrail.feasible(network, state, plans).tolist() == [value is not None for value in objectives]
        best = min((value for value in objectives if value is not None), default=None)
        for name in SOLVERS:
            answer = Problem(network, backend(name), state, EXACT).milp()
            assert answer.objective == pytest.approx(best, rel=1e-5) if best else answer.status == "infeasible"


@pytest.mark.parametrize("name", SOLVERS)
def test_infeasibility_and_a_limit_with_no_incumbent_are_statuses(small, name):
    state = state_at(small, 52)
    for units in (4, 5, 0):
        answer = Problem(small, backend(name), state, EXACT).lp(np.full((10, 2), units, np.int32))
        assert (answer.status, answer.units) == ("infeasible", None)
    answer = Problem(small, backend(name), state, Limits(seconds=0)).milp()
    assert (answer.status, answer.units) == ("no_solution", None)


@pytest.mark.slow
def test_a_solver_that_finds_nothing_leaves_the_devices_plan(small):
    result = jaxrail.plan(small, state_at(small, 52), jaxrail.Controller(name="milp", solver="highs", time_limit=1e-9))
    assert (result.status, result.source, result.objective) == ("no_solution", "search", None)
    assert jaxrail.feasible(small, state_at(small, 52), [result.units]).all()


def test_a_time_limit_keeps_the_incumbent(beijing):
    state, model = state_at(beijing, 170), formulation(beijing)
    units = np.full((38, 3), 2, np.int32)
    start = backend("highs").solve(model.with_units(model.program(state), state, units), EXACT).x
    solution = backend("highs").solve(model.program(state), Limits(seconds=0.3, gap=0), start)
    assert solution.status == "time_limit"
    assert model.program(state).objective(solution.x) <= model.program(state).objective(start) * (1 + 1e-9)


def test_a_nan_never_reaches_highs(small):
    program = formulation(small).program(state_at(small, 52))
    with pytest.raises(jaxrail.JaxrailError, match="NaN"):
        backend("highs").solve(replace(program, cost=program.cost * np.nan), EXACT)


def test_the_licence_limit_is_explained(beijing):
    if licence.has_full_licence():
        pytest.skip("a full Gurobi licence is present")
    assert describe_solver("auto") == "Solver: HiGHS (no full Gurobi licence was found)"
    with pytest.raises(jaxrail.JaxrailError, match=r"size-limited licence stops at 2,000.*--solver highs"):
        Problem(beijing, backend("gurobi"), state_at(beijing, 52), EXACT).milp()


def test_auto_takes_gurobi_with_a_full_licence(monkeypatch):
    monkeypatch.setattr(licence, "has_full_licence", lambda: True)
    assert backend("auto").name == "Gurobi"


def test_the_early_stop_waits_for_half_a_point():
    watch = StallWatch(10)
    gaps = [(0, np.inf), (20, 105), (29, 104), (38, 103.8), (40, 103.7)]
    assert [watch.stalled(seconds, best, 100) for seconds, best in gaps] == [False] * 4 + [True]


def test_highs_stops_when_stalled(beijing):
    problem = Problem(beijing, backend("highs"), state_at(beijing, 170), Limits(seconds=200, gap=0, stall=0.2))
    answer = problem.milp(np.full((38, 3), 2, np.int32))
    assert answer.status == "stalled" and answer.units is not None


@pytest.fixture(scope="module")
def shuttle():
    """Two stations and three slots: few enough delays with passengers to lay a grid over."""
    line = {"name": "A", "stations": ["a", "b"], "lengths": [3000], "fleet": 9}
    spec = NetworkSpec(
        timetable={"horizon": 3},
        trains={"max_units": 2, "regular_units": 1},
        cost={"waiting": 1e-3},
        lines=[line],
    )
    network = jaxrail.Network(spec)
    arrivals = np.zeros((6, 4), np.float32)
    arrivals[:, 0] = [500, 150, 900, 0, 0, 0]
    return network, state_at(network, 5)._replace(waiting=np.float32([90, 0, 0, 0]), arrivals=arrivals)


@pytest.mark.slow
def test_gurobis_minlp_matches_a_fine_grid(shuttle):
    network, state = shuttle
    first = np.array(list(itertools.product(np.linspace(0, 239.999, 49), repeat=3)), np.float32)
    wishes = np.zeros((len(first), 3, 4), np.float32)
    wishes[:, :, 0], best = first, np.inf
    for units in np.array(list(itertools.product([1, 2], repeat=3)), np.int32)[..., None]:
        delay = jax.vmap(lambda wish, units=units: repaired_plan(network, state, units, wish)[0].departure_delay)(
            wishes
        )
        best = min(best, jaxrail.plan_costs(network, state, np.broadcast_to(units, (len(first), 3, 1)), delay).min())
    result = jaxrail.plan(
        network, state, jaxrail.Controller(name="minlp", solver="gurobi", gap=1e-6, time_limit=120, stall=60)
    )
    assert result.status == "optimal"
    assert 0.98 * best <= result.cost <= best * (1 + 1e-5)
    assert result.objective == pytest.approx(result.cost, rel=1e-5)

    # Without the device's plan as a start, the solver must find the optimum itself.
    problem = Problem(network, backend("gurobi"), state, EXACT)
    start = problem.lp(np.ones((3, 1), np.int32))
    assert problem.nonlinear([start]).objective == pytest.approx(result.cost, rel=1e-4)


@pytest.mark.parametrize("free_lengths", [False, True])
def test_successive_linearisation_is_never_worse_than_its_start(free_lengths):
    network, random, gains = random_network(1), np.random.default_rng(5), []
    for state in random_states(network, random, 6):
        problem = Problem(network, backend("highs"), state, EXACT)
        start = next(
            answer for units in random_units(network, random, 200) if (answer := problem.lp(units)).units is not None
        )
        answer = problem.nonlinear([start], None if free_lengths else start.units)
        before, after = jaxrail.plan_costs(network, state, [start.units, answer.units], [start.delay, answer.delay])
        plan = repaired_plan(network, state, answer.units, answer.delay)[0]
        assert answer.status == "local_optimum" and audit(network, state, Plan(plan.units, answer.delay, plan[2])) == []
        assert free_lengths or np.array_equal(answer.units, start.units)
        gains.append(before - after)
    assert min(gains) >= 0 and max(gains) > 0


@pytest.mark.slow
@pytest.mark.parametrize(("name", "share"), [("milp", 1), ("minlp", 0.5)])
def test_the_milp_leaves_time_for_the_nonlinear_cost(shuttle, monkeypatch, name, share):
    granted, solve = [], Highs.solve

    def recording(self, program, limits, start=None):
        if program.integer.any():
            granted.append(limits.seconds)
        return solve(self, program, limits, start)

    monkeypatch.setattr(Highs, "solve", recording)
    jaxrail.plan(*shuttle, jaxrail.Controller(name=name, solver="highs", time_limit=1e6))
    assert granted[0] == pytest.approx(share * 1e6, rel=1e-3)


def test_the_quadratic_objective_is_the_simulated_cost():
    network, random = random_network(1), np.random.default_rng(0)
    state, model, units = (
        random_states(network, random, 1)[0],
        formulation(network),
        random_units(network, random),
    )
    delay = random.uniform(0, network.max_delay, model.delay.shape).astype(np.float32)
    objective = model.with_nonlinear_cost(model.program(state), state).objective(model.point(state, units, delay))
    assert [objective] == pytest.approx(jaxrail.plan_costs(network, state, [units], [delay]), rel=1e-5)
