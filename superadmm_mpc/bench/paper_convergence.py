"""The paper's figure of superlinear convergence: fixed weights against dynamic ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from superadmm_mpc.bench import plots
from superadmm_mpc.qp.program import Program
from superadmm_mpc.qp.solve import QPSolution, solve_qp

VARIABLES, ROWS = 200, 300
ALPHAS = (1.0, 10.0, 500.0)  # plain ADMM, the figure's value, the default
_MAX_ITER = 300
_POINTS = 30  # on one curve, at most


def history(qp: Program, alpha: float, tolerance: float) -> dict[str, Any]:
    """The residuals along one run. The package reports only its last, so each is a shorter run."""

    def stopped_at(iterations: int) -> QPSolution:
        limits: dict[str, Any] = {"eps_abs": tolerance, "eps_rel": 0, "max_iter": iterations}
        return solve_qp(qp.P, qp.q, qp.A, qp.lower, qp.upper, alpha=alpha, **limits)

    last = stopped_at(_MAX_ITER)
    points = _POINTS if last.iterations < _MAX_ITER else _POINTS // 5
    stops = np.unique(np.linspace(1, last.iterations, points).round().astype(int)).tolist()
    solutions = [*map(stopped_at, stops[:-1]), last]
    return {
        "alpha": alpha,
        "solved": last.status == "solved",
        "iterations": last.iterations,
        "stops": stops,
        "primal_residual": [solution.primal_residual for solution in solutions],
        "dual_residual": [solution.dual_residual for solution in solutions],
    }


def summary(histories: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    by_alpha = {alpha: [run for run in histories if run["alpha"] == alpha] for alpha in ALPHAS}
    return [
        {
            "alpha": alpha,
            "solved": sum(run["solved"] for run in runs),
            "of": len(runs),
            "mean iterations": float(np.mean([run["iterations"] for run in runs])),
            "most iterations": max(run["iterations"] for run in runs),
        }
        for alpha, runs in by_alpha.items()
    ]


def plot(histories: Sequence[dict[str, Any]], path: Path) -> None:
    figure, all_axes = plots.new_figure(2)
    for axes, residual in zip(all_axes, ("primal", "dual"), strict=True):
        for alpha, colour in zip(ALPHAS[:2], ("tab:blue", "tab:red"), strict=True):
            for run in (run for run in histories if run["alpha"] == alpha):
                progress = np.array(run["stops"]) / run["iterations"]
                (line,) = axes.semilogy(progress, run[f"{residual}_residual"], c=colour, alpha=0.4)
            line.set_label("fixed weights, α = 1" if alpha == 1 else f"dynamic, α = {alpha:g}")
        axes.set(xlabel="iteration / last iteration", ylabel=f"{residual} residual")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small", loc="lower left")
    plots.save(figure, path)
