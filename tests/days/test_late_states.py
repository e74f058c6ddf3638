import numpy as np
import pytest
from support import changed, mostly_slow, scenario_of, whole_trains

import jaxrail
from jaxrail import Controller, InputError
from jaxrail.days.sampling import seeded
from jaxrail.sim.audit.constraints import Imposed, audit
from jaxrail.sim.day import Day
from jaxrail.sim.rules.timing import settled_arrival_delays
from jaxrail.sim.state import Plan

HOURS = {"noise": "none", "start": "07:00", "end": "09:00"}
SEARCH = Controller(name="search", timing="earliest")
HELD = scenario_of(delays=[{"line": "Red", "station": "Market", "direction": "back", "at": "07:20", "minutes": 30}])


def on_time(network):
    none = np.zeros((network.event_memory, network.platforms))
    return {
        "slot": 50,
        "fleet": network.fleet,
        "waiting": none[0],
        "dispatched": np.full((10, 2), 2),
        "departure_delay": none.copy(),
        "next_arrival_delay": none.copy(),
        "boarded": none,
        "arrivals": jaxrail.synthetic_demand(network).expected_arrivals(network, 60)[50:],
    }


CASES = {
    "search": (lambda small: small, SEARCH),
    "milp": (lambda small: small, Controller(name="milp", solver="highs", time_limit=2)),
    "riding": (lambda small: changed(small, passengers={"model": "riding"}), "policy"),
    "whole trains": (lambda small: whole_trains(small, [3, 3]), SEARCH),
}


@pytest.mark.parametrize("case", mostly_slow(CASES, 0))
def test_a_plan_from_a_late_state_carries_the_real_day_on_legally(small, case):
    """The whole day is audited, with the true hold, however little of its history the state has."""
    network, controller = CASES[case][0](small), CASES[case][1]
    day = jaxrail.run_many(network, "follow_load", [0], scenario=HELD, decisions=True, **HOURS).iloc[0]
    episode = seeded(Day.of(network, scenario=HELD, **HOURS), 0).pick(0)
    trips = jaxrail.synthetic_demand(network) if network.riding else None
    for step, rows in [(6, 6), (9, network.event_memory), (13, 13)]:
        units, delay = day["units"][:step], day["departure_delay"][:step]
        state = on_time(network) | {
            "dispatched": np.concatenate([episode.start.dispatched, units]),
            "departure_delay": delay[-rows:],
            "waiting": day["waiting"][step],
        }
        result = jaxrail.plan(network, state, controller, trips=trips)
        assert result.message is None and result.departure_delay.max() > 2 * network.headway and result.cost > 0
        units, delay = np.concatenate([units, result.units]), np.concatenate([delay, result.departure_delay])
        start, whole = settled_arrival_delays(network, episode.start, Plan(units, delay, delay))
        assert audit(network, start, whole, Imposed(episode.imposed().holds[: len(units)], 0 * units)) == []


@pytest.mark.slow
def test_a_train_that_is_stuck_between_stations_leaves_the_next_one_late(small):
    state = on_time(small)
    state["next_arrival_delay"][-1, 0] = 1200
    result = jaxrail.plan("small", state, SEARCH)
    assert (
        result.departure_delay[:2, 1].tolist() == pytest.approx([1170, 1080])
        and result.departure_delay[:, 8:].max() < 240
    )


def test_given_lengths_are_timed_or_refused(small):
    state = on_time(small)
    state["departure_delay"][-1, 7] = 1500
    short = jaxrail.plan(small, state, SEARCH, units=np.ones((10, 2)))
    assert (short.units == 1).all() and short.departure_delay[0, 7] == pytest.approx(1410)
    long = jaxrail.plan(small, state, SEARCH, units=np.full((10, 2), 4))
    assert long.status == "infeasible" and "not 4" in long.message
    with pytest.raises(InputError, match="line Red is over a headway late"):
        jaxrail.feasible(small, state, np.ones((1, 10, 2)))


def test_a_dict_is_checked_as_a_file_is(small):
    assert jaxrail.load_state("small", on_time(small)).dispatched.shape == (small.dispatch_memory, 2)
    overtaken = on_time(small)
    overtaken["departure_delay"][-2, 7] = 1500
    for state, message in [
        ({}, "state: slot: this is required"),
        (3, "a state is a dict"),
        (on_time(small) | {"waiting": np.full(14, np.nan)}, "waiting number 1: should be a finite"),
        (on_time(small) | {"waiting": -1.0 * small.has_section}, "unless the last train there is over a headway late"),
        (overtaken, r"leaves platform 7 \(Depot\) before the train ahead"),
    ]:
        with pytest.raises(InputError, match=message):
            jaxrail.plan(small, state)
