import json
from types import SimpleNamespace

import pytest

import jaxrail
from jaxrail.jobs.crew import Crew
from jaxrail.learn.ensemble.dataset import load_dataset
from jaxrail.optimize import licence
from jaxrail.stages.solvers import with_settled_solvers

CONFIG = """
network = "small"
labels = [{ episodes = 2, minutes = 4, episodes_per_shard = 1, teacher = "milp" }]
"""


@pytest.mark.slow
def test_an_arrays_jobs_keep_to_the_solver_that_the_first_one_chose(tmp_path, monkeypatch):
    (tmp_path / "config.toml").write_text(CONFIG)
    for job, licensed in enumerate([False, True]):
        monkeypatch.setattr(licence, "has_full_licence", lambda licensed=licensed: licensed)
        jaxrail.Pipeline(tmp_path / "config.toml", tmp_path / "out", shard=f"{job}/2").label()
    assert [receipt["solver"] for receipt in load_dataset(tmp_path / "out" / "dataset").receipts] == ["highs"] * 2


def test_the_workers_are_asked_and_only_where_a_solver_is_left_open(tmp_path):
    crew = Crew(SimpleNamespace(run=lambda tasks, uses_solver: [(0, "gurobi")]))
    plain, named = jaxrail.Controller(), jaxrail.Controller(name="milp", solver="highs")
    assert with_settled_solvers(tmp_path, crew, plain, named) == ([plain, named], ["Solver: HiGHS"])
    assert not (tmp_path / "solver.json").exists()
    [settled], notes = with_settled_solvers(tmp_path, crew, jaxrail.Controller(timing="lp"))
    assert (settled.solver, notes) == ("gurobi", ["Solver: Gurobi"])

    (tmp_path / "solver.json").write_text(json.dumps({"auto": "cplex"}))
    with pytest.raises(jaxrail.InputError, match=r"solver\.json: this should be"):
        with_settled_solvers(tmp_path, crew, jaxrail.Controller(timing="lp"))
