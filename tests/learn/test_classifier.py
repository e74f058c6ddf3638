"""A user's own classifier in place of the LSTM."""

import json
import math
import shutil
import sys
from dataclasses import replace

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import ROOT

import jaxrail
from jaxrail.jobs.executors import executor
from jaxrail.learn.ensemble.checkpoint import save_ensemble
from jaxrail.learn.ensemble.epochs import train_group
from jaxrail.learn.ensemble.examples import Examples, Split
from jaxrail.learn.ensemble.members import Member, OwnHyperparameters
from jaxrail.learn.ensemble.training import (
    BLOCK_BATCHES,
    Knobs,
    Training,
    block_bytes,
    member_bytes,
    new_learners,
    train_block,
)
from jaxrail.sim.rules.timing import fleet_windows
from jaxrail.sim.state import opening_state
from jaxrail.stages.sweep.grid import Sweep
from jaxrail.stages.train import groups_of

STORED = ROOT / "tests" / "stored" / "format1"
CONFIG = """
network = "small"
labels = [{ episodes = 2, minutes = 40 }]
training = { epochs = 2 }
sweep = { dropout = [0, 0.1], classifier = { layers = [[4], [4, 4]] } }
selection = { episodes = 1, minutes = 20, timing = "earliest" }
evaluation = { episodes = 1, minutes = 20, controllers = [{ name = "learned", timing = "earliest" }] }
"""


class Stack(nn.Module):
    outputs: tuple[int, int, int]
    layers: tuple[int, ...] = (8,)
    activation: str = "relu"

    @nn.compact
    def __call__(self, features, dropout):
        for size in self.layers:
            features = dropout(getattr(nn, self.activation)(nn.Dense(size)(features)))
        sharpness = self.param("sharpness", nn.initializers.ones, ())
        return sharpness * nn.Dense(math.prod(self.outputs))(features).reshape(-1, *self.outputs)


def module(name, body, **fields):
    namespace = {"__annotations__": {"outputs": tuple, **fields}, "__call__": nn.compact(lambda self, x: body(self, x))}
    return type(name, (nn.Module,), namespace)


def linear(self, features):
    return nn.Dense(math.prod(self.outputs))(features).reshape(-1, *self.outputs)


def pipeline(folder, text=CONFIG, **options):
    (folder / "config.toml").write_text(text)
    return jaxrail.Pipeline(folder / "config.toml", folder / "out", **options)


@pytest.fixture(scope="module")
def untrained(small):
    stored = jaxrail.load_ensemble(small, STORED / "ensemble")
    members = []
    for number, layers in enumerate([(6,), (4, 4), (6,)]):
        chosen = OwnHyperparameters(masking=False, classifier={"layers": layers})
        weights = Stack((10, 2, 4), layers).init(jax.random.key(number), stored.features.mean[None], lambda x: x)
        members.append(Member(number, chosen, weights["params"], {}))
    return replace(stored, members=tuple(members), classifier=Stack)


def test_a_loaded_ensemble_predicts_what_the_users_module_does(small, untrained, tmp_path):
    save_ensemble(tmp_path / "saved", untrained)
    predictor = jaxrail.load_ensemble(small, tmp_path / "saved", classifier=Stack).predictor
    state = opening_state(small, small.fleet, jaxrail.synthetic_demand(small).expected_arrivals(small, 100)[45:])
    features, plans = jax.jit(
        lambda each: (each.features[0](small, state), each(small, state, fleet_windows(small, state)))
    )(predictor)
    for member, plan in zip(untrained.members, plans, strict=True):
        own = Stack((10, 2, 4), **member.hyperparameters.classifier)
        logits = own.apply({"params": member.weights}, features[None], lambda x: x)[0]
        assert np.array_equal(plan, logits.argmax(axis=-1) + small.min_units)
    assert len(np.unique(plans, axis=0)) == 3


def test_loading_asks_for_the_class_and_imports_nothing(small, untrained, tmp_path, monkeypatch):
    save_ensemble(folder := tmp_path / "saved", untrained)
    for classifier, message in [
        (None, "as classifier=Stack"),
        (module("Other", linear), "for the classifier Stack, not for Other"),
        (module("Stack", linear), "Stack has no field layers"),
        (module("Stack", linear, layers=tuple), r"member 0 do not fit Stack\(layers=\(6,\)\)"),
    ]:
        with pytest.raises(jaxrail.InputError, match=message):
            jaxrail.load_ensemble(small, folder, classifier=classifier)
    with pytest.raises(jaxrail.InputError, match="built-in LSTM"):
        jaxrail.load_ensemble(small, STORED / "ensemble", classifier=Stack)

    (tmp_path / "planted.py").write_text("Stack = None")
    monkeypatch.syspath_prepend(tmp_path)
    description = json.loads((folder / "checkpoint.json").read_text())
    (folder / "checkpoint.json").write_text(json.dumps(description | {"classifier": "planted.Stack"}))
    with pytest.raises(jaxrail.InputError, match="give that class"):
        jaxrail.load_ensemble(small, folder)
    assert "planted" not in sys.modules


@pytest.mark.slow
def test_it_learns_with_dropout_and_refuses_to_resume_once_edited(small, tmp_path):
    features = np.random.default_rng(0).normal(size=(700, 6)).astype(np.float16)
    units = np.repeat(1 + (features[:, None, :2] > 0), 10, axis=1).astype(np.int8)
    split = Split(Examples(features, units, np.full_like(units, 3)), np.arange(650), np.arange(650, 700))
    members, settings = Sweep(learning_rate=[0.03], dropout=[0, 0.3]).members(0, Stack), Training(batch_size=16)
    plain, dropped = train_group(small, split, members, settings, 0, tmp_path, Stack)
    assert plain.history[-1, 2] > 0.9 and dropped.history[-1, 0] > plain.history[-1, 0]
    assert plain.weights["sharpness"].shape == ()
    with pytest.raises(jaxrail.InputError, match="do not fit the classifier"):
        train_group(small, split, members, settings, 0, tmp_path, module("Stack", linear, layers=tuple, activation=str))


