"""Collects columns and rows into one sparse matrix."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

ABSENT = -1


class MatrixBuilder:
    """Hands out index arrays. `ABSENT` stands for a row or column that the problem does not have."""

    def __init__(self) -> None:
        self.columns = self.rows = 0
        self._lower: list[np.ndarray] = []
        self._upper: list[np.ndarray] = []
        self._terms: list[tuple[np.ndarray, np.ndarray, ArrayLike]] = []

    @staticmethod
    def _numbered(present: np.ndarray, start: int) -> np.ndarray:
        return np.where(present, start + present.cumsum().reshape(present.shape) - 1, ABSENT)

    def add_columns(self, shape: tuple[int, ...], present: ArrayLike = True) -> np.ndarray:
        index = self._numbered(np.broadcast_to(present, shape), self.columns)
        self.columns += int((index != ABSENT).sum())
        return index

    def add_rows(self, present: np.ndarray, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> np.ndarray:
        index = self._numbered(present, self.rows)
        self.rows += int(present.sum())
        self._lower.append(np.broadcast_to(lower, present.shape)[present])
        self._upper.append(np.broadcast_to(upper, present.shape)[present])
        return index

    def add_terms(self, rows: np.ndarray, columns: np.ndarray, coefficient: ArrayLike) -> None:
        self._terms.append((rows, columns, coefficient))

    def build(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """The matrix, and each row's lower and upper bound."""
        matrix = matrix_of((self.rows, self.columns), *self._terms).astype(float)
        return matrix, np.concatenate(self._lower, dtype=float), np.concatenate(self._upper, dtype=float)


def pick(index: np.ndarray, slots: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`index[slots, places]`, and `ABSENT` where the slot is outside the horizon."""
    inside = (slots >= 0) & (slots < len(index))
    return np.where(inside, index[np.where(inside, slots, 0), places % index.shape[1]], ABSENT)


def matrix_of(shape: tuple[int, int], *blocks: tuple[np.ndarray, np.ndarray, ArrayLike]) -> sparse.csr_array:
    """A matrix from blocks of (rows, columns, values), without the entries of absent rows and columns."""
    flat = [[part.ravel() for part in np.broadcast_arrays(*block)] for block in blocks]
    rows, columns, values = map(np.concatenate, zip(*flat, strict=True))
    kept = (rows != ABSENT) & (columns != ABSENT)
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)
