"""`bench scaling`: the kernel on long horizons, on large plants and on each instruction set."""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter
from timeit import repeat
from typing import Any

import numpy as np

from superadmm_mpc.bench import measure, output
from superadmm_mpc.bench.new_dynamics import update_times
from superadmm_mpc.bench.output import Row
from superadmm_mpc.bench.peers import Piqp
from superadmm_mpc.bench.replay import (
    add_common_arguments,
    instruction_set,
    instruction_sets,
    replay,
)
from superadmm_mpc.bench.workloads import Subject, find_subjects, record
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.loading import revise
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.solvers.protocol import SolverOptions

_REPLAYS = 3
_LARGE_HORIZON = 10
_START_SHARES = (1.0, 0.8, 0.6, 0.4, 0.2)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=_PARTS,
        default=list(_PARTS),
        metavar="PART",
        help=f"any of {', '.join(_PARTS)} (default: all)",
    )
    parser.add_argument(
        "--horizons",
        nargs="+",
        type=measure.count,
        default=[100, 300, 1000],
        metavar="N",
        help="for the parts horizon and time-limit (default: %(default)s)",
    )
    parser.add_argument(
        "--states",
        nargs="+",
        type=measure.count,
        default=[12, 40, 100, 400],
        metavar="NX",
        help="for the parts cold and factorisation (default: %(default)s)",
    )
    parser.add_argument(
        "--workloads",
        nargs="+",
        default=["plants", "families"],
        metavar="WORKLOAD",
        help="for instruction-sets and update, as in `bench mpc` (default: %(default)s)",
    )
    add_common_arguments(parser)


def run(args: argparse.Namespace) -> int:
    measure.require("daqp", "piqp")
    results = {}
    for name in output.progress(dict.fromkeys(args.parts), "parts"):
        with measure.one_thread():
            results[name] = list(_PARTS[name](args))
    for name, rows in results.items():
        print(f"{name}: {' '.join((_PARTS[name].__doc__ or '').split())}\n")
        header = [key.replace("_", " ") for key in rows[0]]
        print(output.table(header, (list(row.values()) for row in rows)), end="\n\n")
    output.write_json(args.output / "scaling.json", {"seed": args.seed, "results": results})
    return 0


def _horizon(args: argparse.Namespace) -> Iterator[Row]:
    """The same recorded states at each horizon. A growth is over the shortest horizon."""
    horizons = sorted(set(args.horizons))
    for plant in ("masses-12", "paper-10"):
        subjects = find_subjects([f"{plant}x{horizon}" for horizon in horizons], args.seed)
        workload = record(subjects[0], args.seed)
        shortest = None
        controllers = [subject.controller("riccati") for subject in subjects]
        for subject, steps in zip(subjects, replay(controllers, workload, _REPLAYS), strict=True):
            iteration = steps.microseconds.sum() / np.maximum(steps.iterations, 1).sum()
            memory = _kernel(subject).memory
            shortest = shortest or (iteration, memory)
            yield {
                "workload": subject.name,
                "failures": int((~steps.solved).sum()),
                "mean_step_us": steps.microseconds.mean(),
                "iteration_us": iteration,
                "time_growth": iteration / shortest[0],
                "memory_kB": memory / 1e3,
                "memory_growth": memory / shortest[1],
            }


def _cold(args: argparse.Namespace) -> Iterator[Row]:
    """The paper's random MPC, solved with no warm start. Set-up is timed apart from the solve.
    Where the paper's start is infeasible, the share of it that is used falls until it is not.
    """
    for subject in _large_plants(args):
        began = perf_counter()
        controller = subject.controller("riccati")
        built = perf_counter()
        solvers: dict[str, Controller | Piqp] = {"riccati": controller}
        solvers["piqp"] = Piqp(controller.problem)
        set_up = {"riccati": built - began, "piqp": perf_counter() - built}
        x, previous = Plant(subject.spec).state, subject.spec.safety.initial_input
        for share in _START_SHARES:
            ours: Any = None
            for name, solver in solvers.items():
                seconds: list[float] = []
                while len(seconds) < _REPLAYS and sum(seconds) < 2:
                    solver.reset()
                    began = perf_counter()
                    result = solver.step(share * x, u_prev=previous)
                    seconds.append(perf_counter() - began)
                ours = ours or result
                difference = np.abs(result.u - ours.u).max() / np.abs(ours.u).max()
                comparable = result is not ours and result.status == "solved"
                yield {
                    "workload": subject.name,
                    "start": share,
                    "solver": name,
                    "status": str(result.status),
                    "iterations": result.iterations,
                    "solve_ms": 1e3 * min(seconds),
                    "set_up_ms": 1e3 * set_up[name],
                    "input_difference": difference if comparable else None,
                }
            if ours.status == "solved":
                break


