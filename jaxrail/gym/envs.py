"""The single env and the vector env."""

import os
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, ClassVar

import gymnasium
import jax
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from jaxrail.errors import InputError
from jaxrail.gym.batch import Batch, Draws
from jaxrail.gym.forks import new_batch
from jaxrail.gym.interface import interface_of

_METADATA = {"render_modes": ["rgb_array"], "render_fps": 8}


def _day(batch: Any, number: int) -> Any:
    return jax.tree.map(lambda values: values[number], batch)


class _Days:
    """What both envs share. Nothing runs before the first reset, and a copy carries on from the same moment."""

    def _set_up(self, render_mode: str | None, keywords: dict[str, Any]) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError(f'render_mode is "rgb_array" or None; got {render_mode!r}')
        self.render_mode = render_mode
        self._interface, self._weights = interface_of(**keywords)
        self._batch: Batch | None = None
        self._saved, self._process = None, os.getpid()

    @property
    def _has_days(self) -> bool:
        return self._saved is not None or (self._batch is not None and self._process == os.getpid())

    def _days(self, starting: bool = False) -> Batch:
        if not (starting or self._has_days):
            raise gymnasium.error.ResetNeeded("call reset first")
        if self._batch is None or self._process != os.getpid():
            self._batch = new_batch(self._interface, self._weights, self._saved)
            self._saved, self._process = None, os.getpid()
        assert self._batch is not None
        return self._batch

    def _frames(self) -> tuple[np.ndarray, ...] | None:
        if self.render_mode is None:
            gymnasium.logger.warn('render draws nothing unless the env is made with render_mode="rgb_array"')
            return None
        from jaxrail.report.frames import frame

        states = self._days().states()
        return tuple(frame(self._interface.network, _day(states, number)) for number in range(len(states.slot)))

    def __getstate__(self) -> dict[str, Any]:
        saved = self._saved or (self._days().save() if self._has_days else None)
        return vars(self) | {"_batch": None, "_saved": saved}


class MetroEnv(_Days, gymnasium.Env):
    """One day per episode. It takes the keywords of `Env`, and these.

    Args:
        observation: A dict of an observation's "fields", or one "flat" vector from -1 to 1.
        action: With "all", a value from -1 to 1 for each line, from the shortest train to the longest, and then one
            for each platform, from no delay to a headway. With "lengths", a whole number for each line, counted
            from the shortest train.
        timing: What times the trains of "lengths": a trained "policy" by default, or the "earliest" departures.
        policy: That policy's checkpoint. By default it is the one that ships.
        reward: Minus the slot's "cost", or that "scaled" to the size that learners expect.
        render_mode: "rgb_array" makes `render` draw the lines with their trains, loads and queues.
    """

    metadata: ClassVar[dict] = _METADATA  # type: ignore[misc]

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self._set_up(render_mode, keywords)
        self.observation_space, self.action_space = self._interface.observation_space(), self._interface.action_space()

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        super().reset(seed=seed)
        draws = Draws(np.array([self.np_random.integers(2**31)]), np.zeros(1, int))
        return _day(self._days(starting=True).reset(draws, np.ones(1, bool)), 0), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        seen, reward, done, info = _day(self._days().step(self._interface.checked(action)[None]), 0)
        # The day is cut off by the clock, and would have gone on.
        return seen, float(reward), False, bool(done), info

    def render(self) -> Any:
        frames = self._frames()
        return frames and frames[0]

    def close(self) -> None:
        self._batch = self._saved = None


