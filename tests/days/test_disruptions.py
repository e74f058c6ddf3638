import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from support import MORNING, audited_days, changed, scenario_of

import jaxrail
from jaxrail import Controller
from jaxrail.control.loops.closed import closed_loops
from jaxrail.days.sampling import seeded
from jaxrail.sim.audit.constraints import audit
from jaxrail.sim.day import Day

DELAY = {"line": "Red", "station": "Market", "direction": "out", "at": "07:00", "minutes": 25}
WITHDRAWAL = {"line": "Blue", "units": 6, "from": "07:30", "to": "08:10"}


def rough(**changes):
    """Every such day has the same shapes, so that a controller compiles once for all of them."""
    first = DELAY | {"line": "Blue", "station": "Cross", "at": "06:20"}
    return scenario_of(delays=[first, DELAY | changes], withdrawals=[WITHDRAWAL])


def departures(result):
    table = result.timetable
    return (table["departure"] - table["scheduled"]).to_numpy().reshape(-1, result.network.platforms)


@pytest.mark.parametrize(
    ("delay", "fleet", "cost", "late", "seconds", "last"),
    [
        (("Line 8", "HY", "out", "13:00", 3), None, 1_344_195.02, 9, 724.4, 137),
        (("Line 13", "WDK", "back", "14:10", 12), None, 1_345_027.02, 64, 18_438.3, 160),
        (("Line 13", "SYJ", "out", "09:00", 25), None, 1_353_867.21, 359, 193_962.9, 93),
        (("Changping", "CP", "back", "11:30", 45), [46, 90, 80], 1_353_564.50, 691, 732_408.4, 144),
    ],
)
@pytest.mark.slow
def test_known_answers(beijing, measured, delay, fleet, cost, late, seconds, last):
    scenario = scenario_of(delays=[dict(zip(DELAY, delay, strict=True))])
    result = jaxrail.run(beijing, "timetable", demand=measured, noise="none", fleet=fleet, scenario=scenario)
    delays = departures(result)
    assert result.cost == pytest.approx(cost, rel=1e-8) and result.summary["violations"] == 0
    assert result.summary["incident_cost"] == pytest.approx(cost - 1_344_156.58, abs=0.02)
    assert ((delays > 0.01).sum(), 30 + np.nonzero(delays > 0.01)[0].max()) == (late, last)
    assert delays.sum() == pytest.approx(seconds, abs=0.3)


def test_the_cost_is_the_count_by_the_clock(small):
    """Event by event: everyone who had come by the last departure, scheduled or real, and has not boarded."""
    scenario = scenario_of(delays=[DELAY, DELAY | {"at": "08:25", "minutes": 30}])
    env = jaxrail.Env(small, scenario=scenario, **MORNING)
    days = audited_days(env, lambda seen, key, _: jaxrail.Action(2, jax.random.uniform(key, (14,), maxval=200)), 1)
    day, ledger, seconds = days.day.pick(0), jax.tree.map(lambda table: table[0], days.ledger), 0
    for platform in range(small.platforms):
        clock, real = (
            240.0 * np.arange(len(day.arrived) + 1),
            240.0 * np.arange(40) + days.plan.departure_delay[0, :, platform],
        )
        come = day.start.waiting[platform] + np.append(0, day.arrived[:, platform].cumsum(dtype=float))
        boarded, left = ledger.boarded[:, platform], ledger.left[:, platform]
        changed = np.cumsum(boarded) + left - np.interp(real, clock, come)
        assert changed.min() > -1e-6 and (platform in small.links.target or changed.max() < 1e-6)
        for begin, end in itertools.pairwise(np.unique(np.minimum([*clock, *real], 240 * 40))):
            gone = int((real <= begin).sum())
            joined = np.interp(begin, clock, come) + (changed[gone - 1] if gone else 0)
            seconds += (joined - boarded[:gone].sum()) * (end - begin)
    assert real.max() > 0 and ledger.waiting_seconds.sum() == pytest.approx(seconds, rel=1e-9)
    assert -days.rewards.sum() == pytest.approx(ledger.cost.sum(), rel=1e-6)


