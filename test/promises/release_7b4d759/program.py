"""A program written against release 7b4d759, which uses each name that the release promises.

Never adapt it to a change in the package: what breaks it breaks the users' programs too.
"""

import contextlib
import io
import json
import runpy
import sys
from pathlib import Path

import numpy as np

from superadmm_mpc import (
    ConfigError,
    Controller,
    QPSolution,
    Status,
    StepResult,
    simulate,
    solve_qp,
)

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
CART = {
    "dt": 0.1,
    "horizon": 8,
    "model": {"time": "discrete", "A": A, "B": B, "C": [[1, 0]], "E": [0, 0.1]},
    "cost": {"Q": [10, 1], "R": 0.1},
    "constraints": {"u": {"min": -1, "max": 1}, "x": {"max": [None, 0.5]}},
    "reference": {"y": [1]},
    "simulation": {"duration": 4},
}
STATUSES = ("SOLVED", "RELAXED", "INACCURATE", "FALLBACK", "SAFE")
SHORT = {"simulation.duration": 1}


def attributes(value, names):
    return {name: getattr(value, name) for name in names.split()}


def step_result(result):
    assert isinstance(result, StepResult) and isinstance(result.status, Status)
    assert min(result.iterations, result.solve_time, result.active_constraints) >= 0
    if result.status == "solved":
        assert max(result.primal_residual, result.dual_residual) < 1e-6
    return attributes(
        result, "u status x_plan u_plan cost violations x_estimate disturbance_estimate"
    )


def error_of(call, *arguments, **keywords):
    try:
        call(*arguments, **keywords)
    except ValueError as error:
        return "ConfigError" if isinstance(error, ConfigError) else "ValueError"
    return None


def controller():
    mpc = Controller.from_dict(CART)
    steps = [mpc.step([0, 0]), mpc.step(x=[0.9, 0.1], u_prev=[0.5], d=[[0.1], [0.2]], age=0.03)]
    mpc.set_reference(y=[[0.2], [0.3]])
    steps.append(mpc.step([0.2, 0.1]))
    mpc.set_reference(x=[0.3, 0], u=[0.1])
    steps += [mpc.step([0.25, 0.1]), mpc.step([0, 1.0]), mpc.step([np.nan, 0])]
    mpc.update(cost={"R": 1}, constraints={"x": None}, model={"B": 2 * B}, solver={"max_iter": 999})
    steps.append(mpc.step([0.2, 0]))
    mpc.update(A=np.array([0.99 * A] * 8), B=B, c=[0, 0.01])
    steps.append(mpc.step([0.2, 0]))
    mpc.reset()
    steps.append(mpc.step([np.nan, 0]))

    filtered = Controller.from_dict(CART | {"estimator": {"offset_free": "input"}})
    steps += [filtered.step([0.1]), filtered.step(None), filtered.step([0.12])]

    Path("cart.yaml").write_text(json.dumps(CART, default=np.ndarray.tolist))
    steps.append(Controller.from_yaml("cart.yaml").step([0.95, 0]))
    return {
        "steps": [step_result(result) for result in steps],
        "warm_started": [steps[0].warm_started, steps[1].warm_started],
        "statuses": {name: Status[name].value for name in STATUSES},
        "formulation": Controller.from_dict(
            CART | {"solver": {"formulation": "sparse"}}
        ).formulation,
        "errors": [
            error_of(mpc.update, cost={"R": -1}),
            error_of(Controller.from_yaml, "absent.yaml"),
            error_of(mpc.step, [0, 0, 0]),
        ],
    }


def simulation():
    study = simulate(
        CART,
        overrides={"simulation.noise.process": 0.001},
        compare={"cost.R": [0.1, 1]},
        runs=2,
        csv="study.csv",
        plot=None,
        progress=False,
    )
    continuous = simulate(
        CART, overrides=SHORT, derivative=lambda x, u, d: [x[1], u[0] - x[1] ** 3]
    )
    discrete = simulate(
        CART,
        overrides=SHORT,
        next_state=lambda x, u, d: A @ x + B @ np.tanh(u),
        output=lambda x, u, d: [np.sin(x[0])],
    )
    discrete.save_csv("discrete.csv")
    discrete.save_plot("discrete.svg")
    worst = study.worst
    assert worst.label and len(worst.iterations) == len(worst.solve_time) == len(worst.time)
    assert str(study) and discrete.figure().axes and Path("discrete.svg").stat().st_size
    return {
        "costs": [run.metrics.cost for run in study.runs],
        "worst": attributes(worst, "seed diverged time x y y_ref u applied d status"),
        "tracking": attributes(
            worst.metrics.tracking["y0"], "settling_time overshoot steady_error rms_error"
        ),
        "metrics": attributes(worst.metrics, "violation cost statuses"),
        "nonlinear": [continuous.worst.x[-1], discrete.worst.y[-1]],
        "columns": dict.fromkeys(Path("study.csv").read_text("utf-8-sig").split()[0].split(",")),
    }


def general_qp():
    P, q, rows = [[4, 1], [1, 2]], [1, 1], [[1, 1], [1, 0], [0, 1]]
    limits = {"eps_abs": 1e-9, "eps_rel": 0, "max_iter": 500, "time_limit": 60, "warm_start": True}
    weights = {"alpha": 100, "sigma": 1e-6, "tau": 0.5, "rho_0": 1, "bound": 1e8}
    first = solve_qp(P=P, q=q, A=rows, l=[1, 0, 0], u=[1, 0.7, 0.7], **limits, **weights)
    solutions = [
        first,
        solve_qp(P, [1, 2], rows, [1, 0, 0], [1, 0.7, 0.7], x0=first.x, y0=first.y),
        solve_qp(P, q, rows, [2, 0, 0], [2, 0.7, 0.7]),
        solve_qp(None, [1], [[1]], None, 0),
        solve_qp([[-1]], [0]),
    ]
    assert isinstance(first, QPSolution) and first.iterations > 0 and first.solve_time > 0
    assert max(first.primal_residual, first.dual_residual) < 1e-8 and first.method == "superadmm"
    return [attributes(solution, "status x y cost certificate") for solution in solutions]


def commands():
    def exit_code(line):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            own_arguments, sys.argv = sys.argv, ["superadmm-mpc", *line.split()]
            try:
                runpy.run_module("superadmm_mpc", run_name="__main__")
            except SystemExit as stop:
                return stop.code
            finally:
                sys.argv = own_arguments

    lines = [
        "--version",
        "schema",
        "init mine.yaml",
        "init copy.yaml --example double_integrator",
        "check --strict cart.yaml --set horizon=30",
        "check absent.yaml",
        "simulate cart.yaml --set cost.R=1,2 --runs 2 --seed 4 --csv out.csv --no-plot",
        "simulate cart.yaml --plot out.svg --no-csv",
        "simulate --absent",
        "demo cart.yaml --lockstep --plot demo.png --help",
        "node --help",
        "plant --help",
        "bench --help",
    ]
    return {line: exit_code(line) for line in lines}


def run():
    """Everything that the program computes. It writes files into the working directory."""
    return {part.__name__: part() for part in (controller, simulation, general_qp, commands)}
