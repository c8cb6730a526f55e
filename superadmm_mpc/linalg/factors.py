"""Factors of positive semidefinite matrices."""

import numpy as np

from superadmm_mpc.arrays import Array


def square_root(weight: Array) -> Array:
    """L with Lᵀ L = weight and a row for each direction that costs something."""
    size = np.sqrt(np.abs(np.diag(weight)))
    divisor = np.where(size > 0, size, 1.0)
    values, vectors = np.linalg.eigh(weight / np.outer(divisor, divisor))
    kept = values > 1e-15 * len(values)
    root: Array = (vectors[:, kept] * np.sqrt(values[kept])).T * size
    return root
