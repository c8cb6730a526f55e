"""The controller as a linear system, which it is while no limit is active.

Everything is in deviations. The reference and the measured disturbances only add to the input, so
they are left out.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.controller_file import ReferenceSection, SolverSection
from superadmm_mpc.control.result import Status, StepResult
from superadmm_mpc.estimation.motion import Motion, Schedule, acting
from superadmm_mpc.estimation.steady_filter import SteadyFilter, sensed
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.specification import Bounds, Constraints, Reference, Spec


class System(NamedTuple):
    """z⁺ = A z + B v and w = C z + D v, from an input v to an output w."""

    A: Array
    B: Array
    C: Array
    D: Array


def without_limits(spec: Spec, reference: Reference) -> Spec:
    """The same optimisation, given the state and every disturbance, with nothing else around it."""
    model, plant = _in_deviations(spec.model), spec.plant
    count = plant.E.shape[1]
    model = replace(
        model,
        E=plant.E,
        F=plant.F,
        d_op=np.zeros(count),
        disturbances=tuple(f"e{index}" for index in range(count)),
        delay=0.0,
        generator=None,
        equations=None,
        state_angles=np.zeros(model.nx, dtype=bool),
        output_angles=np.zeros(model.ny, dtype=bool),
    )
    u, x, y = (_free(size) for size in (model.nu, model.nx, model.ny))
    # Which references are given decides how the target follows a disturbance.
    given = {kind: 0 * rows[:1] for kind, rows in vars(reference).items() if rows is not None}
    sections = {
        "model": spec.config.model.model_copy(update={"linearize": "operating_point"}),
        "solver": SolverSection(warm_start=False),
        "reference": ReferenceSection(),  # `hold` would move it to the first probe
    }
    return replace(
        spec,
        model=model,
        true_model=model,
        constraints=Constraints(u=u, du=u, x=x, y=y, polytopes=(), terminal=None),
        reference=Reference(**given),
        estimator=None,
        config=spec.config.model_copy(update=sections),
    )


def linear_law(
    spec: Spec, free_step: Callable[..., StepResult], schedule: Schedule | None
) -> System:
    """From the measurement to the command. `free_step` is that of `without_limits(spec)`.

    The state is the last estimate [x; w] and then the last commands, newest first.
    """
    model, noise = _in_deviations(spec.model), spec.estimator
    motion = Motion(model, spec.plant)
    if schedule is not None:
        motion.follow(schedule)
    nx, m, nd, lag = model.nx, model.nu, model.nd, motion.delay
    nw = spec.plant.E.shape[1] - nd
    kept = math.ceil(lag) + 1 if noise else max(math.ceil(lag), int(spec.cost.Rdu.any()))

    def first_input(x: Array, u_prev: Array, w: Array) -> Array:
        result = free_step(x, u_prev, np.concatenate([np.zeros(nd), w]) if nd + nw else None)
        if result.status is not Status.SOLVED:
            raise spec.source.error("cost", "has no optimum that can be found without the limits")
        return result.u

    def across_delay(x: Array, w: Array, *commands: Array) -> Array:
        e = np.concatenate([np.zeros(nd), w])
        return motion.across_delay(x, e, deque(commands), e[None, :nd]) if lag else x

    def predict(x: Array, w: Array, *commands: Array) -> Array:
        return motion.advance(x, np.concatenate([np.zeros(nd), w]), deque(commands), lag + 1, lag)

    # Each of these matrices gives its signal from [state; measurement].
    sizes = [nx * bool(noise), nw, *[m] * kept, len(spec.measured)]
    x, w, *commands, y = _selectors(sizes)
    estimate = []
    if noise is None:
        x = y
    else:
        seen = sensed(model, noise.measured)
        x = _applied(predict, x, w, *commands)
        expected = seen.C @ x + noise.into_output[noise.measured] @ w
        expected += seen.D @ acting(deque(commands), lag)
        corrected = np.vstack([x, w]) + SteadyFilter(model, noise).gain @ (y - expected)
        x, w = estimate = np.vsplit(corrected, [nx])
    previous = commands[0] if commands else np.zeros((m, y.shape[1]))
    u = _applied(first_input, _applied(across_delay, x, w, *commands), previous, w)
    step = np.vstack([u[:0], *estimate, *[u, *commands][:kept]])
    n = len(step)
    return System(step[:, :n], step[:, n:], u[:, :n], u[:, n:])


def as_python_control(law: System, spec: Spec) -> Any:
    import control  # takes seconds

    # python-control keeps the dot for joining a system's name to a signal's.
    measured, inputs = (
        [name.replace(".", "_") for name in names] for names in (spec.measured, spec.model.inputs)
    )
    return control.ss(*law, dt=spec.model.dt, inputs=measured, outputs=inputs)


def _selectors(sizes: list[int]) -> list[Array]:
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])


def _applied(function: Callable[..., Array], *signals: Array) -> Array:
    """The matrix of function(signals), for a function of vectors that is affine in them."""
    parts = _selectors([len(signal) for signal in signals])
    at_zero = function(*(np.zeros(len(signal)) for signal in signals))
    responses = [
        function(*unit) - at_zero for unit in zip(*(part.T for part in parts), strict=True)
    ]
    matrix: Array = np.array(responses).T @ np.vstack(signals)
    return matrix


def _in_deviations(model: DiscreteModel) -> DiscreteModel:
    return replace(
        model, x_op=0 * model.x_op, u_op=0 * model.u_op, y_op=0 * model.y_op, d_op=0 * model.d_op
    )


def _free(size: int) -> Bounds:
    infinite = np.full(size, np.inf)
    return Bounds(-infinite, infinite, infinite, np.zeros(size))
