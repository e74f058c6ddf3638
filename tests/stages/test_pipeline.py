import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support import TINY_CONFIG

import jaxrail
from jaxrail.learn.ensemble.dataset import load_dataset
from jaxrail.learn.ensemble.training import Training
from jaxrail.stages.job import BUNDLED_CONFIGS, load_job
from jaxrail.stages.sweep.grid import Sweep
from jaxrail.stages.train import groups_of


def pipeline(folder, text, **options):
    (folder / "config.toml").write_text(text)
    return jaxrail.Pipeline(folder / "config.toml", folder / "out", **options)


def test_the_pipeline_learns_ranks_and_scores(small, tiny_run):
    leaderboard, table = (
        pd.read_csv(tiny_run / "leaderboard.csv"),
        pd.read_csv(tiny_run / "evaluation.csv", index_col=0),
    )
    assert leaderboard["closed_loop_cost"].is_monotonic_increasing
    assert leaderboard["status"].tolist() == ["kept", "kept", "kept", "dropped"]
    assert [member.number for member in jaxrail.load_ensemble(small, tiny_run).members] == leaderboard["member"][
        :3
    ].tolist()
    assert leaderboard["validation_accuracy"].min() > 0.6
    assert table.loc["learned + device", "cost"] < table.loc["timetable", "cost"]
    assert not table["violations"].any()
    assert len(pd.read_csv(tiny_run / "sweep" / "losses" / "member-003.csv")) == 12


@pytest.mark.slow
def test_milp_and_learner_rounds_record_their_teachers(tmp_path):
    rounds = """
    network = "small"
    labels = [
        { episodes = 2, minutes = 12, episodes_per_shard = 1, teacher = { name = "milp", solver = "highs" } },
        { episodes = 2, minutes = 20, driver = "learner" },
    ]
    scout = { width = 4, epochs = 1 }
    """
    assert pipeline(tmp_path, rounds, workers=2).label() == 16
    dataset = load_dataset(tmp_path / "out" / "dataset")
    assert [receipt["labels"] for receipt in dataset.receipts] == [{"milp": 3}, {"milp": 3}, {"search": 10}]
    taught, _, driven = dataset.shards()
    assert np.array_equal(taught.dispatched[:, -3:], taught.units[:, :, 0])
    assert not np.array_equal(driven.dispatched[:, -5:], driven.units[:, :, 0])


@pytest.mark.slow
def test_a_diverged_member_is_marked_and_dropped(small, tiny_run, tmp_path):
    shutil.copytree(tiny_run / "dataset", tmp_path / "out" / "dataset")
    job = pipeline(tmp_path, TINY_CONFIG.replace("[0.01, 0.02]", "[0.01, 1e30]"))
    job.train()
    assert job.select()["status"].tolist() == ["kept", "kept", "diverged", "diverged"]
    assert {member.number for member in jaxrail.load_ensemble(small, tmp_path / "out").members} == {0, 1}
    job.evaluate()
    assert "diverged" in (tmp_path / "out" / "report.html").read_text()


def test_other_settings_are_refused_by_name(tiny_run, tmp_path):
    shutil.copytree(tiny_run, tmp_path / "out")
    with pytest.raises(jaxrail.InputError, match=r"labels\.1\.episodes was 24, now 30"):
        pipeline(tmp_path, TINY_CONFIG.replace("episodes = 24", "episodes = 30")).run()
    with pytest.raises(jaxrail.InputError, match=r"training\.epochs was 12, now 13"):
        pipeline(tmp_path, TINY_CONFIG.replace("epochs = 12", "epochs = 13")).select()
    with pytest.raises(jaxrail.InputError, match="seed was 0, now 1"):
        pipeline(tmp_path, TINY_CONFIG, seed=1).evaluate()


