"""The pass over the whole day: Adam on the gaps between trains, through the simulator's own passengers and cost.

A dispatch time is a slot and a delay. Waiting is continuous as a train moves from one slot into the next, so the
gradient in the delays leads trains across the grid. Lines are independent, and each keeps its number of trains.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int

from jaxrail.days.improvement.line_day import LineDay, Times
from jaxrail.network.network import Network
from jaxrail.sim.cost import line_costs
from jaxrail.sim.passengers import Crowds, smoothed_seating
from jaxrail.sim.state import State

STEPS, _STEPS_PER_CALL = 300, 10
_RATE = 0.08
# The gradient sees a train fill up over this share of its places, which leaves some room for a busier day.
_FILLING = 0.05
# In trains' worth of waiting for each square slot or round trip too many: mild at first, so that trains can move.
_FIRST_PENALTY, _LAST_PENALTY = 1.0, 60.0
_EDGE_SECONDS = 240
_OPTIMISER = optax.adam(optax.cosine_decay_schedule(_RATE, STEPS, 0.01), b2=0.95)
PerTrain = Float[Array, "line train"]


class Attempt(NamedTuple):
    """A first guess at a line's day, and the kilometres that it may run in the window."""

    day: LineDay
    times: Times
    kilometres: float


class _Lines(NamedTuple):
    """`Attempt`s as padded arrays, a row for each line. A line without one has no trains."""

    exists: Bool[Array, "line train"]
    metres: Float[Array, "platform train"]
    first: Float[Array, "line 1"]
    span: Float[Array, "line 1"]
    gap: Float[Array, "line 1"]
    window_gap: Float[Array, "line 1"]
    felt_from: Float[Array, "line 1"]
    cycle: Float[Array, "line 1"]
    fleet: Int[Array, "line 1"]
    kilometres: Float[Array, "line 1"]
    trip_kilometres: Float[Array, "line 1"]


class Passengers(NamedTuple):
    """An empty network at slot 0, with the whole day as its forecast."""

    state: State
    staying: Float[Array, "slot platform"]


def _packed(network: Network, attempts: Sequence[Attempt], size: int) -> tuple[_Lines, np.ndarray]:
    """Also the times, padded."""
    exists, times = np.zeros((network.lines, size), bool), np.zeros((network.lines, size), np.float32)
    metres, numbers = np.zeros((network.platforms, size), np.float32), np.ones((9, network.lines, 1), np.float32)
    for day, guess, kilometres in attempts:
        count = len(guess)
        exists[day.line, :count], times[day.line, :count] = True, guess
        metres[day.platforms, :count] = day.runs(count).T * network.length[day.platforms, None]
        numbers[:, day.line, 0] = (
            *(guess[0], guess[-1] - guess[0], day.gap, day.window_gap, day.felt[0], day.cycle, day.fleet),
            *(kilometres, day.trip_kilometres),
        )
    lines = _Lines(exists, metres, *numbers)  # type: ignore[arg-type]
    return lines._replace(fleet=lines.fleet.astype(np.int32)), times


def _slot_lengths(network: Network) -> np.ndarray:
    return network.headways.astype(np.float32)[:, None]


def _times(network: Network, lines: _Lines, logits: PerTrain) -> PerTrain:
    """Gaps between one slot and the longest allowed, with all logits shifted so that they fill the line's hours."""
    slot, used = _slot_lengths(network), lines.exists[:, 1:]

    def gaps(shift: Array) -> Array:
        return jnp.where(used, slot + (lines.gap - slot) * jax.nn.sigmoid(logits + shift), 0)

    def closer(shift: Array) -> Array:
        total, slope = jax.jvp(lambda each: gaps(each).sum(axis=1, keepdims=True), (shift,), (jnp.ones_like(shift),))
        return shift - jnp.clip((total - lines.span) / jnp.maximum(jax.lax.stop_gradient(slope), 1), -1, 1)

    # One last step of Newton's method from the root carries the whole gradient of the root.
    shift = closer(jax.lax.stop_gradient(jax.lax.fori_loop(0, 12, lambda _, each: closer(each), 0 * lines.span)))
    return lines.first + jnp.pad(gaps(shift).cumsum(axis=1), [(0, 0), (1, 0)])


def _slots_and_delays(network: Network, times: PerTrain) -> tuple[Array, Array]:
    since = times - network.start_time
    slots = jnp.floor(jax.lax.stop_gradient(since) / _slot_lengths(network) + 1e-4)
    return slots.astype(jnp.int32), since - slots * _slot_lengths(network)


def _waiting(network: Network, people: Passengers, exists: Array, times: PerTrain) -> Float[Array, " line"]:
    rows, (slots, delays) = len(people.staying), _slots_and_delays(network, times)
    cells = jnp.where(exists, slots, rows), np.arange(network.lines)[:, None]
    units = jnp.zeros((rows, network.lines), jnp.int32).at[cells].set(1, mode="drop")
    by_dispatch = jnp.zeros((rows, network.lines), jnp.float32).at[cells].add(delays, mode="drop")
    dispatch = np.arange(rows)[:, None] - network.offset
    delay = jnp.where(dispatch >= 0, by_dispatch[np.maximum(dispatch, 0), network.line], 0)
    smoothed = smoothed_seating(_FILLING * network.capacity)

    def seat(stayed: Array, queue: Array, seats: Array) -> Array:
        return jnp.where(seats > 0, smoothed(stayed, queue, seats), 0)

    return line_costs(network, people.state, units, delay, Crowds(people.staying), seat)


