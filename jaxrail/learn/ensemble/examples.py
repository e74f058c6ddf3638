"""From a dataset's episodes to features and labels, split by episode."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrail.errors import InputError
from jaxrail.learn.ensemble.codes import fit_autoencoder, fit_pca
from jaxrail.learn.ensemble.dataset import Dataset, Shard
from jaxrail.learn.ensemble.reduction import (
    FeatureMap,
    Reduction,
    classified_state,
    compress_queues,
    forecast_rates,
    raw_features,
)
from jaxrail.network.network import Network
from jaxrail.sim.state import State

_CODES = {"pca": fit_pca, "autoencoder": fit_autoencoder}
_CODE_SAMPLES = 8192
_BLOCK = 128


class Examples(NamedTuple):
    features: Float[np.ndarray, "... feature"]
    units: Int[np.ndarray, "... slot line"]
    longest: Int[np.ndarray, "... slot line"]


class Split(NamedTuple):
    """All examples in one set of arrays, and the rows of each part."""

    examples: Examples
    training: Int[np.ndarray, " row"]
    validation: Int[np.ndarray, " row"]


def held_out(shard: Shard, share: float) -> Bool[np.ndarray, "episode step"]:
    """Neighbouring steps are nearly the same state, so whole episodes are held out."""
    return np.broadcast_to((shard.episode % round(1 / share) == 0)[:, None], shard.usable.shape)


def observations(
    network: Network, shard: Shard, wanted: Bool[np.ndarray, "episode step"]
) -> Iterator[tuple[State, int]]:
    """The wanted states in blocks of one size, each with the number of its rows that are not padding."""
    rows = np.argwhere(wanted)
    for start in range(0, len(rows), _BLOCK):
        episode, step = np.resize(rows[start : start + _BLOCK], (_BLOCK, 2)).T
        block = classified_state(
            slot=(shard.first_slot[episode] + step).astype(np.int32),
            fleet=shard.fleet[episode].astype(np.int32),
            waiting=shard.waiting[episode, step],
            dispatched=shard.dispatched[episode[:, None], step[:, None] + np.arange(network.dispatch_memory)].astype(
                np.int32
            ),
            arrivals=shard.forecast[episode[:, None], step[:, None] + np.arange(network.forecast_slots)],
        )
        yield block, min(_BLOCK, len(rows) - start)


@partial(jax.jit, static_argnums=(0, 1))
def _unscaled(network: Network, reduction: Reduction, code: Any, block: State) -> Array:
    return jax.vmap(lambda seen: compress_queues(network, raw_features(network, reduction, seen, code)))(block)


@partial(jax.jit, static_argnums=0)
def _scaled(network: Network, features: FeatureMap, block: State) -> Array:
    return jax.vmap(partial(features, network))(block).astype(np.float16)


def fit_features(network: Network, dataset: Dataset, reduction: Reduction, validation_share: float) -> FeatureMap:
    """Fit the code, if the reduction has one, and the scaling, on the training episodes alone."""

    def training_blocks(share: float = 1.0) -> Iterator[tuple[State, int]]:
        random = np.random.default_rng(0)
        for shard in dataset.shards():
            sampled = random.random(shard.usable.shape) < share
            yield from observations(network, shard, shard.usable & ~held_out(shard, validation_share) & sampled)

    if next(training_blocks(), None) is None:
        raise InputError(f"{dataset.folder}: no episode is left for training; label at least two")
    code: Any = {}
    if reduction.kind in _CODES:
        rates = jax.jit(jax.vmap(lambda seen: forecast_rates(network, seen).ravel()))
        samples = [np.asarray(rates(block))[:real] for block, real in training_blocks(_CODE_SAMPLES / dataset.labels)]
        code = jax.device_get(_CODES[reduction.kind](np.concatenate(samples), reduction.size))

    count, total, squares = 0, np.zeros(()), np.zeros(())
    for block, real in training_blocks():
        values = np.asarray(_unscaled(network, reduction, code, block), np.float64)[:real]
        count, total, squares = count + real, total + values.sum(axis=0), squares + (values**2).sum(axis=0)
    mean = total / count
    spread = np.sqrt(np.maximum(squares / count - mean**2, 0))
    # A feature that barely varies in training must not be magnified.
    return FeatureMap(reduction, code, mean.astype(np.float32), np.maximum(spread, 0.05).astype(np.float32))  # type: ignore[arg-type]


def load_examples(network: Network, dataset: Dataset, features: FeatureMap, validation_share: float) -> Split:
    """Features are float16 and stay on the host; training streams them to the device."""
    plans = (dataset.labels, network.horizon, network.lines)
    examples = Examples(
        np.empty((dataset.labels, len(features.mean)), np.float16),
        np.empty(plans, np.int8),
        np.empty(plans, np.int8),
    )
    validation, row, features = np.empty(dataset.labels, bool), 0, jax.device_put(features)
    for shard in dataset.shards():
        rows = slice(row, row + int(shard.usable.sum()))
        examples.units[rows], examples.longest[rows] = shard.units[shard.usable], shard.longest[shard.usable]
        validation[rows] = held_out(shard, validation_share)[shard.usable]
        for block, real in observations(network, shard, shard.usable):
            examples.features[row : row + real] = np.asarray(_scaled(network, features, block))[:real]
            row += real
    return Split(examples, np.flatnonzero(~validation), np.flatnonzero(validation))
