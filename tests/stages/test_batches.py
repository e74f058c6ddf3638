"""What an accelerator would be sent, by calls and shapes. The backend's name is mocked, and a CPU does the work."""

import json
import threading
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from flax import linen as nn
from support import command

import jaxrail
from jaxrail import Controller
from jaxrail.control.loops import compiled as compiled_loop
from jaxrail.days.defaults import Entrant
from jaxrail.jobs.crew import Crew
from jaxrail.learn.ensemble.dataset import load_dataset
from jaxrail.learn.ensemble.members import Hyperparameters, Member, OwnHyperparameters
from jaxrail.learn.ensemble.reduction import FeatureMap, Reduction, raw_features
from jaxrail.learn.policy.layers import TrainedPolicy, new_weights
from jaxrail.sim import batch
from jaxrail.sim.batch import prepared_ahead
from jaxrail.stages.batches import bundles, rows_by_file
from jaxrail.stages.config import Days
from jaxrail.stages.sampling import EpisodeSource
from jaxrail.stages.scores import score

LABELS = 'network = "small"\nlabels = [{ episodes = 7, minutes = 12, episodes_per_shard = 2 }]'


class Linear(nn.Module):
    outputs: tuple[int, int, int]

    @nn.compact
    def __call__(self, features):
        return nn.DenseGeneral(self.outputs)(features)


@pytest.fixture
def calls(monkeypatch):
    """The shape of each call's result, less the steps: (episodes,) or (episodes, members)."""
    shapes = []

    def counted(function, *arguments, **options):
        def run(chunk):
            trace = function(chunk)
            shapes.append(trace.status.shape[:-1])
            return trace

        return batch.in_chunks(run, *arguments, **options)

    monkeypatch.setattr(compiled_loop, "in_chunks", counted)
    return shapes


def accelerate(monkeypatch, factor):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(batch, "_ACCELERATOR_FACTOR", factor)


def labelled(folder, name, **options):
    (folder / "config.toml").write_text(LABELS)
    return jaxrail.Pipeline(folder / "config.toml", folder / name, **options).label()


def assert_same_shards(ours, theirs):
    for mine, expected in zip(*(load_dataset(out / "dataset").shards() for out in (ours, theirs)), strict=True):
        for name, values in mine._asdict().items():
            assert values.dtype == getattr(expected, name).dtype
            if name == "waiting":
                np.testing.assert_allclose(values, expected.waiting, rtol=1e-4, atol=1e-2)
            else:
                np.testing.assert_array_equal(values, getattr(expected, name))


@pytest.mark.slow
def test_the_device_sets_the_batch_and_the_shards_stay_the_same(tmp_path, monkeypatch, calls):
    assert labelled(tmp_path, "cpu") == 21
    assert calls == [(1,)] * 7
    calls.clear()
    accelerate(monkeypatch, 3)
    labelled(tmp_path, "gpu")
    assert calls == [(3,), (3,), (1,)]
    assert_same_shards(tmp_path / "gpu", tmp_path / "cpu")

    calls.clear()
    accelerate(monkeypatch, 64)
    assert labelled(tmp_path, "array", shard="1/2", batch=3) is None
    assert sorted(path.name for path in tmp_path.glob("array/dataset/*.npz")) == [
        "round1-00001.npz",
        "round1-00003.npz",
    ]
    assert labelled(tmp_path, "array", batch=3) == 21
    assert calls == [(3,), (3,), (1,)]
    assert_same_shards(tmp_path / "array", tmp_path / "cpu")


def untrained(source, members, classifier=None):
    network = source.network
    size = len(raw_features(network, Reduction(), source.draw([0]).pick(0).start))
    features = FeatureMap(Reduction(), {}, np.zeros(size, np.float32), np.ones(size, np.float32))
    for number, own in enumerate(members):
        weights = own.architecture(classifier).model(network).init(jax.random.key(number), features.mean)["params"]
        member = Member(number, own, weights, {})
        ensemble = jaxrail.Ensemble(network.name, network.fingerprint, features, (member,), classifier)
        yield Entrant(Controller(name="learned", timing="earliest"), ensemble)


