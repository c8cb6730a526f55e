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
_REFINEMENTS = 3


class DenseSystem:
    def __init__(self, P: Matrix, A: Matrix) -> None:
        self._P, self._A = P, A

    def factor(self, sigma: float, give: Array) -> Solve:
        """Raises LinAlgError if the matrix is singular to working precision."""
        n, stiff = len(self._P), give < _STIFF
        kept, weighted = self._A[stiff], self._A[~stiff] / give[~stiff, None]
        hessian = self._P + sigma * np.eye(n) + self._A[~stiff].T @ weighted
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
    """Pivots on the diagonal, which keeps the factors sparse, for as long as that is accurate."""

    def __init__(self, P: Matrix, A: Matrix) -> None:
        self._matrix = sparse.bmat([[P, A.T], [A, None]], format="csc")
        self._variables = P.shape[0]
        self._exchange_rows = False

    def factor(self, sigma: float, give: Array) -> Solve:
        """Raises LinAlgError if the matrix is singular to working precision."""
        diagonal = np.concatenate([np.full(self._variables, sigma), -give])
        matrix = (self._matrix + sparse.diags(diagonal)).tocsc()
        factors = None

        def solve(right: Array) -> Array:
            nonlocal factors
            try:
                factors = factors or (
                    splu(matrix) if self._exchange_rows else factor_symmetric(matrix)
                )
                solution, error = _refined(matrix, factors.solve, right)
            except RuntimeError as singular:
                if self._exchange_rows:
                    raise np.linalg.LinAlgError(str(singular)) from None
                error = np.inf
            if self._exchange_rows or error <= 1e-6:
                return solution
            self._exchange_rows, factors = True, None
            return solve(right)

        return solve


def factor_symmetric(matrix: Matrix) -> Matrix:
    """L D Lᵀ in a minimum-degree order, as SuperLU's L U. Raises RuntimeError if singular."""
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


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
