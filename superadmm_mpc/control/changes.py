"""What `Controller.update` is given, and the warm start that outlives it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.control.signals import LARGEST, as_floats, is_sane
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.problem.lowering import Lowering
from superadmm_mpc.solvers.protocol import WarmStart
from superadmm_mpc.spec.spec import Spec


class Schedule(NamedTuple):
    """x⁺ = A_k x + B_k u + c_k at stage k, in deviations from the operating point."""

    A: Array
    B: Array
    c: Array


def reschedule(
    spec: Spec, old: Schedule | None, A: ArrayLike | None, B: ArrayLike | None, c: ArrayLike | None
) -> Schedule:
    """A part that is left out stays as it was. Raises ConfigError for one that does not fit."""
    nx, m = spec.model.B.shape
    current = old or (spec.model.A, spec.model.B, np.zeros(nx))
    return Schedule(
        _per_stage("A", A, current[0], (spec.horizon, nx, nx)),
        _per_stage("B", B, current[1], (spec.horizon, nx, m)),
        _per_stage("c", c, current[2], (spec.horizon, nx)),
    )


def _per_stage(name: str, value: ArrayLike | None, current: Array, shape: tuple[int, ...]) -> Array:
    array = current
    if value is not None:
        try:
            array = as_floats(value, name)
        except ValueError as error:
            raise ConfigError(str(error)) from None
        if not is_sane(array):
            raise ConfigError(f"{name} has a value that is not finite, or beyond {LARGEST:g}")
    if array.shape == shape:
        return array
    if shape[2:] == (1,) and array.shape == shape[1:2]:  # a flat list for a single column
        array = array[:, None]
    if array.shape != shape[1:]:
        raise ConfigError(
            f"{name} has shape {array.shape}, but needs {shape[1:]}, or {shape} for one per stage"
        )
    stages = np.empty(shape)
    stages[:] = array
    return stages


def translate(start: WarmStart, old: Lowering, new: Lowering) -> WarmStart:
    """The same plan and multipliers in a problem with the same states and inputs."""
    before, after = old.problem, new.problem
    stages = np.minimum(np.arange(after.horizon + 1), before.horizon)
    states, inputs = old.layout.split(start.plan)
    plan = new.layout.join(
        states[stages] + before.state_origin - after.state_origin,
        inputs.take(stages[:-1], axis=0, mode="clip") + before.input_origin - after.input_origin,
    )

    old_rows, new_rows = old.structure.rows.names, new.structure.rows.names
    split = (before.horizon + 1) * len(old_rows)
    by_stage = start.multipliers[:split].reshape(before.horizon + 1, len(old_rows))[stages]
    by_name = dict(zip(old_rows, by_stage.T, strict=True))
    carried = np.array([by_name.get(name, np.zeros(len(stages))) for name in new_rows]).T
    terminal = np.zeros(len(after.terminal_rows))
    if np.array_equal(before.terminal_rows, after.terminal_rows):
        terminal = start.multipliers[split:]
    multipliers = np.concatenate([carried.ravel(), terminal])
    bounds = np.where(multipliers > 0, after.vectors.upper, after.vectors.lower)
    return WarmStart(plan, np.where(np.isfinite(bounds), multipliers, 0.0))
