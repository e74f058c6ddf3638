"""Picks from tables of many episodes."""

import numpy as np


def picked(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`table[..., rows, columns]` for indices that are not negative, with each episode's values together in memory.

    NumPy's own indexing interleaves the episodes, which slows all later arithmetic on the result.
    """
    return table.reshape(*table.shape[:-2], -1).take(rows * table.shape[-1] + columns, axis=-1)
