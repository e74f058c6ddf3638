"""Local search over train lengths. Lines are searched side by side, each taking its own best move."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxrail.control.scoring import Candidates, Scorer
from jaxrail.network.network import Network
from jaxrail.sim.depot import units_out, window_cover
from jaxrail.sim.state import State

# A gain below this share of a line's score could be float32 rounding, and could make the search cycle.
_NOISE = 1e-6


def _moves(slots: int, trains: int) -> tuple[np.ndarray, int]:
    """One move per column, the last being no move; and how many of the first columns seek a partner."""
    add = np.eye(trains, slots, dtype=np.float32)
    to_next, to_second = ((add - np.eye(trains, slots, k=reach, dtype=np.float32))[:-reach] for reach in (1, 2))
    seeking = [add, to_next, -to_next]
    moves = np.concatenate([*seeking, -add, to_second, -to_second, np.zeros_like(add[:1])])
    return moves.T, sum(map(len, seeking))


def _first_lowest(values: Array) -> Array:
    """`argmin` over the last axis, as two plain minima, which a CPU vectorises."""
    place = np.arange(values.shape[-1], dtype=np.float32)
    return jnp.where(values == values.min(axis=-1, keepdims=True), place, place[-1]).min(axis=-1).astype(jnp.int32)


def search(
    network: Network,
    state: State,
    units: Int[Array, "slot line"],
    window: Int[Array, "slot line"],
    score: Scorer,
    rounds: int,
    trains: int | None = None,
) -> Int[Array, "slot line"]:
    """Improve lengths that fit the fleet `window`s, until no move helps or the rounds are used up.

    A round scores one unit more or fewer on each train, and one unit handed to a neighbouring train. With
    the whole fleet out, a move needs another to free its unit; so each move is then paired with the best
    one that makes it fit, and the pairs are scored too. Only the first `trains` change.
    """
    moves, seeking = _moves(len(units), min(trains or len(units), len(units)))
    cover = window_cover(window).astype(jnp.float32)
    use = jnp.einsum("jkm,jn->mkn", cover, moves)
    takes_or_keeps = jnp.concatenate([use[..., :seeking] > 0, use[..., :seeking] == 0], axis=1).astype(jnp.float32)
    itself = np.arange(seeking)[:, None] == np.arange(moves.shape[1])

    def in_range(candidates: Candidates) -> Bool[Array, "line candidate"]:
        return ((candidates >= network.min_units) & (candidates <= network.max_units)).all(axis=0)

    def one_round(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        units, spare, done, _ = carry
        singles = units[..., None] + moves[:, None]
        scores = score(singles)
        current = scores[:, -1:]
        single_change = jnp.where(in_range(singles), scores - current, jnp.inf)

        fills_or_exceeds = jnp.concatenate([use >= spare, use > spare], axis=1).astype(jnp.float32)
        clash = jnp.einsum("mka,mkn->man", takes_or_keeps, fills_or_exceeds) > 0
        partner = _first_lowest(jnp.where(clash | itself, jnp.inf, single_change[:, None]))
        both = moves[:, None, :seeking] + jnp.asarray(moves)[:, partner]
        pairs = units[..., None] + both
        fits = in_range(pairs) & (jnp.einsum("jkm,jmn->mkn", cover, both) <= spare).all(axis=1)

        single_change = jnp.where((use <= spare).all(axis=1), single_change, jnp.inf)
        change = jnp.concatenate([single_change, jnp.where(fits, score(pairs) - current, jnp.inf)], axis=1)
        best = jnp.take_along_axis(jnp.concatenate([singles, pairs], -1), change.argmin(axis=1)[None, :, None], -1)
        gains = change.min(axis=1) < -_NOISE * current[:, 0]
        moved = jnp.where(gains, best[..., 0], units)
        return moved, spare - jnp.einsum("jkm,jm->mk", cover, moved - units)[..., None], done + 1, gains.any()

    spare = (state.fleet - units_out(network, state, units, window)).T[..., None].astype(jnp.float32)
    start: tuple[Array, ...] = (units.astype(jnp.float32), spare, jnp.int32(0), jnp.bool_(True))
    return jax.lax.while_loop(lambda carry: carry[3] & (carry[2] < rounds), one_round, start)[0].astype(jnp.int32)
