import pickle
import subprocess
import sys

import gymnasium
import jax
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from support import compilations

import jaxrail
import jaxrail.gym

SHORT = {"network": "small", "end": "06:20"}
LEARNING = {"observation": "flat", "action": "lengths", "reward": "scaled", **SHORT}
LENGTHS = np.array([[0, 1], [1, 1], [3, 2]])


def make(**keywords):
    return gymnasium.make("jaxrail/Metro-v0", **LEARNING | keywords)


def make_three(**keywords):
    return gymnasium.make_vec("jaxrail/Metro-v0", 3, **LEARNING | keywords)


def assert_alike(first, second):
    """A batch may round differently from a single day."""
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        for key in first:
            present = first.get(f"_{key}", ...)
            assert_alike(
                *(each[key] if isinstance(each[key], dict) else each[key][present] for each in (first, second))
            )
    elif isinstance(first, tuple) or first.dtype == object:
        for pair in zip(first, second, strict=True):
            assert_alike(*pair)
    else:
        np.testing.assert_allclose(first, second, rtol=1e-4, atol=1e-3)


def test_the_environment_passes_gymnasiums_check():
    check_env(gymnasium.make("jaxrail/Metro-v0", scenario="incidents", **SHORT).unwrapped)


@pytest.mark.slow
def test_a_vector_of_days_costs_what_run_says_and_starts_again(small):
    envs = gymnasium.make_vec("jaxrail/Metro-v0", 3, noise="none", **SHORT)
    assert isinstance(envs, jaxrail.gym.MetroVectorEnv) and envs.reset(seed=0)[0] in envs.observation_space
    actions = np.full(envs.action_space.shape, -1.0)
    actions[:, :2] = [[-1], [-0.25], [1]]
    _, rewards, _, cut_off, info = zip(*(envs.step(actions) for _ in range(5)), strict=True)
    assert info[0]["units"].tolist() == [[1, 1], [2, 2], [4, 4]] and np.sum(cut_off, axis=1).tolist() == [0, 0, 0, 0, 3]
    assert -np.sum(rewards, 0)[1] == pytest.approx(jaxrail.run(small, "timetable", noise="none", end="06:20").cost)
    seen, reward, *_ = envs.step(actions)
    assert (seen["slot"] == 30).all() and not reward.any()


@pytest.mark.slow
def test_the_learners_options_pass_the_check_and_match_the_jax_env():
    check_env(make(render_mode="rgb_array").unwrapped, skip_close_check=True)
    env, pure = make(noise="none"), jaxrail.Env(**SHORT, noise="none", observation="flat")
    assert env.observation_space == gymnasium.spaces.Box(-1, 1, (pure.flat_size,))
    assert env.action_space == gymnasium.spaces.MultiDiscrete([4, 4])
    assert_alike(env.reset()[0], np.asarray(pure.reset(jax.random.key(0))[1].observation))
    _, reward, _, _, info = env.step([0, 2])
    assert info["units"].tolist() == [1, 3] and info["delay"].any()
    assert reward == pytest.approx(-info["cost"] / (100 * 0.1 * 2 * pure.network.energy.sum()))


@pytest.mark.slow
def test_info_counts_what_the_shield_changed():
    env = make()
    env.reset(seed=0)
    info = env.step([np.nan, 9])[-1]
    assert (info["shielded_lengths"], info["shielded_delays"], info["nan_values"]) == (2, 0, 1)
    assert info["units"].tolist() == [2, 4]


@pytest.mark.slow
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_env_behaves_as_gymnasiums_own(mode):
    ours = make_three(autoreset_mode=mode, max_episode_steps=3)
    theirs = make_three(vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, max_episode_steps=3)
    assert ours.metadata["autoreset_mode"] == mode
    assert_alike(*(envs.reset(seed=[5, 6, 7]) for envs in (ours, theirs)))
    cut_offs = 0
    for step in range(9):
        results = [envs.step(LENGTHS) for envs in (ours, theirs)]
        assert_alike(*results)
        mask, cut_offs = results[0][3] & (mode == AutoresetMode.DISABLED), cut_offs + results[0][3]
        # The middle env falls out of step with the others.
        mask[1] |= step == 0
        if mask.any():
            assert_alike(*(envs.reset(options={"reset_mask": mask}) for envs in (ours, theirs)))
    assert cut_offs.tolist() == ([2, 2, 2] if mode == AutoresetMode.NEXT_STEP else [3, 2, 3])