def _factorisation(args: argparse.Namespace) -> Iterator[Row]:
    """GFLOP/s on one core. A stage counts 7n³/3 + 4n²m + 2nm² + m³/3 operations, those of the
    square-root Riccati recursion. dgemm is NumPy's, on n × n blocks and at its best size.
    """
    peak = max(_dgemm_gflops(size) for size in (240, 480, 960))
    for subject in _large_plants(args):
        n, m = subject.spec.model.B.shape
        operations = _LARGE_HORIZON * (7 * n**3 / 3 + 4 * n**2 * m + 2 * n * m**2 + m**3 / 3)
        row: Row = {"workload": subject.name}
        for name in instruction_sets():
            with instruction_set(name):
                kernel = _kernel(subject)
            row[name] = operations / min(kernel.factor_seconds() for _ in range(10)) / 1e9
        yield row | {"dgemm": _dgemm_gflops(n), "best_dgemm": peak}


def _instruction_sets(args: argparse.Namespace) -> Iterator[Row]:
    """Step time over that of the first instruction set, as geometric means over the workloads."""
    runs: dict[str, dict[str, list[Row]]] = {}
    for subject in find_subjects(args.workloads, args.seed):
        workload = record(subject, args.seed)
        controllers = []
        for name in instruction_sets():
            with instruction_set(name):
                controllers.append(subject.controller("riccati"))
        replays = replay(controllers, workload, _REPLAYS)
        for name, steps in zip(instruction_sets(), replays, strict=True):
            runs.setdefault(subject.group, {}).setdefault(name, []).append(steps.summary())
    for group, by_set in runs.items():
        first = next(iter(by_set.values()))
        for name, summaries in by_set.items():
            ratios = {
                f"{figure}_step": measure.geometric_mean(
                    own[f"{figure}_us"] / base[f"{figure}_us"]
                    for own, base in zip(summaries, first, strict=True)
                )
                for figure in ("mean", "worst")
            }
            yield (
                {"workloads": group, "instruction_set": name}
                | ratios
                | {
                    "failures": sum(summary["failures"] for summary in summaries),
                    "error": max(summary["error"] for summary in summaries),
                }
            )


def _update(args: argparse.Namespace) -> Iterator[Row]:
    """The mean period with new A, B and c for each stage, warm and cold, `update` included. Beside
    it, a cold step with a fixed model, whose factorisation is left over from set-up.
    """
    for subject in find_subjects(args.workloads, args.seed):
        yield update_times(subject, args.seed, _REPLAYS)


def _time_limit(args: argparse.Namespace) -> Iterator[Row]:
    """Cold solves cut short at 20% to 80% of their time: the worst overrun, and an iteration."""
    for subject in find_subjects([f"masses-40x{horizon}" for horizon in args.horizons], args.seed):
        whole, iterations = _cold_solve(subject, None)
        limits = (whole * np.linspace(0.2, 0.8, 7)).tolist()
        yield {
            "workload": subject.name,
            "whole_solve_us": 1e6 * whole,
            "mean_iteration_us": 1e6 * whole / max(iterations, 1),
            "factorisation_us": 1e6 * _kernel(subject).factor_seconds(),
            "overrun_us": 1e6 * max(_cold_solve(subject, limit)[0] - limit for limit in limits),
        }


def _cold_solve(subject: Subject, limit: float | None) -> tuple[float, int]:
    spec = revise(subject.spec, {"solver.time_limit": limit})
    controller, x = replace(subject, spec=spec).controller("riccati"), Plant(spec).state
    solves = []
    for _ in range(_REPLAYS):
        controller.reset()
        began = perf_counter()
        result = controller.step(x)
        solves.append((perf_counter() - began, result.iterations))
    return min(solves)


def _large_plants(args: argparse.Namespace) -> list[Subject]:
    return find_subjects([f"paper-{states}x{_LARGE_HORIZON}" for states in args.states], args.seed)


def _kernel(subject: Subject) -> Any:
    from superadmm_mpc.solvers.riccati import RiccatiSolver

    return RiccatiSolver(subject.controller("riccati").problem, SolverOptions())


def _dgemm_gflops(size: int) -> float:
    """Small blocks are multiplied in a stack, which leaves Python's share out of the time."""
    blocks = np.random.default_rng(0).normal(size=(1 + 20_000 // size**2, size, size))
    other, product = blocks.copy(), np.empty_like(blocks)
    seconds = min(repeat(lambda: np.matmul(blocks, other, out=product), number=1, repeat=10))
    return 2 * len(blocks) * size**3 / seconds / 1e9


_PARTS: dict[str, Callable[[argparse.Namespace], Iterator[Row]]] = {
    "horizon": _horizon,
    "cold": _cold,
    "factorisation": _factorisation,
    "instruction-sets": _instruction_sets,
    "update": _update,
    "time-limit": _time_limit,
}
