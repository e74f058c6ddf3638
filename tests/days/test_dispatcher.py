import json
import pickle

import jax
import numpy as np
import pytest
from support import changed, compilations, mostly_slow, scenario_of, whole_trains

import jaxrail
from jaxrail import Action, Controller, Dispatcher, InputError, Planner, Policy
from jaxrail.days.sampling import seeded
from jaxrail.network.spec import NetworkSpec
from jaxrail.sim.audit.constraints import Imposed, audit
from jaxrail.sim.day import Day
from jaxrail.sim.rules.timing import settled_arrival_delays
from jaxrail.sim.state import Plan

HOURS = {"start": "07:00", "end": "09:00"}
# Each becomes known just before the step that it is listed under.
NEWS = {
    4: {"delays": [{"line": "Red", "station": "Depot", "direction": "out", "at": "07:20", "minutes": 25}]},
    9: {"withdrawals": [{"line": "Blue", "units": 3, "from": "07:40", "to": "08:20"}]},
    14: {"delays": [{"line": "Blue", "station": "Airport", "direction": "out", "at": "08:00", "minutes": 7}]},
}
SCENARIO = scenario_of(delays=NEWS[4]["delays"] + NEWS[14]["delays"], **NEWS[9])


def coin_tosser(seen, key):
    key, toss = jax.random.split(key)
    return Action(jax.random.randint(toss, (2,), 1, 5), seen.waiting / 5), key


def longest_in_numpy(seen, previous):
    return np.broadcast_to(np.asarray(seen.longest), previous.shape)


TOSSER = Policy(coin_tosser, lambda seen: jax.random.key(0))


def driven(dispatcher, steps, told=lambda step: {}):
    actions = []
    for step in steps:
        dispatcher.report(**NEWS.get(step, {}))
        actions.append(dispatcher.decide())
        dispatcher.observe(**told(step))
    return Action(*map(np.array, zip(*actions, strict=True)))


def live_and_simulated(network, controller, noise="none", ensemble=None):
    """The dispatcher starts where the simulated day does, and is told that day's delays, queues and loads."""
    day = {"scenario": SCENARIO, "noise": noise, "forecast": "expected", "ensemble": ensemble, **HOURS}
    result = jaxrail.run(network, controller, **day)
    ran = jaxrail.run_many(network, controller, [0], decisions=True, **day).iloc[0]
    start = seeded(Day.of(network, noise=noise, **HOURS), 0).pick(0).start
    dispatcher = Dispatcher(network, controller, state=start, end=HOURS["end"], ensemble=ensemble)

    def told(step):
        readings = {"departure_delay": ran["departure_delay"][step], "waiting": [*ran["waiting"], None][step + 1]}
        if noise == "poisson":
            readings["load"] = result.timetable["load"].to_numpy().reshape(30, -1)[step]
        return readings

    live = driven(dispatcher, range(30), told)
    assert dispatcher.done and ran["departure_delay"].max() >= 1500
    return live, Action(ran["units"], ran["departure_delay"])


CASES = {
    "a policy with a memory": (lambda small: small, TOSSER),
    "a planner": (lambda small: small, Controller(name="search", timing="earliest")),
    "from Python": (lambda small: small, Policy(lambda seen: Action(seen.longest, 30.0), in_python=True)),
    "a planner from Python": (lambda small: small, Planner(longest_in_numpy, timing="earliest")),
    "policy timing": (lambda small: small, Controller(name="search", timing="policy")),
    "riding": (lambda small: changed(small, passengers={"model": "riding"}), "policy"),
    "whole trains": (lambda small: whole_trains(small, [3, 3], spare=8), Controller(name="search", timing="earliest")),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_fed_a_day_with_incidents_it_makes_the_decisions_of_run(small, case):
    live, simulated = live_and_simulated(CASES[case][0](small), CASES[case][1])
    np.testing.assert_array_equal(live.units, simulated.units)
    np.testing.assert_allclose(live.delay, simulated.delay, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "timing"), [("learned", "earliest"), ("learned", "policy"), ("hybrid", "earliest")])
