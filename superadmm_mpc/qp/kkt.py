"""The linear system of an interior-point step, for dense or sparse matrices.

[P + σ I        Aᵀ      ] [dx]
[   A      −diag(give)] [dy]
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import splu

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.program import Matrix, largest

Solve = Callable[[Array], Array]

_STIFF = 1e-4  # eliminating a row that gives less than this would round P away
_ROUNDING = 1e-14
_REFINEMENTS = 3
_ACCURATE = 1e-6


class DenseSystem:
    def __init__(self, P: Matrix, A: Matrix) -> None:
        self._P, self._A = P, A

    def factor(self, sigma: float, give: Array) -> Solve:
        """Raises LinAlgError if the matrix is singular to working precision."""
        n, stiff = len(self._P), give < _STIFF
        kept, weighted = self._A[stiff], self._A[~stiff] / give[~stiff, None]
        hessian = self._P + sigma * np.eye(n) + self._A[~stiff].T @ weighted
        hessian[np.diag_indices(n)] *= 1 + _ROUNDING  # σ alone is lost beside heavy rows
        matrix = np.block([[hessian, kept.T], [kept, -np.diag(give[stiff])]])
        decompose, substitute = get_lapack_funcs(("getrf", "getrs"), (matrix,))
        factors, pivots, zero_pivot = decompose(matrix)
        if zero_pivot:
            raise np.linalg.LinAlgError("singular matrix")

        def solve(right: Array) -> Array:
            top, bottom = right[:n] + right[n:][~stiff] @ weighted, right[n:][stiff]
            reduced = substitute(factors, pivots, np.concatenate([top, bottom]))[0]
            dy = np.empty(len(give))
            dy[stiff] = reduced[n:]
            dy[~stiff] = weighted @ reduced[:n] - right[n:][~stiff] / give[~stiff]
            return np.concatenate([reduced[:n], dy])

        return solve


class SparseSystem:
    """Pivots on the diagonal, in one order, for as long as that is accurate."""

    def __init__(self, P: Matrix, A: Matrix) -> None:
        self._curvature = P.diagonal()
        matrix = sparse.bmat([[P, A.T], [A, None]]) + sparse.identity(sum(A.shape))
        # Only the pattern decides the order, so any values that can be factored will do.
        pattern = (matrix != 0).astype(float)
        dominant = pattern + sparse.diags(np.asarray(pattern.sum(axis=0)).ravel())
        self._place = factor_symmetric(dominant.tocsc()).perm_c
        self._order = np.argsort(self._place)
        self._matrix = matrix.tocsc()[self._order][:, self._order]
        self._matrix.sort_indices()
        columns = np.repeat(np.arange(len(self._order)), np.diff(self._matrix.indptr))
        self._diagonal = np.flatnonzero(self._matrix.indices == columns)[self._place]
        self._exchanges_rows = False

    def factor(self, sigma: float, give: Array) -> Solve:
        """The result is valid until the next call. Raises LinAlgError if the matrix is singular."""
        self._matrix.data[self._diagonal] = np.concatenate([self._curvature + sigma, -give])
        self._factors: Matrix = None
        return self._solve

    def _solve(self, right: Array) -> Array:
        try:
            if self._factors is None and self._exchanges_rows:
                self._factors = splu(self._matrix)
            elif self._factors is None:
                self._factors = factor_symmetric(self._matrix, "NATURAL")
            solution, error = _refined(self._matrix, self._factors.solve, right[self._order])
        except RuntimeError as singular:
            if self._exchanges_rows:
                raise np.linalg.LinAlgError(str(singular)) from None
            error = np.inf
        if self._exchanges_rows or error <= _ACCURATE:
            in_order: Array = solution[self._place]
            return in_order
        self._exchanges_rows, self._factors = True, None
        return self._solve(right)


def factor_symmetric(matrix: Matrix, order: str = "MMD_AT_PLUS_A") -> Matrix:
    """L D Lᵀ as SuperLU's L U, by default in minimum-degree order.

    Raises RuntimeError if singular.
    """
    return splu(matrix, order, diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _refined(matrix: Matrix, solve: Solve, right: Array) -> tuple[Array, float]:
    """The solution after iterative refinement, and its residual relative to the right side."""
    solution, size = solve(right), largest(right) + 1e-300
    residual = right - matrix @ solution
    for _ in range(_REFINEMENTS):
        if largest(residual) <= 1e-13 * size:
            break
        solution = solution + solve(residual)
        residual = right - matrix @ solution
    return solution, largest(residual) / size
