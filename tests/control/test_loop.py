import jax
import numpy as np
import pytest
from support import MORNING, compilations, episode, mostly_slow, window_of

import jaxrail
from jaxrail import Controller
from jaxrail.control.loops.closed import closed_loops
from jaxrail.control.loops.compiled import compiled_loops
from jaxrail.sim.episodes import joined


@pytest.fixture(scope="module")
def timetable_cost(small):
    return jaxrail.run(small, "timetable", **MORNING).cost


@pytest.mark.parametrize(
    "settings",
    mostly_slow(
        [
            {},
            {"timing": "lp", "solver": "gurobi"},
            {"timing": "nlp", "solver": "highs"},
            {"name": "milp", "solver": "gurobi"},
            {"name": "minlp", "solver": "highs", "time_limit": 0.3},
            {"name": "learned", "timing": "lp", "rule": "first"},
            {"name": "hybrid"},
        ],
        1,
    ),
    ids=str,
)
def test_every_controller_beats_the_timetable_without_a_violation(small, tiny_run, timetable_cost, settings):
    result = jaxrail.run(small, Controller(**settings), ensemble=tiny_run, **MORNING)
    assert (result.summary["violations"], result.summary["steps"]) == (0, 40)
    assert result.cost < timetable_cost
    expected = {"learned": "member"}.get(result.summary["controller"], result.summary["controller"])
    assert (result.steps["source"] == expected).mean() > 0.9


def test_a_loop_compiles_once_whatever_the_seed_fleet_or_demand(small):
    first = jaxrail.run(small, **MORNING).cost
    with compilations() as compiled:
        other = jaxrail.run(small, seed=4, fleet=[22, 13], demand=jaxrail.synthetic_demand(small, 9), **MORNING).cost
        assert compiled == [] and other != first
        assert jaxrail.run(small, **MORNING).cost == first
        jax.jit(lambda value: value + 1)(0)
        assert compiled


@pytest.mark.slow
def test_batched_days_equal_single_ones(small, tiny_run):
    controller = Controller(name="learned", timing="earliest")
    table = jaxrail.run_many(small, controller, range(5), ensemble=tiny_run, **MORNING)
    single = [jaxrail.run(small, controller, seed=seed, ensemble=tiny_run, **MORNING).cost for seed in (0, 4)]
    assert table["cost"].iloc[[0, 4]].tolist() == pytest.approx(single, rel=1e-6)
    assert table["cost"].is_unique and not table["violations"].any()


def test_the_simulators_queues_equal_the_audits(small):
    day = episode(
        small,
        jaxrail.synthetic_demand(small),
        window_of(small, range(30, 70)),
        small.fleet,
        np.random.default_rng(0),
        forecast="expected",
    )
    loops = closed_loops(small, Controller(), day, teacher=Controller())
    assert loops.trace.labels.waiting == pytest.approx(loops.ledger.waiting, abs=0.05)
    assert not np.array_equal(day.arrived, day.forecast[:, :40])


def test_a_surge_costs_less_when_it_is_foreseen(small, tmp_path):
    costs = {}
    for foreseen in ("true", "false"):
        path = tmp_path / "surge.toml"
        path.write_text(f'[[surges]]\nline = "Red"\nfrom = "06:20"\nto = "06:50"\nfactor = 4\nforeseen = {foreseen}\n')
        result = jaxrail.run(small, scenario=jaxrail.read_scenario(small, path), forecast="expected", **MORNING)
        costs[foreseen] = result.cost
        assert result.summary["violations"] == 0
    assert costs["true"] < costs["false"]


def test_a_day_with_no_passengers_runs_the_shortest_trains(small):
    result = jaxrail.run(small, demand=jaxrail.synthetic_demand(small).varied(0, 0), **MORNING)
    assert result.summary["left_behind"] == 0
    assert set(result.timetable.query("platform == 0")["units"]) == {1}


@pytest.mark.parametrize("name", ["search", "hybrid"])
@pytest.mark.slow
def test_the_closed_loop_lowers_for_cuda(small, tiny_run, name):
    demand, predictor = jaxrail.synthetic_demand(small), jaxrail.load_ensemble(small, tiny_run).predictor
    days = joined(
        [
            episode(small, demand, window_of(small, range(30, 34)), small.fleet, np.random.default_rng(seed))
            for seed in (0, 1)
        ]
    )
    exported = jax.export.export(compiled_loops, platforms=["cuda"])(
        small, Controller(name=name), None, (predictor, None), days
    )
    assert exported.platforms == ("cuda",) and "stablehlo.while" in exported.mlir_module()
