"""The maximal admissible set of the LQR loop (Gilbert and Tan, 1991), for a range of targets.

With the error ε = s − s_target and the closed loop ε⁺ = Φ ε, the set is

    { ε : g Φᵏ ε ≤ the slack that the target leaves to that row's bound, for all rows g, k ≥ 0 }.

The target moves only the slacks. Rows are judged redundant over all errors and all targets at
once, so the same rows serve every reference and disturbance. Where that takes too many rows, the
set is found for the file's target alone, and scaled to fit around any other: it is then still
admissible and invariant, but no longer the largest such set.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.optimize import linprog

from superadmm_mpc.arrays import Array
from superadmm_mpc.linalg.priorities import Level, fit_in_order
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.problem.constraint_slack import LEAST_SLACK, SLACK_RANGE, Slacks
from superadmm_mpc.problem.layout import Layout
from superadmm_mpc.problem.rows import Rows, TerminalRows
from superadmm_mpc.problem.terminal import lqr
from superadmm_mpc.reference.targets import Targets, equilibrium
from superadmm_mpc.specification import Spec

MAX_STEPS = 1000
MAX_FACES = 2000
MAX_FACES_FOR_ALL_TARGETS = 500
_DECAYED = 1e-7
_KEY = "constraints.terminal"


class _UndeterminedError(Exception):
    """The set has no finite description within the limits."""


@dataclass(frozen=True)
class _Face:
    """One side of one row, `step` steps ahead: normal · [ε; change of target] ≤ 1."""

    side: int
    step: int
    normal: Array


def invariant_set(
    spec: Spec, plant: DisturbedPlant, layout: Layout, rows: Rows, targets: Targets, final: Array
) -> TerminalRows:
    """`final` is the file's last parameter vector. Raises ConfigError if there is no set."""
    target = targets.steady_states(final[None])[0]
    (nx, m), n = plant.B.shape, layout.states
    closing = np.vstack([spec.exosystem.without(n), lqr(spec).gain[:, :n]])  # w = closing ε
    x, u = layout.state @ closing, layout.inputs[0] @ closing
    loop = np.vstack([plant.A @ x + plant.B @ u, u])[:n]
    on_error = rows.matrices(layout)[0] @ closing
    on_target = np.hstack([rows.state, rows.input + rows.previous, rows.disturbance])

    at_target = on_target[:, : nx + m] @ target
    slacks = np.concatenate([rows.upper - at_target, at_target - rows.lower])
    sides = np.flatnonzero(np.isfinite(slacks))
    row_of, sign = sides % max(len(at_target), 1), np.where(sides < len(at_target), 1.0, -1.0)
    _require_room(spec, rows.names[row_of], slacks[sides], at_target[row_of])

    unit = np.concatenate([plant.state_unit, plant.input_unit])[:n]
    per_slack = (sign / slacks[sides])[:, None]
    scaled_loop, scaled_rows = loop * unit / unit[:, None], per_slack * on_error[row_of] * unit
    changes = _slack_changes(plant, per_slack * on_target[row_of])
    try:
        faces, serves_all = _find_faces(scaled_loop, scaled_rows, changes)
    except _UndeterminedError as error:
        raise spec.source.error(
            _KEY,
            f"{_KEY} is invariant, but that set is not finitely determined: {error}. Bound the "
            "states or inputs on both sides, weight every bounded state so that the LQR loop "
            "settles sooner, or give terminal bounds with min and max",
        ) from None

    # The two sides of a row at one step share a terminal row.
    found = {(face.step, int(row_of[face.side]), sign[face.side]) for face in faces}
    pairs = sorted({(step, row) for step, row, _ in found})
    matrix = np.array([on_error[row] @ np.linalg.matrix_power(loop, step) for step, row in pairs])
    matrix = matrix.reshape(len(pairs), n)
    sources = [row for _, row in pairs]
    lower = np.array([rows.lower[i] if (k, i, -1) in found else -np.inf for k, i in pairs])
    upper = np.array([rows.upper[i] if (k, i, 1) in found else np.inf for k, i in pairs])
    shift = on_target[sources]
    if not serves_all:
        shift, lower, upper = 0 * shift, lower - at_target[sources], upper - at_target[sources]
    shift[:, :n] -= matrix
    return TerminalRows(
        names=np.full(len(pairs), "terminal.invariant", dtype=object),
        matrix=matrix,
        target=shift,
        lower=lower,
        upper=upper,
        linear=np.full(len(pairs), np.inf),
        quadratic=np.zeros(len(pairs)),
        slacks=Slacks(
            at_origin=np.concatenate([rows.upper, -rows.lower])[sides] / slacks[sides],
            slope=-per_slack * on_target[row_of],
            home=np.pad(target, (0, plant.E.shape[1])),
            per_disturbance=targets.linear @ targets.parts["e"].T,
        ),
        scales=not serves_all,
    )


