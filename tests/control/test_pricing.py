"""The shortcuts for the paper's terms against the general way, and that against the ledger."""

import jax
import numpy as np
import pytest
from support import changed, mostly_slow, random_network, random_states, random_units

from jaxrail.control.planning.pricing import general_pricing, pricing_of
from jaxrail.sim.audit.ledger import replay
from jaxrail.sim.passengers import Crowds, can_stay, rollout
from jaxrail.sim.state import Plan


def random_case(network):
    random = np.random.default_rng(0)
    delay = random.uniform(0, network.max_delay, (network.horizon, network.platforms)).astype(np.float32)
    return random_states(network, random, 1)[0], random_units(network, random, 9), delay


@pytest.mark.parametrize("whole_trips", [False, True])
@pytest.mark.parametrize("seed", mostly_slow([1, 2], 1))
def test_the_shortcuts_agree_with_the_general_way(seed, whole_trips):
    network = random_network(seed, horizon=int(random_network(seed).offset.max()) + 1)
    state, plans, delay = random_case(network)

    @jax.jit
    def both():
        held = Crowds(transfers=rollout(network, state, plans[0], delay)[0].transfers)
        ways = (
            pricing_of(network, state, plans[0], delay, Crowds(), whole_trips),
            general_pricing(network, state, delay, held, whole_trips),
        )
        return [
            (way.score(np.moveaxis(plans, 0, -1).astype("f")).T, way.slope_for(plans[1])(delay, 1e-6)) for way in ways
        ]

    (short_scores, short_slope), (scores, slope) = jax.device_get(both())
    assert short_scores - short_scores[0] == pytest.approx(scores - scores[0], abs=0.02) and np.ptp(scores[:, 0]) > 10
    assert short_slope == pytest.approx(slope, abs=1e-5 / network.spec.cost.waiting) and np.abs(slope).max() > 10


def test_general_scores_differ_as_the_ledgers_costs_do():
    network = changed(random_network(1), transfers={"share": 0})
    state, plans, delay = random_case(network)
    score = jax.jit(general_pricing(network, state, delay, Crowds(), False).score)
    scores = np.asarray(score(np.moveaxis(plans, 0, -1).astype("f"))).sum(axis=0)
    costs = np.array([replay(network, state, Plan(units, delay, delay), state.arrivals).cost.sum() for units in plans])
    assert scores - scores[0] == pytest.approx(costs - costs[0], abs=0.02)


@pytest.mark.parametrize("seed", mostly_slow([1, 2, 3, 4], 1))
def test_the_riders_scorer_agrees_with_the_general_way(seed):
    whole_trips = seed != 2
    papers = random_network(seed, horizon=int(random_network(seed).offset.max()) + 1)
    network, (state, plans, delay) = (
        changed(papers, passengers={"model": "riding"}),
        random_case(changed(papers, transfers={"share": 0})),
    )
    crowds = Crowds((np.random.default_rng(0).random(state.arrivals.shape) * can_stay(network)).astype("f"))
    state = state._replace(arrivals=state.arrivals / 2)

    @jax.jit
    def both():
        ways = (
            pricing_of(network, state, plans[0], delay, crowds, whole_trips),
            general_pricing(network, state, delay, crowds, whole_trips),
        )
        return [way.score(np.moveaxis(plans, 0, -1).astype("f")).T for way in ways]

    short, general = jax.device_get(both())
    assert short - short[0] == pytest.approx(general - general[0], abs=0.02) and crowds.staying.any()
