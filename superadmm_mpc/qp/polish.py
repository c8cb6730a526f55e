"""From a nearly optimal point to the exact one, by Newton steps on its active rows.

Small residuals do not make an answer right when the multipliers are huge, since every variable's
residual is then small beside them. A direct solve can tell: the size of its last refinement is the
error that rounding leaves in each variable.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.qp.program import Answer, Penalties, Program, QPStatus, largest
from superadmm_mpc.qp.settings import Budget, Settings

_STEPS, _REFINEMENTS = 6, 3
# An active row gives way by this much for each doubling of its multiplier, so that the multipliers
# of dependent rows stay near those given.
_GIVE = 1e-11
_SETTLED = 1e-6  # the most that rounding may leave in a variable that matters


def polish(
    program: Program, x: Array, y: Array, matters: Indices, settings: Settings, budget: Budget
) -> Answer | None:
    """The solution of a sparse program, with the variables that matter right; else None."""
    rows = _Rows(program)
    modes = rows.modes(x, y)
    for _ in range(_STEPS):
        if budget.spent:
            break
        budget.iterations += 1
        try:
            x, y, error = _newton(program, x, y, *rows.equations(modes, y))
        except RuntimeError:  # singular
            break
        before, modes = modes, rows.modes(x, y, modes, settings.eps_abs)
        if (modes == before).all():
            answer = replace(program, entrywise=True).judge(x, y, settings)
            if answer.status is QPStatus.SOLVED and largest(error[matters]) <= _SETTLED:
                return answer
    return None


class _Rows:
    """A row's mode is 0 if it is free, ±1 at a bound, and ±2 beyond a soft one; + is the upper."""

    def __init__(self, program: Program) -> None:
        count = len(program.lower)
        self._program = program
        self._penalties = program.penalties or Penalties(np.full(count, np.inf), np.zeros(count))
        self._equal = (program.lower == program.upper) & np.isinf(self._penalties.linear)

    def modes(self, x: Array, y: Array, before: Array | None = None, margin: float = 0.0) -> Array:
        """A mode changes by one step at a time, and only if it is wrong by more than the margin."""
        values = self._program.A @ x
        above, below = values + y - self._program.upper, self._program.lower - values - y
        linear = self._penalties.linear

        def at(shift: float) -> Array:
            passed = (
                above + shift > 0,
                above + shift > linear,
                below - shift > 0,
                below - shift > linear,
            )
            mode: Array = np.array([1.0, 1.0, -1.0, -1.0]) @ np.array(passed)
            return mode

        if before is None:
            return np.where(self._equal, 1.0, at(0.0))
        step = np.sign(np.clip(before, at(-margin), at(margin)) - before)
        return np.where(self._equal, 1.0, before + step)

    def equations(self, modes: Array, y: Array) -> tuple[Array, Array, Array, Array]:
        """For each row α, its bound, β and ȳ, of the equation α (a x − bound) = β (y − ȳ)."""
        program, (linear, quadratic) = self._program, self._penalties
        held, beyond = np.abs(modes) == 1, np.abs(modes) == 2
        bound = np.select([modes > 0, modes < 0], [program.upper, program.lower], 0.0)
        alpha = np.select([held, beyond], [1.0, 2 * quadratic], 0.0)
        beta = np.where(held, ~self._equal * _GIVE / np.maximum(np.abs(y), 1.0), 1.0)
        centre = np.select([held, beyond], [y, np.copysign(linear, modes)], 0.0)
        return alpha, bound, beta, centre


def _newton(
    program: Program, x: Array, y: Array, alpha: Array, bound: Array, beta: Array, centre: Array
) -> tuple[Array, Array, Array]:
    """x and y that meet the rows' equations and are stationary, and the last change of x."""
    A = program.A
    blocks = [[program.P, A.T], [sparse.diags(alpha) @ A, sparse.diags(-beta)]]
    matrix = sparse.bmat(blocks, format="csr")
    right = np.concatenate([-program.q, alpha * bound - beta * centre])
    point = np.concatenate([x, centre])
    # Each equation over the size of its terms: pivoting then keeps the small unknowns' digits.
    unit = 1 / (abs(matrix) @ np.maximum(np.abs(point), 1.0) + np.abs(right))
    factors = splu((sparse.diags(unit) @ matrix).tocsc())
    for _ in range(_REFINEMENTS):
        change = factors.solve(unit * (right - matrix @ point))
        point += change
    return point[: len(x)], point[len(x) :], change[: len(x)]
