"""The riding model: by hand, against a clock that ticks, and the same in the simulator, the ledger and the LP."""

import jax
import numpy as np
import pytest
from support import MORNING, audited_days, changed, episode, mostly_slow, random_network, scenario_of, window_of

import jaxrail
from jaxrail.network.spec import NetworkSpec
from jaxrail.optimize.formulation import formulation
from jaxrail.optimize.program import Limits
from jaxrail.optimize.solver import Problem, backend
from jaxrail.sim import compiled
from jaxrail.sim.audit.ledger import replay
from jaxrail.sim.day import Day
from jaxrail.sim.passengers import sweeps
from jaxrail.sim.state import Plan, opening_state

RIDING = {"model": "riding"}


@pytest.fixture(scope="module")
def riding(small):
    return changed(small, passengers=RIDING)


@pytest.fixture(scope="module")
def one_slot_line():
    """A train passes B and C in the slot after its dispatch."""
    line = {"name": "L", "stations": list("ABCD"), "lengths": [900] * 3, "run_times": [30] * 3, "fleet": 40}
    spec = {"timetable": {"horizon": 1}, "trains": {"capacity": 50}, "passengers": RIDING, "lines": [line]}
    return jaxrail.Network(NetworkSpec.model_validate(spec))


def test_a_slot_worked_by_hand(one_slot_line):
    network, none = one_slot_line, np.zeros((1, 8), np.float32)
    assert network.hop[:3].tolist() == [0, 1, 0] and sweeps(network) >= 1
    waiting, arrivals, staying, delay, loads = np.zeros((5, 1, 8), np.float32)
    waiting[0, :3], arrivals[0, :3], staying[0, :3], delay[0, 1], loads[0, 0] = (
        (10, 30, 70),
        (0, 48, 0),
        (0, 0.75, 0.5),
        60,
        80,
    )
    state = opening_state(network, network.fleet, arrivals)
    state = state._replace(waiting=waiting[0], boarded=np.repeat(loads, network.event_memory, axis=0))
    plan = Plan(np.full((1, 1), 2), delay, none)
    # At B 60 of 80 stay and 42 want on, of whom 40 fit. At C 50 stay, and 50 of 70 fit.
    ledger = replay(network, state, plan, arrivals, staying=staying)
    assert ledger.load[0, :3].tolist() == [10, 100, 100] and ledger.boarded[0, :3].tolist() == [10, 40, 50]
    assert ledger.left[0, :3].tolist() == [0, 2, 20]
    # B's queue grows from 30 to 42 in 60 s, and from 2 to 38 in 180 s. The 60 who stay on there lose a minute.
    seconds = 36 * 60 + 20 * 180 + 20 * 240
    assert ledger.waiting_seconds[0] == pytest.approx(seconds)
    assert ledger.cost_by_term["time_lost"][0] == pytest.approx(1e-4 * 60 * 60)
    assert float(compiled.plan_cost(network, state, plan.units, delay, staying)) == pytest.approx(
        ledger.cost[0], rel=1e-6
    )


def wild(seen, key, day_key):
    units, delay = jax.random.uniform(key, (2, seen.network.platforms))
    return jaxrail.Action(1 + 2 * units[: seen.network.lines], (3 * delay - 1.5) * seen.network.headway)


@pytest.mark.parametrize("seed", mostly_slow([None, 0, 3], 1))
@pytest.mark.parametrize("disrupted", mostly_slow([False, True], 1))
def test_rewards_are_the_ledgers_and_the_integral_of_the_queues(riding, seed, disrupted):
    network = riding if seed is None else changed(random_network(seed), passengers=RIDING)
    held = {
        "line": network.line_names[0],
        "station": network.station[1],
        "direction": "out",
        "at": "07:00",
        "minutes": 17,
    }
    scenario = scenario_of(delays=[held]) if disrupted else None
    days = audited_days(jaxrail.Env(network, scenario=scenario, **MORNING), wild, 2)
    assert days.violations == [] and -days.rewards == pytest.approx(days.ledger.cost, rel=2e-5)
    assert days.ledger.left.any() and (days.ledger.load > days.ledger.boarded + 1).any()

    day, late, ticks = days.day.pick(0), days.plan.departure_delay[0] / network.period, 400
    time = (np.arange(day.steps * ticks) + 0.5) / ticks
    queue = 0
    for platform in range(network.platforms):
        came = np.interp(time, np.arange(day.steps + 1), np.append(0, day.arrived[: day.steps, platform].cumsum()))
        gone = (time[:, None] >= np.arange(day.steps) + late[:, platform]) @ days.ledger.boarded[0, :, platform]
        queue += (day.start.waiting[platform] + came - gone).sum() * network.period[platform] / ticks
    assert days.ledger.waiting_seconds[0].sum() == pytest.approx(queue, rel=2e-4)


