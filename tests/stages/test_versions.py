import dataclasses
import json
import shutil

import pytest
from support import MORNING, mostly_slow

import jaxrail
from jaxrail.cli import console
from jaxrail.control import catalogue
from jaxrail.control.versions import version_of

# If a cost here moves, that controller or its timing decides differently: raise its version along with the figure.
BEHAVIOUR = {
    "search 1, device timing 1": 7823.27,
    "timetable 1, earliest timing 1": 16156.36,
    "policy 1, own timing 1": 7539.53,
    "guided 1, device timing 1": 7404.95,
    "follow_load 1, own timing 1": 8459.24,
    "follow_load 1, policy timing 1": 7717.70,
    "milp 1, search 1, lp timing 2": 7774.09,
}


@pytest.mark.parametrize("version", mostly_slow(BEHAVIOUR, 1))
def test_a_version_stands_for_one_behaviour(small, version):
    timing = "policy" if "policy timing" in version else None
    controller = jaxrail.Controller(name=version.split()[0], timing=timing, solver="highs", time_limit=100, gap=0)
    assert version_of(controller) == version
    assert jaxrail.run(small, controller, noise="none", **MORNING).cost == pytest.approx(BEHAVIOUR[version], rel=5e-4)


@pytest.fixture
def copy(tiny_run, tmp_path):
    return shutil.copytree(tiny_run, tmp_path / "out")


@pytest.fixture
def newer_search(monkeypatch):
    monkeypatch.setitem(catalogue.BUILT_IN, "search", dataclasses.replace(catalogue.BUILT_IN["search"], version=99))


def test_finished_work_opens_under_another_version_and_unfinished_work_is_refused(tiny_config, copy, newer_search):
    pipeline = jaxrail.Pipeline(tiny_config, copy)
    assert pipeline.label() == jaxrail.load_dataset(copy / "dataset").labels and pipeline.evaluate() is not None
    (copy / "dataset" / "round1-00003.json").unlink()
    with pytest.raises(jaxrail.InputError, match=r"round 1 was begun with version 'search 1, .* has 'search 99"):
        pipeline.label()


def test_work_with_no_recorded_version_goes_on_with_a_note(tiny_config, copy, capsys):
    for name in ("versions.json", "round1-00003.json"):
        (copy / "dataset" / name).unlink()
    assert jaxrail.Pipeline(tiny_config, copy, watcher=console).label()
    assert "recorded no version" in " ".join(capsys.readouterr().err.split())
    assert json.loads((copy / "dataset" / "versions.json").read_text()) == {"round 1": "search 1, device timing 1"}