@pytest.mark.parametrize(
    "name",
    ["policy", *(pytest.param(name, marks=pytest.mark.slow) for name in ("search", "learned", "hybrid", "guided"))],
)
def test_controllers_get_through_and_see_no_delay_before_its_slot(small, request, name):
    ensemble = request.getfixturevalue("tiny_run") if name in ("learned", "hybrid") else None
    one, other = (
        jaxrail.run(small, name, scenario=rough(**changes), ensemble=ensemble, **MORNING)
        for changes in ({}, {"minutes": 9, "station": "Cross", "at": "07:30"})
    )
    held = one.delays.query("line == 'Red'").iloc[0]
    step = held["slot"] - 30
    assert one.summary["violations"] == other.summary["violations"] == 0
    assert departures(one)[step, held["platform"]] >= 1500 and one.cost < one.summary["plain_timetable"]["cost"]
    pd.testing.assert_frame_equal(*(day.timetable[["departure", "units"]][: 14 * step] for day in (one, other)))


def test_a_withdrawal_shortens_trains_and_cancels_none(small):
    result = jaxrail.run(small, "timetable", scenario=rough(), fleet=[19, 13], **MORNING)
    units = result.timetable.query("platform == 8").set_index("scheduled")["units"]
    during = (units.index >= 7.5 * 3600) & (units.index < 8 * 3600 + 600)
    assert set(units[~during]) == {2} and units[during].min() == 1 and len(units) == 40
    assert result.summary["violations"] == 0


def test_the_operators_figures(small, tmp_path):
    result = jaxrail.run(small, "timetable", scenario=rough(), **MORNING)
    summary, quiet = result.summary, jaxrail.run(small, "timetable", **MORNING).summary
    late, scheduled = departures(result), result.timetable["scheduled"].to_numpy().reshape(40, -1)
    assert summary["passenger_hours_lost"] == pytest.approx(summary["waiting_hours"] - quiet["waiting_hours"])
    assert summary["longest_gap"] == 1740 and summary["punctuality"] == (late[:, small.has_section] <= 300).mean()
    red = (late > 0.01) & (small.line == 0)
    assert summary["recovery_time"] >= (scheduled + late)[red].max() - scheduled[red].min() - 0.01 > 1500
    assert (quiet["punctuality"], quiet["longest_gap"], quiet["recovery_time"]) == (1, 240, 0)
    jaxrail.save_run(result, tmp_path)
    assert pd.read_csv(tmp_path / "delays.csv")["station"].tolist() == ["Cross", "Market"]
    assert "a delay of 25 minutes at Market" in (tmp_path / "plots" / "time-distance-1.svg").read_text()


@pytest.mark.slow
def test_a_solver_hands_disrupted_steps_to_the_device(small):
    scenario = scenario_of(delays=[DELAY | {"at": "06:20", "minutes": 5}])
    result = jaxrail.run(small, Controller(timing="lp", solver="highs"), scenario=scenario, **MORNING)
    statuses = [status for status, _ in itertools.groupby(result.steps["status"])]
    assert statuses == ["optimal", "on_device", "optimal"] and result.summary["violations"] == 0


@pytest.mark.slow
def test_a_foreseen_delay_is_planned_for(small):
    known, sudden = (jaxrail.run(small, "search", scenario=rough(foreseen=each), **MORNING) for each in (True, False))
    assert known.summary["violations"] == 0 and known.cost < sudden.cost


def test_the_audit_checks_the_rules_of_a_disrupted_day(small):
    days = seeded(Day.of(small, noise="none", scenario=rough(), **MORNING), 0, [19, 13])
    loops, imposed = closed_loops(small, Controller(name="timetable"), days), days.imposed()
    plan = loops.trace.applied.plan

    def broken(plan=plan, **changes):
        return {violation.constraint for violation in audit(small, loops.start, plan, imposed._replace(**changes))}

    assert broken() == set()
    assert broken(holds=1.01 * imposed.holds) == {"a held train's departure"}
    assert "(4b) departure before the next slot" in broken(holds=0.8 * imposed.holds)
    assert "fleet size" in broken(withdrawn=imposed.withdrawn + 5)
    assert "depot turnaround" in broken(plan._replace(departure_delay=plan.departure_delay * ~small.is_first))
    assert "running time" in broken(plan._replace(next_arrival_delay=plan.next_arrival_delay + 100))


