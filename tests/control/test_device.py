from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import one_step_from, random_network, random_states

import jaxrail
from jaxrail import Controller
from jaxrail.control.planning.device import decide, first_guess
from jaxrail.control.planning.fallback import SOURCES, Proposals, first_feasible
from jaxrail.control.planning.proposals import proposals_of
from jaxrail.control.planning.search import _packed
from jaxrail.control.planning.situation import situation_of
from jaxrail.network.spec import NetworkSpec
from jaxrail.sim.audit.constraints import audit
from jaxrail.sim.rules.timing import with_arrival_delays
from jaxrail.sim.state import Plan, opening_state


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 3])
def test_whole_plans_of_the_search_pass_the_audit(seed):
    network, deciding = random_network(seed), jax.jit(decide, static_argnums=(0, 1))
    for state in random_states(network, np.random.default_rng(seed), 40):
        decision = deciding(network, Controller(), None, *one_step_from(network, state), first_guess(network))
        assert decision.feasible and audit(network, state, decision.plan) == []


@pytest.mark.parametrize("count", [1, 24, 25, 80])
def test_packed_flags_meet_where_the_flags_do(count):
    first, second = np.random.default_rng(count).random((2, 3, count, 200)) < (0.5 / count) ** 0.5
    shared = np.asarray(_packed(first)) & np.asarray(_packed(second))
    assert (shared.any(axis=0) == (first & second).any(axis=1)).all()


def quiet_state(network):
    return opening_state(network, network.fleet, np.zeros((network.forecast_slots, network.platforms)))


def test_the_fallback_chain_runs_in_order(small):
    state, choose = quiet_state(small), jax.jit(partial(first_feasible, small))
    good, bad = np.full((10, 2), 2, np.int32), np.full((10, 2), 4, np.int32)
    for proposed, previous, source, units in [
        (good, bad, "search", 2),
        (bad, good, "previous", 2),
        (bad, bad, "minimum", 1),
    ]:
        choice = choose(state, Proposals.of(proposed, "search"), previous)[0]
        assert (SOURCES[choice.source], set(choice.units.ravel().tolist()), choice.relaxed.any()) == (
            source,
            {units},
            False,
        )


def test_only_the_hand_back_is_relaxed_and_that_is_flagged(small):
    network = jaxrail.Network(NetworkSpec.model_validate(small.spec.model_dump() | {"timetable": {"horizon": 1}}))
    state = quiet_state(network)
    late = np.full_like(state.departure_delay, 230)
    state, units = state._replace(departure_delay=late, next_arrival_delay=late), np.ones((1, 2), np.int32)
    choice, delay = jax.jit(partial(first_feasible, network))(state, Proposals.of(units, "search"), units)
    assert choice.relaxed.all() and choice.feasible.all() and SOURCES[choice.source] == "minimum"
    assert (delay > network.headway_margin).all()
    assert audit(network, state, with_arrival_delays(network, state, units, delay)) == []


@pytest.mark.parametrize(("rule", "expected", "member"), [("first", 2, 1), ("cheapest", 1, 3), ("vote", 2, -1)])
def test_the_ensembles_rules(small, rule, expected, member):
    """With nobody to carry, the shortest trains are cheapest; the best-ranked member overdraws the fleet."""
    state, delay = quiet_state(small), jnp.zeros((10, small.platforms))
    plans = jnp.array([4, 2, 2, 1])[:, None, None] * jnp.ones((10, 2), int)

    @jax.jit
    def proposed():
        controller, guess = Controller(name="learned", rule=rule), Plan(plans[1], delay, delay)
        situation = situation_of(small, controller, lambda *_: plans, *one_step_from(small, state), guess)
        return proposals_of(situation)

    assert (proposed().units[0] == expected).all() and (proposed().member[0] == member).all()
