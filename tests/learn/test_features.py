from dataclasses import replace

import jax
import numpy as np
import pytest

from jaxrail.learn.ensemble.codes import encode, fit_autoencoder, fit_pca
from jaxrail.learn.ensemble.dataset import load_dataset, shard_receipt, write_shard
from jaxrail.learn.ensemble.examples import fit_features, held_out, load_examples
from jaxrail.learn.ensemble.reduction import Reduction, raw_features, segment_means
from jaxrail.sim.state import opening_state


def test_beijing_has_the_papers_feature_counts_and_contents(beijing):
    arrivals = np.arange(41.0)[:, None] * np.ones(96) * 240
    state = opening_state(beijing, beijing.fleet, arrivals)._replace(slot=np.int32(7))
    state = state._replace(dispatched=state.dispatched.at[-1].set(4))
    full, reduced = (
        np.asarray(jax.jit(raw_features, static_argnums=(0, 1))(beijing, Reduction(kind=kind), state))
        for kind in ("full", "segments")
    )
    assert (len(full), len(reduced)) == (4002, 748)
    assert reduced[93:97].tolist() == [75 - 42, 90 - 54, 80 - 46, 7]
    assert np.flatnonzero(reduced[97:376] == 4).tolist() == [186, 186 + 23, 186 + 56]
    assert reduced[376::93] == pytest.approx([4, 13, 22, 31])
    assert full[189::93] == pytest.approx(np.arange(41))


def test_segments_beyond_the_forecast_repeat_its_last_row():
    assert segment_means(np.arange(5.0)[:, None], 3, 2).ravel().tolist() == [0.5, 2.5, 4]


@pytest.mark.slow
@pytest.mark.parametrize("fit", [fit_pca, fit_autoencoder])
def test_a_code_keeps_low_rank_data(fit):
    random = np.random.default_rng(0)
    samples = (random.normal(size=(400, 3)) @ random.normal(size=(3, 20)) + 5).astype(np.float32)
    code = np.column_stack([encode(fit(samples, 3), samples), np.ones(400)])
    # An autoencoder's code is curved, so it is read back through its products as well.
    code = (code[:, :, None] * code[:, None, :]).reshape(400, -1)
    residual = samples - code @ np.linalg.lstsq(code, samples)[0]
    assert residual.std() < 0.1 * samples.std()


@pytest.mark.parametrize("kind", ["segments", "full", "pca"])
def test_features_are_fitted_on_training_episodes_alone(small, tiny_run, tmp_path, kind):
    dataset, reduction = load_dataset(tiny_run / "dataset"), Reduction(kind=kind, size=5)
    receipts = []
    for receipt, shard in zip(dataset.receipts, dataset.shards(), strict=True):
        spoiled = np.where(held_out(shard, 0.25)[:, :1, None], 9 * shard.forecast, shard.forecast)
        write_shard(tmp_path / receipt["file"], shard._replace(forecast=spoiled))
        receipts.append(shard_receipt(tmp_path / receipt["file"]))
    features = fit_features(small, dataset, reduction, 0.25)
    assert np.array_equal(
        features.mean,
        fit_features(small, replace(dataset, folder=tmp_path, receipts=receipts), reduction, 0.25).mean,
    )

    split = load_examples(small, dataset, features, 0.25)
    assert np.abs(split.examples.features[split.training].astype(float).mean(axis=0)).max() < 0.02
    assert not set(split.training // 40) & set(split.validation // 40)
    assert (len(split.training), len(split.validation)) == (18 * 40, 6 * 40)
