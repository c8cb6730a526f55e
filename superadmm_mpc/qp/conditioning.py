"""Ruiz equilibration, and the test of convexity that the package lacks."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.kkt import factor_symmetric
from superadmm_mpc.qp.program import Answer, Matrix, Program, largest
from superadmm_mpc.qp.settings import Settings

_SWEEPS = 10
_WELL_SCALED = 3  # decades; within them, scaling tends to cost iterations
_QUICKER_DENSE = 200  # variables
_ROUNDED_DATA = 1e-4  # a negative eigenvalue this small, at unit diagonal, is rounding


@dataclass(frozen=True)
class Equilibrated:
    """The `given` program in the variables x / `variable` and y / `multiplier`.

    It judges iterates of the scaled program, and answers in the units of the given one.
    """

    given: Program
    program: Program
    variable: Array
    multiplier: Array
    shrink: float  # the least ratio of a scaled residual to the true one, if below 1

    def judge(self, x: Array, y: Array, settings: Settings) -> Answer:
        return self.given.judge(x * self.variable, y * self.multiplier, settings)

    def refute(self, x: Array, y: Array) -> Answer | None:
        answer = self.program.refute(x, y)
        return answer and self.unscale(answer)

    def unscale(self, answer: Answer) -> Answer:
        return answer._replace(x=answer.x * self.variable, y=answer.y * self.multiplier)


def is_well_scaled(program: Program) -> bool:
    """Whether the cost, and each row and column of [P Aᵀ; A 0], peak not too far from 1."""
    sizes = _Sizes(program)
    columns, rows = np.ones(len(program.q)), np.ones(len(program.lower))
    peaks = np.concatenate([*sizes.peaks(columns, rows, 1.0), [sizes.cost(columns)]])
    return largest(np.log10(peaks)) <= _WELL_SCALED


def equilibrate(program: Program) -> Equilibrated:
    """Scale variables, rows and cost until they all peak near 1.

    All factors are powers of two, so the scaled program is exactly the same one.
    """
    sizes = _Sizes(program)
    columns, rows = np.ones(len(program.q)), np.ones(len(program.lower))
    cost = sizes.cost(columns)
    for _ in range(_SWEEPS):
        by_column, by_row = sizes.peaks(columns, rows, cost)
        columns, rows = columns / np.sqrt(by_column), rows / np.sqrt(by_row)
    columns, rows = _power_of_two(columns), _power_of_two(rows)
    cost = float(_power_of_two(sizes.cost(columns)))
    scaled = Program(
        _scaled(program.P, columns / cost, columns),
        program.q * columns / cost,
        _scaled(program.A, rows, columns),
        program.lower * rows,
        program.upper * rows,
    )
    shrink = float(np.concatenate([rows, columns / cost]).min(initial=1.0))
    return Equilibrated(program, scaled, columns, rows * cost, shrink)


def is_convex(P: Matrix) -> bool:
    """Whether P is positive semidefinite, whatever the variables' units."""
    if sparse.issparse(P) and P.shape[0] <= _QUICKER_DENSE:
        P = P.toarray()
    diagonal = P.diagonal()
    if (2 * diagonal >= np.asarray(abs(P).sum(axis=0)).ravel()).all():
        return True
    unit = np.maximum(diagonal, 1e-10 * abs(P).max()) ** -0.5
    P = _scaled(P, unit, unit)
    try:
        if isinstance(P, np.ndarray):
            np.linalg.cholesky(P + _ROUNDED_DATA * np.eye(len(unit)))
            return True
        factors = factor_symmetric((P + _ROUNDED_DATA * sparse.identity(len(unit))).tocsc())
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    return bool((factors.U.diagonal() > 0).all() and (factors.perm_r == factors.perm_c).all())


def _scaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * rows[:, None] * columns
    scaled = matrix.copy()
    scaled.data *= rows[matrix.indices] * np.repeat(columns, np.diff(matrix.indptr))
    return scaled


class _Sizes:
    """How large a program's entries would be if scaled, without building the scaled matrices."""

    def __init__(self, program: Program) -> None:
        self._P, self._A = sparse.coo_matrix(program.P), sparse.coo_matrix(program.A)
        self._q = program.q

    def cost(self, columns: Array) -> float:
        curvature = float(_peaks(self._P, columns, columns)[0].mean())
        return max(curvature, largest(self._q * columns)) or 1.0

    def peaks(self, columns: Array, rows: Array, cost: float) -> tuple[Array, Array]:
        """The largest entry of each column and of each row; 1 for an empty one."""
        by_column, by_row = _peaks(self._A, rows, columns)
        by_column = np.maximum(by_column, _peaks(self._P, columns / cost, columns)[0])
        return np.where(by_column > 0, by_column, 1.0), np.where(by_row > 0, by_row, 1.0)


def _peaks(entries: Matrix, rows: Array, columns: Array) -> tuple[Array, Array]:
    i, j = entries.row, entries.col
    sizes = np.abs(entries.data) * rows[i] * columns[j]
    by_column, by_row = np.zeros_like(columns), np.zeros_like(rows)
    np.maximum.at(by_column, j, sizes)
    np.maximum.at(by_row, i, sizes)
    return by_column, by_row


def _power_of_two(value: Array | float) -> Array:
    power: Array = np.exp2(np.round(np.log2(value)))
    return power
