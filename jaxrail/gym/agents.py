"""The way back from Gymnasium: a trained agent as a controller."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium
import jax
import numpy as np
from gymnasium import wrappers
from gymnasium.vector import VectorRewardWrapper, VectorWrapper

from jaxrail.control.methods import Policy
from jaxrail.errors import InputError
from jaxrail.gym.envs import MetroEnv, MetroVectorEnv
from jaxrail.gym.interface import Interface
from jaxrail.sim.observation import Observation
from jaxrail.sim.state import Action

_shown, _meant = (jax.jit(method, static_argnums=0) for method in (Interface.shown, Interface.meant))
# These change neither what an agent sees nor what its action means. Other libraries' go by name, to need no import.
_PASSIVE = {
    *("PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Autoreset", "RecordEpisodeStatistics", "RecordVideo"),
    *("RenderCollection", "HumanRendering", "NormalizeReward", "DictInfoToList", "Monitor"),
}
_WITH_HISTORY = (wrappers.TimeAwareObservation, wrappers.DelayObservation, wrappers.StickyAction)


def _layers(env: Any) -> tuple[list[Any], MetroEnv | MetroVectorEnv]:
    """The wrappers that an agent's observations and actions pass through, outermost first, and the env inside."""
    layers = []
    while not isinstance(env, MetroEnv | MetroVectorEnv):
        if not isinstance(env, gymnasium.Wrapper | VectorWrapper):
            raise InputError(
                "as_policy needs the env that gymnasium.make returned for jaxrail/Metro-v0, or one made with the same "
                f"keywords and wrappers; got {type(env).__name__}"
            )
        if isinstance(env, gymnasium.ObservationWrapper | gymnasium.ActionWrapper):
            layers.append(env)
        elif type(env).__name__ not in _PASSIVE and not isinstance(env, gymnasium.RewardWrapper | VectorRewardWrapper):
            raise InputError(
                f"as_policy cannot tell what the wrapper {type(env).__name__} does to observations and actions. "
                "Give the env inside it, and do any such work in `predict`"
            )
        env = env.env
    return layers, env


def _observed_through(wrapper: gymnasium.ObservationWrapper, observation: Any) -> Any:
    if isinstance(wrapper, wrappers.NormalizeObservation):
        # Scoring must not move the statistics that the agent was trained with.
        wrapper = copy.copy(wrapper)
        wrapper.update_running_mean = False
    return wrapper.observation(observation)


def as_policy(predict: Callable[[Any], Any], env: Any, *, name: str = "agent") -> Policy:
    """Turn a trained agent into a controller for `run`, `compare` and `Dispatcher`.

    Args:
        predict: A function from one observation of `env` to an action. It may also return the action with a state, as
            the `predict` of Stable-Baselines3 does. Ask for deterministic actions there, or the agent will sample them.
        env: The env that the agent was trained in. Its wrappers of observations and of actions are applied too.
        name: The agent's name in tables.

    Returns:
        A policy that is called from Python at each step. It runs only on the network of `env`.

    Raises:
        InputError: `env` is not one of jaxrail's, or it has a wrapper that remembers past steps or whose effect is
            unknown.
    """
    if not callable(predict):
        raise InputError(f"predict is a function from an observation to an action; got {type(predict).__name__}")
    layers, inner = _layers(env)
    if stateful := [each for each in layers if isinstance(each, _WITH_HISTORY)]:
        raise InputError(f"as_policy cannot repeat the wrapper {type(stateful[0]).__name__}, which has a memory")
    interface, weights = inner._interface, inner._weights

    def act(seen: Observation) -> Action:
        if seen.network.fingerprint != interface.network.fingerprint:
            raise InputError(f"{name} was trained on the network {interface.network.name}, and this one differs")
        observation = jax.tree.map(np.array, _shown(interface, seen))
        for wrapper in reversed(layers):
            if isinstance(wrapper, gymnasium.ObservationWrapper):
                observation = _observed_through(wrapper, observation)
        action = predict(observation)
        if isinstance(action, tuple) and len(action) == 2 and (action[1] is None or np.ndim(action[0])):
            action = action[0]
        for wrapper in layers:
            if isinstance(wrapper, gymnasium.ActionWrapper):
                action = wrapper.action(action)
        return _meant(interface, weights, seen, interface.checked(action))

    return Policy(act, name=name, in_python=True)
