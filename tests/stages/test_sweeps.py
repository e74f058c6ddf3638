"""Sweeps that are watched, cut and extended. Their shapes are those of `tiny_run` where they can be."""

import json
import re
import shutil
import threading
import tomllib

import jax
import numpy as np
import pandas as pd
import pytest
from support import ROOT, TINY_CONFIG

import jaxrail
from jaxrail.control.loops.closed import closed_loops
from jaxrail.learn import group
from jaxrail.learn.checkpoint import load_arrays, save_arrays
from jaxrail.stages.job import load_job
from jaxrail.stages.sampling import MONITOR_STREAM
from jaxrail.stages.sweep.curves import read_curve
from jaxrail.stages.sweep.rungs import survivors
from jaxrail.stages.train import finished_sweep

HALVED = {"training": {"epochs": 3}, "sweep": {"seed": [0, 1]}, "halving": {}, "selection": {"keep": 2}}


def config(**sections):
    tiny = tomllib.loads(TINY_CONFIG)
    return tiny | {name: tiny.get(name, {}) | keys for name, keys in sections.items()}


def on_labels(tiny_run, out):
    shutil.copytree(tiny_run / "dataset", out / "dataset")
    return out


def weights(settings, out):
    members = finished_sweep(load_job(settings, out))[2].members
    return {member.number: b"".join(leaf.tobytes() for leaf in jax.tree.leaves(member.weights)) for member in members}


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def halved(tiny_run, tmp_path_factory):
    out, heard = on_labels(tiny_run, tmp_path_factory.mktemp("halved")), []

    def hear(point):
        heard.append((point, threading.current_thread(), len(list(out.glob("sweep/*/members")))))

    pipeline = jaxrail.Pipeline(config(**HALVED), out, on_check=hear, tensorboard=True)
    assert pipeline.train()
    return pipeline, heard


def test_the_monitored_cost_is_that_of_a_closed_loop(small, tiny_config, tiny_run):
    job, ensemble = load_job(tiny_config), jaxrail.load_ensemble(small, tiny_run)
    days, member = job.episodes(job.config.monitor, MONITOR_STREAM).draw(range(4)), ensemble.members[0]
    quick = jaxrail.Controller(name="learned", timing="policy")
    cost = closed_loops(small, quick, days, ensemble.only(member), batch=1).cost.mean()
    assert member.scores["monitor_cost"] == pytest.approx(cost)
    assert jaxrail.Pipeline(tiny_config, tiny_run).curves()["monitor_cost"].nunique() > 20


@pytest.mark.slow
def test_the_dearest_stop_and_the_survivors_regroup(tiny_run, halved, tmp_path):
    pipeline, _ = halved
    costs = pipeline.curves().pivot(index="member", columns="epoch", values="monitor_cost")
    assert costs.count().tolist() == [8, 4, 2]
    for epoch in (1, 2):
        assert set(costs[epoch].nsmallest(costs[epoch + 1].count()).index) == set(costs[epoch + 1].dropna().index)
    groups = [len(list(pipeline.out.glob(f"sweep/{rung}group-*"))) for rung in ("", "leg1-from1-", "leg1-from2-")]
    assert groups == [4, 2, 1]

    # A survivor takes its optimiser along, and so ends as it would have in a sweep with no cuts.
    whole = {name: keys for name, keys in config(**HALVED).items() if name != "halving"}
    assert jaxrail.Pipeline(whole, on_labels(tiny_run, tmp_path / "whole")).train()
    assert weights(config(**HALVED), pipeline.out).items() < weights(whole, tmp_path / "whole").items()

    copy = jaxrail.Pipeline(config(**HALVED), shutil.copytree(pipeline.out, tmp_path / "copy"))
    leaderboard = copy.select()
    assert leaderboard["status"].tolist() == ["kept"] * 2 + ["stopped"] * 6
    assert leaderboard["epochs"].tolist() == [3, 3, 2, 2, 1, 1, 1, 1]
    copy.evaluate()
    assert "stopped" in (copy.out / "report.html").read_text()


