"""The layers that a policy gains on a riding network, and its training where slots may be empty."""

import json

import jax
import numpy as np
import pytest
from support import MORNING, changed

import jaxrail
from jaxrail.learn.policy.checkpoint import save_policy
from jaxrail.learn.policy.layers import TrainedPolicy, with_riders_layers
from jaxrail.learn.policy.rider_inputs import further_on
from jaxrail.learn.policy.training import _seating
from jaxrail.storage import bundled


def test_the_mean_further_on_stops_where_a_direction_ends(small):
    # Red's platforms 0 to 2 run out; the turn at 3 leads back, to 7. Blue starts at 8.
    means = further_on(small, np.arange(14.0, dtype=np.float32)[None])[0]
    assert means.tolist() == [1, 1.5, 2, 5, 5.5, 6, 6.5, 7, 8.5, 9, 11.5, 12, 12.5, 13]


@pytest.mark.parametrize("units", [0.0, 1.0])
def test_the_gradient_in_a_whole_train_is_the_people_whom_it_takes(small, units):
    seat = _seating(changed(small, trains={"min_units": 0, "max_units": 1, "regular_units": 1}), 1)

    def left_behind(units):
        first = seat(0.0, 100.0, 400 * units)
        return (100 - first) + (first / 2 + 30 - seat(first / 2, 30.0, 400 * units))

    assert jax.value_and_grad(left_behind)(units) == pytest.approx((130 * (1 - units), -130))


@pytest.mark.slow
def test_the_new_layers_are_stored_as_design_2_and_idle_on_other_networks(small, tmp_path):
    general = jaxrail.shipped_policy()
    for design, weights in ((1, general.weights), (2, with_riders_layers(general.weights, jax.random.key(0)))):
        save_policy(tmp_path / str(design), TrainedPolicy(weights, "nothing"))
        assert json.loads((tmp_path / str(design) / "checkpoint.json").read_text())["policy_design"] == design
    extended = jaxrail.load_policy(tmp_path / "2")
    assert jaxrail.run(small, extended, **MORNING).cost == jaxrail.run(small, general, **MORNING).cost


@pytest.mark.slow
@pytest.mark.parametrize("whole_trains", [False, True])
def test_tuning_helps_riders(tmp_path, whole_trains):
    text = bundled("configs", "small.toml").read_text() + '[passengers]\nmodel = "riding"\n'
    if whole_trains:
        text += "[trains]\nmin_units = 0\nmax_units = 1\nregular_units = 1\ncapacity = 1600\n[cost]\nenergy = 0.4\n"
        text = text.replace("fleet_range", "longest_gap = 720\nfleet_range")
    (tmp_path / "metro.toml").write_text(text)
    (tmp_path / "tune.toml").write_text(
        'network = "metro.toml"\n'
        "[policy]\nepochs = 1\nupdates = 200\n[[policy.days]]\nepisodes = 1\nminutes = 480\n"
        "[selection]\nepisodes = 2\nminutes = 480\n[evaluation]\nepisodes = 2\nminutes = 480\n"
        'controllers = ["policy"]\n'
    )
    pipeline = jaxrail.Pipeline(tmp_path / "tune.toml", tmp_path / "out")
    assert pipeline.train()
    cost = pipeline.select().set_index("member")["closed_loop_cost"]
    assert cost[0] < 0.99 * cost["start"] and pipeline.evaluate()["violations"].sum() == 0
