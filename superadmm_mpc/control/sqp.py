"""Sequential quadratic programming with a line search: one QP a period, and more when it errs.

A step is judged by a merit: the plan's cost, plus a price on how far the plan misses its own
dynamics and hard rows. It is halved until the merit falls by a fair share of what the QP expected.
"""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.control.regularization import Regularization
from superadmm_mpc.control.result import Linearization
from superadmm_mpc.problem.nonlinear.stage_functions import Verdict
from superadmm_mpc.problem.nonlinear.step_problem import StepProblem
from superadmm_mpc.problem.nonlinear.terminal_weight import TerminalWeight
from superadmm_mpc.problem.nonlinear.workspace import Workspace
from superadmm_mpc.problem.stages import StageProblem
from superadmm_mpc.solvers.protocol import (
    ACTIVE_ROWS,
    COST,
    DUAL_RESIDUAL,
    HEADER,
    ITERATIONS,
    PRIMAL_RESIDUAL,
    SOLVE_TIME,
    Outcome,
    StageSolver,
)

MOST_SOLVES = 10
_SHORTEST = 1e-3  # share of a step
_FAIR_SHARE = 0.25
_MOST_DEFECT = 0.1  # of the plan's motion from stage to stage
# The next four are shares of the merit.
_ROUNDING = 1e-6
_CONVERGED = 1e-3  # what a whole step would still gain
_ACCURATE, _USABLE = 0.02, 0.2  # how far the linearisation may mispredict
# Of the natural unit of cost: what is rounding, and the least merit that those shares are taken of.
_NEGLIGIBLE_COST, _LEAST_MERIT = 1e-12, 1e-3
_EXCESS = 1e-5  # of a hard row's natural unit
_VERDICT = len(Verdict._fields)
# Plain numbers, since looking up a member of an enumeration is slow.
_SOLVED, _RELAXED, _INACCURATE, _, _FAILED = map(int, Outcome)


class _Step(NamedTuple):
    length: float
    verdict: Verdict
    error: float  # the largest defect of the whole step
    is_usable: bool
    is_final: bool