@pytest.mark.slow
def test_every_point_is_heard_once_as_it_comes(halved):
    from tensorboardX.proto.event_pb2 import Event

    pipeline, heard = halved
    points, threads, finished_groups = zip(*heard, strict=True)
    table = pd.DataFrame(points).sort_values(["member", "epoch"], ignore_index=True)
    pd.testing.assert_frame_equal(table, pipeline.curves())
    assert set(threads) == {threading.current_thread()} and not any(finished_groups)
    assert jaxrail.Pipeline(config(**HALVED), pipeline.out, on_check=pytest.fail).train()

    assert len(list(pipeline.out.glob("sweep/tensorboard/*/*"))) == len(table)
    # A record is its length and a checksum, the event, and another checksum.
    event = Event.FromString(
        (pipeline.out / "sweep/tensorboard/member-000/events.out.tfevents.000001").read_bytes()[12:-4]
    )
    logged = {value.tag: value.simple_value for value in event.summary.value}
    assert event.step == 1 and logged == pytest.approx(table.iloc[0].drop("member").to_dict())


@pytest.mark.slow
def test_a_halved_sweep_resumes_to_the_same_result(tiny_run, halved, tmp_path, monkeypatch):
    out, save, interruptions = on_labels(tiny_run, tmp_path), group._save, 0

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(group, "_save", save_and_stop)
    while True:
        try:
            assert jaxrail.Pipeline(config(**HALVED), out).train()
            break
        except KeyboardInterrupt:
            interruptions += 1
    assert interruptions == 7
    monkeypatch.undo()
    for damaged in ("group-000/epoch-000001", "leg1-from2-group-000/members"):
        (out / "sweep" / damaged / "checkpoint.json").write_text("{")
    assert jaxrail.Pipeline(config(**HALVED), out).train()
    assert weights(config(**HALVED), out) == weights(config(**HALVED), halved[0].out)
    pd.testing.assert_frame_equal(jaxrail.Pipeline(config(**HALVED), out).curves(), halved[0].curves())


@pytest.mark.slow
def test_a_cluster_and_an_array_cut_the_same_members(tiny_run, halved, tmp_path):
    from distributed import LocalCluster

    settings, heard = config(**HALVED), []
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        out = on_labels(tiny_run, tmp_path / "dask")
        assert jaxrail.Pipeline(settings, out, scheduler=cluster.scheduler_address, on_check=heard.append).train()
    assert len(heard) == 14 and weights(settings, out) == weights(settings, halved[0].out)

    out = on_labels(tiny_run, tmp_path / "array")
    assert [jaxrail.Pipeline(settings, out, shard=f"{index}/2").train() for index in (0, 1, 0)] == [False, False, True]
    assert weights(settings, out) == weights(settings, halved[0].out)


def test_a_cut_counts_earlier_rivals_and_never_keeps_the_diverged():
    assert survivors({0: 3.0, 1: None, 2: 1.0, 3: 2.0, 4: 2.0}, [], 0.4) == (2, 3)
    assert survivors({0: None, 1: None, 2: 5.0}, [], 0.9) == (2,)
    assert survivors({4: 1.0, 5: 2.5}, [2.0, 0.5, 9.0, None], 0.5) == (4,)


def as_release_0_2_left_it(out):
    (out / "sweep" / "members.json").unlink()
    for path in out.glob("sweep/losses/*.csv"):
        pd.read_csv(path).drop(columns="monitor_cost").to_csv(path, index=False)
    for path in out.glob("sweep/*/epoch-*"):
        arrays, description = load_arrays(path)
        shutil.rmtree(path)
        last = str(len(arrays) - 1)
        save_arrays(path, arrays | {last: arrays[last][..., :-1]}, {"epochs": description["epochs"]})
    for path in set(out.glob("*/settings.json")) - {out / "dataset" / "settings.json"}:
        settings = json.loads(path.read_text())
        del settings["monitor"], settings["halving"], settings["training"]["checks_per_epoch"]
        del settings["sweep"]["trials"], settings["sweep"]["batch_size"], settings["sweep"]["reduction"]
        path.write_text(json.dumps(settings))