def _masked(info: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
    """A vector env's info says under `_name` which envs have `name`."""
    return info | {f"_{name}": mask.copy() for name in info} if mask.any() else {}


class MetroVectorEnv(_Days, VectorEnv):
    """`num_envs` days under one `vmap`. It takes the keywords of `MetroEnv`, and these.

    Args:
        autoreset_mode: When a day that is over starts again: at the next step, in the same step, or never.
        max_episode_steps: Cuts each day off after this many steps.
    """

    metadata: ClassVar[dict] = _METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}  # type: ignore[misc]

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        # Gymnasium writes -1 for no limit.
        limit = None if max_episode_steps == -1 else max_episode_steps
        for name, count in {"num_envs": num_envs, "max_episode_steps": 1 if limit is None else limit}.items():
            if not isinstance(count, Integral) or count < 1:
                raise InputError(f"{name} is a whole number from 1; got {count!r}")
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(repr(mode.value) for mode in AutoresetMode)
            raise InputError(f"autoreset_mode is one of {modes}; got {autoreset_mode!r}") from None
        self._set_up(render_mode, keywords)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}  # type: ignore[misc]
        self.num_envs, self._limit = num_envs, limit or np.inf
        self._elapsed, self._over = np.zeros(num_envs, int), np.zeros(num_envs, bool)
        # The generators of the envs that were given seeds of their own. The others share `np_random`.
        self._generators: dict[int, np.random.Generator] = {}
        self.single_observation_space = self._interface.observation_space()
        self.single_action_space = self._interface.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def _start(self, mask: np.ndarray) -> Any:
        draws = Draws(np.full(self.num_envs, self.np_random.integers(2**31)), np.arange(self.num_envs))
        for number, generator in self._generators.items():
            if mask[number]:
                draws.seed[number], draws.place[number] = generator.integers(2**31), 0
        seen = self._days(starting=bool(mask.all())).reset(draws, mask)
        self._elapsed[mask], self._over[mask] = 0, False
        return seen

    def reset(self, *, seed: int | Sequence[int | None] | None = None, options: dict | None = None) -> tuple[Any, dict]:
        """One `seed` serves the whole batch. With a list, each env has the days of a `MetroEnv` with its seed.

        Only the envs in `options["reset_mask"]` start again, if there is one.
        """
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask needs {self.num_envs} booleans; got {mask.dtype} of the shape {mask.shape}")
        if seed is not None and not isinstance(seed, Iterable):
            super().reset(seed=_plain(seed))
            self._generators = {number: each for number, each in self._generators.items() if not mask[number]}
        elif seed is not None:
            seeds = list(seed)  # type: ignore[arg-type]
            if len(seeds) != self.num_envs:
                raise InputError(f"give one seed, or one for each of the {self.num_envs} envs; got {len(seeds)}")
            for number in np.flatnonzero(mask & [each is not None for each in seeds]).tolist():
                self._generators[number] = seeding.np_random(_plain(seeds[number]))[0]
        return self._start(mask), {}

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, dict]:
        never, ended = np.zeros(self.num_envs, bool), self._over.copy()
        if ended.any() and self.autoreset_mode == AutoresetMode.DISABLED:
            raise gymnasium.error.ResetNeeded(f"the envs {np.flatnonzero(ended).tolist()} are over; reset them first")
        if ended.all():
            return self._start(ended), np.zeros(self.num_envs), never, never.copy(), {}
        seen, reward, done, info = self._days().step(self._interface.checked(actions, self.num_envs))
        self._elapsed += 1
        cut_off = (done | (self._elapsed >= self._limit)) & ~ended
        self._over, reward, results = cut_off.copy(), np.where(ended, 0, reward.astype(float)), _masked(info, ~ended)
        if self.autoreset_mode == AutoresetMode.SAME_STEP and cut_off.any():
            last = np.full(self.num_envs, None)
            for number in np.flatnonzero(cut_off).tolist():
                last[number] = _day(seen, number)
            finals = _masked({"final_obs": last, "final_info": _masked(info, cut_off)}, cut_off)
            ended, results = cut_off, _masked(info, ~cut_off) | finals
        return self._start(ended) if ended.any() else seen, reward, never, cut_off, results

    def render(self) -> Any:
        return self._frames()

    def close_extras(self, **keywords: Any) -> None:
        self._batch = self._saved = None


def _plain(seed: Any) -> Any:
    """Gymnasium takes Python's integers and not NumPy's."""
    return int(seed) if isinstance(seed, Integral) else seed
