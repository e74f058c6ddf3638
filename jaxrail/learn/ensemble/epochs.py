"""An epoch of a group of classifiers: the examples in blocks, and then the validation."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import jax
import numpy as np

from jaxrail.errors import InputError
from jaxrail.learn.ensemble.classifier import ClassifierClass
from jaxrail.learn.ensemble.examples import Examples, Split
from jaxrail.learn.ensemble.members import Hyperparameters
from jaxrail.learn.ensemble.training import BLOCK_BATCHES, Knobs, Training, new_learners, train_block, validate_batch
from jaxrail.learn.group import WHOLE, Learners, Stint, Trained, train_members
from jaxrail.network.network import Network

MEASURES = ("training_loss", "validation_loss", "validation_accuracy", "first_slot_accuracy")


def _rows(examples: Examples, rows: np.ndarray) -> Examples:
    return Examples(*(values[rows] for values in examples))


def _epoch_shape(rows: int, checks: int, batch_size: int) -> tuple[int, int, int, int]:
    """Checks, blocks, batches and rows. Blocks of one shape compile once; the few rows left over differ by epoch."""
    if rows < checks:
        raise InputError(f"training.checks_per_epoch is {checks}, but there are only {rows} training states")
    batch_size = min(batch_size, rows // checks)
    batches = rows // checks // batch_size
    blocks = -(-batches // BLOCK_BATCHES)
    return checks, blocks, batches // blocks, batch_size


def _validation_batches(split: Split, batch_size: int) -> Iterator[tuple[Examples, int]]:
    for start in range(0, len(split.validation), batch_size):
        rows = split.validation[start : start + batch_size]
        yield _rows(split.examples, np.resize(rows, batch_size)), len(rows)


def train_group(
    network: Network,
    split: Split,
    members: Sequence[Hyperparameters],
    settings: Training,
    seed: int = 0,
    folder: Path | None = None,
    classifier: ClassifierClass | None = None,
    stint: Stint = WHOLE,
) -> list[Trained]:
    """Train alike classifiers, resuming from `folder`. `seed` and the epoch decide the order of the data."""
    model = members[0].architecture(classifier).model(network)
    batch_size, checks = members[0].batch_size or settings.batch_size, settings.epochs * settings.checks_per_epoch
    shape = _epoch_shape(len(split.training), settings.checks_per_epoch, batch_size)
    static, total_steps = (network, model, settings.slot_decay), (checks - stint.restart) * shape[1] * shape[2]

    def to_check(learners: Learners, knobs: Knobs, check: int) -> tuple[Learners, np.ndarray]:
        losses, (epoch, part) = [], divmod(check, settings.checks_per_epoch)
        for rows in np.resize(np.random.default_rng([seed, epoch]).permutation(split.training), shape)[part]:
            learners, loss = train_block(*static, learners, knobs, _rows(split.examples, rows), total_steps)
            losses.append(np.asarray(loss))
        scores = [
            np.asarray(validate_batch(*static, learners.weights, knobs, batch))[..., :real]
            for batch, real in _validation_batches(split, batch_size)
        ]
        return learners, np.column_stack([np.mean(losses, axis=0), np.concatenate(scores, -1).mean(-1)])

    seeds = np.array([member.seed for member in members], np.int32)
    fresh = jax.device_get(new_learners(model, split.examples.features.shape[1], seeds))
    return train_members(fresh, Knobs.of(members), to_check, (checks, len(MEASURES)), folder, stint)
