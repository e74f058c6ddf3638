"""Fitted codes for the forecast: PCA and an autoencoder. Both are a stack of dense layers to apply."""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float
from scipy.sparse.linalg import svds

from jaxrail.errors import InputError

Layers = dict[str, dict[str, Array]]
_HIDDEN, _STEPS, _BATCH = 256, 1500, 128


def encode(layers: Layers, values: Float[Array, "... input"]) -> Float[Array, "... code"]:
    for index in range(len(layers)):
        layer = layers[f"layer{index}"]
        values = (jax.nn.gelu(values) if index else values) @ layer["kernel"] + layer["bias"]
    return values


def _check_size(samples: np.ndarray, size: int) -> None:
    if size >= min(samples.shape):
        raise InputError(
            f"reduction.size {size} must be below both the forecast's {samples.shape[1]} numbers "
            f"and the {len(samples)} training states"
        )


def fit_pca(samples: Float[np.ndarray, "sample input"], size: int) -> Layers:
    _check_size(samples, size)
    mean = samples.mean(axis=0)
    kernel = svds(samples - mean, size, rng=np.random.default_rng(0))[2][::-1].T
    return {"layer0": {"kernel": jnp.asarray(kernel), "bias": jnp.asarray(-mean @ kernel)}}


def _new_layers(key: Array, sizes: list[int]) -> Layers:
    draw = jax.nn.initializers.lecun_normal()
    return {
        f"layer{index}": {"kernel": draw(jax.random.fold_in(key, index), shape), "bias": jnp.zeros(shape[1])}
        for index, shape in enumerate(pairwise(sizes))
    }


def fit_autoencoder(samples: Float[np.ndarray, "sample input"], size: int) -> Layers:
    """The encoder of a network with one hidden layer each way, trained on squared error."""
    _check_size(samples, size)
    mean, spread = samples.mean(axis=0), max(float(samples.std()), 1e-6)
    sizes = [samples.shape[1], max(_HIDDEN, size), size]
    optimiser = optax.adam(optax.warmup_cosine_decay_schedule(0, 1e-3, _STEPS // 20, _STEPS))

    def error(halves: tuple[Layers, Layers], batch: Array) -> Array:
        return jnp.mean((encode(halves[1], encode(halves[0], batch)) - batch) ** 2)

    @jax.jit
    def update(halves: tuple[Layers, Layers], moments: optax.OptState, batch: Array) -> tuple:
        changes, moments = optimiser.update(jax.grad(error)(halves, batch), moments)
        return optax.apply_updates(halves, changes), moments

    halves = (_new_layers(jax.random.key(0), sizes), _new_layers(jax.random.key(1), sizes[::-1]))
    moments = optimiser.init(halves)
    for rows in np.random.default_rng(0).integers(len(samples), size=(_STEPS, _BATCH)):
        halves, moments = jax.block_until_ready(update(halves, moments, (samples[rows] - mean) / spread))
    # Fold the input's scaling into the first layer.
    kernel = halves[0]["layer0"]["kernel"] / spread
    return halves[0] | {"layer0": {"kernel": kernel, "bias": halves[0]["layer0"]["bias"] - mean @ kernel}}