def test_an_ensemble_makes_the_decisions_of_run(small, tiny_run, name, timing):
    live, simulated = live_and_simulated(small, Controller(name=name, timing=timing), ensemble=tiny_run)
    np.testing.assert_array_equal(live.units, simulated.units)
    np.testing.assert_allclose(live.delay, simulated.delay, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("from_a_state", [False, True])
def test_lines_of_different_headways_get_the_decisions_and_times_of_run(small, from_a_state):
    lines = [line | {"headway": each} for line, each in zip(small.spec.model_dump()["lines"], (200, 450), strict=True)]
    spec = small.spec.model_dump() | {"lines": lines, "transfers": {"share": 0}}
    network = jaxrail.Network(NetworkSpec.model_validate(spec))
    day = {"scenario": scenario_of(**NEWS[4]), "noise": "none", "forecast": "expected", **HOURS}
    ran = jaxrail.run_many(network, TOSSER, [0], decisions=True, **day).iloc[0]
    expected = Day.of(network, noise="none", **HOURS)
    start = {"state": seeded(expected, 0).pick(0).start} if from_a_state else {"start": HOURS["start"]}
    dispatcher = Dispatcher(network, TOSSER, end=HOURS["end"], **start)
    for step, scheduled in enumerate(expected.window.scheduled(network)):
        np.testing.assert_allclose(dispatcher.scheduled, scheduled)
        if ran["departure_delay"][step].max() >= 1500:
            dispatcher.report(**NEWS[4])
        action = dispatcher.decide()
        np.testing.assert_array_equal(action.units, ran["units"][step])
        np.testing.assert_allclose(action.delay, ran["departure_delay"][step], atol=0.02)
        dispatcher.observe()
    assert dispatcher.done and ran["departure_delay"].max() >= 1500


def test_counts_bring_it_into_step_with_a_sampled_day(small):
    live, simulated = live_and_simulated(small, TOSSER, "poisson")
    np.testing.assert_allclose(live.delay, simulated.delay, atol=0.02)
    assert np.abs(driven(Dispatcher(small, TOSSER, **HOURS), range(30)).delay - simulated.delay).max() > 1


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["guided", Controller(name="search", timing="lp", solver="highs")], ids=str)
def test_where_the_descent_takes_part_the_lengths_are_those_of_run(small, controller):
    """The descent grows a difference in the last bit into seconds, so only most delays agree."""
    live, simulated = live_and_simulated(small, controller)
    np.testing.assert_array_equal(live.units, simulated.units)
    assert (np.abs(live.delay - simulated.delay) < 1).mean() > 0.9


@pytest.mark.parametrize("minutes", mostly_slow([40, 200], 1))
def test_delays_that_nobody_announced_leave_every_later_decision_legal(small, minutes):
    """One train is held for long and others for a little, and only those departures are reported."""
    hours = {"start": "07:00", "end": "13:00"}
    dispatcher = Dispatcher(small, Controller(name="search", timing="earliest"), **hours)
    random, holds, moves = np.random.default_rng(1), np.zeros((90, small.platforms)), []
    for step in range(90):
        action, reported = dispatcher.decide(), np.full(small.platforms, np.nan)
        platform = 2 if step == 5 else random.integers(small.platforms)
        reported[platform] = holds[step, platform] = action.delay[platform] + (60 * minutes if step == 5 else 100)
        dispatcher.observe(departure_delay=reported)
        moves.append((action.units, dispatcher._position.moment.state.departure_delay[-1]))
        assert (moves[-1][1] >= action.delay).all() and moves[-1][1][platform] == pytest.approx(reported[platform])
    units, delay = map(np.array, zip(*moves, strict=True))
    start = seeded(Day.of(small, noise="none", **hours), 0).pick(0).start
    start, plan = settled_arrival_delays(small, start, Plan(units, delay, delay))
    assert audit(small, start, plan, Imposed(holds, 0 * units)) == []
    assert delay[6, 2] > 60 * minutes - small.headway and delay[-1].max() < 0.8 * 60 * minutes


