"""What is tried, in order, when a first run of the package does not pass the check."""

from dataclasses import replace

import numpy as np

from superadmm_mpc.qp.interior import Judge, interior_point
from superadmm_mpc.qp.package import Package, Run
from superadmm_mpc.qp.program import Answer, Program, QPStatus
from superadmm_mpc.qp.settings import Budget, Settings

_GENTLE_ALPHA = 10.0  # weights that change slowly cycle less


def retry(
    program: Program,
    package: Package,
    run: Run,
    settings: Settings,
    budget: Budget,
    iterations: int,
    judge: Judge | None = None,
) -> Answer:
    """The package again, cold and with a smaller α, for `iterations`; then the safeguard.

    `judge` replaces the program's own check, where it is a scaled copy of the one that counts.
    """
    judge = judge or (lambda x, y: program.judge(x, y, settings))

    def read(run: Run) -> Answer:
        return (program.refute(run.x, run.y) if run.diverged else None) or judge(run.x, run.y)

    with np.errstate(all="ignore"):  # an iterate that overflows simply fails the check
        best = read(run)
        if best.status is QPStatus.FAILED and not budget.spent:
            gentle = replace(settings, alpha=min(settings.alpha, _GENTLE_ALPHA), rho_0=1.0)
            x, y = np.zeros_like(run.x), np.zeros_like(run.y)
            budget.method = "retry"
            cold = read(package.run(program, x, y, gentle, budget, iterations, share=0.25))
            if cold.status is not QPStatus.FAILED or cold.excess < best.excess:
                best = cold
        if best.status is QPStatus.FAILED and not budget.spent:
            budget.method = "interior_point"
            best = interior_point(program, best, judge, budget)
    return best
