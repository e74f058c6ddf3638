"""Every controller on a metro of whole trains. The audit judges each step."""

import numpy as np
import pytest
from support import TINY_CONFIG, changed, scenario_of, whole_trains

import jaxrail
from jaxrail.gym import MetroEnv
from jaxrail.network.spec import NetworkSpec

WINDOW = {"start": "06:00", "end": "12:00"}
METRO = """
[timetable]
horizon = 10
[trains]
capacity = 1200
min_units = 0
max_units = 1
regular_units = 1
[passengers]
model = "riding"
[[lines]]
name = "Red"
stations = ["Depot", "Market", "Cross", "Harbour"]
lengths = [1800, 2600, 1400]
fleet = 5
longest_gap = 770
"""


@pytest.fixture(scope="module")
def metro(small):
    """Fleets of 4 and 4, for round trips of 6 and 5 slots."""
    riding = changed(small, passengers={"model": "riding"}, trains={"capacity": 1200})
    spec = whole_trains(riding, [3.2, 2]).spec.model_dump()
    for line in spec["lines"]:
        line["fleet"] = 4
    return jaxrail.Network(NetworkSpec.model_validate(spec))


def clean(result):
    assert (result.summary["violations"], result.summary["fallback_steps"]) == (0, 0)
    assert set(result.timetable["units"]) == {1}
    return result


@pytest.mark.slow
def test_the_search_runs_fewer_trains_than_the_plain_timetable_for_less(metro):
    plain, searched = (clean(jaxrail.run(metro, name, **WINDOW)) for name in ("timetable", "search"))
    assert plain.cost == pytest.approx(searched.summary["plain_timetable"]["cost"])
    assert searched.cost < 0.95 * plain.cost and len(searched.timetable) < len(plain.timetable)


@pytest.mark.slow
def test_the_rules_thin_the_trains_out_and_even_their_gaps(metro):
    plain, by_load, even = (
        clean(jaxrail.run(metro, name, **WINDOW)) for name in ("timetable", "follow_load", "even_headways")
    )
    assert len(by_load.timetable) < len(plain.timetable) == len(even.timetable)
    assert even.summary["cost_by_term"]["waiting"] < plain.summary["cost_by_term"]["waiting"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["search", "guided"])
def test_a_delay_holds_a_train_whichever_slot_it_falls_on(metro, name):
    delays = [
        {"line": "Red", "station": station, "direction": "out", "at": at, "minutes": minutes}
        for station, at, minutes in (("Depot", "07:00", 21), ("Market", "10:00", 22), ("Market", "11:04", 23))
    ]
    withdrawals = [{"line": "Blue", "units": 1, "from": "08:00", "to": "09:00"}]
    result = jaxrail.run(metro, name, scenario=scenario_of(delays=delays, withdrawals=withdrawals), **WINDOW)
    assert result.summary["violations"] == 0
    trains = result.timetable
    late = (trains["departure"] - trains["scheduled"]).round(2).groupby(trains["station"])
    assert late.max()["Depot"] >= 21 * 60 and late.max()["Market"] >= 23 * 60


def test_a_withdrawal_must_leave_the_trains_that_keep_the_gap(metro):
    scenario = scenario_of(withdrawals=[{"line": "Blue", "units": 2, "from": "08:00", "to": "09:00"}])
    with pytest.raises(jaxrail.InputError, match=r"2 of the 4 units of line Blue.*its longest_gap needs 3"):
        jaxrail.Env(metro, scenario=scenario)


@pytest.mark.slow
def test_the_milp_keeps_the_gap_in_closed_loop(metro):
    milp = clean(jaxrail.run(metro, jaxrail.Controller(name="milp", solver="highs"), start="05:00", end="05:40"))
    assert milp.summary["sources"] == {"milp": 10} and milp.cost < milp.summary["plain_timetable"]["cost"]


@pytest.mark.slow
def test_a_lines_plain_timetable_does_not_depend_on_the_other_lines(metro):
    spec = metro.spec.model_dump()
    spec["lines"][1].update(headway=310, longest_gap=900, fleet=3)
    both, alone = (
        jaxrail.run(jaxrail.Network(NetworkSpec.model_validate(spec | {"lines": lines})), "timetable", **WINDOW)
        for lines in (spec["lines"], spec["lines"][1:])
    )
    blue = both.timetable[both.timetable["line"] == "Blue"]
    assert blue["departure"].tolist() == alone.timetable["departure"].tolist()


@pytest.mark.slow
def test_an_agent_that_sends_nothing_still_gets_the_trains_that_are_due(metro):
    env = MetroEnv(network=metro)
    seen, sent = env.reset(seed=0)[0], []
    for _ in range(12):
        due = seen["shortest"]
        seen, *_, applied = env.step(-np.ones(env.action_space.shape))
        assert np.array_equal(applied["units"], due)
        sent.append(due)
    assert np.sum(sent, axis=0).tolist() == [4, 6]


@pytest.mark.slow
def test_the_lstm_learns_whether_a_train_runs(tmp_path):
    (tmp_path / "metro.toml").write_text(METRO)
    (tmp_path / "config.toml").write_text(TINY_CONFIG.replace('"small"', '"metro.toml"'))
    jaxrail.Pipeline(tmp_path / "config.toml", tmp_path / "out").run()
    network = jaxrail.load_network(tmp_path / "metro.toml")
    learned = clean(jaxrail.run(network, "learned", ensemble=tmp_path / "out", **WINDOW))
    assert len(learned.timetable) < len(jaxrail.run(network, "timetable", **WINDOW).timetable)
