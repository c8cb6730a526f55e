"""The `sparse` formulation: states and inputs are variables, and the dynamics are equality rows."""

import numpy as np
import scipy.sparse as sparse

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.attempts import retry
from superadmm_mpc.qp.package import Package
from superadmm_mpc.qp.program import Penalties, Program, QPStatus
from superadmm_mpc.qp.settings import Budget, Settings
from superadmm_mpc.solvers.correction import RUN_ITERATIONS, Correction, method_of
from superadmm_mpc.solvers.package_solver import PackageSolver
from superadmm_mpc.solvers.prestabilised import ClosedLoop

_DYNAMICS_SCALE = 3.0  # rows that are always active start from a heavier weight


class SparseFormulation:
    """Variables: δ without s_0 and held inputs, then slacks. Rows: bounded, dynamics, slacks."""

    def __init__(self, loop: ClosedLoop, penalties: Penalties | None, settings: Settings) -> None:
        n, width, horizon = loop.states, loop.width, loop.horizon
        self._places = places = loop.variables
        self._loop, self._settings = loop, settings

        A = sparse.vstack([loop.rows, _DYNAMICS_SCALE * loop.defects], format="csc")[:, places]
        P = loop.hessian[places][:, places].tocsc()
        padding = (0, horizon * n)
        lower, upper = (np.pad(side, padding) for side in loop.sides)
        penalties = penalties and penalties.padded(horizon * n)
        self._program = program = Program(P, np.zeros(len(places)), A, lower, upper, penalties)
        self._package = Package(program)
        # One product with [x; y] gives [P x; A x; Aᵀ y].
        self._products = sparse.block_diag(
            [sparse.vstack([program.P, program.A]), program.A.T], format="csr"
        )

        self._later = np.where(places + width < len(loop.unit), places + width, places)
        self._from_state = loop.from_state[places]
        costates = np.arange(horizon * n)
        self._later_costates = np.where(costates + n < horizon * n, costates + n, costates)
        self._no_costates = np.zeros(horizon * n)

    def solve(
        self, lower: Array, upper: Array, last: Correction | None, budget: Budget
    ) -> Correction:
        program, settings, rows = self._program, self._settings, len(lower)
        program.lower[:rows], program.upper[:rows] = lower, upper
        x, y = self._start(last)
        run = self._package.run(program, x, y, settings, budget, RUN_ITERATIONS)
        products, n = self._products @ np.concatenate([run.x, run.y]), len(x)
        Px = products[:n]
        answer = program.judge_products(run.x, run.y, Px, products[n:-n], products[-n:], settings)
        if answer.status is not QPStatus.SOLVED:
            answer = retry(self._package, program, run, settings, budget, RUN_ITERATIONS)
            Px = program.P @ answer.x

        count = len(self._places)
        plan = np.zeros(len(self._loop.unit))
        plan[self._places] = x = answer.x[:count]
        costates = answer.y[rows : rows + len(self._no_costates)]
        cost = x.dot(Px[:count]) / 2
        return Correction(
            answer.status,
            plan,
            answer.y[:rows],
            costates,
            cost,
            answer.primal,
            answer.dual,
            method_of(answer),
        )

    def _start(self, last: Correction | None) -> tuple[Array, Array]:
        loop = self._loop
        if last is None:
            return np.zeros(len(self._places)), np.zeros(len(loop.bounded) + len(self._no_costates))
        # The shifted correction starts at δs_1, which the unconstrained plan now accounts for.
        first = last.plan[loop.width : loop.width + loop.states]
        x = last.plan.take(self._later) - self._from_state.dot(first)
        costates = (
            self._no_costates if last.costates is None else last.costates.take(self._later_costates)
        )
        return x, np.concatenate([last.multipliers.take(loop.successor), costates])


class SparseSolver(PackageSolver):
    def formulate(
        self, loop: ClosedLoop, penalties: Penalties | None, settings: Settings
    ) -> SparseFormulation:
        return SparseFormulation(loop, penalties, settings)
