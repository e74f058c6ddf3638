"""Local search over train lengths. Lines are searched side by side, each taking its own best move."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxrail.control.planning.scoring import Candidates, Scorer
from jaxrail.network.network import Network
from jaxrail.sim.rules.lengths import limits_of
from jaxrail.sim.state import State

# A gain below this share of a line's score could be float32 rounding, and could make the search cycle.
_NOISE = 1e-6
# Of a whole number in a float32.
_EXACT_BITS = 24
_LANES = 16


def _moves(slots: int, trains: int) -> tuple[np.ndarray, int]:
    """One move per column, the last being no move; and how many of the first columns seek a partner."""
    add = np.eye(trains, slots, dtype=np.float32)
    to_next, to_second = ((add - np.eye(trains, slots, k=reach, dtype=np.float32))[:-reach] for reach in (1, 2))
    seeking = [add, to_next, -to_next]
    moves = np.concatenate([*seeking, -add, to_second, -to_second, np.zeros_like(add[:1])])
    # More columns of no move fill a CPU's last vector, which is faster than leaving it short.
    return np.pad(moves.T, [(0, 0), (0, -len(moves) % _LANES)]), sum(map(len, seeking))


def _first_false(flags: Array) -> Array:
    """`argmin` over the last axis, as a plain minimum, which a CPU vectorises."""
    place = np.arange(flags.shape[-1], dtype=np.float32)
    return jnp.where(flags, place[-1], place).min(axis=-1).astype(jnp.int32)


def _packed(flags: Bool[Array, "line flag move"]) -> Int[Array, "word line move"]:
    """The flags as the bits of a few numbers, so that two moves are compared in a few operations."""
    word, bit = np.divmod(np.arange(flags.shape[1]), _EXACT_BITS)
    value = np.where(word == np.unique(word)[:, None], 2.0**bit, 0).astype(np.float32)
    value = np.broadcast_to(value, (len(flags), *value.shape))
    return jnp.matmul(value, flags.astype(jnp.float32), precision="highest").astype(jnp.int32).swapaxes(0, 1)


def search(
    network: Network,
    state: State,
    units: Int[Array, "slot line"],
    window: Int[Array, "slot line"],
    score: Scorer,
    rounds: int,
    trains: int | None = None,
) -> Int[Array, "slot line"]:
    """Improve lengths that fit the fleet `window`s and any longest gap, until no move helps or the rounds are used up.

    A round scores one unit more or fewer on each train, and one unit handed to a neighbouring train. With
    the whole fleet out, a move needs another to free its unit; so each move is then paired with the best
    one that makes it fit, and the pairs are scored too. Only the first `trains` change.
    """
    moves, seeking = _moves(len(units), min(trains or len(units), len(units)))
    cover, spare = limits_of(network, state, units, window)
    use = jnp.einsum("jkm,jn->mkn", cover, moves)
    takes_or_keeps = _packed(jnp.concatenate([use[..., :seeking] > 0, use[..., :seeking] == 0], axis=1))

    def in_range(candidates: Candidates) -> Bool[Array, "line candidate"]:
        return ((candidates >= network.min_units) & (candidates <= network.max_units)).all(axis=0)

    def one_round(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        units, spare, done, _ = carry
        singles = units[..., None] + moves[:, None]
        scores = score(singles)
        current = scores[:, -1:]
        single_change = jnp.where(in_range(singles), scores - current, jnp.inf)

        best_first = jnp.argsort(single_change, axis=1)
        fills_or_exceeds = _packed(jnp.concatenate([use >= spare, use > spare], axis=1))
        fills_or_exceeds = jnp.take_along_axis(fills_or_exceeds, best_first[None], axis=-1)
        clash = reduce(jnp.bitwise_or, takes_or_keeps[..., None] & fills_or_exceeds[..., None, :]) > 0
        itself = best_first[:, None] == np.arange(seeking)[:, None]
        partner = jnp.take_along_axis(best_first, _first_false(clash | itself), axis=1)
        both = moves[:, None, :seeking] + jnp.asarray(moves)[:, partner]
        pairs = units[..., None] + both
        fits = in_range(pairs) & (jnp.einsum("jkm,jmn->mkn", cover, both) <= spare).all(axis=1)

        single_change = jnp.where((use <= spare).all(axis=1), single_change, jnp.inf)
        change = jnp.concatenate([single_change, jnp.where(fits, score(pairs) - current, jnp.inf)], axis=1)
        best = jnp.take_along_axis(jnp.concatenate([singles, pairs], -1), change.argmin(axis=1)[None, :, None], -1)
        gains = change.min(axis=1) < -_NOISE * current[:, 0]
        moved = jnp.where(gains, best[..., 0], units)
        return moved, spare - jnp.einsum("jkm,jm->mk", cover, moved - units)[..., None], done + 1, gains.any()

    spare = spare.T[..., None].astype(jnp.float32)
    start: tuple[Array, ...] = (units.astype(jnp.float32), spare, jnp.int32(0), jnp.bool_(True))
    return jax.lax.while_loop(lambda carry: carry[3] & (carry[2] < rounds), one_round, start)[0].astype(jnp.int32)