@pytest.mark.slow
@pytest.mark.parametrize("older", [False, True])
def test_a_finished_sweep_takes_more_members_and_then_more_epochs(tiny_run, tmp_path, older):
    out, before = shutil.copytree(tiny_run, tmp_path / "out"), weights(config(), tiny_run)
    if older:
        as_release_0_2_left_it(out)
    kept = files(out / "sweep" / "group-000") | files(out / "selection" / "scores")
    # The new rate comes first in the grid, and its members last in the sweep.
    wider = config(sweep={"learning_rate": [0.005, 0.01, 0.02]})
    assert jaxrail.Pipeline(wider, out).run() is not None
    after, leaderboard = weights(wider, out), pd.read_csv(out / "leaderboard.csv", index_col="member").sort_index()
    assert before.items() < after.items() and leaderboard["learning_rate"].tolist()[3:] == [0.02, 0.005, 0.005]
    assert kept.items() < files(out).items()
    assert (out / "before-extension-1" / "leaderboard.csv").read_text() == (tiny_run / "leaderboard.csv").read_text()

    longer = jaxrail.Pipeline(wider | {"training": wider["training"] | {"epochs": 15}}, out)
    curves = longer.curves()
    assert longer.train()
    pd.testing.assert_frame_equal(longer.curves().query("epoch <= 12").reset_index(drop=True), curves)
    added = longer.curves().query("epoch == 13").set_index("member")["training_loss"]
    assert len(added) == 6 and (added < curves.query("epoch == 3").set_index("member")["training_loss"]).all()
    again = longer.select().set_index("member").sort_index()
    assert (again["epochs"] == 15).all() and (again["validation_loss"] <= leaderboard["validation_loss"] + 1e-6).all()
    assert not np.allclose(again["closed_loop_cost"], leaderboard["closed_loop_cost"])


@pytest.mark.slow
def test_an_unfinished_sweep_of_an_earlier_release_resumes_and_is_not_extended(tiny_run, tmp_path):
    def stop(point):
        if point["epoch"] == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jaxrail.Pipeline(config(), on_labels(tiny_run, tmp_path), on_check=stop).train()
    as_release_0_2_left_it(tmp_path)
    shutil.rmtree(tmp_path / "sweep" / "losses")
    with pytest.raises(jaxrail.InputError, match=r"epochs was 12, now 13\. Restore them and finish the sweep"):
        jaxrail.Pipeline(config(training={"epochs": 13}), tmp_path).train()
    with pytest.raises(jaxrail.InputError, match="checks_per_epoch was 1, now 2"):
        jaxrail.Pipeline(config(training={"checks_per_epoch": 2}), tmp_path).train()
    assert jaxrail.Pipeline(config(), tmp_path).train()
    assert weights(config(), tmp_path) == weights(config(), tiny_run)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"training": {"epochs": 11}}, "epochs was 12, now 11. A sweep can gain"),
        ({"sweep": {"learning_rate": [0.01, 0.03, 0.04]}}, r"learning_rate was \[0.01, 0.02\].* not lose any"),
        ({"training": {"epochs": 13, "slot_decay": 0.5}}, "slot_decay was 0.7, now 0.5"),
        ({"halving": {}}, "halving was null"),
    ],
)
def test_any_other_change_is_refused_and_moves_nothing(tiny_run, tmp_path, sections, message):
    out = shutil.copytree(tiny_run, tmp_path / "out")
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.Pipeline(config(**sections), out).train()
    assert {path.name for path in out.iterdir()} == {path.name for path in tiny_run.iterdir()}


