"""Time solvers on one recorded workload."""

import argparse
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from time import perf_counter_ns
from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.bench import measure
from superadmm_mpc.bench.output import add_output_argument
from superadmm_mpc.bench.peers import Peer
from superadmm_mpc.bench.saturated import Reference
from superadmm_mpc.bench.workloads import Workload
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.control.result import StepResult

FORMULATIONS = ("riccati", "sparse", "condensed")
_INSTRUCTION_SET = "SUPERADMM_MPC_ISA"


@dataclass(frozen=True)
class Replay:
    """One entry for each step."""

    microseconds: Array  # of the whole call
    solver_microseconds: Array  # by the solver's own clock
    iterations: Array
    solved: Mask
    error: Array  # as a share of the workload's largest exact input
    methods: Counter[str]  # how many steps each of ours finished; empty for a peer

    def summary(self) -> dict[str, Any]:
        time = measure.summarise(self.microseconds)
        return {
            "mean_us": time["mean"],
            "p99_us": time["p99"],
            "worst_us": time["max"],
            "solver_mean_us": float(self.solver_microseconds.mean()),
            "solver_worst_us": float(self.solver_microseconds.max()),
            "mean_iterations": float(self.iterations.mean()),
            "most_iterations": int(self.iterations.max()),
            "failures": int((~self.solved).sum()),
            "error": measure.summarise(self.error[self.solved])["max"],
            "methods": dict(self.methods.most_common()),
        }


def replay(solvers: Sequence[Controller | Peer], workload: Workload, replays: int) -> list[Replay]:
    """The solvers take turns, so that a slow spell of the machine does not fall on one of them."""
    with measure.one_thread():
        runs = [[_run(solver, workload) for solver in solvers] for _ in range(replays)]
    logs = np.array([[log for log, _ in turn] for turn in runs])
    largest = np.abs(workload.inputs).max() or 1.0
    # A step gets its best time, and its worst of everything else.
    return [
        Replay(least[0], least[1], most[2], least[3] > 0, most[4] / largest, methods)
        for least, most, (_, methods) in zip(logs.min(0), logs.max(0), runs[0], strict=True)
    ]


def _run(solver: Controller | Peer, workload: Workload) -> tuple[Array, Counter[str]]:
    """From cold: each step's two times, iterations, success and error; and the methods used."""
    calls = list(zip(workload.states, workload.previous_inputs, workload.inputs, strict=True))
    log, methods = np.empty((5, len(calls))), Counter[str]()
    followers = {index: _follower(solver, *new) for index, new in workload.references.items()}
    step = solver.step
    solver.reset()
    for index, (x, previous, exact) in enumerate(calls):
        follow = followers.get(index)
        start = perf_counter_ns()
        if follow:
            follow()
        result = step(x, u_prev=previous)
        u = result.u
        elapsed = perf_counter_ns() - start
        solved = result.status == "solved"
        times = elapsed / 1e3, result.solve_time * 1e6
        log[:, index] = *times, result.iterations, solved, np.abs(u - exact).max()
        if isinstance(result, StepResult):
            methods[result.method] += 1
    return log, methods


def _follower(
    solver: Controller | Peer, reference: Reference, gradient: Array
) -> Callable[[], None]:
    """The call that gives a solver this reference. A peer gets its linear cost ready made."""
    if isinstance(solver, Controller):
        return partial(solver.set_reference, **reference)
    return partial(solver.set_linear_cost, solver.form.linear_cost(gradient))


def add_common_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed",
        type=measure.seed,
        default=0,
        help="draws the random plants and the noise (default: %(default)s)",
    )
    add_output_argument(parser)


def instruction_sets() -> list[str]:
    """Those that the kernel can use on this processor; none where it is not built."""
    try:
        from superadmm_mpc import _kernel
    except ImportError:
        return []
    return list(_kernel.instruction_sets())


@contextmanager
def instruction_set(name: str | None) -> Iterator[None]:
    """A kernel solver that is built in here uses that instruction set; None leaves the choice."""
    before = os.environ.get(_INSTRUCTION_SET)
    if name is not None:
        os.environ[_INSTRUCTION_SET] = name
    try:
        yield
    finally:
        os.environ.pop(_INSTRUCTION_SET, None)
        if before is not None:
            os.environ[_INSTRUCTION_SET] = before