@pytest.mark.slow
def test_random_delays_follow_their_figures_and_leave_the_passengers_alone(small):
    incidents = jaxrail.read_scenario(small, "incidents")
    described = [Day.of(small, scenario=each) for each in (incidents, None)]
    days = [seeded(described[0], seed, None) for seed in range(200)]
    minutes = np.concatenate([day.incidents.holds[day.incidents.holds > 0] for day in days]) / 60
    assert len(minutes) / 400 == pytest.approx(9.5, abs=0.5) and np.median(minutes) == pytest.approx(5.7, abs=0.25)
    assert (minutes >= 4).mean() == pytest.approx(0.72, abs=0.03) and 0.005 < (minutes >= 40).mean() < 0.02
    assert np.array_equal(days[7].arrived[:, :210], seeded(described[1], 7, None).arrived)
    assert np.array_equal(days[7].incidents.holds, seeded(described[0], 7, [22, 18]).incidents.holds)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '[[delays]]\nline = "Red"\nstation = "Market"\ndirection = "out"\nat = "21:00"\nminutes = 5',
            "outside the run",
        ),
        ('[[delays]]\nline = "Red"\nstation = "Markt"\ndirection = "out"\nat = "07:00"\nminutes = 5', "'Market'"),
        ('[[delays]]\nline = "Blue"\nstation = "Market"\ndirection = "out"\nat = "07:00"\nminutes = 5', "not on line"),
        ('[[delays]]\nline = "Red"\nstation = "Market"\ndirection = "up"\nat = "07:00"\nminutes = 5', "direction"),
        ('[[withdrawals]]\nline = "Red"\nunits = 15\nfrom = "07:00"\nto = "08:00"', "even the shortest trains need"),
        ('[[withdrawals]]\nline = "Red"\nunits = 1\nfrom = "21:00"\nto = "22:00"', "covers no dispatch"),
        ("[random_delays]\nper_line = [9, 2]", "lowest, highest"),
        ('name = "empty"', "a scenario needs"),
    ],
)
def test_a_bad_scenario_is_explained(small, tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.run(small, "timetable", scenario=jaxrail.read_scenario(small, tmp_path / "bad.toml"))


@pytest.mark.slow
def test_guided_follows_its_policy_on_a_disrupted_line_alone(small):
    day = {"scenario": scenario_of(delays=[DELAY | {"at": "07:01"}]), "start": "07:00", "end": "07:20"}
    policy, guided = (jaxrail.run(small, name, **day) for name in ("policy", "guided"))
    assert policy.delays["slot"].tolist() == [policy.steps["slot"][0]]
    same = np.isclose(departures(policy)[0], departures(guided)[0], atol=0.01)
    assert same[small.line == 0].all() and not same[small.line == 1].all()


@pytest.mark.slow
def test_an_incident_on_one_line_leaves_the_other_to_the_lp(small):
    network, controller = (
        changed(small, transfers={"share": 0}),
        jaxrail.Controller(name="timetable", timing="lp", solver="highs"),
    )
    held = scenario_of(delays=[{"line": "Red", "station": "Market", "direction": "out", "at": "06:30", "minutes": 25}])
    quiet, disrupted = (jaxrail.run(network, controller, scenario=each, end="07:20") for each in (None, held))
    felt = disrupted.steps.query("status == 'on_device'")["slot"]
    ours, theirs = (
        day.timetable.query("line == 'Blue' and slot in @felt", local_dict={"felt": felt}) for day in (disrupted, quiet)
    )
    assert len(felt) > 5 and disrupted.summary["violations"] == 0
    with_people = ours["boarded"] > 0
    assert (ours["departure"] - ours["scheduled"])[with_people].mean() > 100
    assert ours["departure"][with_people].to_numpy() == pytest.approx(
        theirs["departure"][with_people].to_numpy(), abs=0.01
    )
