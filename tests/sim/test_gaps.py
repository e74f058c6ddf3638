"""Empty paths and the longest gap, in the audit, the plain timetable, the feasibility test and the MILP."""

import itertools
import re

import jax
import numpy as np
import pytest
from literal_model import literal_lp
from support import (
    audited_days,
    compiled_step,
    mostly_slow,
    random_arrivals,
    random_network,
    repaired_plan,
    scenario_of,
    whole_trains,
)

import jaxrail
from jaxrail.control.planning.diagnosis import why_infeasible
from jaxrail.network.spec import NetworkSpec
from jaxrail.optimize.program import Limits
from jaxrail.optimize.solver import Problem, backend
from jaxrail.sim.audit.constraints import Imposed, audit, has_train, holds_on_trains
from jaxrail.sim.rules.gaps import fewest_units
from jaxrail.sim.rules.lengths import fit_to_fleet, prefer
from jaxrail.sim.rules.plain import plain_units, plain_units_at
from jaxrail.sim.rules.timing import fleet_windows
from jaxrail.sim.state import Plan, opening_state


@pytest.fixture(scope="module")
def shuttle():
    """Slots of 300 s and a gap of 700 s, so a train in every two slots. A round trip takes seven."""
    line = {"name": "A", "stations": ["a", "b"], "lengths": [9000], "run_times": [700], "fleet": 7, "longest_gap": 700}
    trains = {"min_units": 0, "max_units": 1, "regular_units": 1}
    return jaxrail.Network(NetworkSpec(timetable={"headway": 300, "horizon": 8}, trains=trains, lines=[line]))


def start_of(network, fleet=None):
    arrivals = np.zeros((network.forecast_slots, network.platforms))
    return opening_state(network, network.fleet if fleet is None else np.array(fleet), arrivals)


def plan_of(network, pattern, late=None):
    """Each train of `pattern` runs its whole trip as `late` as its slot's entry says."""
    slot = np.arange(len(pattern))[:, None] - network.offset
    delay = np.vectorize(lambda train: float((late or {}).get(train, 0)))(slot)
    return Plan(np.array(list(map(int, pattern)))[:, None], delay, delay)


@pytest.mark.parametrize(
    ("pattern", "late", "excess"),
    [
        ("1010101010", {2: 100}, None),
        ("1010101010", {2: 101}, 1),
        ("1001010101", {}, 200),
        ("1111111100", {}, 200),
        # The audit goes by the clock alone, so a late train ahead shortens the gap.
        ("1010101010", {0: 50, 2: 150}, None),
    ],
)
def test_the_audit_measures_gaps_between_real_departures(shuttle, pattern, late, excess):
    found = audit(shuttle, start_of(shuttle), plan_of(shuttle, pattern, late))
    excesses = {round(each.excess) for each in found if each.constraint == "longest gap"}
    assert excesses == ({excess} if excess else set())


def test_a_hold_passes_an_empty_path_and_excuses_only_its_own_length(shuttle):
    start, holds = start_of(shuttle), np.zeros((10, 4))
    holds[1, 0] = 130
    imposed = Imposed(holds, np.zeros((10, 1), int))

    def broken_at_the_depot(late):
        found = audit(shuttle, start, plan_of(shuttle, "1010101010", late), imposed)
        return {(each.constraint, each.slot) for each in found if each.platform == 0}

    assert np.argwhere(holds_on_trains(shuttle, start, plan_of(shuttle, "1010101010"), holds)).tolist() == [[2, 0]]
    assert broken_at_the_depot({1: 130}) == {("a held train's departure", 2)}
    assert broken_at_the_depot({2: 130}) == set()
    assert ("longest gap", 2) in broken_at_the_depot({2: 231})


@pytest.mark.slow
@pytest.mark.parametrize("foreseen", [True, False])
def test_a_delay_on_an_empty_path_holds_the_next_train_instead(shuttle, foreseen):
    """Only the trains that are due run, so of two slots in a row one is empty."""
    delays = [
        {"line": "A", "station": station, "direction": "out", "at": at, "minutes": 1, "foreseen": foreseen}
        for station, at in (("a", "06:30"), ("a", "06:55"), ("b", "07:30"), ("b", "07:55"))
    ]
    env = jaxrail.Env(shuttle, scenario=scenario_of(delays=delays), end="08:30")
    days = audited_days(env, lambda *_: jaxrail.Action(0, 0.0), 1)
    trains, listed = has_train(shuttle, days.day.start, days.plan), days.day.incidents.holds > 0
    expected = (listed & trains) | np.roll(listed & ~trains, 1, axis=1)
    assert (listed & ~trains).sum() == 2 and not days.violations
    assert np.array_equal(days.plan.departure_delay == 60, expected) and not days.plan.departure_delay[~trains].any()


