"""Soft rows for a solver that knows only hard ones: a slack variable for each finite bound."""

import numpy as np
import scipy.sparse as sparse

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.program import Matrix, Penalties, Program


class Slacks:
    """Turns a soft row into lower ≤ a x − s⁺ + s⁻ ≤ upper, with s⁺, s⁻ ≥ 0 as new last rows."""

    def __init__(self, penalties: Penalties, lower: Array, upper: Array) -> None:
        soft = np.isfinite(penalties.linear)
        above, below = (np.flatnonzero(soft & np.isfinite(side)) for side in (upper, lower))
        self._rows = np.concatenate([above, below])
        linear, quadratic = penalties.of_rows(self._rows)
        unit = (1 + linear + 2 * quadratic) ** -0.5  # keeps a heavy penalty's curvature near 1
        self._coefficient = np.repeat([-1.0, 1.0], [len(above), len(below)]) * unit
        self._curvature = 2 * quadratic * unit**2
        self._gradient = linear * unit

    def __len__(self) -> int:
        return len(self._rows)

    def matrices(self, P: Matrix, A: Matrix) -> tuple[Matrix, Matrix]:
        count, (m, n) = len(self), A.shape
        new = np.arange(count)
        if isinstance(P, np.ndarray):
            wide_P, wide_A = np.zeros((n + count, n + count)), np.zeros((m + count, n + count))
            wide_P[:n, :n], wide_P[n + new, n + new] = P, self._curvature
            wide_A[:m, :n], wide_A[m + new, n + new] = A, 1.0
            wide_A[self._rows, n + new] = self._coefficient
            return wide_P, wide_A
        columns = sparse.csc_matrix((self._coefficient, (self._rows, new)), shape=(m, count))
        return (
            sparse.block_diag([P, sparse.diags(self._curvature)]),
            sparse.bmat([[A, columns], [None, sparse.identity(count)]]),
        )

    def vectors(self, program: Program, x: Array, y: Array) -> tuple[Array, ...]:
        """q, lower, upper, x and y, with the slacks stationary for the rows' multipliers."""
        pull = -self._gradient - self._coefficient * y[self._rows]
        slack = np.zeros(len(self))
        np.divide(np.maximum(pull, 0), self._curvature, out=slack, where=self._curvature > 0)
        return (
            np.concatenate([program.q, self._gradient]),
            np.concatenate([program.lower, np.zeros(len(self))]),
            np.concatenate([program.upper, np.full(len(self), np.inf)]),
            np.concatenate([x, slack]),
            np.concatenate([y, np.minimum(pull, 0)]),
        )
