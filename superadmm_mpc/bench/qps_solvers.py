"""General QP solvers behind one call, judged by residuals that none of them computed."""

import argparse
from collections import Counter
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench.output import Row
from superadmm_mpc.qp.package import Package
from superadmm_mpc.qp.program import Program, largest
from superadmm_mpc.qp.settings import Budget, Settings
from superadmm_mpc.qp.solve import solve_qp

METHODS_NOTE = (
    "Finished by: superadmm, refined and retry are runs of the package; "
    "interior_point is our own safeguard."
)
_UNLIMITED = 10**9  # iterations: as in the paper, only time stops a solver


class Reply(NamedTuple):
    x: Array | None
    y: Array | None
    iterations: int
    status: str  # in the solver's own words
    method: str | None = None


def _ours(qp: Program, tolerance: float, seconds: float) -> Reply:
    solution = solve_qp(
        qp.P, qp.q, qp.A, qp.lower, qp.upper, eps_abs=tolerance, eps_rel=0, time_limit=seconds
    )
    return Reply(solution.x, solution.y, solution.iterations, str(solution.status), solution.method)


def _package_alone(qp: Program, tolerance: float, seconds: float) -> Reply:
    settings = Settings(eps_abs=tolerance, eps_rel=0, max_iter=_UNLIMITED, time_limit=seconds)
    budget, start = Budget(settings), (np.zeros(len(qp.q)), np.zeros(len(qp.lower)))
    run = Package(qp).run(qp, *start, settings, budget, _UNLIMITED)
    return Reply(run.x, run.y, budget.iterations, "diverged" if run.diverged else "stopped")


def _osqp(qp: Program, tolerance: float, seconds: float) -> Reply:
    import osqp

    solver = osqp.OSQP()
    limits = {"eps_abs": tolerance, "eps_rel": 0, "max_iter": _UNLIMITED, "time_limit": seconds}
    solver.setup(
        sparse.triu(qp.P, format="csc"), qp.q, qp.A, qp.lower, qp.upper, verbose=False, **limits
    )
    result = solver.solve(raise_error=False)
    return Reply(result.x, result.y, result.info.iter, result.info.status)


def _qpalm(qp: Program, tolerance: float, seconds: float) -> Reply:
    import qpalm

    data = qpalm.Data(len(qp.q), len(qp.lower))
    data.Q, data.q, data.A, data.bmin, data.bmax = qp.P, qp.q, qp.A, qp.lower, qp.upper
    settings = qpalm.Settings()
    settings.eps_abs, settings.eps_rel, settings.verbose = tolerance, 0, 0
    settings.max_iter, settings.time_limit = _UNLIMITED, seconds
    solver = qpalm.Solver(data, settings)
    solver.solve()
    x, y = np.array(solver.solution.x), np.array(solver.solution.y)
    return Reply(x, y, solver.info.iter, solver.info.status)


def _piqp(qp: Program, tolerance: float, seconds: float) -> Reply:
    """PIQP has no time limit; its iterations are few."""
    import piqp

    equal = qp.lower == qp.upper
    bounded = ~equal & (np.isfinite(qp.lower) | np.isfinite(qp.upper))
    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel = tolerance, 0
    solver.settings.eps_duality_gap_abs = tolerance
    equalities = qp.A[equal], qp.upper[equal]
    solver.setup(qp.P, qp.q, *equalities, qp.A[bounded], qp.lower[bounded], qp.upper[bounded])
    status, result, y = solver.solve(), solver.result, np.zeros(len(equal))
    y[equal], y[bounded] = result.y, result.z_u - result.z_l
    return Reply(np.array(result.x), y, result.info.iter, status.name.removeprefix("PIQP_").lower())


# name → (the module that it needs, the call)
SOLVERS: dict[str, tuple[str, Callable[[Program, float, float], Reply]]] = {
    "solve_qp": ("superADMM", _ours),
    "superadmm": ("superADMM", _package_alone),
    "osqp": ("osqp", _osqp),
    "qpalm": ("qpalm", _qpalm),
    "piqp": ("piqp", _piqp),
}


def attempt(solver: str, qp: Program, tolerance: float, seconds: float) -> Row:
    """One cold solve, set-up included. It counts if both residuals pass within the time."""
    started = perf_counter()
    reply = SOLVERS[solver][1](qp, tolerance, seconds)
    elapsed = perf_counter() - started
    x, y = np.asarray(reply.x, dtype=float), np.asarray(reply.y, dtype=float)
    primal = dual = cost = np.nan
    if x.shape == qp.q.shape and np.isfinite(x).all():
        values, slope = qp.A @ x, qp.P @ x
        primal = largest(values - np.clip(values, qp.lower, qp.upper))
        dual = largest(slope + qp.q + qp.A.T @ y)
        cost = float(x @ (slope / 2 + qp.q))
    return {
        "solved": primal <= tolerance and dual <= tolerance and elapsed <= seconds,
        "status": reply.status,
        "method": reply.method,
        "seconds": elapsed,
        "iterations": reply.iterations,
        "primal_residual": primal,
        "dual_residual": dual,
        "cost": cost,
    }


def warm_up(solver: str) -> None:
    """A first call is slow, and is not what is measured."""
    eye, ones = sparse.identity(50, format="csc"), np.ones(50)
    attempt(solver, Program(eye, ones, eye, 0 * ones, ones), 1e-6, 1.0)


def methods(rows: Sequence[Row]) -> str | None:
    """How far `solve_qp` had to go on those that it solved; None for any other solver."""
    counts = Counter(row["method"] for row in rows if row["solved"] and row["method"])
    return ", ".join(f"{name} {count}" for name, count in counts.most_common()) or None


def add_solver_argument(parser: argparse.ArgumentParser, default: list[str]) -> None:
    parser.add_argument(
        "--solvers",
        nargs="+",
        choices=SOLVERS,
        default=default,
        metavar="NAME",
        help=f"any of {', '.join(SOLVERS)}; superadmm is the package with no scaling or retries "
        f"(default: {' '.join(default)})",
    )


def positive(text: str) -> float:
    """An argparse type: a finite number above zero."""
    try:
        if 0 < float(text) < np.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number above zero, not {text!r}")
