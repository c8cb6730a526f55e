"""Whole periods as a robot runs them: with previews, an estimator, a delay and a changing age."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from time import perf_counter_ns
from typing import Any, NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench import measure, output
from superadmm_mpc.bench.output import Row
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.loading import load_spec, revise
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.specification import Spec

_LONG = 10_000  # rows
_COLUMNS = {
    "workload": "whole period",
    "mean_us": "mean µs",
    "worst_us": "worst µs",
    "solver_mean_us": "solver",
    "outside_us": "outside it",
    "outside_ratio": "× bare",
    "python_mean_us": "in Python",
    "difference": "difference",
}


@dataclass(frozen=True)
class Use:
    """An example, and how it is called."""

    example: str
    aged: bool = True
    previewed: int = 0  # rows of a reference that moves on in every period
    changes: Mapping[str, Any] = field(default_factory=dict)


USES = {
    "quadcopter, bare": Use("quadcopter", aged=False),
    "quadcopter, moving preview": Use("quadcopter", previewed=11),
    "quadcopter, 10,000 rows": Use("quadcopter", previewed=_LONG),
    "the same with dare": Use("quadcopter", previewed=_LONG, changes={"cost.terminal": "dare"}),
    "vehicle": Use("vehicle"),
    "heated_tank": Use("heated_tank"),
    "diff_drive": Use("diff_drive"),
}


class Call(NamedTuple):
    reference: Array | None
    measurement: Array
    d: Array | None
    age: float


def period_times(seed: int, steps: int, replays: int) -> list[Row]:
    """The workloads take turns, so that a slow spell of the machine does not fall on one."""
    runs = []
    for use in USES.values():
        spec = revise(load_spec(use.example), {"solver.formulation": "riccati", **use.changes})
        calls = list(_record(spec, use, steps, np.random.default_rng(seed)))
        runs += [(Controller(spec, compiled=compiled), calls) for compiled in (True, False)]
    with measure.one_thread():
        turns = [[_replay(*run) for run in runs] for _ in range(replays)]
    best = np.array([[times for times, _ in turn] for turn in turns]).min(axis=0)
    inputs = [u for _, u in turns[0]]
    bare = best[0, 2].mean()
    return [
        {
            "workload": name,
            "mean_us": whole.mean(),
            "worst_us": whole.max(),
            "solver_mean_us": solver.mean(),
            "outside_us": outside.mean(),
            "outside_ratio": outside.mean() / bare,
            "python_mean_us": in_python[0].mean(),
            "difference": np.abs(u - u_python).max() / np.abs(u_python).max(),
        }
        for name, (whole, solver, outside), in_python, u, u_python in zip(
            USES, best[::2], best[1::2], inputs[::2], inputs[1::2], strict=True
        )
    ]


def print_periods(rows: Sequence[Row]) -> None:
    print(output.table(list(_COLUMNS.values()), ([row[key] for key in _COLUMNS] for row in rows)))
    print("\nAll but the first have an age that changes at every step, and `set_reference` counts.")
    print("The difference is between the inputs of C and of Python, as a share of the largest.\n")


def _record(spec: Spec, use: Use, steps: int, rng: np.random.Generator) -> Iterator[Call]:
    """The example's own simulation. A moving reference climbs and sinks around the file's."""
    mpc, plant, course = Controller(spec), Plant(spec), None
    if use.previewed:
        assert spec.reference.x is not None
        course = np.outer(1 + np.sin(0.05 * np.arange(steps + use.previewed)), spec.reference.x[0])
    for step in range(steps):
        call = Call(
            reference=None if course is None else course[step : step + use.previewed],
            measurement=plant.measure(),
            d=plant.schedule.disturbance(plant.time),
            age=float(rng.uniform(0.05, 0.5) * spec.model.dt) if use.aged else 0.0,
        )
        yield call
        if call.reference is not None:
            mpc.set_reference(x=call.reference)
        plant.command(mpc.step(call.measurement, d=call.d, age=call.age).u)
        plant.advance()


def _replay(mpc: Controller, calls: Sequence[Call]) -> tuple[Array, Array]:
    """Each step's microseconds in all, in the solver and outside it; and its input."""
    times, inputs = np.empty((3, len(calls))), np.empty((len(calls), mpc.spec.model.nu))
    mpc.reset()
    for index, (reference, measurement, d, age) in enumerate(calls):
        start = perf_counter_ns()
        if reference is not None:
            mpc.set_reference(x=reference)
        result = mpc.step(measurement, d=d, age=age)
        u = result.u
        whole, solver = (perf_counter_ns() - start) / 1e3, result.solve_time * 1e6
        times[:, index], inputs[index] = (whole, solver, whole - solver), u
    return times, inputs
