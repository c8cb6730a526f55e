"""The references and disturbances of each stage, for a model that is linearised along the plan."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.equations import Equations
from superadmm_mpc.model.many_points import ManyPoints
from superadmm_mpc.model.sampling import in_periods
from superadmm_mpc.model.signals import is_sane
from superadmm_mpc.model.wrapping import angle_channels, wrapped
from superadmm_mpc.reference.constraint_table import ConstraintTable
from superadmm_mpc.reference.nonlinear_targets import NonlinearTargets
from superadmm_mpc.reference.preview import Target, at_stages
from superadmm_mpc.reference.targets import weighted_channels
from superadmm_mpc.specification import Reference, Spec

_ARRAYS = {"x": "x_ref", "y": "y_ref", "u": "u_ref"}


class Tail(NamedTuple):
    """How the references from row N on miss the model, with a row for each but the last."""

    defects: Array  # of [x; u]: where a row's reference leads, less the next row's
    output_gaps: Array  # the outputs of x_ref and u_ref, less y_ref


class NonlinearPreview:
    """Writes x_ref, y_ref, u_ref, y_is_given and disturbances among the workspace's `arrays`.

    The first `useful_rows` of a preview count. Those beyond the horizon make the `tail`.
    """

    def __init__(
        self,
        spec: Spec,
        equations: Equations,
        table: ConstraintTable,
        arrays: Mapping[str, Array],
        useful_rows: int,
    ) -> None:
        self._model = model = spec.model
        self._arrays, self._stages, self.useful_rows = arrays, spec.horizon + 1, useful_rows
        self._points = ManyPoints(
            equations.functions, arrays["parameters"], useful_rows > self._stages
        )
        self._targets = NonlinearTargets(spec, equations, table, self._points)
        self._delay = in_periods(model.delay, model.dt)
        self._offsets = None if spec.estimator is None else spec.estimator.offsets
        self._copies, self._unit = _copied_states(spec), spec.plant.state_unit
        self._state_angles, self._output_angles, _ = angle_channels(model)
        self._bounds, self._disturbed_by = table.bounds, b""
        self._disturbances = arrays["disturbances"][:1].copy()
        self.tail: Tail | None = None
        self.unfit = 0  # for how many periods the target has been off its set point, or moving
        self._given: dict[str, Array] = {}
        self._steady: Array  # [x; u] for each row, and the guess for the next solve
        self.start_at(model.x_op)
        self.follow(spec.reference)

    def follow(self, reference: Reference) -> None:
        parts = (("x", reference.x), ("y", reference.y), ("u", reference.u))
        given = {name: rows for name, rows in parts if rows is not None}
        given = given or {"y": self._model.y_op[None]}
        if ("x" not in given or "u" not in given) and _are_equal(given, self._given):
            return  # the steady states still hold
        for name, rows in given.items():
            given[name] = self._write(_ARRAYS[name], rows)
        self._arrays["y_is_given"][0] = "y" in given
        self._given, self._stale = given, True

    def release(self) -> None:
        """Leave x_ref and u_ref to a source, until the next `follow`."""
        self._arrays["y_is_given"][0], self.tail, self._given = 0.0, None, {}

    def target(self, complete: bool) -> Target:
        if complete:
            self.complete()
        x, y, u = (self._arrays[name][0].copy() for name in ("x_ref", "y_ref", "u_ref"))
        if not self._arrays["y_is_given"][0]:
            values = self._points.values(np.concatenate([x, u])[None], self._disturbances[:1])
            y = values[0, len(x) :]
        return Target(x, y, u)

    def set_bounds(self, bounds: Array) -> None:
        self._bounds, self._stale = bounds, True

    def expire(self) -> None:
        self._stale = True

    def start_at(self, x: Array) -> None:
        """Of several steady states, such as an arm's elbow up and down, prefer one near x."""
        self._start_from(np.append(x, self._model.u_op))
        self.unfit = 0

    def reconsider(self, plan_end: Array) -> None:
        """While `unfit`, search again after 1, 4, 16, … periods. `plan_end` is an [x; u].

        Newton's method can be stuck where it starts, as at an empty tank, which has no slope.
        """
        periods, self.unfit = self.unfit, self.unfit + 1
        if periods.bit_count() == 1 and periods.bit_length() % 2:
            for start in np.append(self._model.x_op, self._model.u_op), plan_end:
                if self.unfit:
                    self._start_from(start)
                    self.complete()

    def disturb(self, e: Array, preview: Array) -> None:
        """e is the present d and the estimated offsets; d and its preview are deviations."""
        key = e.tobytes() + preview.tobytes()
        if key == self._disturbed_by:
            return
        nd, count = self._model.nd, max(len(preview) - int(self._delay), 1)
        rows = np.zeros((count, self._disturbances.shape[1]))
        d = at_stages(preview, np.arange(count), self._delay) if len(preview) > 1 else preview
        rows[:, :nd] = d + self._model.d_op
        if self._offsets is not None:
            rows[:, nd:] = self._offsets.dot(e[nd:])
        self._disturbances = self._write("disturbances", rows)
        self._disturbed_by, self._stale = key, True

    def complete(self) -> None:
        """Fill in the x and u that the reference leaves out, from the steady state."""
        if not self._stale:
            return
        given, self._stale, self.tail = self._given, False, None
        is_whole = "x" in given and "u" in given
        unfit, self.unfit = self.unfit, 0
        if is_whole and self.useful_rows == self._stages:
            return
        count = max(*map(len, given.values()), len(self._disturbances), self._bounds.shape[1])
        if is_whole and count <= self._stages:
            return
        nx = self._model.nx
        given = {name: _held(rows, count) for name, rows in given.items()}
        disturbances = _held(self._disturbances, count)
        if not is_whole:
            bounds = self._bounds
            if 1 < bounds.shape[1] < count:
                bounds = bounds.take(np.arange(count), axis=1, mode="clip")
            steady = self._targets.solve(given, disturbances, bounds, self._guess(given, count))
            self._steady = steady if is_sane(steady) else _held(self._steady, count)
            if not self._targets.fits(given, disturbances, self._steady):
                self.unfit = unfit or 1
            for name, rows in (("x", self._steady[:, :nx]), ("u", self._steady[:, nx:])):
                if name not in given:
                    self._arrays[_ARRAYS[name]][:] = _held(rows, self._stages)
                    given[name] = rows
        if count > self._stages:
            self.tail = self._tail(given, disturbances)

    def _start_from(self, z: Array) -> None:
        self._targets.restart()
        self._steady = z[None]
        self._asked: Array | None = None  # the states that the reference named at the last solve
        self._stale = True

    def _write(self, name: str, rows: Array) -> Array:
        """Put the horizon's rows into that array. Returns all that count."""
        if len(rows) > self._stages:
            rows = rows[: self.useful_rows]
            changes = np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1))
            rows = rows[: changes.max(initial=-1) + 2]
        self._arrays[name][:] = (
            rows if len(rows) in (1, self._stages) else _held(rows, self._stages)
        )
        return rows

    def _tail(self, references: Mapping[str, Array], disturbances: Array) -> Tail:
        nx, beyond = self._model.nx, slice(self._stages - 1, None)
        z = np.hstack([references["x"][beyond], references["u"][beyond]])
        values = self._points.after_a_period(z[:-1], disturbances[beyond][:-1])
        defects = np.hstack([values[:, :nx], z[:-1, nx:]]) - z[1:]
        defects[:, :nx] = wrapped(defects[:, :nx], self._state_angles)
        wanted = references["y"][beyond][:-1] if "y" in references else values[:, nx:]
        return Tail(defects, wrapped(values[:, nx:] - wanted, self._output_angles))

    def _guess(self, given: Mapping[str, Array], count: int) -> Array:
        """The last steady states a period on, moved with the states that the reference names."""
        nx, later = self._model.nx, np.arange(1, count + 1)
        guess = self._steady.take(later, axis=0, mode="clip")
        name = "x" if "x" in given else "y"
        if name not in given:
            return guess
        copies, angles = self._copies[name], self._state_angles
        asked = given[name].dot(copies)
        gap = wrapped((asked - guess[:, :nx]) * copies.any(axis=0), angles)
        if self._asked is not None:
            # A reference that is no steady state, such as a moving one, keeps its distance.
            change = wrapped(asked - self._asked.take(later, axis=0, mode="clip"), angles)
            sizes = [np.abs(part / self._unit).max(axis=1) for part in (change, gap - change)]
            gap = np.where((sizes[0] < sizes[1])[:, None], change, gap)
        guess[:, :nx] += gap
        self._asked = asked
        return guess


def _are_equal(one: Mapping[str, Array], other: Mapping[str, Array]) -> bool:
    return one.keys() == other.keys() and all(
        rows.tobytes() == other[name].tobytes() for name, rows in one.items()
    )


def _held(rows: Array, count: int) -> Array:
    """Just so many rows, with the last one held."""
    return rows if len(rows) == count else rows.take(np.arange(count), axis=0, mode="clip")


def _copied_states(spec: Spec) -> dict[str, Array]:
    """For x and y: which weighted channel is just which state."""
    model, weighted = spec.model, weighted_channels(spec)
    copies = (model.C == 1) & (np.count_nonzero(model.C, axis=1) == 1)[:, None]
    copies &= (weighted["y"] & ~model.D.any(axis=1))[:, None]
    if model.curved_outputs is not None:
        copies[model.curved_outputs] = False
    copies &= copies.cumsum(axis=0) == 1
    return {"x": np.diag(weighted["x"]).astype(float), "y": copies.astype(float)}
