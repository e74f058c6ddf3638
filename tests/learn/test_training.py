import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from support import ROOT, compilations

import jaxrail
from jaxrail.learn.ensemble.epochs import train_group
from jaxrail.learn.ensemble.examples import Examples, Split
from jaxrail.learn.ensemble.lstm import LengthClassifier
from jaxrail.learn.ensemble.members import Hyperparameters
from jaxrail.learn.ensemble.training import (
    BLOCK_BATCHES,
    Knobs,
    Training,
    block_bytes,
    member_bytes,
    new_learners,
    train_block,
)

SETTINGS = Training(epochs=3, batch_size=16)
# Batched kernels round differently, and a long run magnifies that until weights cannot be compared.
SHORT = Training(epochs=3, batch_size=128)


def toy_split():
    random = np.random.default_rng(0)
    features = random.normal(size=(700, 6)).astype(np.float16)
    units = np.repeat(1 + (features[:, None, :2] > 0), 10, axis=1).astype(np.int8)
    return Split(Examples(features, units, np.full_like(units, 3)), np.arange(650), np.arange(650, 700))


def random_members(count):
    random = np.random.default_rng(count)
    return [
        Hyperparameters(
            width=4,
            learning_rate=random.uniform(0.01, 0.03),
            dropout=0.1 * (seed % 3),
            masking=seed % 2 == 0,
            schedule=seed < 2,
            seed=seed,
        )
        for seed in range(count)
    ]


def flat(trained):
    return np.concatenate([leaf.ravel() for leaf in (*jax.tree.leaves(trained.weights), trained.history)])


@pytest.mark.slow
def test_a_member_under_vmap_equals_the_same_member_alone(small):
    members = random_members(3)
    together = train_group(small, toy_split(), members, SHORT)
    for member, trained in zip(members, together, strict=True):
        assert flat(trained) == pytest.approx(flat(train_group(small, toy_split(), [member], SHORT)[0]), abs=1e-4)
        assert trained.history[-1, 1] < trained.history[0, 1]
    assert np.abs(flat(together[0]) - flat(together[1])).max() > 0.1


@pytest.mark.slow
def test_every_hyperparameter_has_an_effect(small):
    base = Hyperparameters(width=4)
    for changes in (
        [{"learning_rate": 0.01}, {"dropout": 0.3}],
        [{"masking": False}, {"schedule": False}],
        [{"seed": 1}] * 2,
    ):
        plain, *others = train_group(
            small, toy_split(), [base, *(base.model_copy(update=change) for change in changes)], SETTINGS
        )
        assert all(np.abs(flat(plain) - flat(other)).max() > 1e-2 for other in others)


@pytest.mark.slow
def test_a_diverging_member_leaves_the_others_untouched(small):
    members = random_members(3)
    healthy = train_group(small, toy_split(), members, SETTINGS)
    members[1] = members[1].model_copy(update={"learning_rate": 1e30})
    mixed = train_group(small, toy_split(), members, SETTINGS)
    assert [trained.diverged for trained in mixed] == [False, True, False]
    assert all(np.array_equal(flat(mixed[index]), flat(healthy[index])) for index in (0, 2))


@pytest.mark.slow
def test_the_best_epochs_weights_are_kept(small):
    """The validation labels contradict the training labels, so the first epoch is the best."""
    split, members = (
        toy_split(),
        [Hyperparameters(width=4, learning_rate=0.02, schedule=False, seed=seed) for seed in range(3)],
    )
    split.examples.units[650:] = 3 - split.examples.units[650:]
    longer, short = (
        train_group(small, split, members, SETTINGS.model_copy(update={"epochs": epochs}))[0] for epochs in (3, 1)
    )
    assert longer.history[:, 1].argmin() == 0
    assert np.array_equal(longer.weights["recurrent"], short.weights["recurrent"])


@pytest.mark.slow
def test_four_devices_give_one_devices_result(small, tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "PYTHONPATH": str(ROOT / "tests")}
    subprocess.run([sys.executable, __file__, tmp_path], env=environment, check=True)
    here = [flat(trained) for trained in train_group(small, toy_split(), random_members(5), SHORT)]
    assert np.load(tmp_path / "weights.npy") == pytest.approx(np.stack(here), abs=1e-4)
    # Its last checkpoint opens on one device, and nothing is left to train.
    resumed = train_group(small, toy_split(), random_members(5), SHORT, folder=tmp_path)
    assert np.array_equal(np.load(tmp_path / "weights.npy"), [flat(trained) for trained in resumed])
    costs = jaxrail.run_many(small, "timetable", range(8), end="07:00")["cost"]
    assert np.load(tmp_path / "costs.npy").tolist() == costs.tolist()


def training_arguments(network, width, members):
    model, shape = LengthClassifier.of(network, width), (BLOCK_BATCHES, 128)
    plans = np.ones((*shape, network.horizon, network.lines), np.int8)
    learners = jax.eval_shape(lambda: new_learners(model, 748, np.zeros(members, np.int32)))
    knobs, batches = (
        Knobs.of([Hyperparameters()] * members),
        Examples(np.zeros((*shape, 748), np.float16), plans, plans),
    )
    return network, model, 0.7, learners, knobs, batches, 100


@pytest.mark.slow
def test_the_training_step_lowers_for_cuda(beijing):
    exported = jax.export.export(train_block, platforms=["cuda"])(*training_arguments(beijing, 256, 4))
    assert exported.platforms == ("cuda",) and "dot_general" in exported.mlir_module()


@pytest.mark.parametrize("width", [32, 256])
@pytest.mark.slow
def test_the_memory_estimate_covers_what_xla_plans(beijing, width):
    arguments = training_arguments(beijing, width, 4)
    planned = train_block.lower(*arguments).compile().memory_analysis()
    needed = planned.argument_size_in_bytes + planned.output_size_in_bytes + planned.temp_size_in_bytes
    assert needed < 4 * member_bytes(arguments[1], 748, 128) + block_bytes(beijing, 748, 128) < 3 * needed


if __name__ == "__main__":
    from pathlib import Path

    assert jax.local_device_count() == 4
    network, folder = jaxrail.load_network("small"), Path(sys.argv[1])
    results = train_group(network, toy_split(), random_members(5), SHORT, folder=folder)
    np.save(folder / "weights.npy", [flat(trained) for trained in results])
    with compilations() as compiled:
        np.save(folder / "costs.npy", jaxrail.run_many(network, "timetable", range(8), end="07:00")["cost"])
    loops = [each["fun_name"] for each in compiled if "loops" in each["fun_name"] or "every_device" in each["fun_name"]]
    assert len(loops) == 1, loops
