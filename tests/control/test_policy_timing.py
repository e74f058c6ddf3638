"""`policy` timing: another controller's lengths, at the delays that the policy would give them."""

import jax
import numpy as np
import pytest
from support import MORNING, one_step_from

import jaxrail
from jaxrail import Controller
from jaxrail.control.next_train import next_train
from jaxrail.control.own import own_controller
from jaxrail.learn.policy.layers import TrainedPolicy, new_weights
from jaxrail.sim.moment import observe
from jaxrail.sim.rules.timing import fleet_windows
from jaxrail.sim.state import opening_state


@pytest.mark.slow
def test_the_policys_own_lengths_get_its_own_delays(small):
    policy = jaxrail.shipped_policy(small)

    def lengths_only(seen):
        return jaxrail.Action(policy(seen).units, 0.0)

    timed, own = (
        jaxrail.run(small, each, **MORNING) for each in (own_controller(lengths_only, timing="policy"), "policy")
    )
    assert timed.cost == pytest.approx(own.cost, rel=1e-5) and timed.summary["violations"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["learned", "search", "guided", "follow_load"])
def test_it_is_legal_under_incidents(small, tiny_run, tmp_path, name):
    (tmp_path / "often.toml").write_text("[random_delays]\nper_line = [20, 20]\nmedian_minutes = 3")
    controller = Controller(name=name, timing="policy")
    options = {"ensemble": tiny_run if controller.needs_ensemble else None, **MORNING}
    day = jaxrail.run(small, controller, scenario=jaxrail.read_scenario(small, tmp_path / "often.toml"), **options)
    assert len(day.delays) and day.summary["violations"] == 0 and day.summary["timing"] == "policy"


@pytest.mark.slow
def test_a_policys_checkpoint_times_the_trains(small):
    rule, untrained = (
        Controller(name="follow_load", timing="policy"),
        TrainedPolicy(new_weights(32, jax.random.key(0)), ""),
    )
    shipped, given = (jaxrail.compare(small, [rule], 1, ensemble=each, **MORNING).table for each in (None, untrained))
    assert list(given.index) == ["follow_load + policy"] and given["cost"].item() > shipped["cost"].item()


@pytest.fixture
def state(small):
    arrivals = jaxrail.synthetic_demand(small).expected_arrivals(small, 100)[45:][: small.forecast_slots]
    return opening_state(small, small.fleet, arrivals.astype(np.float32))


def test_one_cell_gives_the_first_slot_of_the_whole_plan(small, tiny_run, state):
    predictor = jaxrail.load_ensemble(small, tiny_run).predictor
    day, moment = jax.device_put(one_step_from(small, state))

    @jax.jit
    def both(state):
        longest = observe(small, day, moment).longest
        return predictor.next_units(small, state, longest), predictor(small, state, fleet_windows(small, state))[:, 0]

    np.testing.assert_array_equal(*both(state))


@pytest.mark.parametrize(
    ("rule", "longest", "units", "member"),
    [
        ("first", [4, 4], [4, 1], [0, 0]),
        ("first", [3, 4], [2, 3], [1, 1]),
        ("first", [3, 1], [2, 1], [1, 0]),
        ("vote", [4, 4], [4, 3], [-1, -1]),
        ("cheapest", [3, 2], [3, 2], [-1, -1]),
    ],
)
def test_the_rules_choose_among_next_trains(small, rule, longest, units, member):
    class Members:
        def next_units(self, *seen):
            return np.array([[4, 1], [2, 3], [3, 3]])

    chosen = next_train(small, rule, Members(), None, np.array(longest, np.float32))
    assert (chosen.units.tolist(), chosen.member.tolist()) == (units, member)


@pytest.mark.slow
def test_a_plan_is_timed_to_the_horizon(small, state):
    units = np.full((small.horizon, small.lines), 2)
    timed, earliest = (
        jaxrail.plan(small, state, Controller(timing=each), units=units) for each in ("policy", "earliest")
    )
    assert timed.status == "feasible" and np.array_equal(timed.units, units)
    assert timed.cost < earliest.cost and timed.departure_delay[1:].max() > 1
