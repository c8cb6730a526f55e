"""One step's program in the plan itself, for the steps that a formulation leaves in doubt.

Those are mostly steps in which saturated inputs cannot hold an unstable plant. The plan then runs
away from the unconstrained one, and the correction's rows lose their digits.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sparse

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.qp.interior import decide_feasibility, nearly_optimal_points
from superadmm_mpc.qp.polish import polish
from superadmm_mpc.qp.program import REACH, Answer, Penalties, Program, QPStatus, largest
from superadmm_mpc.qp.settings import Budget, Settings
from superadmm_mpc.solvers.correction import Correction
from superadmm_mpc.solvers.prestabilised import ClosedLoop
from superadmm_mpc.solvers.protocol import Method

_RUN_AWAY = 1e6  # a feasible plan this much larger than its start outgrows any certificate
_BEYOND = 1e5  # a hundred times what a plan can grow between two milestones
_LARGEST = 1e100  # states stop here, so that the inputs and the cost stay finite


@dataclass(frozen=True)
class WholePlan:
    """Everything is in natural units, and flattened as in ClosedLoop."""

    loop: ClosedLoop
    free: Array  # w°, which starts at the measured state
    gradient: Array
    offset: Array  # (N n,)
    lower: Array  # of the bounded rows
    upper: Array
    settings: Settings
    budget: Budget

    def polished(self, step: Correction, penalties: Penalties | None) -> Correction | None:
        """The exact optimum near a formulation's answer, if it can be found."""
        loop = self.loop
        costates = loop.costates(
            loop.hessian @ (self.free + step.plan) + self.gradient + loop.rows.T @ step.multipliers
        )
        x, y = (self.free + step.plan)[loop.variables], np.concatenate([step.multipliers, costates])
        answer = self._polish(self._program(penalties, loop.horizon + 1), x, y)
        return answer and self._correction(answer, step.method)

    def solve(self, penalties: Penalties | None, stages: int) -> Correction | None:
        """The optimum with the rows of the first stages only, if it can be found."""
        program = self._program(penalties, stages)
        for x, y in nearly_optimal_points(program, self.budget):
            if answer := self._polish(program, x, y):
                return self._correction(answer, Method.INTERIOR_POINT)
        return None

    def is_infeasible(self, penalties: Penalties | None) -> bool:
        """Whether a certificate shows a conflict among the hard rows of some first stages.

        A certificate rules out the plans up to some size. So the stages are added a few at a time,
        and the size to rule out is far above that of the plan that kept the earlier ones.
        """
        loop = self.loop
        size = start = max(1.0, largest(self.free[: loop.states]))
        for stages in loop.milestones:
            program = replace(
                self._first_stages(penalties, stages), reach=max(REACH, _BEYOND * size)
            )
            answer = decide_feasibility(program, self.budget)
            if answer.status is QPStatus.INFEASIBLE:
                return True
            size = max(size, largest(answer.x))
            if size > _RUN_AWAY * start or self.budget.spent:
                break
        return False

    def clipped(self, step: Correction | None, first: int, hard: Mask) -> Correction:
        """That plan until stage `first`, and then the feedback, clipped to the inputs' own limits.

        `hard` marks the rows that never give way. With no plan, `first` is zero.
        """
        loop = self.loop
        n, free = loop.states, self.free.reshape(-1, loop.width)
        plan = (self.free if step is None or step.whole is None else step.whole).copy()
        stages, offset = plan.reshape(free.shape), self.offset.reshape(-1, n)
        for k in range(first, loop.horizon):
            w = stages[k]
            w[n:] = free[k, n:] + loop.gains[k] @ (w[:n] - free[k, :n])
            # Backwards, so that the input bounds come last and win.
            for row in np.flatnonzero(hard & (loop.row_stage == k))[::-1]:
                g = loop.stage_row(row)
                if np.count_nonzero(g[n:]) == 1:
                    i = n + np.flatnonzero(g[n:])[0]
                    ends = (np.array([self.lower[row], self.upper[row]]) - g[:n] @ w[:n]) / g[i]
                    w[i] = np.clip(w[i], ends.min(), ends.max())
            stages[k + 1, :n] = np.clip(loop.dynamics[k] @ w + offset[k], -_LARGEST, _LARGEST)
        change = plan - self.free
        step = step or Correction(
            QPStatus.FAILED, change, np.zeros(len(hard)), None, method=Method.ACTIVE_SET
        )
        return step._replace(plan=change, cost=change @ (loop.hessian @ change) / 2, whole=plan)

    @cached_property
    def _hard_program(self) -> Program:
        """Variables: the plan without s_0 and held inputs. Rows: the bounded ones, the dynamics."""
        loop, places = self.loop, self.loop.variables
        start = np.zeros(len(self.free))
        start[: loop.states] = self.free[: loop.states]
        A = sparse.vstack([loop.rows, loop.defects], format="csc")
        lower, upper = (
            np.append(side, self.offset) - A @ start for side in (self.lower, self.upper)
        )
        q = (self.gradient + loop.hessian @ start)[places]
        return Program(loop.hessian[places][:, places].tocsc(), q, A[:, places], lower, upper)

    def _program(self, penalties: Penalties | None, stages: int) -> Program:
        program, dynamics = self._hard_program, len(self.offset)
        later = np.pad(self.loop.row_stage >= stages, (0, dynamics))
        return replace(
            program,
            lower=np.where(later, -np.inf, program.lower),
            upper=np.where(later, np.inf, program.upper),
            penalties=penalties and penalties.padded(dynamics),
        )

    def _first_stages(self, penalties: Penalties | None, stages: int) -> Program:
        """The hard rows of these stages, and a cost that asks only for small inputs."""
        loop, program = self.loop, self._hard_program
        hard = True if penalties is None else np.isinf(penalties.linear)
        dynamics = np.arange(len(self.offset)) < (stages - 1) * loop.states
        rows = np.append(hard & (loop.row_stage < stages), dynamics)
        variables = loop.variables[loop.variables < stages * loop.width]
        P = sparse.diags(np.where(variables % loop.width >= loop.states, 1.0, 0.0), format="csc")
        A = program.A[:, : len(variables)].tocsr()[rows].tocsc()
        return Program(P, np.zeros(len(variables)), A, program.lower[rows], program.upper[rows])

    def _polish(self, program: Program, x: Array, y: Array) -> Answer | None:
        first_input: Indices = np.arange(self.loop.width - self.loop.states)
        return polish(program, x, y, first_input, self.settings, self.budget)

    def _correction(self, answer: Answer, method: Method) -> Correction:
        loop, plan = self.loop, self.free.copy()
        plan[loop.variables] = answer.x
        change, y = plan - self.free, answer.y[: len(self.lower)]
        cost = change @ (loop.hessian @ change) / 2
        return Correction(
            answer.status, change, y, None, cost, answer.primal, answer.dual, method, plan
        )
