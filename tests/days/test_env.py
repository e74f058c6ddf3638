import dataclasses
import datetime
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import MORNING, audited_days, compilations, scenario_of

import jaxrail
from jaxrail import Action, Env
from jaxrail.sim.poisson import poisson_quantile


@pytest.fixture(scope="module")
def env(small):
    return Env(small, fleet="random", scale=(0.8, 1.2), shift_minutes=20, **MORNING)


def test_the_timetable_costs_what_run_says(small):
    days = audited_days(Env(small, noise="none", **MORNING), lambda *_: Action(2, 0), 1)
    assert -days.rewards.sum() == pytest.approx(jaxrail.run(small, "timetable", noise="none", **MORNING).cost, rel=1e-5)


def test_days_differ_by_key_and_compile_once(small, env):
    def day(seed):
        state, timestep = env.reset(jax.random.key(seed))
        rewards, done = [], []
        for _ in range(env.steps + 1):
            state, timestep = env.step(state, Action(np.array([3, 1]), np.zeros(small.platforms)))
            rewards.append(float(timestep.reward))
            done.append(bool(timestep.done))
        assert done == [False] * 39 + [True] * 2 and rewards[-1] == 0 > max(rewards[:-1])
        assert timestep.observation.slot == 70
        return sum(rewards), tuple(timestep.observation.fleet.tolist())

    first = day(0)
    with compilations() as compiled:
        others = [day(seed) for seed in (0, 1, 2, 3)]
    assert compiled == [] and others[0] == first and len(set(others)) == 4
    fleets = np.array([fleet for _, fleet in others])
    assert (small.fleet_range[:, :1] <= fleets.T).all() and (small.fleet_range[:, 1:] >= fleets.T).all()
    assert len(np.unique(fleets, axis=0)) > 1


@pytest.mark.slow
def test_the_gradient_of_a_day_is_its_slope(small):
    env = Env(small, noise="none", **MORNING)

    @jax.jit
    @jax.value_and_grad
    def cost(action):
        def one_step(state, _):
            state, timestep = env.step(state, action)
            return state, timestep.reward

        return -jax.lax.scan(one_step, env.reset(jax.random.key(0))[0], length=env.steps)[1].sum()

    def held(seconds):
        return cost(Action(jnp.ones(2), jnp.full(small.platforms, seconds)))

    gradient = held(30.0)[1]
    assert float(gradient.delay.sum()) == pytest.approx(float(held(35.0)[0] - held(25.0)[0]) / 10, rel=0.05)
    assert (gradient.units < 0).all()


def test_an_observation_hides_what_the_forecast_hides(small):
    scenario = scenario_of(
        surges=[{"line": "Red", "from": "06:30", "to": "07:30", "factor": 5}],
        delays=[{"line": "Red", "station": "Market", "direction": "out", "at": "06:30", "minutes": 20}],
        withdrawals=[{"line": "Red", "units": 3, "from": "06:30", "to": "07:30"}],
    )
    plain, hidden = (Env(small, forecast="expected", scenario=each, **MORNING) for each in (None, scenario))
    seen = [env.reset(jax.random.key(seed))[1].observation for env, seed in ((plain, 0), (hidden, 0), (plain, 1))]
    jax.tree.map(np.testing.assert_array_equal, seen[0], seen[1])
    assert np.array_equal(seen[0].forecast, seen[2].forecast) and not np.array_equal(seen[0].waiting, seen[2].waiting)


def test_the_papers_states_come_from_an_observation(beijing):
    seen = Env(beijing, end="06:10").reset(jax.random.key(0))[1].observation
    full, reduced = jaxrail.full_state(seen), jaxrail.reduced_state(seen)
    assert (full.shape, reduced.shape) == ((4002,), (748,))
    assert full[93:96].tolist() == reduced[93:96].tolist() == [75 - 40, 90 - 52, 80 - 44] and reduced[96] == 30


@pytest.mark.parametrize("mean", [0, 0.3, 4, 19.9, 20, 75, 3000])
def test_arrivals_are_poisson(mean):
    levels = np.linspace(1e-4, 1 - 1e-4, 20_001, dtype=np.float32)
    missed = np.asarray(jax.jit(poisson_quantile)(levels, np.full_like(levels, mean))) - stats.poisson.ppf(levels, mean)
    assert np.abs(missed).max() <= 1 and (missed != 0).mean() < 0.003


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"fleet": "drawn"}, '"random"'),
        ({"fleet": [3, 3]}, "too small"),
        ({"noise": "gauss"}, "noise"),
        ({"scale": (2, 1)}, "lowest, highest"),
        ({"scenario": 3}, "read_scenario"),
        ({"demand": 3}, "read_demand"),
        ({"start": 7.30}, 'start is a clock time such as "07:30", or a whole hour'),
        ({"observation": "image"}, "observation"),
    ],
)
def test_bad_keywords_are_named(small, keywords, message):
    with pytest.raises(jaxrail.InputError, match=message):
        Env(small, **keywords)


