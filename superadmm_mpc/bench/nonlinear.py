"""Closed-loop cost and step time of `linearize: plan`, beside full nonlinear MPC by IPOPT.

Each runs its own closed loop on the same plant. Then each loop is replayed, and a period's time is
the least of its replays. Ours is the whole of `step`, and IPOPT's is its own clock.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench import measure, output
from superadmm_mpc.bench.ipopt import Ipopt
from superadmm_mpc.bench.robots import TASKS, Task
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.model.flow import Flow

# From the period, the state and the previous input to the input, its seconds and its status.
Policy = Callable[[int, Array, Array], tuple[Array, float, str]]

_COLUMNS = {
    "task": "task",
    "cost": "cost",
    "ipopt_cost": "IPOPT's",
    "excess_percent": "more, %",
    "mean_us": "mean, µs",
    "max_us": "most, µs",
    "set_reference_us": "set_reference",
    "ipopt_mean_us": "IPOPT's mean",
    "ipopt_max_us": "IPOPT's most",
    "speedup": "times as fast",
    "unsolved": "not solved",
    "ipopt_unsolved": "IPOPT's",
}


class _Loop(NamedTuple):
    states: Array
    inputs: Array  # from the one before the first period
    microseconds: Array
    statuses: Counter[str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS), metavar="TASK",
                        help=f"any of {', '.join(TASKS)} (default: all)")  # fmt: skip
    parser.add_argument("--replays", type=measure.count, default=2, help="default: %(default)s")
    parser.add_argument("--steps", type=measure.count, help="the most periods of each task")
    output.add_output_argument(parser)


def run(options: argparse.Namespace) -> int:
    rows = [
        {"task": name, **compare(TASKS[name](), options.replays, options.steps)}
        for name in output.progress(options.tasks, "tasks")
    ]
    print(output.table(list(_COLUMNS.values()), ([row[key] for key in _COLUMNS] for row in rows)))
    output.write_json(options.output / "nonlinear.json", {"rows": rows})
    return 0


def compare(task: Task, replays: int, steps: int | None = None) -> output.Row:
    spec, periods = task.spec, len(task.x_ref) - task.spec.horizon
    mpc, ipopt = Controller(spec), Ipopt(spec)
    u_ref = _steady_inputs(task) if task.u_ref is None else task.u_ref
    stages = np.arange(spec.horizon + 1) * task.previewed
    setting: dict[int, float] = {}  # the seconds of `set_reference` in each period that has one

    def ours(k: int, x: Array, _: Array) -> tuple[Array, float, str]:
        if k == 0:
            mpc.reset()
        rows = slice(k, k + stages[-1] + 1)
        changes = task.previewed or k == 0 or (task.x_ref[k] != task.x_ref[k - 1]).any()
        wanted = task.x_ref[rows], None, None if task.u_ref is None else task.u_ref[rows]
        if changes:
            started = perf_counter()
            mpc.set_reference(*wanted)
            setting[k] = min(setting.get(k, np.inf), perf_counter() - started)
        started = perf_counter()
        result = mpc.step(x)
        return result.u, perf_counter() - started, str(result.status)

    def theirs(k: int, x: Array, u_prev: Array) -> tuple[Array, float, str]:
        if k == 0:
            ipopt.reset()
        u, seconds, solved = ipopt.step(x, u_prev, task.x_ref[k + stages], u_ref[k + stages])
        return u, seconds, "solved" if solved else "failed"

    policies = {"": ours, "ipopt_": theirs}
    with measure.one_thread():
        loops = {
            name: _closed_loop(task, policy, min(periods, steps or periods))
            for name, policy in policies.items()
        }
        for _ in range(replays):
            for name, policy in policies.items():
                _replay(loops[name], policy)

    row: output.Row = {}
    for name, loop in loops.items():
        row[f"{name}cost"] = _cost(task, loop, u_ref)
        row[f"{name}mean_us"] = float(loop.microseconds.mean())
        row[f"{name}max_us"] = float(loop.microseconds.max())
        row[f"{name}unsolved"] = len(loop.states) - loop.statuses["solved"]
    row["set_reference_us"] = 1e6 * sum(setting.values()) / len(loops[""].states)
    row["excess_percent"] = 100 * (row["cost"] / row["ipopt_cost"] - 1)
    return row | {"speedup": row["ipopt_mean_us"] / row["mean_us"]}


def _closed_loop(task: Task, policy: Policy, periods: int) -> _Loop:
    spec, state = task.spec, task.start
    assert spec.true_equations is not None
    plant, inputs = Flow(spec.true_equations), [spec.safety.initial_input]
    states, times, statuses = [], [], Counter[str]()
    for k in range(periods):
        states.append(state[: spec.model.nx].copy())
        u, seconds, status = policy(k, states[-1], inputs[-1])
        inputs.append(u)
        times.append(1e6 * seconds)
        statuses[status] += 1
        state = plant.after(state, u, spec.model.d_op, spec.model.dt)
    return _Loop(np.array(states), np.array(inputs), np.array(times), statuses)


def _replay(loop: _Loop, policy: Policy) -> None:
    for k, x in enumerate(loop.states):
        loop.microseconds[k] = min(loop.microseconds[k], 1e6 * policy(k, x, loop.inputs[k])[1])


def _cost(task: Task, loop: _Loop, u_ref: Array) -> float:
    cost, count = task.spec.cost, len(loop.states)
    terms = (
        (cost.Q, loop.states - task.x_ref[:count]),
        (cost.R, loop.inputs[1:] - u_ref[:count]),
        (cost.Rdu, np.diff(loop.inputs, axis=0)),
    )
    return float(sum(np.sum(errors @ weight * errors) for weight, errors in terms))


def _steady_inputs(task: Task) -> Array:
    """The input that the model gives to each reference, since IPOPT has to be told it."""
    mpc, (points, rows) = Controller(task.spec), np.unique(task.x_ref, axis=0, return_inverse=True)
    inputs = []
    for point in points:
        mpc.set_reference(x=point)
        inputs.append(mpc.target.u)
    return np.array(inputs)[rows.ravel()]
