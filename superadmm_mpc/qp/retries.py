"""What is tried after a first run of the package has failed."""

from dataclasses import replace

import numpy as np

from superadmm_mpc.qp.package import Package, Run
from superadmm_mpc.qp.program import Answer, Program, QPStatus
from superadmm_mpc.qp.settings import Budget, Settings


def retry(
    program: Program, package: Package, run: Run, settings: Settings, budget: Budget
) -> Answer:
    best = program.judge(run.x, run.y, settings)
    for alpha in (settings.alpha, 10.0, 2.0, None):
        if run.diverged and program.proves_infeasible(run.y):
            return Answer(QPStatus.INFEASIBLE, run.x, run.y)
        if alpha is None or budget.spent or best.status is QPStatus.SOLVED:
            break
        x, y = np.zeros_like(program.q), np.zeros_like(program.lower)
        run = package.run(
            program.q,
            program.lower,
            program.upper,
            x,
            y,
            replace(settings, alpha=alpha),
            budget,
            300,
        )
        best = min(best, program.judge(run.x, run.y, settings), key=lambda answer: answer.excess)
    return best