def _require_room(spec: Spec, names: Array, slacks: Array, values: Array) -> None:
    tight = slacks <= 1e-9 * np.abs(values)
    if tight.any():
        raise spec.source.error(
            _KEY,
            f"{_KEY} is invariant, but that set is empty or not finitely determined: the "
            "reference's steady state must lie strictly inside every constraint, and it is on or "
            f"beyond the bound of {', '.join(dict.fromkeys(names[tight]))}",
        )


def _slack_changes(plant: DisturbedPlant, on_target: Array) -> Array:
    """An orthonormal basis of the ways in which a change of steady state uses up the slacks."""
    level = equilibrium(plant, np.eye(plant.E.shape[1]))
    effect = np.linalg.norm(level.wanted, axis=0)
    per_effect = 1 / np.where(effect > 0, effect, 1.0)
    matrix = np.hstack([level.matrix, -level.wanted * per_effect])
    _, steady = fit_in_order([Level(matrix, np.zeros((len(matrix), 0)), level.least_norm)])
    on_units = on_target * np.concatenate([plant.state_unit, plant.input_unit, per_effect])
    changes: Array = on_units @ steady
    changes[np.abs(changes) < 1e-11 * np.linalg.norm(on_units, axis=1, keepdims=True)] = 0.0
    changes = changes[:, changes.any(axis=0)]
    if changes.size == 0:
        return changes
    basis: Array = orth(changes / np.linalg.norm(changes, axis=0), rcond=1e-10)
    return basis


def _find_faces(loop: Array, on_error: Array, on_target: Array) -> tuple[list[_Face], bool]:
    """The faces, and whether they hold for all targets or only for the file's."""
    if on_target.size:
        with suppress(_UndeterminedError):
            return _essential_faces(loop, on_error, on_target, MAX_FACES_FOR_ALL_TARGETS), True
    return _essential_faces(loop, on_error, on_target[:, :0], MAX_FACES), on_target.size == 0


def _essential_faces(loop: Array, on_error: Array, on_target: Array, most: int) -> list[_Face]:
    """The faces of { on_error loopᵏ ε + on_target τ ≤ 1 for all k } that no others imply."""
    if not on_error.any():
        return []
    on_error = on_error / np.linalg.norm(on_error, axis=1).max()
    # A side's slack is 1 − on_target τ times the file's.
    within_range = np.vstack([on_target / (1 - LEAST_SLACK), -on_target / (SLACK_RANGE - 1)])
    fixed = np.hstack([np.zeros((len(within_range), len(loop))), within_range])
    radius = np.abs(np.linalg.eigvals(loop)).max()

    faces: list[_Face] = []
    # Once a side is implied at one step, it is implied at every later one. So it is tested at ever
    # longer intervals, and what that lets through is removed below.
    live = np.flatnonzero(on_error.any(axis=1)).tolist()
    step, next_test = 0, 1
    while live:
        size = np.abs(on_error[live]).max()
        if step > MAX_STEPS or len(faces) > most or size > 1 / _DECAYED:
            raise _UndeterminedError(f"it still shrinks after {step} steps and {len(faces)} rows")
        has_decayed = size < _DECAYED and radius**step < _DECAYED
        testing = step >= next_test or has_decayed
        for side in live.copy():
            face = _Face(side, step, np.concatenate([on_error[side], on_target[side]]))
            if testing and _is_implied(face, faces, fixed):
                live.remove(side)
            else:
                faces.append(face)
        if live and has_decayed:
            raise _UndeterminedError("it is unbounded in a direction that the constraints limit")
        if testing:
            next_test = step + 2 + step // 6
        on_error = on_error @ loop
        step += 1

    for face in reversed(faces.copy()):
        others = [other for other in faces if other is not face]
        if _is_implied(face, others, fixed):
            faces = others
    return faces


def _is_implied(face: _Face, faces: list[_Face], fixed: Array) -> bool:
    # The face itself, moved outwards, keeps the linear program bounded.
    normals = np.vstack([fixed, face.normal / 2, *(other.normal for other in faces)])
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    answer = linprog(
        -face.normal,
        A_ub=normals,
        b_ub=np.ones(len(normals)),
        bounds=(None, None),
        method="highs-ds",
        options={"presolve": False, **tight},
    )
    return bool(answer.status == 0 and -answer.fun <= 1 + 1e-9)