@pytest.mark.parametrize("fleet", [4, 5, 6, 7, 9])
def test_the_plain_timetable_uses_the_fleet_evenly(shuttle, fleet):
    start, trip = start_of(shuttle, [fleet]), int(shuttle.round_trip[0])
    units = np.asarray(plain_units(shuttle, [fleet], start.dispatched, 3 * trip))
    assert np.array_equal(units, plain_units_at(shuttle, [fleet], np.arange(3 * trip)[:, None]))
    assert units.sum() == 3 * min(fleet, trip) and np.ptp(np.diff(np.flatnonzero(units))) <= 1
    assert audit(shuttle, start, plan_of(shuttle, units[:, 0])) == []


@pytest.mark.parametrize("past", ["0000000", "0001111", "1111000"])
def test_the_plain_timetable_finds_its_way_back_from_any_past(shuttle, past):
    dispatched = np.array(list(map(int, past)))[:, None]
    settled = np.asarray(plain_units(shuttle, [4], dispatched, 21))[7:]
    assert settled.sum() == 8 and set(np.diff(np.flatnonzero(settled))) == {1, 2}


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [("10011010", "row 2 of the plan.*needs a train.*700 s"), ("11010101", "row 1 of the plan.*no train in hand")],
)
def test_a_plan_that_breaks_a_gap_is_explained(shuttle, pattern, cause):
    assert re.search(cause, why_infeasible(shuttle, start_of(shuttle, [4]), plan_of(shuttle, pattern).units))


def states_and_plans(network, random, count):
    """States along a closed loop of random feasible plans, each with plans near the edge of what can be run."""
    fleet = network.fleet_range[:, 0] + random.integers(0, 3, network.lines)
    state, shape = opening_state(network, fleet, random_arrivals(network, random)), (network.horizon, network.lines)

    @jax.jit
    def fitted(state, units):
        return fit_to_fleet(network, state, fleet_windows(network, state), prefer(network, units))[0]

    for _ in range(count):
        wishes = random.binomial(network.max_units, random.uniform(0.1, 0.8, (4, 1, 1)), (4, *shape)).astype(np.int32)
        plans = np.array([fitted(state, units) for units in wishes])
        nudged = np.clip(plans + random.choice([-1, 0, 1], plans.shape, p=[0.05, 0.9, 0.05]), 0, network.max_units)
        yield jax.device_get(state), np.concatenate([plans, nudged], dtype=np.int32), fitted
        wish = random.uniform(-1, 1.5, (network.horizon, network.platforms)).astype(np.float32) * network.headway
        for units in [*plans, fewest_units(network, state.dispatched, network.horizon)]:
            plan, feasible = repaired_plan(network, state, np.asarray(units), wish)
            if feasible:
                state = compiled_step(network, state, plan, state.arrivals[0], random_arrivals(network, random))
                break


@pytest.mark.parametrize("seed", mostly_slow(range(1, 5), 1))
def test_device_solver_and_the_literal_model_agree_on_whole_trains(seed):
    gaps = [(2.25, 3), (3, None), (2, 4.5), (1.5, 2.125)][seed - 1]
    network, random = whole_trains(random_network(seed), gaps, 1 + seed % 2), np.random.default_rng(seed)
    highs, verdicts = backend("highs"), []
    latest = np.full((network.horizon, network.platforms), 1e3, np.float32)
    for state, plans, fitted in states_and_plans(network, random, 8):
        for units in plans:
            (plan, feasible), expected = repaired_plan(network, state, units, latest), literal_lp(network, state, units)
            answer = Problem(network, highs, state, Limits()).lp(units)
            assert bool(feasible) == (expected is not None) == (answer.status == "optimal")
            if feasible:
                assert answer.objective == pytest.approx(expected, rel=1e-5)
                assert audit(network, state, plan) == []
                assert network.max_units > 1 or np.array_equal(fitted(state, units), units)
            verdicts.append(bool(feasible))
    assert 0.2 < np.mean(verdicts) < 0.9


@pytest.mark.slow
def test_the_milp_of_whole_trains_equals_brute_force():
    network = whole_trains(random_network(1, horizon=3), (2.25, 3), max_units=2)
    plans = np.array(list(itertools.product(range(3), repeat=6)), np.int32).reshape(-1, 3, 2)
    for state, _, _ in states_and_plans(network, np.random.default_rng(0), 3):
        problem = Problem(network, backend("highs"), state, Limits(seconds=600, gap=1e-8))
        best = min(problem.lp(units).objective for units in plans[jaxrail.feasible(network, state, plans)])
        assert problem.milp().objective == pytest.approx(best, rel=1e-5)
