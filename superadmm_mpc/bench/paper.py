"""`bench paper`: the SuperADMM paper's experiments, through `solve_qp` and beside its peers."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from superadmm_mpc.bench import measure, output, paper_convergence, paper_problems, plots
from superadmm_mpc.bench.output import Row
from superadmm_mpc.bench.qps_solvers import (
    METHODS_NOTE,
    SOLVERS,
    add_solver_argument,
    attempt,
    methods,
    positive,
    warm_up,
)
from superadmm_mpc.bench.replay import add_common_arguments
from superadmm_mpc.qp.program import Program

TOLERANCE = 1e-8


class Family(NamedTuple):
    title: str
    axis: str
    draw: Callable[[int, np.random.Generator], Program]
    sizes: tuple[int, ...]
    larger: tuple[int, ...]  # added by --full


FAMILIES = {
    "mpc-states": Family(
        "MPC, N = 10", "nx", lambda nx, rng: paper_problems.mpc(nx, 10, rng),
        (4, 10, 20, 40, 100), (200, 400),
    ),
    "mpc-horizon": Family(
        "MPC, nx = 10", "N", lambda horizon, rng: paper_problems.mpc(10, horizon, rng),
        (10, 30, 100, 300), (1000, 3000),
    ),
    "lasso": Family("Lasso", "features", paper_problems.lasso, (5, 10, 20, 50), (100, 200, 400)),
    "huber": Family("Huber", "features", paper_problems.huber, (5, 10, 20, 50), (100, 200, 400)),
}  # fmt: skip
EXPERIMENTS = [*FAMILIES, "convergence"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--experiments",
        nargs="+",
        choices=EXPERIMENTS,
        default=EXPERIMENTS,
        metavar="NAME",
        help=f"any of {', '.join(EXPERIMENTS)} (default: all)",
    )
    parser.add_argument(
        "--full",
        action="store_true",
        help="add the large sizes, up to the paper's nx = 400, with 120 s each (hours)",
    )
    parser.add_argument(
        "--sizes", nargs="+", type=measure.count, metavar="N", help="replace the families' sizes"
    )
    parser.add_argument(
        "--repeats",
        type=measure.count,
        help="random problems of each size (default, as in the paper: 5, and 30 for convergence)",
    )
    parser.add_argument(
        "--time-limit", type=positive, metavar="SECONDS", help="for each solve (default: 5)"
    )
    add_solver_argument(parser, ["solve_qp", "osqp", "qpalm", "piqp"])
    add_common_arguments(parser)


def run(args: argparse.Namespace) -> int:
    names = [name for name in FAMILIES if name in args.experiments]
    solvers = list(dict.fromkeys(args.solvers))
    measure.require(*(SOLVERS[solver][0] for solver in solvers if names))
    seconds = args.time_limit or (120.0 if args.full else 5.0)
    results: Row = {"seed": args.seed, "tolerance": TOLERANCE, "time_limit": seconds}
    if names:
        results["results"] = rows = list(_time(names, solvers, seconds, args))
        _print_times(rows, solvers, seconds)
        _plot_times(rows, args.output / "paper_times.png")
    if "convergence" in args.experiments:
        histories = list(_converge(args.repeats or 30, args.seed))
        summary = paper_convergence.summary(histories)
        results["convergence"] = {"summary": summary, "runs": histories}
        print("\n" + output.table(list(summary[0]), (list(line.values()) for line in summary)))
        print(
            "\nThe paper reports 22 iterations on average and 29 at most, with α = 10 in its "
            f"figure, and no run at α = 1 solved within {paper_convergence.MAX_ITER}."
        )
        paper_convergence.plot(histories, args.output / "paper_convergence.png")
    print(METHODS_NOTE)
    output.write_json(args.output / "paper.json", results)
    return 0


def _time(
    names: Sequence[str], solvers: Sequence[str], seconds: float, args: argparse.Namespace
) -> Iterator[Row]:
    cases = [
        (name, size, repeat)
        for name, family in FAMILIES.items()
        if name in names
        for size in sorted(set(args.sizes or family.sizes + (family.larger if args.full else ())))
        for repeat in range(args.repeats or 5)
    ]
    for solver in solvers:
        warm_up(solver)
    for name, size, repeat in output.progress(cases, "problems"):
        with measure.one_thread():
            qp = FAMILIES[name].draw(size, np.random.default_rng([args.seed, size, repeat]))
            attempts = {solver: attempt(solver, qp, TOLERANCE, seconds) for solver in solvers}
        case = {"family": name, "size": size, "variables": len(qp.q), "repeat": repeat}
        yield from (case | {"solver": solver} | result for solver, result in attempts.items())


def _converge(problems: int, seed: int) -> Iterator[Row]:
    sizes = paper_convergence.VARIABLES, paper_convergence.ROWS
    for index in output.progress(range(problems), "convergence"):
        with measure.one_thread():
            qp = paper_problems.random_qp(*sizes, np.random.default_rng([seed, index]))
            runs = [paper_convergence.history(qp, a, TOLERANCE) for a in paper_convergence.ALPHAS]
        yield from runs


def _print_times(rows: Sequence[Row], solvers: Sequence[str], seconds: float) -> None:
    def cell(runs: list[Row]) -> str:
        mean = np.mean([1e3 * run["seconds"] for run in runs])
        failures = sum(not run["solved"] for run in runs)
        return f"{mean:.{0 if mean >= 100 else 1}f}" + (f" ({failures} failed)" if failures else "")

    case = ("family", "size", "variables")
    lines = (
        [*values, *map(cell, output.grouped(runs, "solver").values()), methods(runs)]
        for values, runs in output.grouped(rows, *case).items()
    )
    print(output.table([*case, *solvers, "finished by"], lines))
    print(
        "\nMean milliseconds for a cold solve, set-up included. Failed: a recomputed residual "
        f"above {TOLERANCE:g}, or over {seconds:g} s."
    )


def _plot_times(rows: Sequence[Row], path: Path) -> None:
    """The mean as a line, the range as a band, and each failure as a cross."""
    families = output.grouped(rows, "family")
    figure, all_axes = plots.new_figure(len(families))
    for axes, ((name,), family) in zip(all_axes, families.items(), strict=True):
        for (solver,), runs in output.grouped(family, "solver").items():
            colour, by_size = plots.colour(solver), output.grouped(runs, "size")
            sizes = [size for (size,) in by_size]
            times = np.array([[run["seconds"] for run in same] for same in by_size.values()])
            axes.loglog(sizes, times.mean(axis=1), ".-", color=colour, label=solver)
            axes.fill_between(sizes, times.min(axis=1), times.max(axis=1), color=colour, alpha=0.15)
            for run in (run for run in runs if not run["solved"]):
                axes.plot(run["size"], run["seconds"], "x", color=colour)
        axes.set(title=FAMILIES[name].title, xlabel=FAMILIES[name].axis, ylabel="seconds")
        plots.mark_sizes(axes, sizes)
        axes.legend(fontsize="small")
    plots.save(figure, path)
