import re

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from support import ROOT

import jaxrail
from jaxrail.gym import as_policy

DAY = {"noise": "none", "start": "07:00", "end": "08:00"}


def make(**keywords):
    return gymnasium.make("jaxrail/Metro-v0", network="small", **DAY | keywords)


def cost_in(env, predict):
    (observation, _), cost, over = env.reset(seed=0), 0.0, False
    while not over:
        observation, _, _, over, info = env.step(predict(observation))
        cost += float(info["cost"])
    return cost


def linear_agent(env):
    """Every value of the observation bears on every value of the action."""
    space = env.action_space
    weights = np.random.default_rng(0).normal(size=(*space.shape, *env.observation_space.shape))
    if isinstance(space, gymnasium.spaces.MultiDiscrete):
        return lambda observation: np.digitize(weights @ observation, [-4, 0, 4])
    return lambda observation: space.low + (space.high - space.low) * (1 + np.tanh(weights @ observation / 8)) / 2


def standardised(env):
    env = wrappers.NormalizeObservation(wrappers.FlattenObservation(env))
    cost_in(env, lambda observation: np.zeros(16))
    env.update_running_mean = False
    return wrappers.RescaleAction(wrappers.RecordEpisodeStatistics(env), np.float32(0), np.float32(10))


@pytest.mark.slow
@pytest.mark.parametrize(
    "maker",
    [lambda: make(observation="flat", action="lengths", reward="scaled"), lambda: standardised(make())],
    ids=["lengths", "wrapped"],
)
def test_an_agent_scores_the_return_of_its_env(maker):
    env = maker()
    predict = linear_agent(env)
    scored = jaxrail.run(jaxrail.load_network("small"), as_policy(lambda seen: (predict(seen), None), env), **DAY)
    assert scored.cost == pytest.approx(cost_in(env, predict), rel=1e-4)
    assert scored.timetable["units"].nunique() > 1 and scored.summary["controller"] == "agent"


def test_what_could_be_scored_wrongly_is_refused(beijing):
    with pytest.raises(jaxrail.InputError, match="cannot tell what the wrapper FrameStackObservation does"):
        as_policy(np.zeros_like, wrappers.FrameStackObservation(make(), 2))
    with pytest.raises(jaxrail.InputError, match="needs the env that"):
        as_policy(np.zeros_like, jaxrail.Env("small"))
    seen = jaxrail.Observation(beijing, *[None] * 15)
    with pytest.raises(jaxrail.InputError, match="trained on the network Small"):
        as_policy(np.zeros_like, make()).act(seen)


@pytest.mark.slow
def test_the_manuals_agent_learns_to_beat_the_rule():
    pytest.importorskip("torch").set_num_threads(1)
    pytest.importorskip("stable_baselines3")
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "environment.md").read_text(), re.DOTALL)
    names = {}
    exec(next(code for code in examples if "stable_baselines3" in code), names)
    assert names["table"].loc["agent", "gap_mean"] < 0 and not names["table"]["violations"].any()
