"""`solve_qp`: any convex quadratic program, dense or sparse."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sparse

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.arguments import read_program, read_vector
from superadmm_mpc.qp.attempts import Attempts, needs
from superadmm_mpc.qp.conditioning import Equilibrated, equilibrate, is_convex, is_well_scaled
from superadmm_mpc.qp.package import Package
from superadmm_mpc.qp.program import Answer, Matrix, Program, QPStatus, better, largest
from superadmm_mpc.qp.settings import Budget, Method, Settings

_ITERATIONS, _COLD_ITERATIONS = 300, 200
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
    method: str  # the furthest that was needed of "superadmm", "refined", "retry", "interior_point"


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
    settings = Settings().but(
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
    if not isinstance(warm_start, bool | np.bool_):
        raise ValueError(f"warm_start is {warm_start!r}, but must be True or False")
    budget = Budget(settings)
    program = read_program(P, q, A, l, u)
    m, n = program.A.shape
    x = np.zeros(n) if x0 is None or not warm_start else read_vector("x0", x0, n)
    y = np.zeros(m) if y0 is None or not warm_start else read_vector("y0", y0, m)
    with np.errstate(all="ignore"):  # whatever overflows fails the check of the residuals
        if not is_convex(program.P):
            return _report(program, Answer(QPStatus.NON_CONVEX, x, y), budget)
        answer = _solve(program, x, y, settings, budget)
        if answer.status in (QPStatus.FAILED, QPStatus.UNBOUNDED):
            answer = _diagnose(equilibrate(program), answer, settings, budget)
        return _report(program, answer, budget)


def _solve(program: Program, x: Array, y: Array, settings: Settings, budget: Budget) -> Answer:
    """One attempt after another, each judged on the program as given."""

    @cache
    def as_given() -> Attempts:
        return Attempts(Package(program), program, program, settings, budget)

    def finish_as_given(best: Answer, y: Array) -> Answer:
        """In the units in which the tolerances apply. They may not suit a certificate's test."""
        if not needs(best, budget, Method.REFINED):
            return best
        last = as_given().run(best.x, y, _ITERATIONS)
        return better(best, last) if last.status in (QPStatus.SOLVED, QPStatus.FAILED) else best

    best = Answer(QPStatus.FAILED, x, y)
    if is_well_scaled(program):
        best = as_given().run(x, y, _ITERATIONS)
        if not needs(best, budget, Method.RETRY):
            return best
    scaled = equilibrate(program)
    package = Package(scaled.program)
    attempts = Attempts(package, scaled.program, scaled, settings, budget, scaled.shrink)
    best = better(best, attempts.run(x / scaled.variable, y / scaled.multiplier, _ITERATIONS))
    best = finish_as_given(best, best.y)
    best = attempts.safeguard(attempts.cold(best, _COLD_ITERATIONS))
    return finish_as_given(best, np.zeros_like(y))  # the safeguard's multipliers can be oversized


def _diagnose(scaled: Equilibrated, answer: Answer, settings: Settings, budget: Budget) -> Answer:
    """Decide between unbounded, infeasible, inaccurate and failed."""
    if answer.status is QPStatus.FAILED and not budget.spent:
        answer = _seek_ray(scaled, settings, budget) or answer
    if answer.status is QPStatus.UNBOUNDED:
        answer = _confirm_unbounded(scaled, answer, settings, budget)
    if answer.status is QPStatus.FAILED and _is_usable(scaled, answer):
        return answer._replace(status=QPStatus.INACCURATE)
    return answer


def _is_usable(scaled: Equilibrated, answer: Answer) -> bool:
    x, y = answer.x / scaled.variable, answer.y / scaled.multiplier
    return scaled.program.judge(x, y, _USABLE).status is QPStatus.SOLVED


def _seek_ray(scaled: Equilibrated, settings: Settings, budget: Budget) -> Answer | None:
    """Project −q onto the directions that no row blocks and P does not bend."""
    program = scaled.program
    P, q, A = program.P, program.q, program.A
    rows = np.vstack([A, P]) if isinstance(P, np.ndarray) else sparse.vstack([A, P], format="csc")
    lower, upper = (
        np.append(np.where(np.isinf(side), side, 0.0), np.zeros(len(q)))
        for side in (program.lower, program.upper)
    )
    cone = Program(_identity_like(P), q, rows, lower, upper)
    exact = settings.but(eps_abs=1e-14, eps_rel=0.0)
    direction = _solve(cone, np.zeros(len(q)), np.zeros(len(lower)), exact, budget).x
    return scaled.refute(direction, np.zeros_like(program.lower))


def _confirm_unbounded(
    scaled: Equilibrated, ray: Answer, settings: Settings, budget: Budget
) -> Answer:
    """A descent ray proves the cost unbounded only if some point is feasible."""
    x, y = np.zeros_like(ray.x), np.zeros_like(ray.y)
    nearest = replace(scaled.program, P=_identity_like(scaled.program.P), q=x)
    point = _solve(nearest, x, y, settings, budget)
    if point.status is QPStatus.INFEASIBLE:
        return scaled.unscale(point)
    if point.status is QPStatus.SOLVED:
        return ray
    return scaled.judge(point.x, y, settings)._replace(status=QPStatus.FAILED)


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
        budget.method.name.lower(),
    )