def test_names_files_and_hours_stand_for_their_objects(small, env):
    named = Env("small", scenario="incidents", start=7, end=datetime.time(8, 30))
    assert named == Env(small, scenario=jaxrail.read_scenario(small, "incidents"), start="07:00", end="08:30")
    busier = jaxrail.synthetic_demand(small).varied(2, 0)
    changes = [{}, {"demand": busier}, {"fleet": [20, 16]}, {"noise": "none"}, {"start": 7}, {"smoothing": 1}]
    assert len({Env(small, **change) for change in changes}) == len(changes)


@pytest.mark.slow
def test_an_auto_reset_begins_the_day_of_the_next_key(small):
    day = {"fleet": "random", "observation": "flat", "end": "06:12"}
    env, plain, action = Env(small, auto_reset=True, **day), Env(small, **day), Action(3.0, 20.0)

    @jax.jit
    @partial(jax.value_and_grad, has_aux=True)
    def seven_steps(action, states):
        def one_step(states, _):
            after, timestep = jax.vmap(env.step, (0, None))(states, action)
            return after, (states.next_key, timestep)

        keys, timesteps = jax.lax.scan(one_step, states, length=7)[1]
        return timesteps.reward.sum(), (keys, timesteps)

    # The second day is a step ahead of the first.
    starts = [env.reset(jax.random.key(0))[0], env.step(env.reset(jax.random.key(1))[0], action)[0]]
    (_, (keys, timesteps)), slope = seven_steps(action, jax.tree.map(lambda *each: jnp.stack(each), *starts))
    assert [np.flatnonzero(done).tolist() for done in timesteps.done.T] == [[2, 5], [1, 4]]
    assert np.isfinite(slope.delay) and slope.units != 0
    assert len({float(timesteps.reward[step, day]) for step, day in np.argwhere(timesteps.done)}) == 4
    state, timestep = plain.reset(keys[2, 0])
    np.testing.assert_allclose(timesteps.observation[2, 0], timestep.observation, atol=1e-6)
    for step in (3, 4, 5):
        state, timestep = plain.step(state, action)
        np.testing.assert_allclose(timesteps.reward[step, 0], timestep.reward, rtol=1e-6)
        np.testing.assert_allclose(timesteps.final_observation[step, 0], timestep.observation, atol=1e-6)


def test_a_flat_observation_keeps_its_bounds_whatever_the_crowd(env):
    seen = env.reset(jax.random.key(0))[1].observation
    flat = jax.jit(jaxrail.flat_observation)
    ordinary, crowded = flat(seen), flat(dataclasses.replace(seen, waiting=seen.waiting + 1e30))
    assert ordinary.shape == (env.flat_size,) and np.abs(ordinary).max() < 0.99
    assert np.abs(crowded).max() <= 1 and (crowded > 0.99).sum() == env.network.has_section.sum()


def test_the_shields_corrections_are_counted(small, env):
    state, (low, high) = env.reset(jax.random.key(0))[0], env.action_bounds
    assert (low.units.tolist(), high.units.tolist(), low.delay.max()) == ([1, 1], [4, 4], 0)

    def counted(units, delay):
        return [int(count) for count in env.step(state, Action(np.float32(units), np.float32(delay)))[1].corrections]

    assert counted(*low) == counted([1.4, 2.2], high.delay / 10) == [0, 0, 0]
    assert counted([7, 2], high.delay + 1) == [1, 14, 0]
    assert counted([np.nan, 2], [np.nan, -5] + [0] * 12) == [1, 2, 2]


def test_an_action_of_the_wrong_shape_is_refused(env):
    with pytest.raises(jaxrail.InputError, match="delay needs 14 values, one for each platform"):
        env.step(env.reset(jax.random.key(0))[0], Action([2, 2], [0, 0]))


@pytest.mark.slow
def test_double_precision_changes_nothing(small, tiny_config, tmp_path):
    code = f"""
import jax, jaxrail
jax.config.update("jax_enable_x64", True)
small = jaxrail.load_network("small")
env = jaxrail.Env(small, scenario=jaxrail.read_scenario(small, "incidents"), shift_minutes=5, end="08:40")
def day(scale, key):
    def one_step(carry, _):
        action = jaxrail.shipped_policy()(carry[1])
        state, timestep = env.step(carry[0], action._replace(delay=scale * action.delay))
        return (state, timestep.observation), timestep.reward
    state, timestep = env.reset(key)
    return jax.lax.scan(one_step, (state, timestep.observation), length=env.steps)[1].sum()
values = jax.jit(jax.vmap(jax.value_and_grad(day), (None, 0)))(1.0, jax.random.split(jax.random.key(0), 2))
assert (values[0] < 0).all() and jax.numpy.isfinite(values[1]).all()
assert jaxrail.run(small, jaxrail.Controller(timing="lp"), end="06:20").summary["violations"] == 0
assert jaxrail.Pipeline({str(tiny_config)!r}, {str(tmp_path)!r}).run()["violations"].sum() == 0
print(jaxrail.run_many(small, "search", [0, 1], end="08:40")["cost"][0], jax.numpy.zeros(1).dtype)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == [str(jaxrail.run(small, "search", **MORNING).cost), "float64"], done.stderr
