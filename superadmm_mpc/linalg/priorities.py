"""Least squares with priorities: each level is fitted as well as the earlier ones allow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array

_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Level:
    """Minimise |matrix v − wanted z|, for every parameter vector z at once."""

    matrix: Array
    wanted: Array
    # Rank is judged with each row divided by its norm or by this, whichever is larger. It keeps a
    # row that is only rounding error from counting as an equation.
    least_norm: float | Array = 1e-300


def fit_in_order(levels: Sequence[Level]) -> tuple[Array, Array]:
    """K such that v = K z fits the levels, and an orthonormal basis of what they leave free."""
    size = levels[0].matrix.shape[1]
    K, free = np.zeros((size, levels[0].wanted.shape[1])), np.eye(size)
    for level in levels:
        norms = np.maximum(np.linalg.norm(level.matrix, axis=1), level.least_norm)[:, None]
        effect = level.matrix / norms @ free
        movable = np.linalg.norm(effect, axis=1) > _RANK_TOLERANCE
        if not movable.any():
            continue
        effect, norms = effect[movable], norms[movable]
        missing = (level.wanted - level.matrix @ K)[movable]
        U, values, Vt = np.linalg.svd(effect)
        rank = int((values > _RANK_TOLERANCE).sum())
        if rank == len(effect):
            step = U.T @ (missing / norms) / values[:, None]
        else:
            # No exact fit, so the rows' own sizes weigh them. QR is accurate with large rows first.
            order = np.argsort(-norms[:, 0])
            Q, R = np.linalg.qr((norms * U[:, :rank] * values[:rank])[order])
            step = np.linalg.solve(R, Q.T @ missing[order])
        K = K + free @ Vt[:rank].T @ step
        free = free @ Vt[rank:].T
    return K, free
