import json
import shutil
from dataclasses import replace

import jax
import numpy as np
import pytest
from support import ROOT

import jaxrail
from jaxrail.learn.ensemble.checkpoint import save_ensemble
from jaxrail.learn.ensemble.dataset import load_dataset
from jaxrail.learn.ensemble.examples import fit_features
from jaxrail.learn.ensemble.lstm import LengthClassifier
from jaxrail.learn.ensemble.members import Hyperparameters, Member
from jaxrail.learn.ensemble.reduction import Reduction
from jaxrail.learn.ensemble.training import new_learners
from jaxrail.sim.rules.timing import fleet_windows
from jaxrail.sim.state import opening_state


def predictions(network, ensemble):
    arrivals = jaxrail.synthetic_demand(network).expected_arrivals(network, 100)[45:]
    state = opening_state(network, network.fleet, arrivals)
    return np.asarray(
        jax.jit(lambda predictor: predictor(network, state, fleet_windows(network, state)))(ensemble.predictor)
    )


@pytest.mark.slow
def test_mixed_widths_and_a_fitted_code_survive_saving_in_rank_order(small, tiny_run, tmp_path):
    features = fit_features(small, load_dataset(tiny_run / "dataset"), Reduction(kind="pca", size=5), 0.25)
    members = []
    for number, width in enumerate([6, 4, 6]):
        weights = new_learners(LengthClassifier.of(small, width), len(features.mean), np.int32([number])).weights
        members.append(
            Member(9 - number, Hyperparameters(width=width), jax.tree.map(lambda leaf: leaf[0], weights), {})
        )
    ensemble = replace(jaxrail.load_ensemble(small, tiny_run), features=features, members=tuple(members))
    save_ensemble(tmp_path / "saved", ensemble)
    alone = np.concatenate([predictions(small, ensemble.only(member)) for member in members])
    assert np.array_equal(predictions(small, jaxrail.load_ensemble(small, tmp_path / "saved")), alone)
    assert len(np.unique(alone, axis=0)) == 3


def test_another_networks_checkpoint_is_refused(beijing, tiny_run):
    with pytest.raises(jaxrail.InputError, match=r"another network \(Small"):
        jaxrail.load_ensemble(beijing, tiny_run)


def test_a_damaged_or_newer_checkpoint_is_refused(small, tiny_run, tmp_path):
    folder = shutil.copytree(tiny_run / "ensemble", tmp_path / "copy")
    largest = max((folder / "arrays").rglob("*"), key=lambda path: path.is_file() * path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-9])
    with pytest.raises(jaxrail.InputError, match="damaged"):
        jaxrail.load_ensemble(small, folder)
    description = json.loads((folder / "checkpoint.json").read_text())
    (folder / "checkpoint.json").write_text(json.dumps(description | {"format_version": 2}))
    with pytest.raises(jaxrail.InputError, match="newer than this jaxrail"):
        jaxrail.load_ensemble(small, folder)


def test_files_of_format_1_still_open(small):
    """The files under tests/stored were written in format 1. Never write them again: migrate instead."""
    stored = ROOT / "tests" / "stored" / "format1"
    network = jaxrail.load_network(stored / "small.toml")
    ensemble, dataset = jaxrail.load_ensemble(network, stored / "ensemble"), load_dataset(stored / "dataset")
    assert predictions(network, ensemble).tolist() == json.loads((stored / "predictions.json").read_text())
    assert sum(int(shard.usable.sum()) for shard in dataset.shards()) == dataset.labels == 80
    assert len(fit_features(network, dataset, Reduction(), 0.5).mean) == len(ensemble.features.mean)
