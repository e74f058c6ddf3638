import json
import tomllib

import jax
import numpy as np
import pandas as pd
import pytest
from support import MORNING, ROOT

import jaxrail
from jaxrail.learn.ensemble.dataset import load_dataset
from jaxrail.learn.group import Stint
from jaxrail.learn.policy.training import PolicyHyperparameters, train_policies
from jaxrail.network.generated import generated_network
from jaxrail.stages.job import load_job

CONFIG = """
network = "small"
[policy]
start = "new"
width = 8
epochs = 2
updates = 40
group_size = 2
[policy.sweep]
learning_rate = [0.01, 1e30]
[[policy.days]]
episodes = 2
minutes = 160
roughness = 0.1
surge_share = 0.5
[selection]
episodes = 2
minutes = 160
[evaluation]
episodes = 2
minutes = 160
controllers = ["timetable", "policy"]
"""


def configured(folder, text):
    (folder / "config.toml").write_text(text)
    return folder / "config.toml"


@pytest.mark.slow
def test_a_sweep_learns_resumes_and_leaves_a_policy_for_any_network(small, beijing, tmp_path):
    table = jaxrail.Pipeline(configured(tmp_path, CONFIG), tmp_path / "out").run()
    assert table.loc["policy", "gap_mean"] < -10 and not table["violations"].any()
    assert pd.read_csv(tmp_path / "out" / "leaderboard.csv")["status"].tolist() == ["kept", "diverged"]
    losses = pd.read_csv(tmp_path / "out" / "sweep" / "losses" / "member-000.csv")["training_loss"]
    assert losses[1] < losses[0] and (tmp_path / "out" / "report.html").exists()
    policy = jaxrail.load_policy(tmp_path / "out")
    assert jaxrail.run(beijing, ensemble=tmp_path / "out", end="06:20").summary["controller"] == "policy"

    job = load_job(tmp_path / "config.toml")
    source, members = job.episodes(job.config.policy.days[0], 2), job.config.policy.sweep.members(0)
    for until in (1, 2):
        stopped = train_policies(
            lambda number: (small, source.draw([2 * number, 2 * number + 1])),
            1,
            members,
            8,
            2,
            40,
            tmp_path / "again",
            Stint(until),
        )
    jax.tree.map(np.testing.assert_array_equal, stopped[0].weights, policy.weights)
    assert members[0] == PolicyHyperparameters(learning_rate=0.01)


@pytest.mark.slow
def test_a_policy_labels_each_state_with_what_it_goes_on_to_do(small, tmp_path):
    text = 'network = "small"\n[[labels]]\nepisodes = 2\nminutes = 124\nteacher = "policy"\n'
    assert jaxrail.Pipeline(configured(tmp_path, text), tmp_path / "out").label() == 62
    [shard] = load_dataset(tmp_path / "out" / "dataset").shards()
    applied = shard.dispatched[:, small.dispatch_memory :]
    assert shard.units.shape == (2, 31, 10, 2) and np.array_equal(shard.units[:, 5], applied[:, 5:15])
    assert (shard.longest >= shard.units).all() and shard.forecast.shape[1] == 31 + small.forecast_slots


def test_the_shipped_policies(small, beijing):
    with pytest.raises(jaxrail.InputError, match="a policy's checkpoint, not an ensemble's"):
        jaxrail.load_ensemble(beijing, ROOT / "checkpoints/policies/beijing")
    general, tuned = jaxrail.shipped_policy(small), jaxrail.shipped_policy(beijing)
    assert general is jaxrail.shipped_policy() and tuned.digest != general.digest
    day, search = (jaxrail.run(small, name, **MORNING) for name in ("policy", "search"))
    assert day.summary["violations"] == 0 and day.cost < 1.05 * search.cost
    with pytest.raises(jaxrail.InputError, match="no policy's checkpoint"):
        jaxrail.run(beijing, "policy", ensemble=ROOT / "checkpoints" / "beijing")


@pytest.mark.parametrize("number", range(6))
def test_generated_networks_can_run_their_timetable(number):
    network = generated_network(number)
    assert (network.fleet_range[:, 0] >= network.round_trip * network.regular_units).all()
    assert jaxrail.synthetic_demand(network).counts.sum() > 0 and network == generated_network(number)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[policy]\n[[labels]]", "trains one of them"),
        ("[policy]\nwidth = 8", "keeps its width"),
        ("[policy.sweep]\njitter = [-1]", "jitter cannot be"),
        ('[policy]\nstart = "nowhere"', "no policy's checkpoint"),
        ('[[policy.days]]\nscenario = "incident"', "did you mean 'incidents'"),
    ],
)
def test_a_bad_config_is_explained(tmp_path, text, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.Pipeline(configured(tmp_path, text), tmp_path / "out").run()


def test_files_of_release_0_2_still_open():
    """The files under tests/stored are as that release wrote or read them. Never write them again: migrate instead."""
    stored = ROOT / "tests" / "stored" / "release0.2"
    network, expected = (
        jaxrail.load_network(stored / "network.toml"),
        json.loads((stored / "expected.json").read_text()),
    )
    env = jaxrail.Env(network, noise="none", scenario=jaxrail.read_scenario(network, stored / "scenario.toml"))
    action = jax.jit(jaxrail.load_policy(stored / "policy"))(env.reset(jax.random.key(0))[1].observation)
    assert network.fingerprint == expected["fingerprint"] and load_job(stored / "config.toml").config.policy.width == 4
    assert np.concatenate(action) == pytest.approx(expected["action"], abs=1e-3)


@pytest.mark.slow
def test_every_stage_takes_days_with_incidents(tmp_path):
    days = 'episodes = 2\nminutes = 120\nscenario = "often.toml"\n'
    (tmp_path / "often.toml").write_text("[random_delays]\nper_line = [20, 20]\n")
    text = f'network = "small"\n[[labels]]\n{days}teacher = "policy"\n[sweep]\nwidth = [4]\n'
    text += f'[selection]\n{days}timing = "earliest"\n[evaluation]\n{days}controllers = ["timetable"]\n'
    table = jaxrail.Pipeline(configured(tmp_path, text), tmp_path / "out").run()
    [shard] = load_dataset(tmp_path / "out" / "dataset").shards()
    assert table["violations"].sum() == 0 and shard.waiting.min() < 0
    (tmp_path / "often.toml").write_text("[random_delays]\nper_line = [5, 5]\n")
    with pytest.raises(jaxrail.InputError, match=r"scenario often\.toml was"):
        jaxrail.Pipeline(tmp_path / "config.toml", tmp_path / "out").run()


@pytest.mark.slow
def test_a_sweep_of_policies_is_cut_and_extended(tmp_path):
    config = tomllib.loads(CONFIG) | {"halving": {"after": [1]}, "monitor": {"episodes": 2, "minutes": 160}}
    config["policy"]["sweep"]["learning_rate"] = [1e-9, 0.01, 1e30, 0.005]
    sweep = jaxrail.Pipeline(config, tmp_path)
    assert sweep.train()
    status = sweep.select().set_index("member")["status"]
    assert (status[0], status[2], {status[1], status[3]}) == ("stopped", "diverged", {"kept", "dropped"})

    config["policy"]["epochs"], curves = 4, sweep.curves()
    assert jaxrail.Pipeline(config, tmp_path).run() is not None
    assert sweep.curves().groupby("member").size().tolist() == [1, 4, 1, 4]
    pd.testing.assert_frame_equal(sweep.curves().query("epoch <= 2").reset_index(drop=True), curves)
    assert jaxrail.load_policy(tmp_path).digest != jaxrail.load_policy(tmp_path / "before-extension-1").digest
