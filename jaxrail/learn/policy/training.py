"""Training a policy with no labels: the gradient of whole days' cost, through the shield and the simulator."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float
from pydantic import Field

from jaxrail.learn.group import WHOLE, Learners, Stint, Trained, descended, train_members
from jaxrail.learn.policy.inputs import length_step
from jaxrail.learn.policy.layers import act, new_weights, with_riders_layers
from jaxrail.network.network import Network
from jaxrail.network.schema import Schema
from jaxrail.sim.batch import prepared_ahead
from jaxrail.sim.cost import total
from jaxrail.sim.episodes import Episode, Episodes
from jaxrail.sim.moment import Moment, advance, first_moment, observe, shielded
from jaxrail.sim.passengers import Seating, smoothed_seating

MEASURES = ("training_loss", "validation_loss")
# A day with a long incident can have a gradient a hundred times the usual.
_OPTIMISER = optax.chain(optax.clip_by_global_norm(0.1), optax.scale_by_adam(b2=0.98))
_VALIDATION_BATCHES = 2
# The share of the jitter and of the smoothing that is left at the end of training.
_LAST_JITTER, _LAST_SMOOTHING = 0.5, 0.2
# Gives the network and the days of a numbered batch.
Batches = Callable[[int], tuple[Network, Episodes]]


class PolicyHyperparameters(Schema):
    """`jitter` is the noise on a length before rounding, and `smoothing` the width over which the gradient of a
    full train is spread. Both are in thirds of the range of lengths."""

    learning_rate: float = Field(default=3e-3, gt=0)
    jitter: float = Field(default=0.25, ge=0)
    smoothing: float = Field(default=0.15, gt=0)
    seed: int = Field(default=0, ge=0, lt=2**31)


class Knobs(NamedTuple):
    learning_rate: Float[Array, " member"]
    jitter: Float[Array, " member"]
    smoothing: Float[Array, " member"]


def _seating(network: Network, width: Array) -> Seating:
    """At an empty path the slope in the seats would promise a full unit's load, however few people wait.

    So where slots may be empty, the slope is that of the chord to one unit more, to one fewer, or of both.
    """
    smoothed, unit = smoothed_seating(width), network.capacity

    def seat(stayed: Array, queue: Array, seats: Array) -> Array:
        crowd, fixed = jax.lax.stop_gradient((stayed + queue, seats))
        low, high = jnp.maximum(fixed - unit, 0), jnp.minimum(fixed + unit, unit * network.max_units)
        # Those who stay on come and go with the train, and their own gradient already says so.
        counted_upstream = jnp.where((low == 0) & (crowd < fixed), jax.lax.stop_gradient(stayed), 0)
        chord = (jnp.minimum(crowd, high) - jnp.minimum(crowd, low) - counted_upstream) / (high - low)
        load = jnp.where(fixed > 0, smoothed(stayed, queue, fixed), stayed + jnp.minimum(crowd, 0))
        return load + chord * (seats - fixed)

    return seat if network.whole_trains else smoothed


def day_cost(
    network: Network, weights: Any, episode: Episode, jitter: Float[Array, "step line"], smoothing: Array
) -> Array:
    seat = _seating(network, smoothing * network.capacity * length_step(network))

    def one_slot(moment: Moment, noise: Array) -> tuple[Moment, Array]:
        action = act(weights, observe(network, episode, moment), noise * length_step(network))
        moment, cost = advance(network, episode, moment, shielded(network, episode, moment, action), seat)
        return moment, total(cost).sum()

    return jax.lax.scan(one_slot, first_moment(network, episode, differentiable=True), jitter)[1].sum()


@partial(jax.jit, static_argnums=0)
def update(
    network: Network, learners: Learners, knobs: Knobs, days: Episodes, total_steps: int
) -> tuple[Learners, Float[Array, " member"]]:
    """One Adam step for every member, on the mean logarithm of the days' costs. Also returns that loss."""

    def one(learner: Learners, knob: Knobs) -> tuple[Learners, Array]:
        key, shaking = jax.random.split(learner.key)
        done = optax.tree.get(learner.moments, "count") / total_steps
        jitter = jax.random.normal(shaking, days.remaining.shape) * knob.jitter * _LAST_JITTER**done

        def loss(weights: Any) -> Array:
            cost = partial(day_cost, network, weights, smoothing=knob.smoothing * _LAST_SMOOTHING**done)
            costs = jax.vmap(cost)(Episode(*days), jitter)
            # A user's term may be a reward, so the logarithm goes on below 0.
            return (jnp.sign(costs) * jnp.log1p(jnp.abs(costs))).mean()

        value, gradient = jax.value_and_grad(loss)(learner.weights)
        usable = jnp.isfinite(optax.tree.norm(gradient))
        gradient = jax.tree.map(lambda part: jnp.where(usable, part, 0), gradient)
        # The shield turns NaN into the timetable, so the cost alone would hide a member that has diverged.
        value += 0 * optax.tree.norm(learner.weights)
        return descended(_OPTIMISER, learner._replace(key=key), gradient, knob.learning_rate, total_steps), value

    if len(knobs.jitter) > 1:
        return jax.vmap(one)(learners, knobs)
    # Under vmap every product becomes a batched one, which a CPU does more slowly.
    return jax.tree.map(lambda values: values[None], one(*jax.tree.map(lambda values: values[0], (learners, knobs))))


def train_policies(
    batches: Batches,
    kinds: int,
    members: Sequence[PolicyHyperparameters],
    start: Any,
    epochs: int,
    updates: int,
    folder: Path | None = None,
    stint: Stint = WHOLE,
) -> list[Trained]:
    """Train from the weights `start`, or from new ones if that is a width. Batches come in `kinds`, by turns."""

    riding = any(batches(kind)[0].riding for kind in range(kinds))

    def learner(member: PolicyHyperparameters) -> Learners:
        key, initial = jax.random.split(jax.random.PRNGKey(member.seed))
        weights = new_weights(start, initial) if isinstance(start, int) else start
        weights = with_riders_layers(weights, initial) if riding else weights
        return Learners(weights, _OPTIMISER.init(weights), key)

    held_out, total_steps = range(_VALIDATION_BATCHES * kinds), (epochs - stint.restart) * updates

    def one_epoch(learners: Learners, knobs: Knobs, epoch: int) -> tuple[Learners, np.ndarray]:
        losses, first = [], held_out.stop + epoch * updates
        for network, days in prepared_ahead(batches, range(first, first + updates)):
            learners, loss = update(network, learners, knobs, days, total_steps)
            losses.append(np.asarray(loss))
        # The update's own program measures the loss, which spares a second compilation.
        calm = knobs._replace(jitter=0 * knobs.jitter)
        checks = [update(network, learners, calm, days, total_steps)[1] for network, days in map(batches, held_out)]
        return learners, np.column_stack([np.mean(losses, axis=0), np.mean(checks, axis=0)])

    fresh = jax.tree.map(lambda *values: np.stack(values), *map(learner, members))
    knobs = Knobs(*(jnp.array([getattr(member, name) for member in members]) for name in Knobs._fields))
    return train_members(fresh, knobs, one_epoch, (epochs, len(MEASURES)), folder, stint)
