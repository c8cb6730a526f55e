"""Ruiz equilibration, and the test of convexity that the package lacks."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.kkt import factor_symmetric
from superadmm_mpc.qp.program import Answer, Matrix, Program, largest
from superadmm_mpc.qp.settings import Settings

_SWEEPS = 10
_WELL_SCALED = 100.0  # rows and columns within this factor of 1 are left as they are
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
    shrink: float = 1.0  # the least ratio of a scaled residual to the true one, if below 1

    def judge(self, x: Array, y: Array, settings: Settings) -> Answer:
        return self.given.judge(x * self.variable, y * self.multiplier, settings)

    def refute(self, x: Array, y: Array) -> Answer | None:
        answer = self.program.refute(x, y)
        return answer and self.unscale(answer)

    def unscale(self, answer: Answer) -> Answer:
        return answer._replace(x=answer.x * self.variable, y=answer.y * self.multiplier)


def equilibrate(program: Program) -> Equilibrated:
    """Scale variables, rows and cost until each row and column of [P Aᵀ; A 0] peaks near 1.

    All factors are powers of two, so the scaled program is exactly the same one.
    """
    P, A = abs(program.P), abs(program.A)
    columns, rows = np.ones(A.shape[1]), np.ones(A.shape[0])
    cost = _cost_size(P, program.q)
    peaks = np.concatenate([*_peaks(P, A), [cost]])
    if (np.abs(np.log(peaks)) <= np.log(_WELL_SCALED)).all():
        return Equilibrated(program, program, columns, rows)

    for _ in range(_SWEEPS):
        by_column, by_row = _peaks(_scaled(P, columns / cost, columns), _scaled(A, rows, columns))
        columns, rows = columns / np.sqrt(by_column), rows / np.sqrt(by_row)
    columns, rows = _power_of_two(columns), _power_of_two(rows)
    cost = _power_of_two(_cost_size(_scaled(P, columns, columns), program.q * columns))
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


def _largest_along(matrix: Matrix, axis: int) -> Array:
    if isinstance(matrix, np.ndarray):
        peaks: Array = matrix.max(axis=axis, initial=0.0)
        return peaks
    peaks = np.zeros(matrix.shape[1 - axis])
    places = matrix.indices if axis else np.repeat(np.arange(len(peaks)), np.diff(matrix.indptr))
    np.maximum.at(peaks, places, matrix.data)
    return peaks


def _peaks(P: Matrix, A: Matrix) -> tuple[Array, Array]:
    """The largest entry of each column and of each row; 1 for an empty one."""
    columns, rows = np.maximum(_largest_along(P, 0), _largest_along(A, 0)), _largest_along(A, 1)
    return np.where(columns > 0, columns, 1.0), np.where(rows > 0, rows, 1.0)


def _cost_size(P: Matrix, q: Array) -> float:
    return max(float(_largest_along(P, 0).mean()), largest(q)) or 1.0


def _power_of_two(value: Array | float) -> Array:
    power: Array = np.exp2(np.round(np.log2(value)))
    return power
