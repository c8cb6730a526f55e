"""What it costs to change a running controller, beside rebuilding the whole of it."""

import argparse
from collections.abc import Callable
from time import perf_counter

import numpy as np

from superadmm_mpc.bench.measure import one_thread
from superadmm_mpc.bench.output import add_output_argument, table, write_json
from superadmm_mpc.control.controller import Controller

# A change of a controller, by a factor near 1.
Change = Callable[[Controller, float], object]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", default="quadcopter", help="a file or example (default: %(default)s)"
    )
    parser.add_argument("--calls", type=int, default=300, help="of each (default: %(default)s)")
    add_output_argument(parser)


def run(args: argparse.Namespace) -> int:
    with one_thread():
        rows = [
            {"call": name, **_medians(args.file, change, args.calls)}
            for name, change in _changes(Controller.from_yaml(args.file)).items()
        ]
    print(table(["call", "median, ms", "with the next step"], [list(row.values()) for row in rows]))
    write_json(args.output / "live.json", {"file": args.file, "results": rows})
    return 0


def _changes(first: Controller) -> dict[str, Change]:
    spec, target = first.spec, first.target
    weight = "R" if spec.cost.R.any() else "Rdu"
    weights, limit = getattr(spec.cost, weight).diagonal(), spec.constraints.u.upper
    u_op, delay = spec.model.u_op, spec.model.delay
    wall = target.x + 1e3 * spec.plant.state_unit
    return {
        "set_reference": lambda mpc, k: mpc.set_reference(x=k * target.x, u=target.u),
        "set_bounds": lambda mpc, k: mpc.set_bounds(x_max=k * np.abs(wall)),
        "update(cost=…)": lambda mpc, k: mpc.update(cost={weight: (k * weights).tolist()}),
        "update(constraints=…)": lambda mpc, k: mpc.update(
            constraints={"u": {"max": (u_op + k * (limit - u_op)).tolist()}}
        ),
        "update(model=…)": lambda mpc, _: mpc.update(model={"delay": delay}),
    }


def _medians(file: str, change: Change, calls: int) -> dict[str, float]:
    """A call may leave some of its work to the step that follows it."""
    mpc, seconds = Controller.from_yaml(file), []
    model, estimator = mpc.spec.model, mpc.spec.estimator
    measured = model.x_op if estimator is None else model.y_op[estimator.measured]
    for factor in np.linspace(1.1, 1.5, calls).tolist():
        started = perf_counter()
        change(mpc, factor)
        changed = perf_counter()
        mpc.step(measured)
        seconds.append((changed - started, perf_counter() - started))
    call, with_step = (1e3 * np.median(seconds, axis=0)).tolist()
    return {"median_ms": call, "with_step_ms": with_step}
