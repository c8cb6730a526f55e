"""`bench mpc`: our formulations and the peers, on the same recorded closed loops in one run."""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from superadmm_mpc.bench import measure, output
from superadmm_mpc.bench.output import Row
from superadmm_mpc.bench.peers import PEERS
from superadmm_mpc.bench.periods import period_times, print_periods
from superadmm_mpc.bench.plots import Panel, plot_lines
from superadmm_mpc.bench.replay import (
    FORMULATIONS,
    add_common_arguments,
    instruction_set,
    instruction_sets,
    replay,
)
from superadmm_mpc.bench.workloads import GROUPS, Subject, find_subjects, record

_PERIODS = "periods"  # a group with no peers, since they have only the solve
_COLUMNS = {
    "workload": "workload",
    "solver": "solver",
    "mean_us": "mean µs",
    "p99_us": "p99 µs",
    "worst_us": "worst µs",
    "solver_mean_us": "solver: mean",
    "solver_worst_us": "worst",
    "mean_iterations": "iterations",
    "most_iterations": "at most",
    "failures": "failures",
    "error": "error",
}
_RATIO_COLUMNS = {
    "group": "workloads",
    "ours": "ours",
    "peer": "peer",
    "mean": "mean step",
    "least_mean": "at least",
    "p99": "p99",
    "worst": "worst step",
    "least_worst": "at least",
    "solver_mean": "solver: mean",
    "solver_worst": "worst",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    solvers = [*FORMULATIONS, *PEERS]
    parser.add_argument(
        "workloads",
        nargs="*",
        default=[*GROUPS, _PERIODS],
        metavar="WORKLOAD",
        help=f"a group ({', '.join(GROUPS)}, {_PERIODS}; the default is all of them), "
        f"a published plant ({', '.join(GROUPS['plants'])}), "
        f"a saturated loop ({', '.join(GROUPS['saturated'])}), "
        "paper-NXxN or masses-NXxN for any size, an example, "
        "or your own controller file, which runs without its estimator, delay and angles",
    )
    parser.add_argument(
        "--solvers",
        nargs="+",
        choices=solvers,
        default=solvers,
        metavar="NAME",
        help=f"any of {', '.join(solvers)} (default: all)",
    )
    parser.add_argument(
        "--instruction-sets",
        nargs="+",
        choices=instruction_sets(),
        help="run riccati once on each of these (default: the best that the processor has)",
    )
    parser.add_argument(
        "--steps",
        type=measure.count,
        help="length of each recorded loop (default: 200; 100 for a family's member, and 40 for "
        "a saturated loop)",
    )
    parser.add_argument(
        "--replays",
        type=measure.count,
        default=3,
        help="a step's time is its best of this many (default: %(default)s)",
    )
    add_common_arguments(parser)


def run(args: argparse.Namespace) -> int:
    subjects = find_subjects((name for name in args.workloads if name != _PERIODS), args.seed)
    results = {"seed": args.seed, "replays": args.replays}
    if subjects:
        results |= _compare(subjects, args)
    if _PERIODS in args.workloads:
        results["periods"] = period_times(args.seed, args.steps or 200, args.replays)
        print_periods(results["periods"])
    output.write_json(args.output / "mpc.json", results)
    return 0


def _compare(subjects: Sequence[Subject], args: argparse.Namespace) -> Row:
    measure.require("daqp", *(PEERS[name].module for name in args.solvers if name in PEERS))
    rows = [
        row for subject in output.progress(subjects, "workloads") for row in _rows(subject, args)
    ]
    print(output.table(list(_COLUMNS.values()), ([row[key] for key in _COLUMNS] for row in rows)))
    print("\nThe first times are of the whole Python call, and the solver's are by its own clock.")
    print("The error is the largest among solved steps, as a share of the largest exact input.")
    methods = list(method_counts(rows))
    if methods:
        print("\nThe method that finished each step:\n")
        shares = ([each["group"], each["ours"], output.shares(each["steps"])] for each in methods)
        print(output.table(["workloads", "ours", "methods"], shares))
    ratios = list(time_ratios(rows))
    if ratios:
        print("\nThe peer's time over ours, as geometric means. Above 1, we are faster.")
        print('"At least" is the lowest ratio on any one workload.\n')
        cells = ([ratio[key] for key in _RATIO_COLUMNS] for ratio in ratios)
        print(output.table(list(_RATIO_COLUMNS.values()), cells), end="\n\n")
    args.output.mkdir(parents=True, exist_ok=True)
    _plot(rows, "states", "horizon", args.output / "mpc_states.png")
    _plot(rows, "horizon", "states", args.output / "mpc_horizon.png")
    return {"results": rows, "ratios": ratios, "methods": methods}


def time_ratios(rows: Sequence[Row]) -> Iterator[Row]:
    """For each group: the kernel against every peer, and the other two against their package."""
    for (group,), members in output.grouped(rows, "group").items():
        times = {solver: runs for (solver,), runs in output.grouped(members, "solver").items()}
        for ours in (solver for solver in times if solver not in PEERS):
            rivals = PEERS if ours.startswith("riccati") else ["superadmm"]
            for peer in (name for name in rivals if name in times):
                pairs = list(zip(times[peer], times[ours], strict=True))
                row: Row = {"group": group, "ours": ours, "peer": peer}
                for figure in ("mean", "p99", "worst", "solver_mean", "solver_worst"):
                    each = [theirs[f"{figure}_us"] / own[f"{figure}_us"] for theirs, own in pairs]
                    row[figure], row[f"least_{figure}"] = measure.geometric_mean(each), min(each)
                yield row


def method_counts(rows: Sequence[Row]) -> Iterator[Row]:
    """For each group and formulation: how many steps each method finished."""
    for (group, solver), runs in output.grouped(rows, "group", "solver").items():
        if steps := sum((Counter(run["methods"]) for run in runs), Counter[str]()):
            yield {"group": group, "ours": solver, "steps": steps}


def _rows(subject: Subject, args: argparse.Namespace) -> Iterator[Row]:
    with measure.one_thread():
        workload = record(subject, args.seed, args.steps)
    entrants = [
        (name, variant)
        for name in dict.fromkeys(args.solvers)
        for variant in dict.fromkeys((name == "riccati" and args.instruction_sets) or [None])
    ]
    solvers = []
    for name, variant in entrants:
        with instruction_set(variant):
            solver = PEERS[name](workload.problem) if name in PEERS else subject.controller(name)
        solvers.append(solver)
    replays = replay(solvers, workload, args.replays)
    for (name, variant), steps in zip(entrants, replays, strict=True):
        yield {
            "workload": subject.name,
            "group": subject.group,
            "family": subject.family,
            "states": workload.states.shape[1],
            "inputs": workload.inputs.shape[1],
            "horizon": subject.spec.horizon,
            "solver": f"{name} {variant}" if variant else name,
            **steps.summary(),
            "step_us": steps.microseconds,
            "step_iterations": steps.iterations.astype(int),
        }


def _plot(rows: Sequence[Row], varied: str, fixed: str, path: Path) -> None:
    """For each family, the mean and worst step over the longest series that differs in one size."""
    symbol = {"states": "nx", "horizon": "N"}
    panels = []
    for (family,), members in output.grouped(rows, "family").items():
        if not family:
            continue
        series = max(output.grouped(members, fixed).values(), key=len)
        series.sort(key=lambda row: row[varied])
        sizes = [size for (size,) in output.grouped(series, varied)]
        if len(sizes) < 2:
            continue
        for figure in ("mean", "worst"):
            lines = {
                solver: [row[f"{figure}_us"] for row in runs]
                for (solver,), runs in output.grouped(series, "solver").items()
            }
            title = f"{family}, {symbol[fixed]} = {series[0][fixed]}"
            panels.append(Panel(title, symbol[varied], f"{figure} step (µs)", sizes, lines))
    if panels:
        plot_lines(path, panels)
