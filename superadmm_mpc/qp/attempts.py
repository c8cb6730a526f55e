"""What is tried when a run of the package does not pass the check."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.interior import interior_point
from superadmm_mpc.qp.package import Package, Run
from superadmm_mpc.qp.program import Answer, Judge, Program, QPStatus, better
from superadmm_mpc.qp.settings import Budget, Method, Settings

_GENTLE_ALPHA = 10.0  # weights that change slowly cycle less
_LIGHT_SIGMA = 1e-3  # as a share of σ, which holds x back where the cost is nearly flat
_ROW_BY_ROW = 0.1  # the package's relative test looks only at the largest row


def needs(answer: Answer, budget: Budget, method: Method) -> bool:
    """Whether to go on with this method, which then counts as used."""
    if answer.status is not QPStatus.FAILED or budget.spent:
        return False
    budget.method = max(budget.method, method)
    return True


@dataclass
class Attempts:
    """Given the best answer so far, an attempt keeps it unless it failed and can be bettered."""

    package: Package
    program: Program
    judge: Judge  # the program itself, unless that is a scaled copy of the one that counts
    settings: Settings
    budget: Budget
    shrink: float = 1.0  # how much tighter the package's tolerances must be, for that copy

    def run(self, x: Array, y: Array, iterations: int) -> Answer:
        """The package from (x, y), checked."""
        return self.check(self._run(x, y, self._tight(), iterations))

    def check(self, run: Run) -> Answer:
        """The run's certificate or point, refined if it falls short."""
        answer = self.read(run)
        if run.diverged or not needs(answer, self.budget, Method.REFINED):
            return answer
        settings = self._tight(sigma=_LIGHT_SIGMA * self.settings.sigma)
        refined = self.package.refine(self.program, run.x, run.y, settings, self.budget)
        return better(answer, self.read(refined))

    def cold(self, best: Answer, iterations: int) -> Answer:
        """The package from zero, with gentler settings."""
        if not needs(best, self.budget, Method.RETRY):
            return best
        alpha, sigma = min(self.settings.alpha, _GENTLE_ALPHA), _LIGHT_SIGMA * self.settings.sigma
        gentle = self._tight(alpha=alpha, sigma=sigma, rho_0=1.0)
        x, y = np.zeros_like(best.x), np.zeros_like(best.y)
        return better(best, self.check(self._run(x, y, gentle, iterations)))

    def safeguard(self, best: Answer) -> Answer:
        if not needs(best, self.budget, Method.INTERIOR_POINT):
            return best
        found = interior_point(self.program, best, self.judge, self.settings, self.budget)
        return best if found is best else found._replace(safeguarded=True)

    def read(self, run: Run) -> Answer:
        certificate = self.judge.refute(run.x, run.y) if run.diverged else None
        return certificate or self.judge.judge(run.x, run.y, self.settings)

    def _run(self, x: Array, y: Array, settings: Settings, iterations: int) -> Run:
        return self.package.run(self.program, x, y, settings, self.budget, iterations, share=0.25)

    def _tight(self, **changes: Any) -> Settings:
        eps_abs = self.shrink * self.settings.eps_abs
        eps_rel = self.shrink * self.settings.eps_rel * _ROW_BY_ROW
        return self.settings.but(eps_abs=eps_abs, eps_rel=eps_rel, **changes)


def retry(
    package: Package,
    program: Program,
    run: Run,
    settings: Settings,
    budget: Budget,
    iterations: int,
) -> Answer:
    """Every attempt in turn, for a program that is well scaled already."""
    attempts = Attempts(package, program, program, settings, budget)
    with np.errstate(all="ignore"):  # an iterate that overflows simply fails the check
        if budget.safeguarded:  # the package failed on an easier part already
            best = attempts.read(run)
        else:
            best = attempts.cold(attempts.check(run), iterations)
        best = attempts.safeguard(best)
        if best.status is QPStatus.FAILED:  # its last steps can lose to rounding error too
            return better(best, attempts.check(Run(best.x, best.y, False)))
        return best
