"""The files under stored/release0.3 are as that release wrote or read them. Never write them again: migrate instead."""

import json
import shutil

import jax
import numpy as np
import pytest
from support import ROOT

import jaxrail

STORED = ROOT / "tests" / "stored" / "release0.3"


@pytest.fixture(scope="module")
def expected():
    return json.loads((STORED / "expected.json").read_text())


@pytest.fixture(scope="module")
def network():
    return jaxrail.load_network(STORED / "network.toml")


@pytest.fixture(scope="module")
def trips(network):
    return jaxrail.read_trips(network, STORED / "trips.csv")


def test_a_network_of_whole_trains_and_its_trips(network, trips, expected):
    assert network.fingerprint == expected["fingerprint"]
    assert network.riding and network.whole_trains and network.longest_gap.tolist() == [720]
    # Those between Weir and Forge cross two sections.
    assert trips.counts.sum() == pytest.approx(2 * 3000 + 1200 + 4500 + 2 * 2100)
    assert trips.joining.sum() == pytest.approx(10_800)


def test_a_sweep_with_its_cut_its_curves_and_its_own_reductions(network, tmp_path, expected):
    out = shutil.copytree(STORED / "run", tmp_path / "run")
    sweep = jaxrail.Pipeline(STORED / "sweep.toml", out)
    assert sweep.train()
    assert sweep.curves()["monitor_cost"].tolist() == pytest.approx(expected["monitor_cost"])
    ensemble = jaxrail.load_ensemble(network, out)
    assert {str(each.number): ensemble.only(each).dimension for each in ensemble.members} == expected["dimensions"]
    assert ensemble.digest == expected["digest"]


@pytest.mark.slow
def test_a_policy_for_riders(network, trips, expected):
    seen = jaxrail.Env(network, trips=trips, noise="none").reset(jax.random.key(0))[1].observation
    action = jax.jit(jaxrail.load_policy(STORED / "policy"))(seen)
    assert np.concatenate(action) == pytest.approx(expected["action"], abs=1e-3)


@pytest.mark.slow
def test_a_saved_dispatcher(network, trips, expected):
    dispatcher = jaxrail.Dispatcher(network, "follow_load", trips=trips, end="08:00")
    dispatcher.restore(STORED / "dispatcher.json")
    dispatcher.observe(departure_delay=dispatcher.decide().delay)
    assert np.concatenate(dispatcher.decide()) == pytest.approx(expected["next_action"], abs=0.01)
