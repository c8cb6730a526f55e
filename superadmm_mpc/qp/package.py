"""The one place that calls the `superadmm` package, which trusts its arguments blindly."""

import math
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse
import superADMM

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.program import Matrix, Program
from superadmm_mpc.qp.settings import Budget, Settings
from superadmm_mpc.qp.slacks import Slacks

_ITERATION_LIMIT, _NO_SOLUTION = 0, -2  # the package's exit flags
_WORTH_SHARING = 0.05  # seconds; a retry could do little with less
_OVERFLOWING = 1e150
_REFINING_ITERATIONS = 20  # with the right rows held, a handful are enough
_DENSE_SLACKS = 100  # with more, the matrices are mostly zeros


class Run(NamedTuple):
    """Where the package stopped. Nothing in it has been verified."""

    x: Array
    y: Array
    diverged: bool  # then x and y are their last changes, one of which may be a certificate


class Package:
    """Matrices in the only form that the package reads correctly, and their ordering.

    P must be symmetric and stored in full: one sparse triangle crashes the process.
    """

    def __init__(self, program: Program) -> None:
        P, A = program.P, program.A
        self._slacks = None
        if program.penalties is not None:
            self._slacks = Slacks(program.penalties, program.lower, program.upper)
        if self._slacks:
            if len(self._slacks) > _DENSE_SLACKS:
                P, A = sparse.csc_matrix(P), sparse.csc_matrix(A)
            P, A = self._slacks.matrices(P, A)
        if not A.shape[0]:
            A = np.zeros((1, P.shape[0]))  # with no rows at all, x comes back with the wrong sign
        self._fixed: dict[str, Any] = {"verbose": 0}
        if isinstance(P, np.ndarray):
            self._P, self._A = np.ascontiguousarray(P, float), np.ascontiguousarray(A, float)
        else:
            self._P, self._A = canonical(P), canonical(A)
            self._fixed["Pamd"] = superADMM.preCompute(self._P, self._A)

    def run(
        self,
        program: Program,
        x: Array,
        y: Array,
        settings: Settings,
        budget: Budget,
        iterations: int,
        share: float = 1.0,
    ) -> Run:
        """From (x, y), for at most `iterations` and a `share` of the time left. No NaN allowed."""
        run = self._call(self._vectors(program, x, y), settings, budget, iterations, share)
        return Run(run.x[: len(x)], run.y[: len(y)], run.diverged)

    def refine(
        self, program: Program, x: Array, y: Array, settings: Settings, budget: Budget
    ) -> Run:
        """Solve for the error that is left in (x, y), with its active rows held at their bounds.

        The package stalls where its factorisation's rounding error exceeds the residuals. That
        error is in proportion to x and y, so it is negligible in a run for their change alone.
        """
        n, m = len(x), len(y)
        q, lower, upper, x, y = self._vectors(program, x, y)
        values = self._A @ x
        below, above = lower - values, upper - values
        at_lower, at_upper = (y < below) | (lower == upper), y > above
        y = np.where(at_lower | at_upper, y, 0.0)
        change = (
            self._P @ x + q + y @ self._A,
            np.where(at_upper, above, below),
            np.where(at_lower, below, above),
            np.zeros_like(x),
            np.zeros_like(y),
        )
        run = self._call(change, settings, budget, _REFINING_ITERATIONS, share=0.25)
        x, y = (run.x, run.y) if run.diverged else (x + run.x, y + run.y)
        return Run(x[:n], y[:m], run.diverged)

    def _vectors(self, program: Program, x: Array, y: Array) -> tuple[Array, ...]:
        """q, lower, upper, x and y, to fit the matrices."""
        if self._slacks:
            return self._slacks.vectors(program, x, y)
        if not len(y):
            return program.q, np.array([-np.inf]), np.array([np.inf]), x, np.zeros(1)
        return program.q, program.lower, program.upper, x, y

    def _call(
        self,
        vectors: tuple[Array, ...],
        settings: Settings,
        budget: Budget,
        iterations: int,
        share: float,
    ) -> Run:
        seconds = budget.deadline - perf_counter()
        if seconds > _WORTH_SHARING:
            seconds = max(seconds * share, _WORTH_SHARING)
        options = {
            **self._fixed,
            "eps_abs": settings.eps_abs,
            # The slacks' steep cost would loosen the relative test of every variable.
            "eps_rel": settings.eps_rel * (1e-3 if self._slacks else 1.0),
            "maxIter": max(1, min(iterations, budget.max_iter - budget.iterations)),
            "timeLimit": 0.0 if seconds == math.inf else max(seconds, 1e-9),  # 0 is no limit
            "alpha": settings.alpha,
            "sigma": settings.sigma,
            "tau": settings.tau,
            "rho_0": settings.rho_0,
            "RBound": settings.bound,
        }
        q, *rest = map(np.ascontiguousarray, vectors)  # the package ignores strides
        x, y, flag, info = superADMM.superADMM(self._P, q, self._A, *rest, options)
        budget.iterations += info["nIter"] + (flag != _ITERATION_LIMIT)  # else counted from zero
        if not info["prim_res"] + info["dual_res"] + abs(info["objVal"]) < _OVERFLOWING:
            return Run(np.zeros_like(x), np.zeros_like(y), False)
        return Run(x, y, flag == _NO_SOLUTION)


def canonical(matrix: Matrix) -> Matrix:
    """A float64 csc_matrix of our own, with sorted 32-bit indices and no repeated entry."""
    matrix = sparse.csc_matrix(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix
