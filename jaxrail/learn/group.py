"""Trains one group of members over all local devices, saving after every check.

A check ends an epoch, or a share of one, and measures the members.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from jaxrail.errors import InputError
from jaxrail.learn.checkpoint import DamagedCheckpointError, load_arrays, save_arrays
from jaxrail.storage import remove, set_aside

_WARM_UP_SHARE = 0.03


class Learners(NamedTuple):
    """Weights, optimiser state and random state, each with a leading member axis."""

    weights: Any
    moments: Any
    key: Array


def descended(
    optimiser: optax.GradientTransformation,
    learner: Learners,
    gradient: Any,
    learning_rate: Array,
    total_steps: int,
    schedule: Array | bool = True,
) -> Learners:
    """One member after one step. With a `schedule`, the rate warms up and then falls along a cosine."""
    direction, moments = optimiser.update(gradient, learner.moments)
    done = optax.tree.get(moments, "count") / total_steps
    cosine = jnp.minimum(done / _WARM_UP_SHARE, 1) * (0.01 + 0.495 * (1 + jnp.cos(np.pi * done)))
    rate = learning_rate * jnp.where(schedule, cosine, 1.0)
    return Learners(optax.tree.add_scale(learner.weights, -rate, direction), moments, learner.key)


class Trained(NamedTuple):
    """The weights of the check with the lowest validation loss, and every check's measures."""

    weights: Any
    history: Float[np.ndarray, "check measure"]

    @property
    def diverged(self) -> bool:
        return not np.isfinite(self.history[:, :2]).all()


@dataclass(frozen=True)
class Stint:
    """A part of the members' training. By default it is the whole.

    Attributes:
        until: The check to stop after.
        restart: The check after which the schedule of the learning rate begins.
        finished: Members that ended an earlier schedule there. They go on from their best weights.
        survivors: Or, for members that come from other groups, the checkpoint of each and its row there.
        judge: Gives one more measure, the last, from each member's weights.
        report: Hears each member's history after every check.
    """

    until: int | None = None
    restart: int = 0
    finished: Sequence[Trained] = ()
    survivors: Sequence[tuple[Path, int]] = ()
    judge: Callable[[list[Any]], Sequence[float]] | None = None
    report: Callable[[list[np.ndarray]], None] | None = None


WHOLE = Stint()


class _Progress(NamedTuple):
    learners: Learners
    best_weights: Any
    history: Float[np.ndarray, "member check measure"]


def checkpoint_at(folder: Path, checks: int) -> Path:
    return folder / f"epoch-{checks:06d}"


def saved_checks(folder: Path) -> list[Path]:
    """A group's checkpoints, newest first."""
    return sorted(folder.glob("epoch-" + "[0-9]" * 6), reverse=True)


def saved_history(path: Path) -> Float[np.ndarray, "member check measure"]:
    arrays = load_arrays(path)[0]
    return arrays[str(len(arrays) - 1)]


def _loaded(path: Path, like: _Progress) -> tuple[int, _Progress]:
    """The checks done, and the progress of any number of members that are `like` these."""
    arrays, description = load_arrays(path)
    *leaves, history = (arrays[str(index)] for index in range(len(arrays)))
    if [leaf.shape[1:] for leaf in leaves] != [leaf.shape[1:] for leaf in jax.tree.leaves(like[:2])]:
        raise InputError(
            f"{path}: these weights do not fit the classifier as it now is. Restore it, or choose another --out"
        )
    # Earlier releases had no judge.
    unjudged = [(0, 0), (0, 0), (0, like.history.shape[-1] - history.shape[-1])]
    history = np.pad(history, unjudged, constant_values=np.nan)
    return description["epochs"], jax.tree.unflatten(jax.tree.structure(like), [*leaves, history])


def _stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *values: np.stack(values), *trees)


def _resumed(folder: Path | None, fresh: _Progress, stint: Stint) -> tuple[int, _Progress]:
    for path in saved_checks(folder) if folder else []:
        try:
            return _loaded(path, fresh)
        except DamagedCheckpointError:
            set_aside(path)
    if stint.survivors:
        groups = {path: _loaded(path, fresh) for path in {path for path, _ in stint.survivors}}
        rows = [jax.tree.map(itemgetter(row), groups[path][1]) for path, row in stint.survivors]
        return groups[stint.survivors[0][0]][0], _stacked(rows)
    if stint.finished:
        weights, fresh.history[:, : stint.restart] = _stacked(stint.finished)
        return stint.restart, _Progress(fresh.learners._replace(weights=weights), weights, fresh.history)
    return 0, fresh


def _save(folder: Path, checks: int, progress: _Progress) -> None:
    earlier = saved_checks(folder)
    arrays = {str(index): leaf for index, leaf in enumerate(jax.tree.leaves(progress))}
    save_arrays(checkpoint_at(folder, checks), arrays, {"epochs": checks})
    for path in earlier:
        remove(path)


def train_members(
    fresh: Learners,
    knobs: Any,
    to_check: Callable[[Learners, Any, int], tuple[Learners, Float[np.ndarray, "member measure"]]],
    history_shape: tuple[int, int],
    folder: Path | None = None,
    stint: Stint = WHOLE,
) -> list[Trained]:
    """Run the checks of the `stint` that `folder` does not hold yet. The second measure is the one to lower."""
    count, (checks, measures) = len(fresh.key), history_shape
    devices = jax.local_devices()[:count]
    by_member = NamedSharding(Mesh(np.array(devices), ("member",)), PartitionSpec("member"))
    # A sharded axis must divide by the device count, so the last member is repeated.
    padded = np.minimum(np.arange(count + -count % len(devices)), count - 1)

    def spread(tree: Any) -> Any:
        return jax.device_put(jax.tree.map(lambda values: np.asarray(values)[padded], tree), by_member)

    blank = np.zeros((count, checks, measures + (stint.judge is not None)))
    done, progress = _resumed(folder, _Progress(fresh, fresh.weights, blank), stint)
    learners, knobs, history = spread(progress.learners), spread(knobs), progress.history
    for check in range(done, stint.until or checks):
        learners, measured = to_check(learners, knobs, check)
        done, history[:, check, :measures] = check + 1, measured[:count]
        on_host = jax.tree.map(lambda values: np.asarray(values)[:count], learners)
        if stint.judge:
            judged = stint.judge([_member(on_host.weights, index) for index in range(count)])
            # The shield makes a day of any weights, even of those that have diverged.
            history[:, check, -1] = np.where(np.isfinite(history[:, :done, :2]).all(axis=(1, 2)), judged, np.nan)
        improved = history[:, :done, 1].argmin(axis=1) == check
        progress = _Progress(on_host, _merged(improved, on_host.weights, progress.best_weights), history)
        # First, so that a crash leaves no check that is saved and was never reported.
        if stint.report:
            stint.report(list(history[:, :done]))
        if folder:
            _save(folder, done, progress)
    return [Trained(_member(progress.best_weights, index), history[index, :done]) for index in range(count)]


def _merged(improved: np.ndarray, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda newer, older: np.where(improved, newer.T, older.T).T, new, old)


def _member(weights: Any, index: int) -> Any:
    return jax.tree.map(lambda values: np.array(values[index], order="C"), weights)
