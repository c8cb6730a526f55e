"""The `sparse` formulation: states and inputs are variables, and the dynamics are equality rows."""

import numpy as np
import scipy.sparse as sparse

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.package import Package
from superadmm_mpc.qp.program import Program, QPStatus
from superadmm_mpc.qp.retries import retry
from superadmm_mpc.qp.settings import Budget, Settings
from superadmm_mpc.solvers.closed_loop import ClosedLoop
from superadmm_mpc.solvers.package_solver import Correction, PackageSolver
from superadmm_mpc.solvers.slacks import Penalties, Slacks

_WARM_ITERATIONS = 60


class SparseFormulation:
    """Variables: δ without s_0 and held inputs, then slacks. Rows: bounded, dynamics, slacks."""

    def __init__(self, loop: ClosedLoop, penalties: Penalties, settings: Settings) -> None:
        n, width, horizon = loop.states, loop.width, loop.horizon
        varies = np.ones((horizon + 1, width), bool)
        varies[0, :n] = False
        varies[:, n:] = np.append(loop.moves, False)[:, None]
        self._places = places = np.flatnonzero(varies)
        self._loop, self._settings = loop, settings
        self._slacks = Slacks(penalties)

        A = sparse.vstack([loop.rows, loop.defects], format="csc")[:, places]
        P = loop.hessian[places][:, places].tocsc()
        bounds = np.zeros((2, A.shape[0]))
        self._program = program = self._slacks.extend(Program(P, np.zeros(len(places)), A, *bounds))
        self._package = Package(program.P, program.A)
        # One product with [x; y] gives [P x; A x; Aᵀ y].
        self._products = sparse.block_diag(
            [sparse.vstack([program.P, program.A]), program.A.T], format="csr"
        )

        self._later = np.where(places + width < varies.size, places + width, places)
        self._from_state = loop.from_state[places]
        costates = np.arange(horizon * n)
        self._later_costates = np.where(costates + n < horizon * n, costates + n, costates)
        self._no_costates = np.zeros(horizon * n)

    def solve(
        self, lower: Array, upper: Array, last: Correction | None, budget: Budget
    ) -> Correction:
        program, settings, rows = self._program, self._settings, len(lower)
        program.lower[:rows], program.upper[:rows] = lower, upper
        x, y = self._slacks.extend_start(*self._start(last))
        run = self._package.run(
            program.q, program.lower, program.upper, x, y, settings, budget, _WARM_ITERATIONS
        )
        products, n = self._products @ np.concatenate([run.x, run.y]), len(x)
        Px = products[:n]
        answer = program.judge_products(run.x, run.y, Px, products[n:-n], products[-n:], settings)
        if answer.status is not QPStatus.SOLVED:
            answer = retry(program, self._package, run, settings, budget)
            Px = program.P @ answer.x

        count = len(self._places)
        plan = np.zeros(len(self._loop.unit))
        plan[self._places] = x = answer.x[:count]
        costates = answer.y[rows : rows + len(self._no_costates)]
        cost = x.dot(Px[:count]) / 2
        return Correction(
            answer.status, plan, answer.y[:rows], costates, cost, answer.primal, answer.dual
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
        self, loop: ClosedLoop, penalties: Penalties, settings: Settings
    ) -> SparseFormulation:
        return SparseFormulation(loop, penalties, settings)
