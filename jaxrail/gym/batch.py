"""A batch of days on the device, with NumPy on the outside."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxrail.days.env import EnvState
from jaxrail.gym.interface import Interface
from jaxrail.sim.moment import Moment, observe
from jaxrail.sim.state import State


class Draws(NamedTuple):
    """Each day's key: that at `place` among those split from `seed`."""

    seed: Int[np.ndarray, " day"]
    place: Int[np.ndarray, " day"]


def _chosen(mask: Array, new: Any, old: Any) -> Any:
    return jax.vmap(lambda is_new, *pair: jax.tree.map(partial(jnp.where, is_new), *pair))(mask, new, old)


_merged = jax.jit(_chosen)


@partial(jax.jit, static_argnums=0)
def _reset(interface: Interface, draws: Draws) -> tuple[EnvState, Any]:
    def one_day(seed: Any, place: Any) -> tuple[EnvState, Any]:
        state, timestep = interface.env.reset(jax.random.split(jax.random.key(seed), len(draws.seed))[place])
        return state, interface.shown(timestep.observation)

    return jax.vmap(one_day)(*draws)


@partial(jax.jit, static_argnums=0)
def _step(interface: Interface, weights: Any, states: EnvState, actions: Array) -> tuple[Moment, tuple]:
    def one_day(state: EnvState, action: Array) -> tuple[Moment, tuple]:
        seen = observe(interface.network, state.episode, state.moment)
        state, timestep = interface.env.step(state, interface.meant(weights, seen, action))
        assert timestep.corrections is not None
        lengths, delays, nan = timestep.corrections
        # Delays that are not the agent's are not its corrections.
        own_delays = interface.choices.action == "all"
        info = {"cost": -timestep.reward, "shielded_lengths": lengths, "shielded_delays": delays * own_delays}
        info |= {"nan_values": nan, **timestep.action._asdict()}
        reward = timestep.reward / interface.reward_unit
        return state.moment, (interface.shown(timestep.observation), reward, timestep.done, info)

    return jax.vmap(one_day)(states, actions)


class Batch:
    """The days' states stay on the device between calls. `saved` is what `save` returned, to carry on from."""

    def __init__(self, interface: Interface, weights: Any, saved: Any = None) -> None:
        self._interface, self._weights = interface, jax.device_put(weights)
        self._states: Any = jax.device_put(saved and saved[0])
        self._seen: Any = jax.device_put(saved and saved[1])

    def reset(self, draws: Draws, mask: Bool[np.ndarray, " day"]) -> Any:
        """Start new days where `mask` is set. Returns every day's observation."""
        fresh = _reset(self._interface, draws)
        self._states, self._seen = fresh if mask.all() else _merged(mask, fresh, (self._states, self._seen))
        return jax.tree.map(np.array, self._seen)

    def step(self, actions: np.ndarray) -> tuple[Any, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """The observations, the rewards, whether each day is over, and the info."""
        moment, results = _step(self._interface, self._weights, self._states, actions)
        self._states, self._seen = self._states._replace(moment=moment), results[0]
        return jax.tree.map(np.array, results)

    def states(self) -> State:
        return jax.device_get(self._states.moment.state)

    def save(self) -> Any:
        return jax.device_get((self._states, self._seen))
