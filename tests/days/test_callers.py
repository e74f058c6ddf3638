"""What a caller meets in Python: arguments, errors, warnings and what a notebook shows."""

import dataclasses
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from jaxrail import Action, InputError, Planner, Policy
from jaxrail.control.own import own_controller
from jaxrail.days import notebooks

SHORT = {"end": "06:20"}


@pytest.fixture(scope="module")
def result():
    return jaxrail.run("small", "timetable", start=6, **SHORT)


@dataclasses.dataclass
class Constant:
    units: np.ndarray

    def __call__(self, seen):
        return Action(self.units, 0.0)


def nan_after_two(seen):
    return Action(jnp.where(seen.slot > 31, jnp.nan, jnp.array([9.0, 1.2])), jnp.zeros(14).at[3].set(-5))


def test_a_callable_dataclass_is_a_policy_and_its_changes_count(small):
    policy = Constant(np.array([1, 3]))
    for units in ([1, 3], [3, 1]):
        policy.units = np.array(units)
        day = jaxrail.run_many(small, policy, [0], decisions=True, **SHORT).iloc[0]
        assert day["compiled"] and day["units"][0].tolist() == units and day["shielded_steps"] == 0


@pytest.mark.parametrize("in_python", [False, True])
def test_the_shields_work_is_counted_and_nan_is_noted(small, in_python):
    policy = Policy(nan_after_two, in_python=in_python)
    day = jaxrail.run(small, policy, **SHORT)
    counts = {"shielded_steps": 5, "shielded_lengths": 2 + 3 * 2, "shielded_delays": 5, "nan_steps": 3}
    assert counts.items() <= day.summary.items() and day.steps["shielded_lengths"].tolist() == [1, 1, 2, 2, 2]
    assert any("returned NaN in 3 of 5 steps" in note for note in day.summary["notes"])
    with pytest.warns(UserWarning, match="nan_after_two returned NaN in 3 of 5 steps"):
        table = jaxrail.compare(small, ["timetable", policy], 1, **SHORT).table
    assert table[list(counts)].to_numpy().tolist() == [[0] * 4, list(counts.values())]


@pytest.mark.slow
def test_nan_is_noted_under_a_timing_method_too(small):
    summary = jaxrail.run(small, own_controller(nan_after_two, timing="earliest"), **SHORT).summary
    assert (summary["nan_steps"], summary["shielded_delays"]) == (3, 0)


def test_a_numpy_policy_cannot_be_rolled_out_for_a_timing(small):
    with pytest.raises(InputError, match="leave out the timing device"):
        jaxrail.run(small, own_controller(lambda seen: Action(np.array(seen.longest), 0), timing="device"), **SHORT)


def test_a_planner_from_python_raises_its_own_errors_and_then_runs_again(small):
    answers = []

    def planner(seen, previous):
        return answers[0](previous) if seen.slot > 31 else previous

    for answer, error, message in [
        (lambda previous: previous[0], InputError, r"shape \(10, 2\), not \(2,\)"),
        (lambda previous: "long", InputError, "got str"),
        (lambda previous: {}["mine"], KeyError, "mine"),
    ]:
        answers[:] = [answer]
        with pytest.raises(error, match=message):
            jaxrail.run(small, Planner(planner, timing="earliest", in_python=True), **SHORT)
    answers[:] = [lambda previous: np.nan * previous]
    assert (
        jaxrail.run(small, Planner(planner, timing="earliest", in_python=True), **SHORT).summary["fallback_steps"] == 3
    )


def test_one_fleet_serves_every_day(small):
    table = jaxrail.compare("small", ["follow_load"], 1, fleet=[16, 13], start="08:00", end="08:20").table
    costs = [
        jaxrail.run(small, "follow_load", fleet=fleet, start="08:00", end="08:20").cost for fleet in ([16, 13], None)
    ]
    assert table["cost"].iloc[0] == costs[0] != costs[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxrail.run(None), "the network is a name"),
        (lambda: jaxrail.run("small", start=25200), "start is a clock time"),
        (lambda: jaxrail.run("small", seed="one"), "a seed is a whole number"),
        (lambda: jaxrail.run("small", ensemble=3), "ensemble is a checkpoint's folder"),
        (lambda: jaxrail.run_many("small", "search", 8), r"such as range\(8\)"),
        (lambda: jaxrail.compare("small", ["search"], 0.5), "days is a whole number"),
        (lambda: jaxrail.compare("small", 3), "as a list"),
        (lambda: jaxrail.compare("small", ["search"], 1, fleet=[19, 16], fleets=[[19, 16]]), "not both"),
    ],
)
def test_arguments_of_the_wrong_kind_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_notebook_shows_a_table_and_the_plots(small, result):
    comparison = jaxrail.compare(small, {"<mine>": "timetable"}, 1, **SHORT)
    assert f"<td>{result.cost:,.2f}</td>" in result._repr_html_() and result.summary["from"] == "06:00"
    assert "<td>&lt;mine&gt;</td>" in comparison._repr_html_()
    assert {"units-in-service", "time-distance-2"} <= result.plots().keys()
    assert comparison.plots()._repr_html_().count("<img") == 1


def test_no_repr_outgrows_a_screen(beijing, result):
    env = jaxrail.Env(beijing, **SHORT)
    shapes = jax.eval_shape(env.reset, jax.random.key(0))
    state, timestep = jax.tree.map(lambda each: np.full(each.shape, 1 / 3, each.dtype), shapes)
    things = [
        env,
        state,
        timestep,
        state.moment.state,
        result,
        jaxrail.synthetic_demand(beijing),
        jaxrail.shipped_policy(),
    ]
    assert max(len(repr(thing)) for thing in things) < 2000
    assert "waiting=<float32[96]>" in repr(timestep)


def test_a_long_call_shows_progress_only_at_a_prompt(monkeypatch, capsys):
    def shown(progress):
        with notebooks.progress_shown(progress, "search", 10) as advance:
            advance(4)
            time.sleep(0.2)
        return capsys.readouterr().err

    monkeypatch.setattr(notebooks, "_QUIET_SECONDS", 0)
    assert shown(notebooks.default_progress) == ""
    monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    assert "search: 4 of 10 steps" in shown(notebooks.default_progress) and shown(None) == ""


def test_a_python_caller_is_told_of_overwrite(result, tmp_path):
    (tmp_path / "summary.json").touch()
    with pytest.raises(InputError, match=r"choose another folder, or pass overwrite=True$"):
        jaxrail.save_run(result, tmp_path)
