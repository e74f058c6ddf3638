import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import MORNING

import jaxrail
from jaxrail import Action, Planner, Policy
from jaxrail.cli.controllers import chosen_controller


def dispatched(result):
    return result.timetable.query("platform == 0")["units"].tolist()


def greedy(seen):
    return Action(seen.longest, seen.waiting / 10)


def test_a_policy_gets_the_audit_and_the_same_day_from_python(small):
    def in_python(seen):
        return Action([int(units) for units in seen.longest], np.asarray(seen.waiting) / 10)

    compiled, stepped = (jaxrail.run(small, policy, **MORNING) for policy in (greedy, in_python))
    assert (compiled.summary["controller"], compiled.summary["compiled"]) == ("greedy", True)
    assert compiled.summary["notes"][0].startswith("greedy is compiled") and not stepped.summary["compiled"]
    assert "in_python cannot be compiled" in stepped.summary["notes"][0]
    assert compiled.summary["violations"] == stepped.summary["violations"] == 0 and max(dispatched(compiled)) == 4
    assert stepped.cost == pytest.approx(compiled.cost, rel=1e-5)


def test_a_policy_carries_its_memory(small):
    taking_turns = Policy(lambda seen, count: (Action(1 + count % 2, 0), count + 1), start=lambda seen: 0)
    assert dispatched(jaxrail.run(small, taking_turns, end="06:20")) == [1, 2, 1, 2, 1]


def test_compiling_freezes_neither_python_state_nor_old_weights(small):
    random, weights = np.random.default_rng(0), {"units": 1}
    with pytest.warns(UserWarning, match="draws random numbers"):
        drawn = jaxrail.run_many(
            small, lambda seen: Action(1, random.uniform(0, 9, 14)), [0], end="06:20", decisions=True
        )
    assert len(set(drawn["departure_delay"][0][:, 0])) == 5

    def weighted(seen):
        return Action(weights["units"], 0)

    assert set(dispatched(jaxrail.run(small, weighted, end="06:20"))) == {1}
    weights["units"] = 2
    assert set(dispatched(jaxrail.run(small, weighted, end="06:20"))) == {2}


@pytest.mark.parametrize(("timing", "arrays"), [("earliest", np), pytest.param("lp", jnp, marks=pytest.mark.slow)])
def test_a_planner_gets_the_fallbacks_line_by_line(small, timing, arrays):
    def propose(seen, previous):
        return 0 * arrays.asarray(previous) + arrays.array([1, 9])

    result = jaxrail.run(small, Planner(propose, timing), end="06:20")
    assert result.summary["sources"] == {"previous": 5} and result.summary["violations"] == 0
    assert result.timetable.query("platform in (0, 8)")["units"].tolist() == [1, 2] * 5
    assert result.summary["compiled"] == (arrays is jnp)


def test_a_search_day_replayed_through_the_shield_costs_the_same(small):
    day = jaxrail.run_many(small, "search", [3], decisions=True, **MORNING).iloc[0]
    units, delay = jnp.asarray(day["units"]), jnp.asarray(day["departure_delay"])
    again = jaxrail.run(small, lambda seen: Action(units[seen.slot - 30], delay[seen.slot - 30]), seed=3, **MORNING)
    assert again.cost == pytest.approx(day["cost"], rel=1e-6)
    assert again.timetable["left_behind"].sum() == pytest.approx(day["left_behind"].sum(), rel=1e-5)


@pytest.mark.slow
def test_compare_pairs_the_days(small, tmp_path):
    result = jaxrail.compare(small, ["timetable", "follow_load", "timetable"], 3, seed=5, **MORNING)
    assert list(result.table.index) == ["timetable", "follow_load", "timetable (3)"]
    assert result.table.loc["timetable (3)", ["gap_low", "gap_high"]].tolist() == [0, 0]
    cost = result.days.pivot(index="seed", columns="controller", values="cost")
    assert cost.loc[6, "timetable"] == pytest.approx(jaxrail.run(small, "timetable", seed=6, **MORNING).cost)
    gap = result.table.loc["follow_load", "gap_mean"]
    assert gap == pytest.approx(100 * (cost["follow_load"] / cost["timetable"] - 1).mean()) and gap < 0
    jaxrail.save_comparison(result, tmp_path)
    assert len(pd.read_csv(tmp_path / "days.csv")) == 9 and "follow_load" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("controller", "message"),
    [(3, "a controller is a name"), (lambda seen: 2, "Action"), (Planner(lambda seen, plan: plan[0]), "shape")],
)
def test_a_bad_controller_is_explained(small, controller, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.run(small, controller, end="06:20")


def test_compare_refuses_a_checkpoint_that_it_would_not_use(small, tiny_run, tmp_path):
    for checkpoint, message in ((tmp_path / "typo", "no checkpoint here"), (tiny_run, "add learned or hybrid")):
        with pytest.raises(jaxrail.InputError, match=message):
            jaxrail.compare(small, ["timetable", "policy"], ensemble=checkpoint)
    with pytest.raises(jaxrail.InputError, match="add policy or guided"):
        jaxrail.compare(small, ["search"], ensemble=jaxrail.shipped_policy())


def test_a_policy_that_seldom_explores_still_explores(small):
    random, calls = np.random.default_rng(1), []

    def explores(seen):
        calls.append(random.random() < 0.1)
        return Action(2 if calls[-1] else 1, 0)

    result = jaxrail.run(small, explores, **MORNING)
    assert not any(calls[:3]) and dispatched(result) == [1 + each for each in calls[-40:]] and any(calls)
    assert not result.summary["compiled"] and "random numbers" in result.summary["notes"][0]


def test_python_can_be_chosen_for_state_that_tracing_misses(small):
    calls = []

    def counts(seen):
        calls.append(None)
        return Action(1 + len(calls) // 4, 0)

    result = jaxrail.run(small, Policy(counts, in_python=True), end="06:20")
    assert dispatched(result) == [1, 1, 1, 2, 2] and "as asked" in result.summary["notes"][0]
    table = jaxrail.compare(small, ["timetable", Policy(counts, in_python=True)], 1, end="06:20").table
    assert table["compiled"].tolist() == [True, False]


@pytest.mark.parametrize(("own", "used"), [("", "lp"), (", 'earliest'", "earliest"), (", timing='device'", "device")])
def test_compares_timing_goes_only_to_a_planner_without_one(small, tmp_path, own, used):
    (tmp_path / "mine.py").write_text(
        f"import jaxrail\nplanner = jaxrail.Planner(lambda seen, previous: previous{own})"
    )
    text = f"{tmp_path / 'mine.py'}:planner"
    assert chosen_controller(small, text, None, planners_timing="lp", solver="highs")[0].timing_name == used
