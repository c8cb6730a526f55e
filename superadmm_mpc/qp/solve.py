"""`solve_qp`: any convex quadratic program, dense or sparse."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sparse

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.arguments import read_program, read_vector
from superadmm_mpc.qp.conditioning import equilibrate, is_convex
from superadmm_mpc.qp.package import Package
from superadmm_mpc.qp.program import Answer, Matrix, Program, QPStatus, largest
from superadmm_mpc.qp.retries import retry
from superadmm_mpc.qp.settings import Budget, Settings

_FIRST_ITERATIONS, _COLD_ITERATIONS = 300, 200
_USABLE = Settings(eps_abs=1e-3, eps_rel=0.0)


@dataclass(frozen=True, eq=False)
class QPSolution:
    """What `solve_qp` found. `status` compares equal to its text, such as "solved"."""

    status: QPStatus
    x: Array
    y: Array  # positive at an upper bound, negative at a lower one
    cost: float
    primal_residual: float
    dual_residual: float
    iterations: int  # over all attempts
    solve_time: float  # seconds, for the whole call
    certificate: Array | None  # of infeasibility (one value a row) or unboundedness (a variable)
    method: str  # the last attempt that ran: "superadmm", "retry", "interior_point", "unscaled"


def solve_qp(
    P: Any,
    q: Any,
    A: Any = None,
    l: Any = None,
    u: Any = None,
    x0: Any = None,
    y0: Any = None,
    *,
    eps_abs: float | None = None,
    eps_rel: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: bool = True,
    alpha: float | None = None,
    sigma: float | None = None,
    tau: float | None = None,
    rho_0: float | None = None,
    bound: float | None = None,
) -> QPSolution:
    """Minimise ½ xᵀ P x + qᵀ x subject to l ≤ A x ≤ u, starting from `x0` and `y0` if given.

    The matrices may be dense or sparse, and P may be one triangle. The keywords are the controller
    file's solver settings. Malformed data raises ValueError; a problem with no solution is a
    status. The arguments are never changed.
    """
    settings = Settings.given(
        eps_abs=eps_abs,
        eps_rel=eps_rel,
        max_iter=max_iter,
        time_limit=time_limit,
        alpha=alpha,
        sigma=sigma,
        tau=tau,
        rho_0=rho_0,
        bound=bound,
    )
    budget = Budget(settings)
    program = read_program(P, q, A, l, u)
    m, n = program.A.shape
    x = np.zeros(n) if x0 is None or not warm_start else read_vector("x0", x0, n)
    y = np.zeros(m) if y0 is None or not warm_start else read_vector("y0", y0, m)
    with np.errstate(all="ignore"):  # whatever overflows fails the check of the residuals
        if not is_convex(program.P):
            return _report(program, Answer(QPStatus.NON_CONVEX, x, y), budget)
        answer = _solve(program, x, y, settings, budget)
        if answer.status is QPStatus.FAILED:
            answer = _seek_ray(program, settings, budget) or answer
        if answer.status is QPStatus.UNBOUNDED:
            answer = _confirm_unbounded(program, answer, settings, budget)
        if answer.status is QPStatus.FAILED and _is_usable(program, answer):
            answer = answer._replace(status=QPStatus.INACCURATE)
        return _report(program, answer, budget)


def _solve(program: Program, x: Array, y: Array, settings: Settings, budget: Budget) -> Answer:
    """Iterate on the equilibrated program, but judge every answer on the given one."""
    scaled = equilibrate(program)

    def judge(x: Array, y: Array) -> Answer:
        return program.judge(x * scaled.variable, y * scaled.multiplier, settings)._replace(
            x=x, y=y
        )

    package = Package(scaled.program)
    x, y = x / scaled.variable, y / scaled.multiplier
    tight = replace(
        settings, eps_abs=settings.eps_abs * scaled.shrink, eps_rel=settings.eps_rel * scaled.shrink
    )
    run = package.run(scaled.program, x, y, tight, budget, _FIRST_ITERATIONS, share=0.25)
    answer = retry(scaled.program, package, run, tight, budget, _COLD_ITERATIONS, judge)
    answer = answer._replace(x=answer.x * scaled.variable, y=answer.y * scaled.multiplier)
    if answer.status is not QPStatus.FAILED or budget.spent:
        return answer
    # What is left is mostly rounding error, in the caller's units or from oversized multipliers.
    budget.method = "unscaled"
    run = Package(program).run(
        program, answer.x, np.zeros_like(y), settings, budget, _FIRST_ITERATIONS
    )
    last = program.judge(run.x, run.y, settings)
    return last if last.excess < answer.excess else answer


def _is_usable(program: Program, answer: Answer) -> bool:
    scaled = equilibrate(program)
    x, y = answer.x / scaled.variable, answer.y / scaled.multiplier
    return scaled.program.judge(x, y, _USABLE).status is QPStatus.SOLVED


def _seek_ray(program: Program, settings: Settings, budget: Budget) -> Answer | None:
    """Project −q onto the directions that no row blocks and P does not bend."""
    if budget.spent:
        return None
    scaled = equilibrate(program)
    P, q, A = scaled.program.P, scaled.program.q, scaled.program.A
    rows = np.vstack([A, P]) if isinstance(P, np.ndarray) else sparse.vstack([A, P], format="csc")
    lower, upper = (
        np.append(np.where(np.isinf(side), side, 0.0), np.zeros(len(q)))
        for side in (program.lower, program.upper)
    )
    cone = Program(_identity_like(P), q, rows, lower, upper)
    exact = replace(settings, eps_abs=1e-14, eps_rel=0.0)
    direction = _solve(cone, np.zeros(len(q)), np.zeros(len(lower)), exact, budget).x
    ray = scaled.program.refute(direction, np.zeros_like(program.lower))
    return ray and ray._replace(x=ray.x * scaled.variable)


def _confirm_unbounded(program: Program, ray: Answer, settings: Settings, budget: Budget) -> Answer:
    """A descent ray proves the cost unbounded only if some point is feasible."""
    scaled = equilibrate(program)
    x, y = np.zeros_like(ray.x), np.zeros_like(ray.y)
    nearest = replace(scaled.program, P=_identity_like(program.P), q=x)
    point = _solve(nearest, x, y, settings, budget)
    if point.status is QPStatus.INFEASIBLE:
        return point._replace(y=point.y * scaled.multiplier)
    if point.status is QPStatus.SOLVED:
        return ray
    unknown = program.judge(point.x * scaled.variable, y, settings)
    return unknown._replace(status=QPStatus.FAILED)


def _identity_like(P: Matrix) -> Matrix:
    size = P.shape[0]
    return np.eye(size) if isinstance(P, np.ndarray) else sparse.identity(size, format="csc")


def _report(program: Program, answer: Answer, budget: Budget) -> QPSolution:
    status, x, y = answer.status, np.full_like(answer.x, np.nan), np.full_like(answer.y, np.nan)
    cost, certificate = np.nan, None
    if status is QPStatus.INFEASIBLE:
        y = certificate = answer.y / largest(answer.y)
        cost = np.inf
    elif status is QPStatus.UNBOUNDED:
        x = certificate = answer.x / largest(answer.x)
        cost = -np.inf
    elif status is not QPStatus.NON_CONVEX:
        x, y = answer.x, answer.y
        cost = float(x @ (program.P @ x / 2 + program.q))
    return QPSolution(
        status,
        x,
        y,
        cost,
        answer.primal,
        answer.dual,
        budget.iterations,
        budget.elapsed,
        certificate,
        budget.method,
    )