class Sqp:
    """Improves the workspace's plan. `accepted` is the result of `try_step` for the best one."""

    def __init__(
        self,
        workspace: Workspace,
        step_problem: StepProblem,
        solver: StageSolver,
        terminal: TerminalWeight | None,
        step_cells: Indices,
        cost_unit: float,
        uses_numpy: bool,
    ) -> None:
        self._workspace, self.step_problem, self._solver = workspace, step_problem, solver
        problem, arrays = step_problem.problem, workspace.arrays
        self._terminal = terminal
        # NumPy would warn of an overflow that the outcome reports. The kernel is spared the cost.
        self._solve_qp = np.errstate(all="ignore")(_solve_qp) if uses_numpy else _solve_qp
        self.accepted = arrays["trial"].copy()
        self._record = np.zeros(HEADER + problem.inputs + problem.vectors.gradient.size)
        self._header = self._record[:HEADER]
        self.header: list[float] = []  # of the last good QP, with the work of all and the true cost
        self.merit = math.inf
        self.standing_cost = 0.0  # of a plan that stands still away from its reference
        self._step_cells = HEADER + problem.inputs + step_cells
        self._negligible, self._least_merit = _NEGLIGIBLE_COST * cost_unit, _LEAST_MERIT * cost_unit
        self._plan, self._step = arrays["plan"].reshape(-1), arrays["step"]
        self._length, self._trial = arrays["length"], arrays["trial"]
        self._multipliers, self._verdict = arrays["multipliers"], self._trial[-_VERDICT:]
        self._has_multipliers = True
        weights = 2 * arrays["defect_weight"] * workspace.shape.functions.curved_states
        self.regularization = Regularization(problem, weights)
        self._qp_step = self._record[HEADER + problem.inputs :]

    def improve(self, deadline: float) -> tuple[int, Linearization | None]:
        """The outcome and, if there is a usable plan, how it came about. Fills in `header`.

        A further QP is begun only if twice the last one's time is left before the deadline.
        """
        outcome, step, header = _FAILED, None, None
        solves, error, iterations, seconds = 0, 0.0, 0.0, 0.0
        while solves < MOST_SOLVES:
            started = perf_counter()
            latest = self._solve()
            figures = self._header.tolist()
            iterations, seconds = iterations + figures[ITERATIONS], seconds + figures[SOLVE_TIME]
            found = self._search(figures[ACTIVE_ROWS], latest) if latest <= _INACCURATE else None
            if found is None:
                if step is None and latest == Outcome.INFEASIBLE:
                    outcome = latest
                break
            outcome, step, header, solves = latest, found, figures, solves + 1
            error, self.accepted = max(error, step.error), self._trial.copy()
            if step.is_final:
                break
            if (now := perf_counter()) + 2 * (now - started) > deadline:
                step = step._replace(is_usable=False)
                break
            self._plan[:] = self.accepted[: self._plan.size]

        self.header = header = header or figures
        header[ITERATIONS], header[SOLVE_TIME] = iterations, seconds
        self.merit = math.inf if step is None else step.verdict.merit
        if step is None:
            self.regularization.reset()
            return outcome, None
        self.regularization.end_period(not step.is_final, step.length)
        header[COST] = cost = step.verdict.cost
        stands = step.verdict.motion < self._negligible and cost > self._least_merit
        self.standing_cost = cost if stands else 0.0
        if outcome == _SOLVED and not step.is_usable:
            outcome = _INACCURATE
        return outcome, Linearization(error, step.verdict.largest_defect, solves, step.length)

    def _solve(self) -> int:
        """Linearise along the plan, and solve for the step."""
        workspace, problem, record = self._workspace, self.step_problem.problem, self._record
        workspace.linearize()
        if self._terminal and self._terminal.follow():
            workspace.linearize()
        self.step_problem.gather()
        if is_regularized := self.regularization.strength > 0:
            self.regularization.add()
        try:
            return self._solve_qp(self._solver, problem, record)
        except (ArithmeticError, RuntimeError, ValueError):  # not finite, too steep or too flat
            record[:HEADER] = 0.0
            record[[PRIMAL_RESIDUAL, DUAL_RESIDUAL]] = math.nan
            return _FAILED
        finally:
            if is_regularized:
                self.regularization.remove()

    def _search(self, active_rows: float, outcome: int) -> _Step | None:
        """The longest good part of the QP's step. None if even the shortest gives NaN."""
        self._record.take(self._step_cells, out=self._step, mode="clip")
        self._read_multipliers(active_rows)
        length = 1.0
        whole = verdict = self._try(length)
        while not self._is_acceptable(length, verdict) and length > _SHORTEST:
            length /= 2
            verdict = self._try(length)
        if not verdict.merit < math.inf:
            return None
        error = whole.largest_defect if whole.merit < math.inf else math.inf
        merit = verdict.merit + self._least_merit
        keeps_rows = verdict.excess <= _EXCESS or outcome == _RELAXED
        missed = verdict.misprediction / merit if keeps_rows else math.inf
        is_newtons = length == 1 and not self.regularization.strength
        converged = is_newtons or whole.merit_before - whole.merit_expected < _CONVERGED * merit
        if not is_newtons:
            self.regularization.adapt(self._qp_step, length)
        return _Step(length, verdict, error, missed <= _USABLE, converged and missed <= _ACCURATE)

    def _try(self, length: float) -> Verdict:
        self._length[0] = length
        self._workspace.try_step()
        return Verdict(*self._verdict.tolist())

    def _read_multipliers(self, active_rows: float) -> None:
        start = self._solver.warm_start() if active_rows else None
        if start is not None:
            self._multipliers.put(self.step_problem.multiplier_cells, start.multipliers)
        elif self._has_multipliers:
            self._multipliers.fill(0.0)
        self._has_multipliers = start is not None

    def _is_acceptable(self, length: float, verdict: Verdict) -> bool:
        expected_gain = abs(verdict.merit_before - verdict.merit_expected)
        allowance = (1 - _FAIR_SHARE) * expected_gain + _ROUNDING * verdict.merit_before
        # Far from the reference any defect is cheap beside the cost, so it has a limit of its own.
        most = max(_MOST_DEFECT**2 * verdict.motion, (1 - length / 2) ** 2 * verdict.defects_before)
        return (
            verdict.merit <= verdict.merit_expected + allowance + self._negligible
            and verdict.defects <= most + self._negligible
        )


def _solve_qp(solver: StageSolver, problem: StageProblem, record: Array) -> int:
    solver.set_stages(problem)
    return solver.solve(problem.state_origin, problem.input_origin, record)