@pytest.mark.parametrize(
    ("stage", "needed"),
    [("train", "jaxrail label"), ("select", "jaxrail train"), ("evaluate", "no checkpoint")],
)
def test_a_stage_out_of_turn_names_the_one_before(tmp_path, stage, needed):
    with pytest.raises(jaxrail.InputError, match=needed):
        getattr(pipeline(tmp_path, TINY_CONFIG), stage)()


def test_a_dataset_is_never_unpickled(tiny_run, tmp_path):
    from jaxrail.storage import checksum

    folder = shutil.copytree(tiny_run / "dataset", tmp_path / "dataset")
    manifest = json.loads((folder / "manifest.json").read_text())
    np.savez(folder / manifest["shards"][0]["file"], episode=np.array([{}], object))
    manifest["shards"][0]["sha256"] = checksum(folder / manifest["shards"][0]["file"])
    (folder / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match="allow_pickle=False"):
        next(load_dataset(folder).shards())


@pytest.mark.parametrize("name", BUNDLED_CONFIGS)
def test_the_bundled_configs_load(name):
    config = load_job(name).config
    members = {"quickstart": 4, "sweep": 64, "paper": 64}
    assert (config.policy is None) == (name in members)
    if name in members:
        assert len(set(config.sweep.members(0))) == members[name]


@pytest.mark.parametrize(
    ("named", "message"),
    [("Beijing", "did you mean 'beijing'"), ("my-metro", "did you mean 'my-metro.toml'"), ("", "network: ")],
)
def test_a_mistyped_network_in_a_config_is_explained(tmp_path, named, message):
    (tmp_path / "my-metro.toml").touch()
    with pytest.raises(jaxrail.InputError, match=message):
        pipeline(tmp_path, f'network = "{named}"\n[[labels]]\nepisodes = 2\n')


def test_a_random_sample_is_seeded_and_within_its_ranges():
    sweep = Sweep(width=[8, 16], learning_rate={"low": 1e-4, "high": 1e-2}, samples=50)
    rates = [member.learning_rate for member in sweep.members(0)]
    assert sweep.members(0) == sweep.members(0) != sweep.members(1)
    assert 1e-4 <= min(rates) < 1e-3 < max(rates) <= 1e-2


def test_groups_fit_the_memory_budget(beijing):
    members = dict(enumerate(Sweep(width=[32, 256], seed=list(range(7))).members(0)))
    groups = groups_of(beijing, members, {None: 748}, Training(group_size=5, memory_gb=0.3))
    assert [len(group) for group in groups] == [3, 3, 1, 5, 2]
    assert sorted(number for group in groups for number in group) == list(range(14))
    with pytest.raises(jaxrail.InputError, match="one member of width 256 needs"):
        groups_of(beijing, members, {None: 748}, Training(memory_gb=0.05))


@pytest.mark.parametrize("mine", ["dataset/manifest.json", "ensemble/notes.txt", "summary.json"])
def test_files_that_are_in_the_way_are_never_replaced(tiny_run, tmp_path, mine):
    if "ensemble" in mine:
        shutil.copytree(tiny_run, tmp_path / "out", ignore=shutil.ignore_patterns("ensemble"))
    (tmp_path / "out" / mine).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / "out" / mine).write_text("mine")
    with pytest.raises(jaxrail.InputError, match="choose another --out"):
        pipeline(tmp_path, TINY_CONFIG).run()
    assert (tmp_path / "out" / mine).read_text() == "mine"


def test_an_edited_scenario_outdates_only_the_stages_from_its_own(tmp_path):
    (tmp_path / "config.toml").write_text(TINY_CONFIG + 'scenario = "late.toml"')
    job, stages, settings = load_job(tmp_path / "config.toml"), ("dataset", "sweep", "selection", "evaluation"), []
    for minutes in (5, 6):
        (tmp_path / "late.toml").write_text(f"[random_delays]\nmedian_minutes = {minutes}")
        settings.append([job.settings(stage) for stage in stages])
    assert [before == after for before, after in zip(*settings, strict=True)] == [True, True, True, False]