def members_of(kind, source):
    if kind == "policy":
        policies = (TrainedPolicy(new_weights(8, jax.random.key(seed)), "test") for seed in range(3))
        return [Entrant(Controller(name="policy"), policy) for policy in policies]
    if kind == "own":
        return untrained(source, [OwnHyperparameters(classifier={})] * 3, Linear)
    return untrained(source, [Hyperparameters(width=4, masking=masking) for masking in (True, False, True)])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lstm", "own", "policy"])
def test_members_side_by_side_score_as_they_do_alone(small, tmp_path, monkeypatch, calls, kind):
    source = EpisodeSource(small, None, Days(episodes=4, minutes=20), 0, 0)
    entrants = {f"member-{number}": each for number, each in enumerate(members_of(kind, source))}
    monkeypatch.setattr(batch, "cores", lambda: 1)
    alone = score(tmp_path / "alone", Crew(), source, entrants, "")
    assert calls == [(4,)] * 3 and alone["cost"].nunique() > 4
    calls.clear()
    asked = score(tmp_path / "asked", Crew(batch=6), source, entrants, "")
    accelerate(monkeypatch, 1)
    accelerated = score(tmp_path / "accelerated", Crew(), source, entrants, "")
    assert calls == [(2, 3)] * 4
    for table in (asked, accelerated):
        pd.testing.assert_frame_equal(table.drop(columns="seconds"), alone.drop(columns="seconds"), rtol=1e-5)
    assert len({tuple(sorted(path.name for path in out.glob("scores/*"))) for out in tmp_path.iterdir()}) == 1


def test_only_alike_members_with_work_left_share_a_call(small, tmp_path, monkeypatch):
    source, teams = EpisodeSource(small, None, Days(episodes=1, minutes=4), 0, 0), []
    monkeypatch.setattr("jaxrail.stages.scores._score_team", lambda *task: teams.append(list(task[2])))
    widths = {"a": 8, "wide": 16, "done": 8, "b": 8, "c": 8}
    entrants = {
        name: Entrant(Controller(name="policy"), TrainedPolicy({"kernel": np.zeros(width)}, "test"))
        for name, width in widths.items()
    } | {"search": Entrant(Controller())}
    (tmp_path / "scores").mkdir()
    (tmp_path / "scores" / "done-00000-00001.json").write_text(json.dumps([{"episode": 0}]))
    score(tmp_path, Crew(batch=2), source, entrants, "")
    assert teams == [["a", "b"], ["wide"], ["c"], ["search"]]


def test_the_next_batch_is_drawn_while_one_runs_and_files_do_not_wait(monkeypatch):
    accelerate(monkeypatch, 64)
    drawn, ran = {start: threading.Event() for start in (0, 3, 6)}, []

    def run(numbers, episodes):
        assert numbers[0] == 6 or drawn[numbers[0] + 3].wait(60)
        ran.append(numbers)
        return numbers

    source = SimpleNamespace(draw=lambda numbers: drawn[numbers[0]].set())
    files = rows_by_file(source, [range(2), range(2, 7)], 3, run)
    assert (next(files), ran) == ([0, 1], [[0, 1, 2]])
    assert (list(files), ran[1:]) == ([[2, 3, 4, 5, 6]], [[3, 4, 5], [6]])


def test_a_task_holds_several_batches_or_one_file(monkeypatch):
    accelerate(monkeypatch, 64)
    files = {number: range(8 * number, 8 * number + 8) for number in range(70)}
    assert list(map(len, bundles(files, 64))) == [64, 6]
    assert bundles(files, None) == [[number] for number in files]


@pytest.mark.parametrize("size", [0, 2.5, "8"])
def test_a_bad_batch_is_refused_before_any_work(tmp_path, size):
    with pytest.raises(jaxrail.InputError, match="the batch must be at least 1"):
        labelled(tmp_path, "out", batch=size)
    assert not (tmp_path / "out").exists()


def test_the_commands_take_a_batch(tmp_path):
    refused = command("label", "quickstart", "--out", tmp_path, "--batch", 0)
    assert refused.returncode == 2 and "should be at least 1" in refused.stderr


def test_a_dropped_iterator_does_not_wait_where_ctrl_c_would_be_swallowed():
    dropped, finished = threading.Event(), []

    def prepare(item):
        if item:
            dropped.wait(30)
            finished.append(item)
        return item

    results = prepared_ahead(prepare, range(3))
    assert next(results) == 0
    results.close()
    assert finished == []
    dropped.set()
