import jax
import numpy as np
import pytest
from support import (
    NETWORK_SEEDS,
    compiled_step,
    mostly_slow,
    random_arrivals,
    random_network,
    random_states,
    random_units,
)

import jaxrail
from jaxrail.sim.audit.ledger import replay
from jaxrail.sim.batch import in_chunks
from jaxrail.sim.passengers import rollout
from jaxrail.sim.state import Plan, opening_state, timetable_plan


def random_case(seed):
    network, random = random_network(seed), np.random.default_rng(seed)
    delay = random.uniform(0, network.max_delay, (network.horizon, network.platforms)).astype(np.float32)
    return network, random_states(network, random, 1)[0], Plan(random_units(network, random), delay, delay)


@pytest.mark.parametrize("seed", mostly_slow(NETWORK_SEEDS, 4))
def test_passengers_are_conserved_and_steps_follow_the_rollout(seed):
    network, start, plan = random_case(seed)
    flow, state = jax.jit(rollout, static_argnums=0)(network, start, *plan[:2])[0], start
    for k in range(network.horizon):
        state = compiled_step(
            network, state, Plan(*(np.roll(rows, -k, 0) for rows in plan)), start.arrivals[k], start.arrivals
        )
        assert state.boarded[-1] == pytest.approx(np.asarray(flow.boarded[k]), abs=1e-2)
    came = start.waiting + start.arrivals[: network.horizon].sum(axis=0) + flow.transfers.sum(axis=0)
    assert flow.boarded.sum(axis=0) + state.waiting == pytest.approx(np.asarray(came), rel=1e-5)
    assert flow.transfers.any() and flow.left_behind.any() and flow.left_behind.min() >= 0


@pytest.mark.parametrize("seed", NETWORK_SEEDS[:4])
def test_costs_equal_the_float64_replay(seed):
    network, state, plan = random_case(seed)
    delays = plan.departure_delay * np.array([1, 3.7, 0, 0])[:, None, None] + np.array([0, 0, 900, 5000])[:, None, None]
    expected = [
        replay(network, state, plan._replace(departure_delay=each), state.arrivals).cost.sum() for each in delays
    ]
    units = np.stack([plan.units] * 4)
    assert jaxrail.plan_costs(network, state, units[:1], delays[:1]) == pytest.approx(expected[:1], rel=1e-5)
    assert jaxrail.plan_costs(network, state, units, delays) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("total", [1, 7, 8, 33])
def test_chunks_have_one_shape_and_keep_the_order(total):
    shapes = set()

    def doubled(values):
        shapes.add(values.shape)
        return 2 * values

    assert in_chunks(doubled, np.arange(total), 4).tolist() == list(range(0, 2 * total, 2))
    assert len(shapes) == 1


def test_a_batch_of_the_wrong_shape_is_refused():
    network, state, plan = random_case(0)
    with pytest.raises(jaxrail.InputError, match="units must be plans x"):
        jaxrail.feasible(network, state, plan.units)
    with pytest.raises(jaxrail.InputError, match="whole numbers"):
        jaxrail.feasible(network, state, plan.units[None] + 0.5)


def test_the_rollout_equals_the_replay_with_default_trains(small):
    random = np.random.default_rng(0)
    state = opening_state(small, small.fleet, random_arrivals(small, random))
    plan = timetable_plan(small)._replace(units=random_units(small, random))
    flow, ledger = rollout(small, state, *plan[:2])[0], replay(small, state, plan, state.arrivals)
    assert flow.boarded == pytest.approx(ledger.boarded, abs=1e-2) and ledger.left.any()
