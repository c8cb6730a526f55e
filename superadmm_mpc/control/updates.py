"""What `Controller.update` is given, and the warm start that outlives it."""

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.estimation.motion import Schedule
from superadmm_mpc.model.signals import as_floats, as_sane
from superadmm_mpc.problem.stages import StageVectors
from superadmm_mpc.problem.transcription import Transcription
from superadmm_mpc.solvers.protocol import WarmStart
from superadmm_mpc.specification import Spec


def reschedule(
    spec: Spec, old: Schedule | None, A: ArrayLike | None, B: ArrayLike | None, c: ArrayLike | None
) -> Schedule:
    """A part that is left out stays as it was. Raises ValueError for one that does not fit."""
    N, (nx, m) = spec.horizon, spec.model.B.shape
    if old is None:
        old = (
            np.tile(spec.model.A, (N, 1, 1)),
            np.tile(spec.model.B, (N, 1, 1)),
            np.zeros((N, nx)),
        )
    return (
        old[0] if A is None else _per_stage("A", A, (N, nx, nx)),
        old[1] if B is None else _per_stage("B", B, (N, nx, m)),
        old[2] if c is None else _per_stage("c", c, (N, nx)),
    )


def _per_stage(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = as_sane(as_floats(value, name), name)
    if array.shape == shape:
        return array
    # A single column may come flat or upright.
    found, wanted = (
        tuple(size for size in sizes if size != 1) for sizes in (array.shape, shape[1:])
    )
    if found == wanted:
        return np.repeat(array.reshape(1, *shape[1:]), shape[0], axis=0)
    if array.shape[:1] == shape[:1] and found[1:] == wanted:
        return array.reshape(shape)
    raise ValueError(
        f"{name} has shape {array.shape}, but needs {shape[1:]}, or {shape} for one per stage"
    )


def translate(
    start: WarmStart, old: Transcription, new: Transcription, vectors: StageVectors | None = None
) -> WarmStart:
    """The same plan and multipliers in a problem with the same states and inputs.

    `vectors` are those that the new solver has, if not the file's.
    """
    before, after = old.problem, new.problem
    vectors = vectors or after.vectors
    same_rows = old.row_names.tolist() == new.row_names.tolist() and not len(after.terminal_rows)
    if old.layout is new.layout and same_rows:
        return _on_finite_sides(start.plan, start.multipliers, vectors)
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
    return _on_finite_sides(plan, np.concatenate([carried.ravel(), terminal]), vectors)


def _on_finite_sides(plan: Array, multipliers: Array, vectors: StageVectors) -> WarmStart:
    bounds = np.where(multipliers > 0, vectors.upper, vectors.lower)
    return WarmStart(plan, np.where(np.isfinite(bounds), multipliers, 0.0))
