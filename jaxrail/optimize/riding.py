"""What riding passengers add to the program: their flow, which is linear, and their two costs.

The linear cost cannot use (3). That rewards every delay, since the paper does not count waiting for a punctual
train. Riders wait all the time, so at even gaps their waiting is `left T` plus a constant, and delays add two things:

- A gap that is `g` longer or shorter than T adds `rate g^2 / 2`. The linear cost takes the chord to `g = T / 4`.
- A train that loses time delays those who stay on it. The linear cost takes their number from full-length trains.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from jaxrail.network.network import Network
from jaxrail.optimize.program import Program
from jaxrail.optimize.rows import ABSENT, MatrixBuilder, matrix_of, pick
from jaxrail.sim import compiled
from jaxrail.sim.passengers import can_stay
from jaxrail.sim.state import State

_CHORD = 1 / 4


class Riding:
    """`delay` and `load` are the formulation's columns."""

    def __init__(self, network: Network, builder: MatrixBuilder, delay: np.ndarray, load: np.ndarray) -> None:
        self._network, self._delay, self._load = network, delay, load
        self._slot, self._behind = np.arange(network.horizon)[:, None] - network.hop, np.arange(network.platforms) - 1
        self._arriving = np.where(can_stay(network), pick(load, self._slot, self._behind), ABSENT)
        self._lost = builder.add_columns(delay.shape, can_stay(network))
        self._uneven = builder.add_columns(delay.shape, network.has_section)

        # Nobody is put off a train to make room.
        self._boarding_rows = builder.add_rows(self._lost != ABSENT, lower=0)
        builder.add_terms(self._boarding_rows, load, 1)
        self._lost_rows = builder.add_rows(self._lost != ABSENT, lower=0)
        builder.add_terms(self._lost_rows, self._lost, 1)
        builder.add_terms(self._lost_rows, delay, -1)
        builder.add_terms(self._lost_rows, pick(delay, self._slot, self._behind), 1)
        self._uneven_rows = {sign: builder.add_rows(self._uneven != ABSENT, lower=0) for sign in (1, -1)}
        for sign, rows in self._uneven_rows.items():
            builder.add_terms(rows, self._uneven, 1)
            builder.add_terms(rows, delay, -sign)
            builder.add_terms(rows[1:], delay[:-1], sign)

    def _committed(self, history: ArrayLike) -> np.ndarray:
        """Each train's entry at its last platform, where that is already past, and else 0."""
        return np.where(self._slot < 0, np.asarray(history, float)[np.minimum(self._slot, -1), self._behind], 0)

    def completed(self, program: Program, state: State, staying: np.ndarray, queue_rows: np.ndarray) -> Program:
        """`program` with those who stay on in its rows, and with the riders' linear cost added."""
        network, weight = self._network, self._network.spec.cost.waiting
        longest = np.full((network.horizon, network.lines), network.max_units, np.int32)
        stayed = compiled.rollout(network, state, longest, np.zeros(self._delay.shape, np.float32), staying).stayed
        share = np.asarray(staying, float)[: network.horizon]
        arrivals = np.asarray(state.arrivals, float)[: network.horizon]

        lower, upper, cost = program.row_lower.copy(), program.row_upper.copy(), program.cost.copy()
        on_board = share * self._committed(state.boarded)
        for bounds, rows in ((lower, queue_rows), (upper, queue_rows), (lower, self._boarding_rows)):
            _add(bounds, rows, on_board)
        _add(lower, self._lost_rows, -self._committed(state.departure_delay))
        for sign, rows in self._uneven_rows.items():
            _add(lower, rows[0], -sign * np.asarray(state.departure_delay[-1], float))
        _add(cost, self._lost, weight * np.asarray(stayed))
        _add(cost, self._uneven, weight * arrivals * _CHORD / 2)
        blocks = ((rows, self._arriving, -share) for rows in (queue_rows, self._boarding_rows))
        return replace(
            program,
            matrix=program.matrix + matrix_of(program.matrix.shape, *blocks),
            row_lower=lower,
            row_upper=upper,
            cost=cost,
            constant=program.constant + self._at_even_gaps(arrivals),
        )

    def _at_even_gaps(self, arrivals: np.ndarray) -> float:
        return float(self._network.spec.cost.waiting * (arrivals * self._network.period).sum() / 2)

    def with_exact_cost(self, program: Program, state: State, staying: np.ndarray) -> Program:
        """Adds to (1) the wait for the next departure, `rate (d^2 + (T - d)^2) / 2`, and the time lost on board."""
        network, weight, cost = self._network, self._network.spec.cost.waiting, program.cost.copy()
        share = np.asarray(staying, float)[: network.horizon]
        arrivals = np.asarray(state.arrivals, float)[: network.horizon]
        _add(cost, self._delay, -weight * arrivals)
        _add(cost, self._lost, weight * share * self._committed(state.boarded))
        more = matrix_of(
            (len(cost), len(cost)),
            (self._delay, self._delay, weight * arrivals / network.period),
            (self._lost, self._arriving, weight * share),
        )
        return replace(program, cost=cost, constant=self._at_even_gaps(arrivals), quadratic=program.quadratic + more)

    def fill(self, x: np.ndarray, time_lost: np.ndarray, gap_change: np.ndarray) -> None:
        _add(x, self._lost, time_lost)
        _add(x, self._uneven, np.abs(gap_change))


def _add(vector: np.ndarray, index: np.ndarray, values: np.ndarray) -> None:
    vector[index[index != ABSENT]] += values[index != ABSENT]
