"""Trains one group of members over all local devices, saving after every epoch."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Float

from jaxrail.errors import InputError
from jaxrail.learn.checkpoint import DamagedCheckpointError, load_arrays, save_arrays
from jaxrail.learn.classifier import ClassifierClass
from jaxrail.learn.ensemble import Hyperparameters
from jaxrail.learn.examples import Examples, Split
from jaxrail.learn.training import (
    BLOCK_BATCHES,
    Knobs,
    Learners,
    Training,
    new_learners,
    train_block,
    validate_batch,
)
from jaxrail.network.network import Network
from jaxrail.storage import remove, set_aside

MEASURES = ("training_loss", "validation_loss", "validation_accuracy", "first_slot_accuracy")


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


def _rows(examples: Examples, rows: np.ndarray) -> Examples:
    return Examples(*(values[rows] for values in examples))


def _block_shape(rows: int, batch_size: int) -> tuple[int, int, int]:
    """Blocks of one shape, so that they compile once. The few rows left over differ from epoch to epoch."""
    batch_size = min(batch_size, rows)
    blocks = -(-(rows // batch_size) // BLOCK_BATCHES)
    return blocks, rows // batch_size // blocks, batch_size


def _validation_batches(split: Split, batch_size: int) -> Iterator[tuple[Examples, int]]:
    for start in range(0, len(split.validation), batch_size):
        rows = split.validation[start : start + batch_size]
        yield _rows(split.examples, np.resize(rows, batch_size)), len(rows)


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


def train_group(
    network: Network,
    split: Split,
    members: Sequence[Hyperparameters],
    settings: Training,
    seed: int = 0,
    folder: Path | None = None,
    classifier: ClassifierClass | None = None,
) -> list[Trained]:
    """Train alike classifiers, resuming from `folder`. `seed` and the epoch decide the order of the data."""
    model = members[0].architecture(classifier).model(network)
    shape = _block_shape(len(split.training), settings.batch_size)
    static, total_steps = (network, model, settings.slot_decay), settings.epochs * shape[0] * shape[1]

    def one_epoch(learners: Learners, knobs: Knobs, epoch: int) -> tuple[Learners, np.ndarray]:
        losses = []
        for rows in np.resize(np.random.default_rng([seed, epoch]).permutation(split.training), shape):
            learners, loss = train_block(*static, learners, knobs, _rows(split.examples, rows), total_steps)
            losses.append(np.asarray(loss))
        scores = [
            np.asarray(validate_batch(*static, learners.weights, knobs, batch))[..., :real]
            for batch, real in _validation_batches(split, settings.batch_size)
        ]
        return learners, np.column_stack([np.mean(losses, axis=0), np.concatenate(scores, -1).mean(-1)])

    seeds = np.array([member.seed for member in members], np.int32)
    fresh = jax.device_get(new_learners(model, split.examples.features.shape[1], seeds))
    return train_members(fresh, Knobs.of(members), one_epoch, (settings.epochs, len(MEASURES)), folder)


def _merged(improved: np.ndarray, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda newer, older: np.where(improved, newer.T, older.T).T, new, old)


def _member(weights: Any, index: int) -> Any:
    return jax.tree.map(lambda values: np.array(values[index], order="C"), weights)
