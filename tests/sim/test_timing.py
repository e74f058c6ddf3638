import jax
import numpy as np
import pytest
from literal_model import literal_lp
from support import NETWORK_SEEDS, mostly_slow, random_network, random_states, random_units, repaired_plan

from jaxrail.optimize.program import Limits
from jaxrail.optimize.solver import Problem, backend
from jaxrail.sim.audit.constraints import audit
from jaxrail.sim.rules.depot import depot_use, units_out
from jaxrail.sim.rules.lengths import fit_to_fleet, prefer
from jaxrail.sim.rules.timing import fleet_windows


def test_the_random_networks_cover_long_hops_and_every_kind_of_lag():
    networks = [random_network(seed) for seed in NETWORK_SEEDS]
    assert {0, 1, 2, 3} <= {hop for network in networks for hop in network.hop[~network.is_first]}
    assert {0, 1, 2, 3} <= {lag for network in networks for lag in network.lag}


@pytest.mark.parametrize("seed", mostly_slow(NETWORK_SEEDS, 4))
def test_device_solver_and_the_literal_model_agree(seed):
    network, random, highs = random_network(seed), np.random.default_rng(seed), backend("highs")
    verdicts = []
    for state in random_states(network, random, 5):
        for units in random_units(network, random, 8):
            wish = np.zeros((network.horizon, network.platforms), np.float32)
            feasible, expected = (
                repaired_plan(network, state, units, wish)[1],
                literal_lp(network, state, units),
            )
            answer = Problem(network, highs, state, Limits()).lp(units)
            assert bool(feasible) == (expected is not None) == (answer.status == "optimal")
            assert answer.objective == (pytest.approx(expected, rel=1e-5) if feasible else None)
            verdicts.append(bool(feasible))
    assert set(verdicts) == {True, False}


@pytest.mark.parametrize("seed", mostly_slow(NETWORK_SEEDS, 4))
def test_repair_passes_the_audit_and_lies_between_earliest_and_latest(seed):
    network, random, checked = random_network(seed), np.random.default_rng(100 + seed), 0
    shape = (network.horizon, network.platforms)
    for state in random_states(network, random, 10):
        for units in random_units(network, random, 20):
            wishes = [np.full(shape, -1e3), random.uniform(0, network.headway, shape), np.full(shape, 1e3)]
            plans = [repaired_plan(network, state, units, wish.astype(np.float32)) for wish in wishes]
            if not plans[0][1]:
                continue
            earliest, repaired, latest = (np.asarray(plan.departure_delay) for plan, _ in plans)
            assert [audit(network, state, plan) for plan, _ in plans] == [[], [], []]
            assert (earliest <= repaired).all() and (repaired <= latest + network.tolerance).all()
            assert repaired_plan(network, state, units, repaired)[0].departure_delay == pytest.approx(
                repaired, abs=1e-3
            )
            checked += 1
    assert checked > 10


@pytest.mark.parametrize("seed", mostly_slow(NETWORK_SEEDS[:5], 4))
def test_the_mask_removes_only_lengths_that_cannot_be_run(seed):
    network, random = random_network(seed), np.random.default_rng(200 + seed)

    @jax.jit
    def masked(state, units):
        window = fleet_windows(network, state)
        fitted = fit_to_fleet(network, state, window, prefer(network, units))[0]
        return fitted, units_out(network, state, fitted, window), depot_use(network, state, fitted).shortfall

    trimmed = 0
    for state in random_states(network, random, 6):
        wish = np.zeros((network.horizon, network.platforms), np.float32)
        for units in random_units(network, random, 20):
            fitted, out, shortfall = masked(state, units)
            if repaired_plan(network, state, units, wish)[1]:
                assert np.array_equal(fitted, units)
            elif repaired_plan(network, state, np.ones_like(units), wish)[1]:
                assert (out <= state.fleet).all() and not shortfall.any() and (fitted <= units).all()
                trimmed += 1
    assert trimmed
