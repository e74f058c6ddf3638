"""The training step, vmapped over members of one architecture. Members share batches and nothing else."""

import itertools
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float
from pydantic import Field

from jaxrail.learn.ensemble.classifier import Model
from jaxrail.learn.ensemble.examples import Examples
from jaxrail.learn.ensemble.lstm import Dropout
from jaxrail.learn.ensemble.members import Hyperparameters
from jaxrail.learn.group import Learners, descended
from jaxrail.network.network import Network
from jaxrail.network.schema import Schema

_OPTIMISER = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam())
# Only this many batches are on the device at once, however large the dataset.
BLOCK_BATCHES = 32
_LEAST_SLOT_WEIGHT = 0.03


class Training(Schema):
    """Settings common to a sweep. Only slot 0 is applied, so slot k's errors count `slot_decay ** k`."""

    epochs: int = Field(default=4, ge=1)
    checks_per_epoch: int = Field(default=1, ge=1, le=1000)
    batch_size: int = Field(default=128, ge=1)
    validation_share: float = Field(default=0.1, gt=0, le=0.5)
    slot_decay: float = Field(default=0.7, gt=0, le=1)
    group_size: int = Field(default=4, ge=1)
    memory_gb: float = Field(default=4.0, gt=0)


class Knobs(NamedTuple):
    """The hyperparameters that are traced, not compiled in."""

    learning_rate: Float[Array, " member"]
    dropout: Float[Array, " member"]
    masking: Bool[Array, " member"]
    schedule: Bool[Array, " member"]

    @classmethod
    def of(cls, members: Sequence[Hyperparameters]) -> "Knobs":
        return cls(*(jnp.array([getattr(member, name) for member in members]) for name in cls._fields))


@partial(jax.jit, static_argnums=(0, 1))
def _new_learner(model: Model, features: int, seed: Array) -> Learners:
    key, initial = jax.random.split(jax.random.PRNGKey(seed))
    weights = model.init(initial, jnp.zeros(features))["params"]
    return Learners(weights, _OPTIMISER.init(weights), key)


def new_learners(model: Model, features: int, seeds: np.ndarray) -> Learners:
    """One by one, since under `vmap` this takes seconds to compile for every size of group."""
    return jax.tree.map(lambda *values: jnp.stack(values), *(_new_learner(model, features, seed) for seed in seeds))


def member_bytes(model: Model, features: int, batch_size: int) -> int:
    """An upper estimate of the device memory that training one member takes."""
    activations = model.activations(features, batch_size) + 6 * batch_size * model.slots * model.lines * model.lengths
    shapes = jax.eval_shape(lambda: _new_learner(model, features, jnp.int32(0)).weights)
    weights = sum(leaf.size for leaf in jax.tree.leaves(shapes))
    return 4 * (9 * weights + activations)


def block_bytes(network: Network, features: int, batch_size: int) -> int:
    """The device memory that the streamed examples take, whatever the number of members."""
    return batch_size * (BLOCK_BATCHES + 4) * 2 * (features + network.horizon * network.lines)


def _dropout(key: Array, rate: Array) -> Dropout:
    """Dropout at a traced rate, with a new mask for each call."""
    keys = (jax.random.fold_in(key, call) if call else key for call in itertools.count())
    return lambda values: values * (jax.random.bernoulli(next(keys), 1 - rate, values.shape) / (1 - rate))


def _judge(
    network: Network, slot_decay: float, logits: Array, batch: Examples, masking: Array
) -> tuple[Float[Array, " example"], Bool[Array, "line slot example"]]:
    """Each example's cross-entropy, and which of its lengths are predicted right."""
    lengths = np.arange(network.min_units, network.max_units + 1)[:, None, None, None]
    logits = jnp.where(masking & (lengths > batch.longest.T), -1e4, logits)
    # Unrolled, because a CPU takes the maximum over a short axis slowly.
    highest = reduce(jnp.maximum, jax.lax.stop_gradient(logits))
    log_total = jnp.log(jnp.exp(logits - highest).sum(axis=0)) + highest
    chosen = jnp.where(lengths == batch.units.T, logits, 0).sum(axis=0)
    weight = np.maximum(slot_decay ** np.arange(network.horizon), _LEAST_SLOT_WEIGHT)[:, None]
    return ((log_total - chosen) * weight).sum(axis=(0, 1)) / (weight.sum() * network.lines), chosen >= highest


@partial(jax.jit, static_argnums=(0, 1, 2))
def train_block(
    network: Network,
    model: Model,
    slot_decay: float,
    learners: Learners,
    knobs: Knobs,
    batches: Examples,
    total_steps: int,
) -> tuple[Learners, Float[Array, " member"]]:
    """One Adam step per batch for every member. Returns each member's mean loss."""

    def update(learner: Learners, knob: Knobs, batch: Examples) -> tuple[Learners, Array]:
        key, dropping = jax.random.split(learner.key)

        def loss(weights: Any) -> Array:
            logits = model.apply(
                {"params": weights}, jnp.asarray(batch.features, jnp.float32), _dropout(dropping, knob.dropout)
            )
            return _judge(network, slot_decay, jnp.asarray(logits), batch, knob.masking)[0].mean()

        value, gradient = jax.value_and_grad(loss)(learner.weights)
        learner = learner._replace(key=key)
        return descended(_OPTIMISER, learner, gradient, knob.learning_rate, total_steps, knob.schedule), value

    learners, losses = jax.lax.scan(
        lambda all_, batch: jax.vmap(update, (0, 0, None))(all_, knobs, batch), learners, batches
    )
    return learners, losses.mean(axis=0)


@partial(jax.jit, static_argnums=(0, 1, 2))
def validate_batch(
    network: Network, model: Model, slot_decay: float, weights: Any, knobs: Knobs, batch: Examples
) -> Float[Array, "member 3 example"]:
    """Each example's loss, its share of right lengths, and that share in slot 0."""

    def one(weights: Any, masking: Array) -> Array:
        logits = model.apply({"params": weights}, jnp.asarray(batch.features, jnp.float32))
        loss, right = _judge(network, slot_decay, jnp.asarray(logits), batch, masking)
        return jnp.stack([loss, right.mean(axis=(0, 1)), right[:, 0].mean(axis=0)])

    return jax.vmap(one)(weights, knobs.masking)