def test_the_sweep_covers_the_classes_fields_and_groups_by_them(small):
    sweep = {"seed": [0, 1], "classifier": {"layers": [[4], [4, 4]]}}
    members = Sweep(**sweep).members(0, Stack)
    assert [member.classifier for member in members[:2]] == [
        {"layers": layers, "activation": "relu"} for layers in [(4,), (4, 4)]
    ]
    assert [list(group) for group in groups_of(small, dict(enumerate(members)), {None: 6}, Training(), Stack)] == [
        [0, 2],
        [1, 3],
    ]
    assert {member.classifier["layers"] for member in Sweep(**sweep, samples=20).members(0, Stack)} == {(4,), (4, 4)}


@pytest.mark.slow
def test_the_memory_estimate_covers_what_xla_plans(beijing):
    members = Sweep(classifier={"layers": [[512] * 3]}, seed=[0, 1]).members(0, Stack)
    model = members[0].architecture(Stack).model(beijing)
    plans = np.ones((BLOCK_BATCHES, 128, beijing.horizon, beijing.lines), np.int8)
    batches = Examples(np.zeros((BLOCK_BATCHES, 128, 748), np.float16), plans, plans)
    learners = jax.eval_shape(lambda: new_learners(model, 748, np.zeros(2, np.int32)))
    planned = (
        train_block.lower(beijing, model, 0.7, learners, Knobs.of(members), batches, 9).compile().memory_analysis()
    )
    needed = planned.argument_size_in_bytes + planned.output_size_in_bytes + planned.temp_size_in_bytes
    assert needed < 2 * member_bytes(model, 748, 128) + block_bytes(beijing, 748, 128) < 3 * needed


@pytest.mark.parametrize(
    ("classifier", "sweep", "message"),
    [
        (Stack((1, 1, 1)), "", "subclass of flax.linen.Module"),
        (nn.Dense, "", "needs a field `outputs`"),
        (Stack, "classifier = { layer = [1] }", "no field layer; did you mean 'layers'"),
        (Stack, "classifier = { width = [1] }", "use sweep.width"),
        (Stack, "classifier = { layers = 3 }", "sweep.classifier.layers: should be a list"),
        (Stack, "width = [4, 8]", "Stack has no field width"),
        (module("Plain", linear), "dropout = [0.1]", "no argument dropout"),
        (module("Plain", linear, depth=int), "", "no value for Plain's field depth"),
        (None, "classifier = { layers = [1] }", "give it to Pipeline as classifier="),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_class_that_does_not_fit_the_sweep_is_refused_before_any_work(tmp_path, classifier, sweep, message):
    with pytest.raises(jaxrail.InputError, match=message):
        pipeline(tmp_path, f'network = "small"\nlabels = [{{}}]\n[sweep]\n{sweep}', classifier=classifier).run()
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda self, x: nn.Dense(3)(x), r"here \(2, 10, 2, 4\), not \(2, 3\)"),
        (lambda self, x: linear(self, nn.BatchNorm(False)(x)), "no other variables.*batch_stats"),
        (lambda self, x: jnp.zeros((len(x), *self.outputs)), "found none"),
        (lambda self, x: linear(self, nn.Dropout(0.5, deterministic=False)(x)), "fails on features.*dropout"),
    ],
)
def test_a_module_that_breaks_the_contract_is_told_how(small, body, message):
    classifier = module("Mine", body)
    with pytest.raises(jaxrail.InputError, match=message):
        groups_of(small, dict(enumerate(Sweep().members(0, classifier))), {None: 6}, Training(), classifier)


def test_a_class_that_workers_cannot_import_is_explained(monkeypatch):
    def local():
        pass

    in_a_notebook = type("InANotebook", (), {"__module__": "__main__"})
    monkeypatch.setattr(sys.modules["__main__"], "InANotebook", in_a_notebook, raising=False)
    with executor(2) as workers:
        for task in (local, in_a_notebook):
            with pytest.raises(jaxrail.InputError, match="top level of a file"):
                list(workers.run([task] * 2, uses_solver=True))


@pytest.mark.slow
def test_the_pipeline_sweeps_ranks_and_reports_it(small, tmp_path):
    assert not pipeline(tmp_path, classifier=Stack).run()["violations"].any()
    leaderboard = pd.read_csv(tmp_path / "out" / "leaderboard.csv")
    assert list(leaderboard.filter(like="classifier.")) == ["classifier.layers", "classifier.activation"]
    assert sorted(leaderboard["classifier.layers"]) == ["[4, 4]", "[4, 4]", "[4]", "[4]"]
    assert leaderboard["width"].isna().all()
    assert "classifier.layers" in (tmp_path / "out" / "report.html").read_text()
    ensemble = jaxrail.load_ensemble(small, tmp_path / "out", classifier=Stack)
    assert [member.number for member in ensemble.members] == leaderboard["member"].tolist()

    with pytest.raises(jaxrail.InputError, match=r"sweep\.classifier was .*'relu'.*, now .*'tanh'"):
        pipeline(tmp_path, CONFIG.replace("{ layers", '{ activation = ["tanh"], layers'), classifier=Stack).train()
    shutil.rmtree(tmp_path / "out" / "sweep" / "group-001")
    assert pipeline(tmp_path, classifier=Stack).train()