@pytest.mark.slow
def test_reductions_and_batch_sizes_share_one_sweep_and_one_ensemble(small, tiny_run, tmp_path):
    trials = [{}, {"reduction": {"kind": "pca", "size": 3}, "batch_size": 500}]
    swept = config(
        training={"epochs": 1, "checks_per_epoch": 2},
        sweep={"learning_rate": [0.01], "masking": [True], "trials": trials},
        selection={"timing": "policy"},
    )
    pipeline = jaxrail.Pipeline(swept, on_labels(tiny_run, tmp_path))
    assert pipeline.train() and pipeline.curves()["epoch"].tolist() == [0.5, 1, 0.5, 1]
    leaderboard = pipeline.select().set_index("member").sort_index()
    assert leaderboard[["reduction", "batch_size"]].to_numpy().tolist() == [["segments-4x9", 32], ["pca-3", 500]]
    ensemble = jaxrail.load_ensemble(small, tmp_path)
    sizes = {member.number: ensemble.only(member).dimension for member in ensemble.members}
    assert sizes[1] < sizes[0] == jaxrail.load_ensemble(small, tiny_run).dimension
    day = jaxrail.run(small, jaxrail.Controller(name="learned", timing="earliest"), ensemble=ensemble, end="06:40")
    assert day.summary["violations"] == 0


def test_a_grid_has_each_reduction_once():
    axes = {"kind": ["segments", "pca", "full"], "segments": [2, 4], "size": np.array([8, 16])}
    members = load_job(config(sweep={"learning_rate": [0.01], "masking": [True], "reduction": axes})).members()
    names = [member.reduction and member.reduction.name for member in members]
    assert names == ["segments-2x9", None, "pca-8", "pca-16", "full"]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"halving": {"after": [0.5]}}, "no member is measured after 0.5 epochs"),
        ({"halving": {"after": [12]}}, "no cut comes before the last epoch"),
        ({"sweep": {"reduction": {"knid": ["pca"]}}}, "did you mean 'reduction.kind'"),
        ({"sweep": {"reduction": {"size": [0]}}}, "reduction.size cannot be 0"),
        ({"sweep": {"reduction": {"size": [8, 16]}}}, "size has no effect on the kind segments"),
        ({"sweep": {"batch_size": [0]}}, "batch_size cannot be 0"),
        ({"sweep": {"trials": [{}, {"dropout": 2}]}}, "trials number 2: dropout cannot be 2"),
        ({"sweep": {"trials": [{"reduction": "pca"}]}}, "reduction cannot be pca"),
        ({"sweep": {"trials": [{}], "samples": 2}}, "either samples or trials"),
        ({"trainig": {}}, "config: trainig: unknown key"),
    ],
)
def test_a_bad_dict_is_explained(tmp_path, sections, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.Pipeline(config(**sections), tmp_path)


@pytest.mark.slow
def test_the_manuals_optuna_example_trains_a_batch_of_trials_in_each_group(tmp_path, monkeypatch):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "training.md").read_text(), re.DOTALL)
    [example], names = [code for code in examples if "optuna" in code], {}
    monkeypatch.chdir(tmp_path)
    exec(example, names)
    sweep, trials = names["sweep"], names["study"].trials
    members = finished_sweep(load_job(names["config"], sweep.out))[2].members
    assert [member.hyperparameters.learning_rate for member in members] == [
        each.params["learning_rate"] for each in trials
    ]
    assert [each.value for each in trials] == sweep.curves().query("epoch == 2")["monitor_cost"].tolist()
    assert len(trials) == 12 and len(list(sweep.out.glob("sweep/*group-*"))) == 3 and not list(tmp_path.rglob("*.toml"))


def test_curves_that_were_saved_again_are_read_or_refused(tmp_path):
    (path := tmp_path / "curve.csv").write_text("epoch,training_loss,validation_loss,\r\n1,0.5,0.25,\r\n")
    assert read_curve(path).to_dict("records") == [{"epoch": 1, "training_loss": 0.5, "validation_loss": 0.25}]
    path.write_text("epoch,training_loss,validation_loss\n2,0.4,0.2\n1,0.5,0.25\n")
    with pytest.raises(jaxrail.InputError, match="the epochs must rise"):
        read_curve(path)
