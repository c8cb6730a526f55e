"""`solve_qp`: any convex quadratic program, dense or sparse."""

from typing import Any

import numpy as np

from superadmm_mpc.qp.package import Package
from superadmm_mpc.qp.program import Answer, Program
from superadmm_mpc.qp.retries import retry
from superadmm_mpc.qp.settings import Budget, Settings


def solve_qp(P: Any, q: Any, A: Any, l: Any, u: Any, **options: Any) -> Answer:
    settings = Settings(**options)
    budget, package, program = Budget(settings), Package(P, A), Program(P, q, A, l, u)
    run = package.run(q, l, u, np.zeros(len(q)), np.zeros(len(l)), settings, budget, 500)
    return retry(program, package, run, settings, budget)
