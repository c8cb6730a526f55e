"""Whether a step's status is true, decided by solvers that are not ours."""

import math
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench.feasibility import first_stages, least_violation
from superadmm_mpc.bench.many_digits import exact_input
from superadmm_mpc.bench.peers import Piqp
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.control.result import StepResult
from superadmm_mpc.problem.layout import stage_layout
from superadmm_mpc.solvers.protocol import USABLE_RESIDUAL

ACCURACY = 1e-4  # of a solved input, as a share of its upper bound

_PIQP_TOLERANCE = 1e-10
_BORDERLINE = 1e-6  # within this of the edge of the feasible set, either side's status is true
_EARLY_STAGES = 16  # most conflicts show within them, in a far smaller linear program
_RUNAWAY = 1e6  # a plan with larger states may defeat rounding


class Verdict(NamedTuple):
    fault: str = ""  # how the status is untrue, if it is
    judge: str = "none"  # what decided: "piqp", "lp", "digits", or "none" if nothing could
    error: float = math.nan  # of a solved input, as a share of its upper bound


class Judge:
    """For controllers with no operating point, whose bounds are of the order of one."""

    def __init__(self, controller: Controller) -> None:
        self._problem, self._layout = controller.problem, stage_layout(controller.spec)
        self._piqp = Piqp(self._problem, _PIQP_TOLERANCE)
        self.form = self._piqp.form
        self._start = first_stages(self.form, _EARLY_STAGES)

    def verdict(self, x: Array, u_prev: Array, result: StepResult) -> Verdict:
        if result.status in ("fallback", "safe"):
            return Verdict("given up")
        state = np.r_[x, u_prev][: self._problem.states]
        if result.status == "relaxed":
            return self._relaxed(state)
        plan = self._layout.join(result.x_plan, result.u_plan)
        plan[0, : len(state)] = state
        piqp = self._piqp.step(x, u_prev)
        if result.status == "solved":
            return self._solved(state, plan, result)
        if piqp.status == "solved" and np.abs(self._piqp.solution).max() < _RUNAWAY:
            return Verdict("inaccurate, though no plan runs away", "piqp")
        if self._least_violation(state) > _BORDERLINE:
            return Verdict("inaccurate, though infeasible", "lp")
        if self._violation(plan) > USABLE_RESIDUAL:
            return Verdict("inaccurate, and breaks a hard bound", "lp")
        return Verdict(judge="lp")

    def _relaxed(self, state: Array) -> Verdict:
        violation = self._least_violation(state)
        if math.isnan(violation):
            return Verdict()
        return Verdict("relaxed, though feasible" if violation < -_BORDERLINE else "", "lp")

    def _solved(self, state: Array, plan: Array, result: StepResult) -> Verdict:
        """PIQP's agreement is enough. Its disagreement is not, as it is often the one in error."""
        by_piqp = self._error(result, self._piqp.u) if self._piqp.status == "solved" else math.nan
        if by_piqp <= ACCURACY / 10:
            return Verdict("", "piqp", by_piqp)
        if (exact := exact_input(self._problem, state, plan)) is not None:
            error = self._error(result, exact)
            return Verdict(
                "solved, with a wrong input" if error > ACCURACY else "", "digits", error
            )
        if not math.isnan(by_piqp):
            return Verdict(
                "solved, with a wrong input" if by_piqp > ACCURACY else "", "piqp", by_piqp
            )
        if self._least_violation(state) > _BORDERLINE:
            return Verdict("solved, though infeasible", "lp")
        return Verdict()

    def _least_violation(self, state: Array) -> float:
        if not self.form.relaxable.any():
            return -1.0
        early = least_violation(self._start, state)
        if early > _BORDERLINE or self._start is self.form:
            return early
        return least_violation(self.form, state)

    def _error(self, result: StepResult, u: Array) -> float:
        return float(np.max(np.abs(result.u - u) / self._problem.limits.upper))

    def _violation(self, plan: Array) -> float:
        """The plan's largest violation of a hard row, as a share of that row's bound."""
        problem = self._problem
        values = np.einsum("krw,kw->kr", problem.rows[problem.kind], plan).ravel()
        values = np.r_[values, problem.terminal_rows @ plan[-1, : problem.states]]
        hard = np.isinf(problem.spread(problem.linear))
        lower, upper = problem.vectors.lower, problem.vectors.upper
        hard &= np.isfinite(upper - lower)
        excess = np.maximum(lower - values, values - upper)[hard]
        return float(np.max(excess / np.maximum(-lower, upper)[hard], initial=0.0))