def test_with_nobody_staying_the_flow_is_the_papers(small, riding):
    demand = jaxrail.synthetic_demand(small)
    one_stop = jaxrail.Demand(demand.edges, demand.counts, "one stop each", demand.counts)
    ours = jaxrail.run(riding, "timetable", trips=one_stop, **MORNING).timetable
    papers = jaxrail.run(changed(small, transfers={"share": 0}), "timetable", demand=demand, **MORNING).timetable
    assert ours.equals(papers) and ours["left_behind"].any()


def test_trains_with_room_carry_the_section_loads(riding):
    day = Day.of(changed(riding, trains={"capacity": 1e6}), trips=jaxrail.synthetic_demand(riding), noise="none")
    drawn = day.draw(np.random.default_rng(0))
    on_time = np.zeros((1, drawn.steps, riding.platforms))
    plan = Plan(np.full(drawn.remaining.shape, 2), on_time, on_time)
    load = replay(day.network, drawn.start, plan, drawn.arrived, staying=drawn.staying).load[0]
    wanted = day.demand.expected_arrivals(riding, 240)[29:239]
    assert load.sum(axis=0) == pytest.approx(wanted.sum(axis=0), rel=0.01)


def test_a_surge_multiplies_those_who_join_and_not_the_share_that_stays(riding):
    surge = scenario_of(surges=[{"line": "Red", "from": "05:00", "to": "23:00", "factor": 3}])
    plain, surged = (Day.of(riding, noise="none", scenario=each).draw(None) for each in (None, surge))
    assert surged.arrived == pytest.approx(plain.arrived * np.where(riding.line == 0, 3, 1), rel=1e-5)
    assert np.array_equal(surged.staying, plain.staying)


def test_the_program_has_the_simulators_flow_and_cost(riding):
    drawn = episode(
        riding,
        jaxrail.synthetic_demand(riding),
        window_of(riding, range(55, 56)),
        riding.fleet,
        np.random.default_rng(0),
    )
    state, staying = drawn.pick(0).start, drawn.staying[0, : riding.forecast_slots]
    units, model = np.full((10, 2), 2, np.int32), formulation(riding)
    program = model.program(state, True, staying)
    wish = np.random.default_rng(0).uniform(0, 100, (10, riding.platforms)).astype(np.float32)
    for delay, exact in ((0 * wish, program), (wish, model.with_nonlinear_cost(program, state, staying))):
        delay = np.asarray(compiled.repaired_timing(riding, state, units, delay, True))
        point = model.point(state, units, delay, staying)
        rows = program.matrix @ point
        assert (rows >= program.row_lower - 0.01).all() and (rows <= program.row_upper + 0.01).all()
        assert exact.objective(point) == pytest.approx(
            float(compiled.plan_cost(riding, state, units, delay, staying)), rel=1e-5
        )
    problem = Problem(riding, backend("highs"), state, Limits(60, 0), staying=staying)
    best = problem.milp()
    assert best.status == "optimal" and best.objective < problem.lp(units).objective
    assert float(compiled.plan_cost(riding, state, best.units, best.delay, staying)) == pytest.approx(
        best.objective, rel=0.03
    )


@pytest.mark.parametrize("name", mostly_slow(["search", "policy", "follow_load", "guided", "milp", "minlp"], 0))
def test_controllers_beat_the_timetable(riding, name):
    summary = jaxrail.run(riding, jaxrail.Controller(name=name, solver="highs"), end="10:00").summary
    assert summary["violations"] == summary["fallback_steps"] == 0
    assert summary["cost"] < 0.9 * summary["plain_timetable"]["cost"]
    assert sum(summary["cost_by_term"].values()) == pytest.approx(summary["cost"])


def test_what_says_nothing_of_riders_is_refused(small, riding):
    with pytest.raises(jaxrail.InputError, match=r"does not say where they get on\. Give --trips"):
        jaxrail.run(riding, demand=jaxrail.synthetic_demand(small))
    demand = jaxrail.synthetic_demand(riding)
    with pytest.raises(jaxrail.InputError, match="not both"):
        jaxrail.Env(riding, demand=demand, trips=demand)
    state = opening_state(riding, riding.fleet, demand.expected_arrivals(riding, 70)[50:])._replace(slot=np.int32(50))
    with pytest.raises(jaxrail.InputError, match="Give the trips too"):
        jaxrail.plan(riding, state)
    assert riding.fingerprint != small.fingerprint == changed(small, passengers={"model": "sections"}).fingerprint


@pytest.mark.slow
def test_one_state_is_planned_and_priced(riding):
    demand = jaxrail.synthetic_demand(riding)
    state = (
        episode(riding, demand, window_of(riding, range(55, 56)), riding.fleet, np.random.default_rng(0)).pick(0).start
    )
    plan = jaxrail.plan(riding, state, "search", trips=demand)
    assert jaxrail.plan_costs(
        riding, state, plan.units[None], plan.departure_delay[None], trips=demand
    ) == pytest.approx([plan.cost], rel=1e-5)
