"""Sequential quadratic programming with a line search: one QP a period, and more when it errs.

A step is judged by a merit: the plan's cost, plus a price on how far the plan misses its own
dynamics and hard rows. It is halved until the merit falls by a fair share of what the QP expected.
"""

import math
from time import perf_counter
from typing import Any, cast

import numpy as np

from superadmm_mpc.arrays import Indices
from superadmm_mpc.control.result import Linearization
from superadmm_mpc.problem.nonlinear.shooting import Verdict
from superadmm_mpc.problem.nonlinear.step_problem import StepProblem
from superadmm_mpc.problem.nonlinear.terminal_weight import TerminalWeight
from superadmm_mpc.problem.nonlinear.workspace import Workspace
from superadmm_mpc.solvers import protocol
from superadmm_mpc.solvers.protocol import HEADER, Outcome, StageSolver

MOST_SOLVES = 10
_MOST_HALVINGS = 12
_FAIR_SHARE = 0.25
_MOST_DEFECT = 0.1  # of the plan's motion from stage to stage
# The next three are shares of the merit.
_ROUNDING = 1e-6
_CONVERGED = 1e-3  # what a whole step would still gain
_ACCURATE = 0.02  # how far the linearisation may mispredict
_NEGLIGIBLE_COST = 1e-12  # of the natural unit
_EXCESS = 1e-5  # of a hard row's natural unit
_VERDICT = len(Verdict._fields)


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
    ) -> None:
        self._workspace, self.step_problem, self._solver = workspace, step_problem, solver
        problem, arrays = step_problem.problem, workspace.arrays
        self._terminal = terminal
        self.accepted = arrays["trial"].copy()
        self.record = np.zeros(HEADER + problem.inputs + problem.vectors.gradient.size)
        self._step_cells = HEADER + problem.inputs + step_cells
        self._negligible = _NEGLIGIBLE_COST * cost_unit
        self._plan, self._step = arrays["plan"].reshape(-1), arrays["step"]
        self._length, self._trial = arrays["length"], arrays["trial"]
        self._multipliers, self._verdict = arrays["multipliers"], self._trial[-_VERDICT:]
        self._has_multipliers = True

    def improve(self, deadline: float) -> tuple[int, Linearization | None]:
        """The outcome and, if there is a usable plan, how it came about. Fills in `record`.

        A further QP is begun only if twice the last one's time is left before the deadline.
        """
        record, outcome, verdict = self.record, Outcome.FAILED.value, None
        iterations = seconds = error = length = 0.0
        solves, header = 0, None
        while solves < MOST_SOLVES:
            started = perf_counter()
            latest = self._solve()
            iterations += record[protocol.ITERATIONS]
            seconds += record[protocol.SOLVE_TIME]
            found = self._search() if latest <= Outcome.INACCURATE else None
            if found is None:
                if header is None:
                    outcome = latest if latest == Outcome.INFEASIBLE else Outcome.FAILED
                else:
                    record[:HEADER] = header
                break
            outcome, solves = latest, solves + 1
            length, verdict, mismatch = found
            error = max(error, mismatch)
            self.accepted = self._trial.copy()
            if self._is_done(length, verdict):
                break
            now = perf_counter()
            if now + 2 * (now - started) > deadline:
                break
            self._plan[:] = self.accepted[: self._plan.size]
            header = record[:HEADER].copy()

        record[protocol.ITERATIONS], record[protocol.SOLVE_TIME] = iterations, seconds
        if verdict is None:
            return outcome, None
        record[protocol.COST] = verdict.cost
        if outcome == Outcome.SOLVED and not self._is_accurate(verdict):
            outcome = Outcome.INACCURATE
        return outcome, Linearization(error, verdict.largest_defect, solves, length)

    def _solve(self) -> int:
        """Linearise along the plan, and solve for the step."""
        workspace, problem, record = self._workspace, self.step_problem.problem, self.record
        workspace.linearize()
        if self._terminal and self._terminal.follow():
            workspace.linearize()
        self.step_problem.gather()
        try:
            cast(Any, self._solver).set_stages(problem)
        except ValueError:  # not finite, or the inputs have lost their effect on the cost
            record[:HEADER] = 0.0
            record[[protocol.PRIMAL_RESIDUAL, protocol.DUAL_RESIDUAL]] = math.nan
            return Outcome.FAILED
        return self._solver.solve(problem.state_origin, problem.input_origin, record)

    def _search(self) -> tuple[float, Verdict, float] | None:
        """The step's length, its verdict, and the whole step's defect. None if all give NaN."""
        self.record.take(self._step_cells, out=self._step, mode="clip")
        self._read_multipliers()
        length, mismatch = 2.0, None
        for _ in range(_MOST_HALVINGS):
            self._length[0] = length = length / 2
            self._workspace.try_step()
            verdict = Verdict._make(self._verdict.tolist())
            if mismatch is None:
                mismatch = verdict.largest_defect if verdict.merit < math.inf else math.inf
            if self._is_acceptable(length, verdict):
                break
        return (length, verdict, mismatch or 0.0) if verdict.merit < math.inf else None

    def _read_multipliers(self) -> None:
        start = self._solver.warm_start() if self.record[protocol.ACTIVE_ROWS] else None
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

    def _is_accurate(self, verdict: Verdict) -> bool:
        tolerance = _ACCURATE * verdict.merit + self._negligible
        return verdict.misprediction <= tolerance and verdict.excess <= _EXCESS

    def _is_done(self, length: float, verdict: Verdict) -> bool:
        gain = verdict.merit_before - verdict.merit_of_whole_step
        return (length == 1 or gain < _CONVERGED * verdict.merit) and self._is_accurate(verdict)
