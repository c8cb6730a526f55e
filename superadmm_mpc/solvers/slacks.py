"""Soft rows for a solver that knows only hard ones: a slack variable for each finite bound."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.qp.program import Matrix, Program


@dataclass(frozen=True)
class Penalties:
    """For each row, in natural units: a violation s costs linear s + quadratic s²."""

    linear: Array  # inf for a hard row
    quadratic: Array
    has_lower: Mask
    has_upper: Mask

    def of_rows(self, rows: Indices) -> "Penalties":
        return Penalties(
            self.linear[rows], self.quadratic[rows], self.has_lower[rows], self.has_upper[rows]
        )

    def cost(self, violation: Array) -> float:
        soft = np.isfinite(self.linear)
        s = violation[soft]
        return float(self.linear[soft] @ s + self.quadratic[soft] @ s**2)


class Slacks:
    """Turns a soft row into lower ≤ a x − s⁺ + s⁻ ≤ upper, with s⁺, s⁻ ≥ 0 as new last rows."""

    def __init__(self, penalties: Penalties) -> None:
        soft = np.isfinite(penalties.linear)
        above, below = (
            np.flatnonzero(soft & side) for side in (penalties.has_upper, penalties.has_lower)
        )
        self.rows = np.concatenate([above, below])
        linear, quadratic = penalties.linear[self.rows], penalties.quadratic[self.rows]
        unit = (1 + linear + 2 * quadratic) ** -0.5  # keeps a heavy penalty's curvature near 1
        self.coefficient = np.repeat([-1.0, 1.0], [len(above), len(below)]) * unit
        self.curvature = 2 * quadratic * unit**2
        self.gradient = linear * unit

    def extend(self, program: Program) -> Program:
        """The penalties' rows must be the program's first."""
        count = len(self.rows)
        if not count:
            return program
        (m, n), new = program.A.shape, np.arange(count)
        if isinstance(program.P, np.ndarray):
            P: Matrix = np.zeros((n + count, n + count))
            A: Matrix = np.zeros((m + count, n + count))
            P[:n, :n], P[n + new, n + new] = program.P, self.curvature
            A[:m, :n], A[self.rows, n + new], A[m + new, n + new] = program.A, self.coefficient, 1.0
        else:
            columns = sparse.csc_matrix((self.coefficient, (self.rows, new)), shape=(m, count))
            P = sparse.block_diag([program.P, sparse.diags(self.curvature)], format="csc")
            A = sparse.bmat([[program.A, columns], [None, sparse.identity(count)]], format="csc")
        return Program(
            P,
            np.concatenate([program.q, self.gradient]),
            A,
            np.concatenate([program.lower, np.zeros(count)]),
            np.concatenate([program.upper, np.full(count, np.inf)]),
        )

    def extend_start(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Add the slacks and their multipliers that are stationary for the rows' multipliers."""
        if not len(self.rows):
            return x, y
        pull = -self.gradient - self.coefficient * y[self.rows]
        curved = self.curvature > 0
        slack = np.divide(np.maximum(pull, 0), self.curvature, np.zeros_like(pull), where=curved)
        return np.concatenate([x, slack]), np.concatenate([y, np.minimum(pull, 0)])