@pytest.mark.parametrize("after_deciding", [False, True])
def test_a_restored_dispatcher_carries_on_alike_and_news_compiles_nothing(small, tmp_path, after_deciding):
    first, restored = (Dispatcher(small, TOSSER, **HOURS) for _ in range(2))
    driven(first, range(11), lambda step: {"departure_delay": [np.nan] * 13 + [300]})
    if after_deciding:
        first.decide()
    first.save(tmp_path / "day.json")
    restored.restore(tmp_path / "day.json")
    with compilations() as compiled:
        expected = driven(first, range(11, 30))
    assert compiled == []
    np.testing.assert_equal(driven(restored, range(11, 30)), expected)


def test_news_changes_a_decision_that_is_still_open_and_a_repeat_does_not(small):
    dispatcher = Dispatcher(small, "follow_load", start="07:16")
    before = dispatcher.decide()
    assert dispatcher.scheduled[0] == 7 * 3600 + 20 * 60 and before.delay[0] == 0
    dispatcher.report(**NEWS[4])
    assert dispatcher.decide().delay[0] == 1500
    dispatcher.observe(units=[1, np.nan])
    dispatcher.report(**NEWS[4])
    copy = pickle.loads(pickle.dumps(dispatcher))
    assert copy._position.moment.state.dispatched[-1].tolist() == [1, before.units[1]] != before.units.tolist()
    assert copy.decide().delay[0] == dispatcher.decide().delay[0] == 1500 - 90
    calm = dispatcher.decide().units
    dispatcher.report(surges={"line": "Blue", "from": "07:00", "to": "08:00", "factor": 0})
    assert dispatcher.decide().units.tolist() == [calm[0], 1] != calm.tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda it: it.observe(departure_delay=[0, 0]), "departure_delay needs 14 numbers, one for each platform"),
        (lambda it: it.observe(waiting=[-1] * 14), "waiting is -1 at platform 0"),
        (lambda it: it.observe(units=[2, 5]), "units is 5 at line 1"),
        (lambda it: it.observe(departure_delay=[np.inf] * 14), "between -240 and 43200"),
        (lambda it: it.report(delays=[NEWS[4]["delays"][0] | {"station": "Deport"}]), "delays number 1.*Depot"),
        (lambda it: it.report(delays=[NEWS[4]["delays"][0] | {"at": "07:04"}]), "observed already"),
        (lambda it: it.report(withdrawals=[NEWS[9]["withdrawals"][0] | {"units": 15}]), "leaves too few"),
    ],
)
def test_bad_readings_are_refused_and_change_nothing(small, call, message):
    dispatchers = [Dispatcher(small, TOSSER, **HOURS) for _ in range(2)]
    for each in dispatchers:
        driven(each, range(1)), each.decide()
    with pytest.raises(InputError, match=message):
        call(dispatchers[0])
    np.testing.assert_equal(*(driven(each, range(1, 12)) for each in dispatchers))


def test_calls_out_of_turn_and_foreign_files_are_refused(small, tmp_path):
    dispatcher, path = Dispatcher(small, TOSSER, **HOURS), tmp_path / "day.json"
    with pytest.raises(InputError, match="call decide first"):
        dispatcher.observe()
    driven(dispatcher, range(30))
    with pytest.raises(InputError, match="reached its end"):
        dispatcher.decide()
    dispatcher.save(path)
    with pytest.raises(InputError, match="saved with another fleet"):
        Dispatcher(small, TOSSER, fleet=[20, 16], **HOURS).restore(path)
    content = json.loads(path.read_text())
    content["arrays"][".moment.state.waiting"].pop()
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"waiting needs numbers of the shape \(14,\)"):
        dispatcher.restore(path)
    assert dispatcher.done
