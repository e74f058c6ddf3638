"""Trains one group of members over all local devices, saving after every epoch."""

from collections.abc import Callable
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
    """The weights of the epoch with the lowest validation loss, and every epoch's measures."""

    weights: Any
    history: Float[np.ndarray, "epoch measure"]

    @property
    def diverged(self) -> bool:
        return not np.isfinite(self.history).all()


class _Progress(NamedTuple):
    learners: Learners
    best_weights: Any
    history: Float[np.ndarray, "member epoch measure"]


def saved_epochs(folder: Path) -> list[Path]:
    """A group's checkpoints, newest first."""
    return sorted(folder.glob("epoch-" + "[0-9]" * 6), reverse=True)


def _resumed(folder: Path | None, fresh: _Progress) -> tuple[int, _Progress]:
    for path in saved_epochs(folder) if folder else []:
        try:
            arrays, description = load_arrays(path)
        except DamagedCheckpointError:
            set_aside(path)
            continue
        leaves = [arrays[str(index)] for index in range(len(arrays))]
        if list(map(np.shape, leaves)) != list(map(np.shape, jax.tree.leaves(fresh))):
            raise InputError(
                f"{path}: these weights do not fit the classifier as it now is. Restore it, or choose another --out"
            )
        return description["epochs"], jax.tree.unflatten(jax.tree.structure(fresh), leaves)
    return 0, fresh


def _save(folder: Path, epochs: int, progress: _Progress) -> None:
    earlier = saved_epochs(folder)
    arrays = {str(index): leaf for index, leaf in enumerate(jax.tree.leaves(progress))}
    save_arrays(folder / f"epoch-{epochs:06d}", arrays, {"epochs": epochs})
    for path in earlier:
        remove(path)


def train_members(
    fresh: Learners,
    knobs: Any,
    one_epoch: Callable[[Learners, Any, int], tuple[Learners, Float[np.ndarray, "member measure"]]],
    history_shape: tuple[int, int],
    folder: Path | None = None,
    until: int | None = None,
) -> list[Trained]:
    """Run the epochs that `folder` does not hold yet, or those `until` one. The second measure is the one to lower."""
    count, epochs = len(fresh.key), history_shape[0]
    devices = jax.local_devices()[:count]
    by_member = NamedSharding(Mesh(np.array(devices), ("member",)), PartitionSpec("member"))
    # A sharded axis must divide by the device count, so the last member is repeated.
    padded = np.minimum(np.arange(count + -count % len(devices)), count - 1)

    def spread(tree: Any) -> Any:
        return jax.device_put(jax.tree.map(lambda values: np.asarray(values)[padded], tree), by_member)

    done, progress = _resumed(folder, _Progress(fresh, fresh.weights, np.zeros((count, *history_shape))))
    learners, knobs, history = spread(progress.learners), spread(knobs), progress.history
    for epoch in range(done, until or epochs):
        learners, measures = one_epoch(learners, knobs, epoch)
        history[:, epoch] = measures[:count]
        on_host = jax.tree.map(lambda values: np.asarray(values)[:count], learners)
        improved = history[:, : epoch + 1, 1].argmin(axis=1) == epoch
        progress = _Progress(on_host, _merged(improved, on_host.weights, progress.best_weights), history)
        if folder:
            _save(folder, epoch + 1, progress)
    return [Trained(_member(progress.best_weights, index), history[index]) for index in range(count)]


def _merged(improved: np.ndarray, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda newer, older: np.where(improved, newer.T, older.T).T, new, old)


def _member(weights: Any, index: int) -> Any:
    return jax.tree.map(lambda values: np.array(values[index], order="C"), weights)
