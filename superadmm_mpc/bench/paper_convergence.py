"""The paper's figure of superlinear convergence: fixed weights against dynamic ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from superadmm_mpc.bench import output, plots
from superadmm_mpc.bench.qps_solvers import methods
from superadmm_mpc.qp.program import Program
from superadmm_mpc.qp.solve import QPSolution, solve_qp

VARIABLES, ROWS = 200, 300
# α → the points on its curve, at most: plain ADMM, the paper's figure, and the default.
ALPHAS = {1.0: 5, 10.0: 30, 500.0: 1}
MAX_ITER = 300


def history(qp: Program, alpha: float, tolerance: float) -> dict[str, Any]:
    """The residuals along one run. The package reports only its last, so each is a shorter run."""

    def stopped_at(iterations: int) -> QPSolution:
        limits: dict[str, Any] = {"eps_abs": tolerance, "eps_rel": 0, "max_iter": iterations}
        return solve_qp(qp.P, qp.q, qp.A, qp.lower, qp.upper, alpha=alpha, **limits)

    last = stopped_at(MAX_ITER)
    stops = np.unique(np.linspace(last.iterations, 1, ALPHAS[alpha]).round().astype(int)).tolist()
    solutions = [*map(stopped_at, stops[:-1]), last]
    return {
        "alpha": alpha,
        "solved": last.status == "solved",
        "method": last.method,
        "iterations": last.iterations,
        "stops": stops,
        "primal_residual": [solution.primal_residual for solution in solutions],
        "dual_residual": [solution.dual_residual for solution in solutions],
    }


def summary(histories: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    return [
        {
            "alpha": alpha,
            "solved": sum(run["solved"] for run in runs),
            "of": len(runs),
            "mean iterations": float(np.mean([run["iterations"] for run in runs])),
            "most iterations": max(run["iterations"] for run in runs),
            "finished by": methods(runs),
        }
        for (alpha,), runs in output.grouped(histories, "alpha").items()
    ]


def plot(histories: Sequence[dict[str, Any]], path: Path) -> None:
    figure, all_axes = plots.new_figure(2)
    by_alpha = output.grouped(histories, "alpha")
    for axes, residual in zip(all_axes, ("primal", "dual"), strict=True):
        for alpha, weights, colour in ((1, "fixed", "tab:blue"), (10, "dynamic", "tab:red")):
            runs = by_alpha[alpha,]
            for run in runs:
                progress = np.array(run["stops"]) / run["iterations"]
                (line,) = axes.semilogy(progress, run[f"{residual}_residual"], c=colour, alpha=0.4)
            mean = np.mean([run["iterations"] for run in runs])
            line.set_label(f"{weights} weights, α = {alpha}: {mean:.0f} iterations on average")
        axes.set(xlabel="iteration / last iteration", ylabel=f"{residual} residual")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small", loc="lower left")
    plots.save(figure, path)
