"""How a step on `sparse` or `condensed` earns its outcome, once it is not plainly solved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.qp.program import Penalties, QPStatus, largest
from superadmm_mpc.qp.settings import Settings
from superadmm_mpc.solvers.correction import Correction
from superadmm_mpc.solvers.protocol import USABLE_RESIDUAL, Outcome
from superadmm_mpc.solvers.whole_plan import WholePlan

_GRAZING = 1e-6  # a violation this small is the rounding of a plan that rides a bound
_SMALL_RESIDUAL = 1e-6  # below this in absolute terms, the residuals bound the input's error
_TAME = 1e4  # plans up to this size are far within the reach of a formulation's certificate


def is_plainly_solved(step: Correction, settings: Settings) -> bool:
    small = max(settings.eps_abs, _SMALL_RESIDUAL)
    return step.status is QPStatus.SOLVED and step.primal <= small and step.dual <= small


@dataclass(frozen=True)
class DoubtfulStep:
    whole: WholePlan
    posed: Penalties | None  # of the soft rows, if there are any
    relaxed: Penalties  # with the relaxable rows soft too
    relaxable: Mask
    may_relax: bool
    solve_relaxed: Callable[[], Correction]  # by the formulation

    def settle(self, step: Correction) -> tuple[Outcome, Correction]:
        """Each way in turn, from the formulation's answer to the problem as posed."""
        whole, every_stage = self.whole, self.whole.loop.horizon + 1
        if exact := self._exact(step, self.posed):
            return Outcome.SOLVED, exact
        infeasible = self._is_infeasible(step)
        if not infeasible and (exact := whole.solve(self.posed, every_stage)):
            return Outcome.SOLVED, exact
        if infeasible and not (self.relaxable.any() and (self.may_relax or self._may_graze(step))):
            return Outcome.INFEASIBLE, step

        candidates = [step]
        if self.relaxable.any() and not whole.budget.spent:
            soft = self.solve_relaxed()
            if soft.status is not QPStatus.SOLVED:
                soft = whole.solve(self.relaxed, every_stage) or soft
            worst = self._violation(soft, self.relaxable)
            if worst <= _GRAZING and (exact := self._exact(soft, self.relaxed)):
                return Outcome.SOLVED, exact._replace(primal=max(exact.primal, worst))
            if infeasible and self.may_relax and soft.status is QPStatus.SOLVED:
                return Outcome.RELAXED, soft
            candidates.append(soft)
        if infeasible and not self.may_relax:
            return Outcome.INFEASIBLE, step
        return self._short_of_optimal(candidates, infeasible)

    def _exact(self, step: Correction, penalties: Penalties | None) -> Correction | None:
        if step.whole is not None or is_plainly_solved(step, self.whole.settings):
            return step
        if step.status is QPStatus.INFEASIBLE or self.whole.budget.spent:
            return None
        return self.whole.polished(step, penalties)

    def _is_infeasible(self, step: Correction) -> bool:
        whole = self.whole
        if step.status is not QPStatus.INFEASIBLE:
            return bool(self.relaxable.any()) and whole.is_infeasible(self.posed)
        is_tame = whole.loop.growth * max(1.0, largest(whole.free)) <= _TAME
        return is_tame or whole.is_infeasible(self.posed)

    def _may_graze(self, step: Correction) -> bool:
        """False if the formulation's certificate shows that the violation is more than rounding."""
        if step.status is not QPStatus.INFEASIBLE:
            return True
        whole, y = self.whole, step.multipliers
        bounds = np.where(y > 0, whole.upper, np.where(y < 0, whole.lower, 0.0))
        margin = y @ (whole.loop.rows @ whole.free - bounds)
        return bool(margin <= _GRAZING * np.abs(y[self.relaxable]).sum())

    def _short_of_optimal(
        self, candidates: list[Correction], infeasible: bool
    ) -> tuple[Outcome, Correction]:
        """An iterate that came close, or else the optimum with the rows of ever fewer stages."""
        whole, loop = self.whole, self.whole.loop
        outcome = Outcome.RELAXED if infeasible else Outcome.INACCURATE
        penalties = self.relaxed if infeasible else self.posed
        never_yield = np.isinf(self.relaxed.linear)
        hard = never_yield if infeasible else never_yield | self.relaxable
        for step in candidates:
            if max(step.primal, step.dual) < USABLE_RESIDUAL:
                if step.whole is None:
                    step = step._replace(plan=loop.without_defects(step.plan))
                if self._violation(step, hard) < USABLE_RESIDUAL:
                    return outcome, step

        stages, found = loop.horizon + 1, None
        while found is None and stages and not whole.budget.spent:
            stages //= 2
            found = whole.solve(penalties, stages) if stages else None
        if found is None and whole.budget.spent:
            return Outcome.FAILED, candidates[-1]
        step = whole.clipped(found, stages, never_yield)
        if not self._violation(step, never_yield & (loop.row_stage == 0)) < USABLE_RESIDUAL:
            return Outcome.INFEASIBLE if infeasible else Outcome.FAILED, step
        return outcome, step._replace(primal=self._violation(step, hard))

    def _violation(self, step: Correction, rows: Mask) -> float:
        whole = self.whole
        plan = whole.free + step.plan if step.whole is None else step.whole
        values: Array = whole.loop.rows @ plan
        return largest(np.maximum(np.maximum(whole.lower - values, values - whole.upper), 0)[rows])
