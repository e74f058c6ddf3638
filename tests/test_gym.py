import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import jaxrail
import jaxrail.gym

SHORT = {"network": "small", "end": "06:20"}


def test_the_environment_passes_gymnasiums_check():
    check_env(gymnasium.make("jaxrail/Metro-v0", scenario="incidents", **SHORT).unwrapped)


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
