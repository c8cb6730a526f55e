"""Factors of positive semidefinite matrices."""

import numpy as np

from superadmm_mpc.arrays import Array


def is_diagonal(matrix: Array) -> bool:
    return bool(np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()))


def square_root(weight: Array) -> Array:
    """L with Lᵀ L = weight and a row for each direction that costs something."""
    if is_diagonal(weight):
        rows: Array = np.sqrt(weight.compress(weight.diagonal() > 0, axis=0))
        return rows
    (root,) = square_roots(weight[None])
    kept: Array = root[root.any(axis=1)]
    return kept


def square_roots(weights: Array) -> Array:
    """For a stack of weights, square ones: a direction that costs nothing gives a zero row."""
    size = np.sqrt(np.abs(np.einsum("kii->ki", weights)))[:, None]
    divisor = np.where(size > 0, size, 1.0)
    values, vectors = np.linalg.eigh(weights / (divisor.transpose(0, 2, 1) * divisor))
    values[values <= 1e-15 * values.shape[1]] = 0.0
    roots: Array = np.sqrt(values)[:, :, None] * vectors.transpose(0, 2, 1) * size
    return roots
