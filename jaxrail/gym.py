"""Gymnasium's interface to `Env`. Importing this module registers `jaxrail/Metro-v0`."""

from pathlib import Path
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

try:
    import gymnasium
except ImportError as error:
    raise ImportError('jaxrail.gym needs Gymnasium; install jaxrail with the extra "gym"') from error
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from jaxrail.files.demand_file import read_demand
from jaxrail.files.network_file import load_network
from jaxrail.files.scenario_file import read_scenario
from jaxrail.files.trips_file import read_trips
from jaxrail.network.network import Network
from jaxrail.sim.env import Env, EnvState, TimeStep
from jaxrail.sim.state import Action

__all__ = ["MetroEnv", "MetroVectorEnv"]
_LARGEST = 1e12


def _fields(timestep: TimeStep) -> dict[str, Any]:
    seen = {name: values for name, values in vars(timestep.observation).items() if isinstance(values, jax.Array)}
    return seen | {"slot": seen["slot"][None]}


class _Days:
    """A batch of days that begin and end together, with NumPy on the outside."""

    def __init__(self, count: int, network: Network | str | Path = "beijing", **keywords: Any) -> None:
        network = network if isinstance(network, Network) else load_network(network)
        if isinstance(keywords.get("demand"), str | Path | list):
            keywords["demand"] = read_demand(network, keywords["demand"])
        if isinstance(keywords.get("trips"), str | Path):
            keywords["trips"] = read_trips(network, keywords["trips"])
        if isinstance(keywords.get("scenario"), str | Path):
            keywords["scenario"] = read_scenario(network, keywords["scenario"])
        self.env, self._count = Env(network, **keywords), count
        self._state: EnvState | None = None
        self._reset, self._step = jax.jit(jax.vmap(self._one_reset)), jax.jit(jax.vmap(self._one_step))
        shapes = jax.eval_shape(self._one_reset, jax.random.key(0))[1]
        self.observation_space = spaces.Dict(
            {name: spaces.Box(-_LARGEST, _LARGEST, each.shape, np.float32) for name, each in shapes.items()}
        )
        self.action_space = spaces.Box(-1, 1, (network.lines + network.platforms,), np.float32)

    def _one_reset(self, key: jax.Array) -> tuple[EnvState, dict]:
        state, timestep = self.env.reset(key)
        return state, jax.tree.map(jnp.float32, _fields(timestep))

    def _one_step(self, state: EnvState, action: jax.Array) -> tuple:
        network, share = self.env.network, (action + 1) / 2
        # Every length gets an equal part of the range.
        units = network.min_units - 0.5 + share[: network.lines] * (network.max_units - network.min_units + 1)
        state, timestep = self.env.step(state, Action(units, share[network.lines :] * network.period))
        seen = jax.tree.map(jnp.float32, _fields(timestep))
        return state.moment, (seen, timestep.reward, timestep.done, timestep.action._asdict())

    def reset(self, random: np.random.Generator) -> dict[str, np.ndarray]:
        self._state, seen = self._reset(jax.random.split(jax.random.key(random.integers(2**31)), self._count))
        return jax.tree.map(np.array, seen)

    def step(self, actions: Any) -> tuple[dict, np.ndarray, np.ndarray, dict]:
        if self._state is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        actions, shape = np.asarray(actions, np.float32), (self._count, *self.action_space.shape)
        if actions.shape != shape:
            raise ValueError(f"an action has {shape[1]} values, for the lines and the platforms; got {actions.shape}")
        moment, results = self._step(self._state, actions)
        self._state = self._state._replace(moment=moment)
        return jax.tree.map(np.array, results)


def _first(batch: Any) -> Any:
    return jax.tree.map(lambda values: values[0], batch)


class MetroEnv(gymnasium.Env):
    """One day per episode, with the keywords of `Env`. The network, demand, trips and scenario may be names or files.

    An action has a value from -1 to 1 for each line, from the shortest train to the longest, and then one for
    each platform, from no delay to a headway. `info` has the `units` and `delay` that were applied.
    """

    def __init__(self, render_mode: None = None, **keywords: Any) -> None:
        self._days = _Days(1, **keywords)
        self.observation_space, self.action_space = self._days.observation_space, self._days.action_space

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        super().reset(seed=seed)
        return _first(self._days.reset(self.np_random)), {}

    def step(self, action: Any) -> tuple[dict, float, bool, bool, dict]:
        seen, reward, done, applied = _first(self._days.step(np.asarray(action)[None]))
        # The day is cut off by the clock, and would have gone on.
        return seen, float(reward), False, bool(done), applied


class MetroVectorEnv(VectorEnv):
    """`num_envs` days under one `vmap`. The step after their last starts new ones."""

    metadata: ClassVar[dict] = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # type: ignore[misc]

    def __init__(self, num_envs: int = 1, render_mode: None = None, **keywords: Any) -> None:
        self.num_envs, self._days, self._over = num_envs, _Days(num_envs, **keywords), False
        self.single_observation_space, self.single_action_space = self._days.observation_space, self._days.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        super().reset(seed=seed)
        self._over = False
        return self._days.reset(self.np_random), {}

    def step(self, actions: Any) -> tuple[dict, np.ndarray, np.ndarray, np.ndarray, dict]:
        never = np.zeros(self.num_envs, bool)
        if self._over:
            return self.reset()[0], np.zeros(self.num_envs), never, never.copy(), {}
        seen, reward, done, applied = self._days.step(actions)
        self._over = bool(done.all())
        return seen, reward.astype(float), never, done, applied | {f"_{name}": ~never for name in applied}


gymnasium.register("jaxrail/Metro-v0", "jaxrail.gym:MetroEnv", vector_entry_point="jaxrail.gym:MetroVectorEnv")
