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
    """The simulator as a Gymnasium environment, with one day for each episode.

    `gymnasium.make("jaxrail/Metro-v0", ...)` makes one. It can be pickled in the middle of a day.

    Args:
        render_mode: With `"rgb_array"`, `render` draws the lines with their trains, loads and queues.
        **keywords: Those below, and any keyword of `Env` but `auto_reset`.

    Keyword Args:
        network (str | Path | Network): The metro, as for `Env`. The default is `"beijing"`.
        observation (str): `"fields"` (the default) gives a dict of an `Observation`'s arrays, unscaled. `"flat"` gives
            one vector from -1 to 1.
        action (str): With `"all"` (the default), an action is one vector from -1 to 1, `[line + platform]`. It has each
            line's length, from the shortest train to the longest, and then each platform's delay, from none to a
            headway. With `"lengths"`, it is a whole number for each line, counted from the shortest train.
        timing (str): What times the trains of `action="lengths"`: a trained `"policy"` (the default), or the
            `"earliest"` departures.
        policy (str | Path | TrainedPolicy): That policy, as a folder or loaded. By default it is the one that ships.
        reward (str): `"cost"` (the default) is minus the slot's cost. `"scaled"` divides that by the energy cost of 100
            slots of regular trains.

    Raises:
        InputError: An argument or a file is wrong.
    """

    metadata: ClassVar[dict] = _METADATA  # type: ignore[misc]

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        self._set_up(render_mode, keywords)
        self.observation_space, self.action_space = self._interface.observation_space(), self._interface.action_space()

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        """Sample a new day.

        Args:
            seed: The seed of this day and the days after it. With None, the env's generator goes on.
            options: Not used.

        Returns:
            The first observation, and an empty info.
        """
        super().reset(seed=seed)
        draws = Draws(np.array([self.np_random.integers(2**31)]), np.zeros(1, int))
        return _day(self._days(starting=True).reset(draws, np.ones(1, bool)), 0), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        """Apply the legal action that is nearest to `action`, and simulate one slot.

        Args:
            action: An array with the shape of `action_space`.

        Returns:
            The observation, the reward, `terminated`, `truncated` and the info. A day ends as `truncated`, so
            `terminated` is always false. The info has the slot's `cost`, the `units` `[line]` and the `delay` in
            seconds `[platform]` that were applied, and the counts `shielded_lengths`, `shielded_delays` and
            `nan_values`.

        Raises:
            InputError: The action has the wrong shape.
            gymnasium.error.ResetNeeded: The env has not been reset.
        """
        seen, reward, done, info = _day(self._days().step(self._interface.checked(action)[None]), 0)
        # The day is cut off by the clock, and would have gone on.
        return seen, float(reward), False, bool(done), info

    def render(self) -> Any:
        """Draw the lines with their trains, loads and queues.

        Returns:
            An RGB image, `[height, width, 3]`, or None if the env has no `render_mode`.
        """
        frames = self._frames()
        return frames and frames[0]

    def close(self) -> None:
        """Free the day under way. The env must be reset before it is used again."""
        self._batch = self._saved = None


def _masked(info: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
    """A vector env's info says under `_name` which envs have `name`."""
    return info | {f"_{name}": mask.copy() for name in info} if mask.any() else {}


class MetroVectorEnv(_Days, VectorEnv):
    """Many days under one `vmap`, as a Gymnasium vector environment.

    `gymnasium.make_vec("jaxrail/Metro-v0", num_envs, ...)` makes one.

    Args:
        num_envs: The number of days that run side by side.
        render_mode: With `"rgb_array"`, `render` draws each day.
        autoreset_mode: When a day that is over starts again: at the next step (`"NextStep"`), in the same step
            (`"SameStep"`), or only when you reset it (`"Disabled"`).
        max_episode_steps: Each day is cut off after this many steps. By default it runs to its end.
        **keywords: The keywords of `MetroEnv`.

    Raises:
        InputError: An argument or a file is wrong.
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
        """Sample new days.

        Args:
            seed: One seed for the whole batch, or a list with one for each env. With a list, each env has the days of a
                `MetroEnv` with its seed.
            options: If it has a `"reset_mask"` of booleans, `[env]`, only the envs that are marked start again.

        Returns:
            The observations of all envs, with the env as their first axis, and an empty info.

        Raises:
            InputError: The mask or the list of seeds does not have one entry for each env.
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
        """Simulate one slot of every day.

        Args:
            actions: One action of `MetroEnv` for each env, with the env as the first axis.

        Returns:
            What `MetroEnv.step` returns, with the env as the first axis of every array.

        Raises:
            InputError: The actions have the wrong shape.
            gymnasium.error.ResetNeeded: The envs have not been reset, or a day is over and `autoreset_mode` is
                disabled.
        """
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
        """Draw every day, as `MetroEnv.render` does.

        Returns:
            A tuple with one RGB image for each env, or None if the env has no `render_mode`.
        """
        return self._frames()

    def close_extras(self, **keywords: Any) -> None:
        self._batch = self._saved = None


def _plain(seed: Any) -> Any:
    """Gymnasium takes Python's integers and not NumPy's."""
    return int(seed) if isinstance(seed, Integral) else seed
