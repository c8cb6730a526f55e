"""`bench qps`: a folder of QP files, with each solve in a process of its own."""

import argparse
import multiprocessing
import signal
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from superadmm_mpc.bench import measure, output, plots
from superadmm_mpc.bench.output import Row
from superadmm_mpc.bench.qps_files import SUFFIXES, published_cost, read_problem
from superadmm_mpc.bench.qps_solvers import (
    METHODS_NOTE,
    SOLVERS,
    add_solver_argument,
    attempt,
    methods,
    positive,
    warm_up,
)
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.qp.program import Program

_TOLERANCES = {".mat": [1e-3, 1e-9], ".npz": [1e-6]}
_QUICK, _FULL = (1000, 3.0), (np.inf, 120.0)  # variables and seconds
_GRACE = 2.0  # seconds past the limit before a process is killed
_DETAILS = ["problem", "variables", "rows", "solver", "tolerance", "status", "seconds"]
_DETAILS += ["primal_residual", "dual_residual"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        type=Path,
        metavar="FOLDER",
        help="searched at any depth for .mat (P q r A l u) and .npz (P q G h A b lb ub) files",
    )
    parser.add_argument(
        "--tolerances",
        nargs="+",
        type=positive,
        metavar="EPS",
        help="for both residuals (default: 1e-3 and 1e-9 for .mat files, 1e-6 for .npz)",
    )
    parser.add_argument(
        "--time-limit", type=positive, metavar="SECONDS", help="for each solve (default: 3)"
    )
    parser.add_argument(
        "--max-variables", type=measure.count, metavar="N", help="skip larger ones (default: 1000)"
    )
    parser.add_argument(
        "--full", action="store_true", help="as in the paper: every size, 120 s each (hours)"
    )
    add_solver_argument(parser, ["solve_qp"])
    output.add_output_argument(parser)


def run(args: argparse.Namespace) -> int:
    if not args.folder.is_dir():
        raise ConfigError(f"{args.folder} is not a folder")
    paths = sorted(path for path in args.folder.rglob("*") if path.suffix.lower() in SUFFIXES)
    if not paths:
        raise ConfigError(f"{args.folder} holds no .mat or .npz file")
    measure.require(*(SOLVERS[name][0] for name in args.solvers))
    variables, seconds = _FULL if args.full else _QUICK
    variables, seconds = args.max_variables or variables, args.time_limit or seconds

    rows: list[Row] = []
    skipped, unreadable = [], {}
    for path in output.progress(paths, "problems"):
        try:
            program, constant = read_problem(path)
        except ValueError as error:
            unreadable[str(path)] = str(error)
            continue
        if len(program.q) > variables:
            skipped.append(path.stem)
        else:
            rows.extend(_rows(path, program, constant, seconds, args))

    if unsolved := [[row.get(key) for key in _DETAILS] for row in rows if not row["solved"]]:
        print("Not solved:\n\n" + output.table(_DETAILS, unsolved), end="\n\n")
    summary = list(_summary(rows))
    if summary:
        print(output.table(list(summary[0]), (list(line.values()) for line in summary)))
    print(f"\nSolved: both residuals, recomputed, within the tolerance in {seconds:g} s.")
    print("Cost error: the largest among those, relative to an optimal_costs.json in the folder.")
    print(METHODS_NOTE)
    if skipped:
        print(f"Skipped {len(skipped)} with more than {variables} variables (--max-variables).")
    for name, reason in unreadable.items():
        print(f"Could not read {name}: {reason}")
    results = {"summary": summary, "results": rows, "skipped": skipped, "unreadable": unreadable}
    output.write_json(args.output / "qps.json", {"time_limit": seconds, **results})
    if rows:
        _plot(rows, seconds, args.output / "qps.png")
    return 1 if unreadable or not rows else 0


def _rows(
    path: Path, program: Program, constant: float, seconds: float, args: argparse.Namespace
) -> Iterator[Row]:
    published = published_cost(path)
    for tolerance in dict.fromkeys(args.tolerances or _TOLERANCES[path.suffix.lower()]):
        for solver in dict.fromkeys(args.solvers):
            row = isolated(solver, program, tolerance, seconds)
            row["cost"] = row.get("cost", np.nan) + constant
            if published is not None:
                row["cost_error"] = abs(row["cost"] - published) / max(1.0, abs(published))
            yield {
                "set": path.absolute().parent.name,
                "problem": path.stem,
                "variables": len(program.q),
                "rows": len(program.lower),
                "solver": solver,
                "tolerance": tolerance,
                **row,
            }


def isolated(solver: str, program: Program, tolerance: float, seconds: float) -> Row:
    """`attempt` in a new process, so that a crash or an overrun costs only this solve."""
    context: Any = multiprocessing.get_context("spawn")
    if "forkserver" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([__name__])
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(theirs, solver, program, tolerance, seconds))
    process.start()
    theirs.close()
    try:
        ours.recv()  # the imports are done: the clock starts
        finished = ours.poll(seconds + _GRACE)
        return dict(ours.recv()) if finished else {"solved": False, "status": "killed"}
    except EOFError:
        return {"solved": False, "status": "crashed"}
    finally:
        process.kill()
        process.join()
        ours.close()


def _work(
    pipe: Connection, solver: str, program: Program, tolerance: float, seconds: float
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    measure.require(SOLVERS[solver][0])
    with measure.one_thread():
        warm_up(solver)
        pipe.send(None)
        try:
            pipe.send(attempt(solver, program, tolerance, seconds))
        except Exception as error:  # a solver that refuses one problem has failed on that one
            pipe.send({"solved": False, "status": f"{type(error).__name__}: {error}"})


def _summary(rows: Sequence[Row]) -> Iterator[Row]:
    keys = ("set", "tolerance", "solver")
    for values, group in output.grouped(rows, *keys).items():
        solved = [row for row in group if row["solved"]]
        times = measure.summarise([row["seconds"] for row in solved])
        errors = measure.summarise([row["cost_error"] for row in solved if "cost_error" in row])
        yield dict(zip(keys, values, strict=True)) | {
            "solved": len(solved),
            "of": len(group),
            "median s": times["p50"],
            "longest s": times["max"],
            "cost error": errors["max"],
            "finished by": methods(group),
        }


def _plot(rows: Sequence[Row], seconds: float, path: Path) -> None:
    """How many problems each solver had solved, against the time allowed for one."""
    groups = output.grouped(rows, "set", "tolerance")
    figure, all_axes = plots.new_figure(len(groups))
    for axes, ((name, tolerance), group) in zip(all_axes, groups.items(), strict=True):
        for (solver,), results in output.grouped(group, "solver").items():
            times = sorted(row["seconds"] for row in results if row["solved"])
            counts = [*range(1, len(times) + 1), len(times)]
            axes.step([*times, seconds], counts, where="post", label=solver, c=plots.colour(solver))
        axes.set_title(f"{name}, tolerance {tolerance:g}", parse_math=False)
        axes.set(xlabel="seconds", ylabel=f"solved, of {len(results)}", xscale="log")
        axes.set_ylim(0, 1.03 * len(results))
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small", loc="lower right")
    plots.save(figure, path)