def _excess(network: Network, window: tuple[float, float], lines: _Lines, times: PerTrain, late: Array) -> Array:
    """For each line, the squares of all that it breaks its rules by. The grid counts only `late` in the descent."""
    rules, slot, used = network.spec.timetable, _slot_lengths(network), lines.exists[:, 1:]
    gaps, earlier = jnp.diff(times), np.arange(times.shape[1]) - lines.fleet
    away = times - jnp.take_along_axis(times, jnp.maximum(earlier, 0), axis=1)
    felt = (times[:, 1:] > lines.felt_from) & (times[:, :-1] < window[1])
    paths = jnp.diff(_slots_and_delays(network, times)[0]) * (rules.dwell + rules.min_headway)

    def passed(edge: float) -> Array:
        starts = times[network.line] + network.phase.astype(np.float32)[:, None]
        return jnp.clip((starts - edge) / _EDGE_SECONDS + 0.5, 0, 1)

    inside = (lines.metres * (passed(window[0]) - passed(window[1]))).sum(axis=1, keepdims=True)
    kilometres = jax.ops.segment_sum(inside, network.line, network.lines) / 1000
    excesses = (
        jnp.where(lines.exists & (earlier >= 0), lines.cycle - away, 0) / slot,
        jnp.where(used & felt, gaps - lines.window_gap, 0) / slot,
        jnp.where(used & late, paths - gaps, 0) / slot,
        (kilometres - lines.kilometres) / lines.trip_kilometres,
    )
    return jnp.concatenate([jnp.maximum(each, 0) ** 2 for each in excesses], axis=1).sum(axis=1)


@partial(jax.jit, static_argnums=(0, 1))
def _some_steps(
    network: Network, window: tuple[float, float], people: Passengers, lines: _Lines, carry: tuple, done: Array
) -> tuple[tuple, PerTrain]:
    def loss(logits: PerTrain, lines: _Lines, step: Array) -> tuple[Array, PerTrain]:
        times = _times(network, lines, logits)
        waiting = _waiting(network, people, lines.exists, times)
        # One more train saves about the line's waiting over its number of trains.
        in_trains = waiting / jax.lax.stop_gradient(waiting + 1e-6) * lines.exists.sum(axis=1)
        penalty = _FIRST_PENALTY * (_LAST_PENALTY / _FIRST_PENALTY) ** (step / STEPS)
        return (in_trains + penalty * _excess(network, window, lines, times, step > STEPS * 2 // 3)).sum(), times

    def one_step(carry: tuple, step: Array) -> tuple[tuple, PerTrain]:
        logits, memory = carry
        gradient, times = jax.vmap(jax.grad(loss, has_aux=True), (0, 0, None))(logits, lines, step)
        updates, memory = _OPTIMISER.update(gradient, memory)
        return (optax.apply_updates(logits, updates), memory), times

    carry, times = jax.lax.scan(one_step, carry, done + jnp.arange(_STEPS_PER_CALL))
    return carry, times[-1]


@partial(jax.jit, static_argnums=0)
def _waiting_of_all(network: Network, people: Passengers, exists: Array, times: Array) -> Array:
    return jax.vmap(partial(_waiting, network, people))(exists, times)


class Outcome(NamedTuple):
    """A runnable day of one line, with the simulator's cost of its waiting."""

    times: Times
    waiting: float
    kilometres: float
    day_kilometres: float


def descend(
    people: Passengers, batch: Sequence[Sequence[Attempt]], progress: Callable[[int], None]
) -> list[list[Outcome]]:
    """Improve several attempts at every line at once. Returns each line's outcomes, less those that cannot be run."""
    days = [attempt.day for attempt in batch[0]]
    network, size = days[0].network, max(day.counts[-1] for day in days)

    def stacked(batch: Sequence[Sequence[Attempt]]) -> tuple[_Lines, np.ndarray]:
        return jax.tree.map(lambda *each: np.stack(each), *(_packed(network, attempts, size) for attempts in batch))

    (lines, times), slot = stacked(batch), _slot_lengths(network)
    share = np.clip((np.diff(times) - slot) / np.maximum(lines.gap - slot, 1), 0.03, 0.97)
    logits = jnp.asarray(np.log(share / (1 - share)), jnp.float32)
    carry = logits, _OPTIMISER.init(logits)
    for done in range(0, STEPS, _STEPS_PER_CALL):
        carry, wishes = _some_steps(network, days[0].window, people, lines, carry, np.int32(done))
        times = np.asarray(wishes, float)
        progress(_STEPS_PER_CALL)

    repaired = [
        [
            attempt._replace(times=found)
            for attempt in attempts
            if (found := attempt.day.runnable(wishes[attempt.day.line, : len(attempt.times)])) is not None
        ]
        for attempts, wishes in zip(batch, times, strict=True)
    ]
    lines, times = stacked(repaired)
    waiting = np.asarray(_waiting_of_all(network, people, lines.exists, times), float)
    return [
        [
            Outcome(attempt.times, costs[day.line], *day.kilometres(attempt.times))
            for attempts, costs in zip(repaired, waiting, strict=True)
            for attempt in attempts
            if attempt.day is day
        ]
        for day in days
    ]
