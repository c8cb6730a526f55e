"""The answers that the benchmarks take as exact, from solvers that are not ours."""

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench.feasibility import distance_to_edge
from superadmm_mpc.bench.forms import condensed_form, sparse_form
from superadmm_mpc.problem.natural_units import natural_scaling
from superadmm_mpc.problem.stages import StageProblem

_TOLERANCE = 1e-11


class ExactSolver:
    """DAQP, started cold at a tight tolerance, on the problem condensed around its LQR feedback."""

    def __init__(self, problem: StageProblem) -> None:
        import daqp

        self._solve = daqp.solve
        self._sparse = sparse_form(problem)
        self._form = form = condensed_form(self._sparse, natural_scaling(problem).feedback)
        curvature = np.diag(form.H)
        self._unit = np.where(curvature > 0, curvature, 1.0) ** -0.5
        self._H = form.H * np.outer(self._unit, self._unit)
        rows = form.A * self._unit
        norms = np.linalg.norm(rows, axis=1)
        self._moved = norms > 0
        self._norms = norms[self._moved]
        self._A = rows[self._moved] / self._norms[:, None]
        self._new_cost = np.zeros(len(form.H))  # what a new reference adds to the linear cost

    def set_gradient(self, gradient: Array) -> None:
        """Follow a new reference, given as the stage problem's gradient."""
        self._new_cost = (self._sparse.linear_cost(gradient) - self._sparse.q) @ self._form.Z

    def first_input(self, x: Array, u_prev: Array) -> Array | None:
        """None where DAQP finds no solution."""
        form, moved = self._form, self._moved
        p = np.r_[np.r_[x, u_prev][: len(self._sparse.origin)], 1.0]
        shift = form.W @ p
        lower, upper = form.lower - shift, form.upper - shift
        if (lower[~moved] > 0).any() or (upper[~moved] < 0).any():
            return None
        v, _, flag, _ = self._solve(
            self._H,
            self._unit * (form.F @ p + self._new_cost),
            self._A,
            upper[moved] / self._norms,
            lower[moved] / self._norms,
            primal_tol=_TOLERANCE,
            eta_prox=_TOLERANCE,
            iter_limit=100_000,
        )
        return form.U @ (self._unit * v) + form.V @ p if flag == 1 else None

    def distance_to_edge(self, direction: Array) -> float:
        return distance_to_edge(self._sparse, direction)