@pytest.mark.slow
def test_a_day_that_is_over_needs_a_reset_when_nothing_resets_it():
    envs = make_three(autoreset_mode="Disabled", max_episode_steps=1)
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.reset(options={"reset_mask": np.array([True, False, False])})
    envs.reset(seed=0), envs.step(LENGTHS)
    with pytest.raises(gymnasium.error.ResetNeeded, match=r"\[0, 1, 2\] are over"):
        envs.step(LENGTHS)


@pytest.mark.parametrize(("maker", "action"), [(make, LENGTHS[0]), (make_three, LENGTHS)])
def test_a_pickled_env_carries_on_alike_and_no_second_env_compiles(maker, action):
    def onwards(env):
        return [env.step(action)[:2], env.reset()[0]]

    env = pickle.loads(pickle.dumps(maker()))
    env.reset(seed=3), env.step(action)
    stored = pickle.dumps(env)
    expected = onwards(env)
    with compilations() as compiled:
        jax.tree.map(np.testing.assert_array_equal, onwards(pickle.loads(stored)), expected)
        again = maker()
        again.reset(seed=3), again.step(action)
        jax.tree.map(np.testing.assert_array_equal, onwards(again), expected)
    assert compiled == []


@pytest.mark.slow
def test_a_frame_shows_longer_trains_and_longer_queues():
    envs = make_three(render_mode="rgb_array", start="08:00", end="08:20")
    envs.reset(seed=[0, 0, 0])
    for _ in range(5):
        envs.step([[0, 0], [3, 3], [3, 3]])
    short, long, same = envs.render()
    assert short.dtype == np.uint8 and short.shape == (432, 1120, 3) and np.array_equal(long, same)
    queues, loads = (
        [(frame == colour).all(-1).sum() for frame in (short, long)] for colour in ((230, 159, 0), (0, 114, 178))
    )
    assert queues[0] > queues[1] and loads[0] < loads[1]


@pytest.mark.slow
def test_a_day_can_be_recorded(tmp_path):
    pytest.importorskip("moviepy")
    with gymnasium.wrappers.RecordVideo(make(render_mode="rgb_array"), str(tmp_path)) as env:
        env.reset(seed=0)
        while not env.step([1, 1])[3]:
            pass
    assert [path.stat().st_size > 2000 for path in tmp_path.glob("*.mp4")] == [True]


@pytest.mark.slow
def test_forked_envs_run_even_after_jax_has_started():
    code = f"""
import gymnasium, jaxrail.gym
one = gymnasium.make("jaxrail/Metro-v0", **{LEARNING})
one.reset(seed=1)
envs = gymnasium.make_vec("jaxrail/Metro-v0", 2, vectorization_mode="async", **{LEARNING})
envs.reset(seed=0)
print(one.step([0, 1])[1], *envs.step([[0, 1]] * 2)[1])
envs.close()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=400)
    assert done.returncode == 0, done.stderr
    alone, first, second = done.stdout.split()
    assert alone == second != first


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make(observation="image"), "observation: should be 'fields' or 'flat'"),
        (lambda: make(action="all", timing="earliest"), 'action="lengths"'),
        (lambda: make(auto_reset=True), "autoreset_mode"),
        (lambda: make_three(autoreset_mode="soon"), "'NextStep'"),
        (lambda: make_three(max_episode_steps=0), "whole number from 1"),
        (lambda: make_three().reset(seed=[1, 2]), "one for each of the 3 envs"),
        (lambda: make_three().reset(options={"reset_mask": [0, 1, 2]}), "3 booleans"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(jaxrail.InputError, match=message):
        call()
