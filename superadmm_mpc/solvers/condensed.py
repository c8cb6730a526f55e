"""The `condensed` formulation: the states are eliminated around the Riccati feedback.

What is left is the shortest e with lower ≤ G Z e ≤ upper. Its matrix is dense, and few of its rows
matter at once, so the package gets a working set that grows until the answer keeps every row.
"""

import numpy as np

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.qp.attempts import retry
from superadmm_mpc.qp.package import Package
from superadmm_mpc.qp.program import Answer, Penalties, Program, QPStatus
from superadmm_mpc.qp.settings import Budget, Settings
from superadmm_mpc.solvers.correction import (
    ACTIVE_MULTIPLIER,
    RUN_ITERATIONS,
    Correction,
    method_of,
)
from superadmm_mpc.solvers.package_solver import PackageSolver
from superadmm_mpc.solvers.prestabilised import ClosedLoop
from superadmm_mpc.solvers.protocol import USABLE_RESIDUAL, Method

_CONDENSED_AT_SETUP = 2_000_000  # entries of G Z; later rows are condensed when first needed
_SEARCH_TOLERANCE = 1e-8  # more accuracy is wasted on a working set that may still grow


class CondensedFormulation:
    def __init__(self, loop: ClosedLoop, penalties: Penalties | None, settings: Settings) -> None:
        self._loop, self._penalties, self._settings = loop, penalties, settings
        rows = min(len(loop.bounded), _CONDENSED_AT_SETUP // loop.freedoms)
        loop.condensed_rows(list(range(rows)))
        self._search = None
        if settings.eps_abs < _SEARCH_TOLERANCE:
            self._search = settings.but(eps_abs=_SEARCH_TOLERANCE)

    def solve(
        self, lower: Array, upper: Array, last: Correction | None, budget: Budget
    ) -> Correction:
        y = np.zeros(len(lower)) if last is None else last.multipliers.take(self._loop.successor)
        if self._search is None:
            return self._grow(lower, upper, y, self._settings, budget)
        rough = self._grow(lower, upper, y, self._search, budget)
        error = max(rough.primal, rough.dual)
        if rough.status is not QPStatus.SOLVED or error <= self._settings.eps_abs:
            return rough
        if not budget.spent:
            fine = self._grow(lower, upper, rough.multipliers, self._settings, budget)
            if fine.status is QPStatus.SOLVED:
                return fine
        return rough._replace(status=QPStatus.FAILED)

    def _grow(
        self, lower: Array, upper: Array, y: Array, settings: Settings, budget: Budget
    ) -> Correction:
        """Start with the rows that have a multiplier or are violated, and add more as needed."""
        loop, tolerance = self._loop, settings.eps_abs
        working = (np.abs(y) > ACTIVE_MULTIPLIER) | (lower > tolerance) | (upper < -tolerance)
        if not working.any():
            budget.iterations += 1  # the unconstrained optimum, found to keep every row
            worst = float(np.maximum.reduce(np.maximum(lower, -upper), initial=0.0))
            plan = np.zeros(len(loop.unit))
            return Correction(QPStatus.SOLVED, plan, 0 * y, None, 0.0, worst, 0, Method.ACTIVE_SET)
        while True:
            rows, before = working.nonzero()[0], budget.iterations
            answer, e = self._solve_rows(rows, lower[rows], upper[rows], y[rows], settings, budget)
            y = np.zeros(len(lower))
            y[rows] = answer.y
            if answer.status is QPStatus.INFEASIBLE:
                return Correction(answer.status, np.zeros(len(loop.unit)), y, None)
            plan = loop.expand(e)
            values = loop.rows @ plan
            violation = np.maximum(lower - values, values - upper)
            violation[rows] = -np.inf
            worst = float(np.maximum.reduce(violation, initial=0.0))
            lost = max(answer.primal, answer.dual) > USABLE_RESIDUAL
            if worst <= tolerance or budget.spent or (lost and answer.status is QPStatus.FAILED):
                status = answer.status if worst <= tolerance else QPStatus.FAILED
                primal = max(answer.primal, worst)
                cost = e.dot(e) / 2
                return Correction(
                    status, plan, y, None, cost, primal, answer.dual, method_of(answer)
                )
            # Rows about to be violated join too, so that few passes are needed.
            growth = 3.0 if budget.iterations - before > RUN_ITERATIONS else 0.5
            count = max(int(np.count_nonzero(violation > tolerance)), int(growth * len(rows)))
            count = min(count, len(lower))
            working[np.argpartition(violation, -count)[-count:]] = True

    def _solve_rows(
        self,
        rows: Indices,
        lower: Array,
        upper: Array,
        y: Array,
        settings: Settings,
        budget: Budget,
    ) -> tuple[Answer, Array]:
        """The answer with these rows alone, and its e."""
        condensed = self._loop.condensed_rows(rows.tolist())
        n = max(map(len, condensed))  # no row depends on later inputs, so their e stays zero
        A = np.zeros((len(rows), n))
        for place, values in enumerate(condensed):
            A[place, : len(values)] = values
        basis = None
        if n > 2 * len(rows) + 20:  # e lies in the span of the rows
            basis, triangle = np.linalg.qr(A.T)
            A = triangle.T
        size = A.shape[1]
        penalties = self._penalties and self._penalties.of_rows(rows)
        program = Program(np.eye(size), np.zeros(size), A, lower, upper, penalties)
        package = Package(program)
        run = package.run(program, -y.dot(A), y, settings, budget, RUN_ITERATIONS)
        answer = program.judge(run.x, run.y, settings)
        if answer.status is not QPStatus.SOLVED:
            answer = retry(package, program, run, settings, budget, RUN_ITERATIONS)
        e = np.zeros(self._loop.freedoms)
        e[:n] = answer.x[:size] if basis is None else basis.dot(answer.x[:size])
        return answer, e


class CondensedSolver(PackageSolver):
    def formulate(
        self, loop: ClosedLoop, penalties: Penalties | None, settings: Settings
    ) -> CondensedFormulation:
        return CondensedFormulation(loop, penalties, settings)
