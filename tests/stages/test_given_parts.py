"""Pipelines on a dataset, or with checkpoints, from elsewhere."""

import shutil
from dataclasses import replace

import pandas as pd
import pytest
from support import TINY_CONFIG

import jaxrail
from jaxrail.learn.ensemble.examples import load_examples
from jaxrail.optimize import licence


@pytest.fixture
def dataset(tiny_run):
    return jaxrail.load_dataset(str(tiny_run / "dataset"))


def test_a_datasets_size_in_memory_is_what_training_holds(small, tiny_run, dataset):
    ensemble = jaxrail.load_ensemble(small, tiny_run)
    examples = load_examples(small, dataset, ensemble.features, 0.25).examples
    assert dataset.bytes_in_memory(small, ensemble.dimension) == sum(values.nbytes for values in examples)


@pytest.mark.parametrize("labels", [1, 160, 201])
def test_a_sample_has_its_size_and_is_made_once(dataset, tmp_path, labels):
    sample = dataset.sample(labels, tmp_path)
    assert sample.labels == sum(shard.usable.sum() for shard in sample.shards()) == labels
    assert dataset.sample(labels, tmp_path) == sample == jaxrail.load_dataset(tmp_path)
    for taken in (tmp_path, dataset.folder):
        with pytest.raises(jaxrail.InputError, match="not this sample's"):
            dataset.sample(labels + 1, taken)
    assert dataset.sample(10**6, tmp_path) == dataset == dataset.of_rounds([1])
    with pytest.raises(jaxrail.InputError, match=r"no labels from the rounds \[2\]"):
        dataset.of_rounds([2])


@pytest.mark.slow
def test_a_sweep_keeps_to_the_dataset_that_it_was_given(tiny_config, tiny_run, dataset, tmp_path):
    pipeline, other = jaxrail.Pipeline(tiny_config, tmp_path / "out"), dataset.sample(200, tmp_path / "sample")
    with pytest.raises(jaxrail.InputError, match="of another network"):
        pipeline.train(replace(dataset, fingerprint="other"))
    assert pipeline.train(dataset) and pipeline.train(dataset)
    losses = "sweep/losses/member-003.csv"
    assert (pipeline.out / losses).read_text() == (tiny_run / losses).read_text()
    own = jaxrail.Pipeline(tiny_config, shutil.copytree(tiny_run, tmp_path / "own"))
    for started, labels in ((pipeline, other), (pipeline, None), (own, other)):
        with pytest.raises(jaxrail.InputError, match="other settings: dataset was"):
            started.train(labels)


@pytest.mark.slow
def test_a_comparison_has_the_evaluations_episodes_and_keeps_to_its_controllers(small, tiny_config, tiny_run, tmp_path):
    pipeline, ensemble = jaxrail.Pipeline(tiny_config, tmp_path), jaxrail.load_ensemble(small, tiny_run)
    table = pipeline.compare({"plain / usual": "timetable", "mine": ("learned", tiny_run)})
    evaluated = pd.read_csv(tiny_run / "evaluation.csv", index_col=0)["cost"]
    assert table["cost"].tolist() == pytest.approx(evaluated[["timetable", "learned + device"]].tolist())
    assert table.loc["plain / usual", "gap_mean"] == 0 > table.loc["mine", "gap_mean"]
    with pytest.raises(jaxrail.InputError, match=r"controllers\.2\.checkpoint was"):
        pipeline.compare({"plain": "timetable", "mine": ("learned", ensemble.only(ensemble.members[0]))})
    for wrong, message in ((["search"], "dict by name"), ({"mine": print}, "use jaxrail.compare")):
        with pytest.raises(jaxrail.InputError, match=message):
            pipeline.compare(wrong)


@pytest.mark.slow
def test_a_comparison_grows_with_the_solver_that_it_began_with(tmp_path, monkeypatch):
    for episodes, licensed in ((1, False), (2, True)):
        monkeypatch.setattr(licence, "has_full_licence", lambda licensed=licensed: licensed)
        text = TINY_CONFIG.partition("[evaluation]")[0] + f"[evaluation]\nepisodes = {episodes}\nminutes = 4"
        (tmp_path / "config.toml").write_text(text)
        table = jaxrail.Pipeline(tmp_path / "config.toml", tmp_path / "out").compare({"exact": "milp"})
        assert table.loc["exact", ["episodes", "solver"]].tolist() == [episodes, "highs"]
