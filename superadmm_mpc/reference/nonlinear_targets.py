"""The steady states of nonlinear equations that fit a reference best, by Newton's method.

Each Newton step is the linear problem of targets.py, posed in changes from the present guess. So
the constraints and the priorities are the same. One linearisation serves all rows and many periods,
for as long as its steps shrink quickly.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.model.equations import Equations
from superadmm_mpc.model.graph import dependence
from superadmm_mpc.model.many_points import ManyPoints
from superadmm_mpc.model.wrapping import angle_channels, wrapped
from superadmm_mpc.reference.constraint_table import ConstraintTable
from superadmm_mpc.reference.targets import Targets, weighted_channels
from superadmm_mpc.specification import Spec

_TOLERANCE = 1e-8  # of a step, in the plant's units
_AT_REST, _NEAR = 1e-6, 0.05  # likewise: a period's drift, and the gap to a rounded set point
_QUICK = 0.2  # a linearisation is kept while each step is this much shorter than the last
_SHORTEST = 1e-3
_MOST_STEPS = 100
# In one call. After a call that needed more, the reference is probably out of reach.
_MOST_LINEARISATIONS, _WHEN_OUT_OF_REACH = 20, 2


class NonlinearTargets:
    def __init__(
        self, spec: Spec, equations: Equations, table: ConstraintTable, points: ManyPoints
    ) -> None:
        self._spec, self._table, self._points = spec, table, points
        self._unit = np.concatenate([spec.plant.state_unit, spec.plant.input_unit])
        self._bounded = np.hstack([table.state, table.input + table.previous]).T
        self._angles = dict(zip("xy", angle_channels(spec.model)[:2], strict=True))
        self._angles["u"] = np.zeros(spec.model.nu, dtype=bool)
        weighted, unit = weighted_channels(spec), spec.plant.state_unit
        self._must_fit = weighted | {"drift": _must_rest(spec, equations, weighted["y"])}
        set_points = {"x": _NEAR * unit, "y": _NEAR * np.abs(spec.model.C).dot(unit)}
        self._allowed_gaps = set_points | {"drift": _AT_REST * unit}
        self._linear: Targets | None = None
        self._names: tuple[str, ...] = ()
        self._allowed = _MOST_LINEARISATIONS

    @np.errstate(all="ignore")
    def solve(
        self, given: Mapping[str, Array], disturbances: Array, bounds: Array, guess: Array
    ) -> Array:
        """[x_s; u_s] for each row of the guess. A row that does not converge keeps its best."""
        z, linearisations, length = guess.copy(), 0, 1.0
        fresh = self._linear is None or self._names != tuple(given)
        if fresh and not self._linearise(tuple(given), z[-1], disturbances[-1]):
            return z
        tolerance = _TOLERANCE + 1e-14 * np.abs(z / self._unit).max()
        step, size = self._step(given, disturbances, bounds, z)
        for _ in range(_MOST_STEPS):
            unsettled = np.flatnonzero(size > tolerance)
            if not unsettled.size:
                self._allowed = _MOST_LINEARISATIONS
                return z + np.nan_to_num(step)
            # Deuflhard's test: a step is good if the next, by the same linearisation, is shorter.
            row, trial = unsettled[-1], z + length * step
            next_step, next_size = self._step(given, disturbances, bounds, trial)
            better, quick = (
                next_size <= (1 - length / 2) * size,
                next_size[row] <= _QUICK * size[row],
            )
            z[better], step[better], size[better] = (
                trial[better],
                next_step[better],
                next_size[better],
            )
            if quick:
                fresh = False
            elif fresh and not better[row]:
                length /= 2
                if length < _SHORTEST:
                    break
            else:
                linearisations += 1
                point = z[row], disturbances[row]
                if linearisations > self._allowed or not self._linearise(self._names, *point):
                    break
                step, size = self._step(given, disturbances, bounds, z)
                fresh, length = True, min(1.0, 2 * length)
        self._allowed = _WHEN_OUT_OF_REACH
        return z

    def fits(self, given: Mapping[str, Array], disturbances: Array, z: Array) -> bool:
        """Whether the last row is at rest and, if it is the only one, at its set point."""
        nx, values = self._spec.model.nx, self._points.values(z[-1:], disturbances[-1:])[0]
        gaps, present = {"drift": values[:nx]}, {"x": z[-1, :nx], "y": values[nx:]}
        for name in given.keys() & present if len(z) == 1 else ():
            gaps[name] = wrapped(given[name][0] - present[name], self._angles[name])
        return not any(
            np.count_nonzero(self._must_fit[name] & (np.abs(gap) > self._allowed_gaps[name]))
            for name, gap in gaps.items()
        )

    def restart(self) -> None:
        self._linear, self._allowed = None, _MOST_LINEARISATIONS

    def _step(
        self, given: Mapping[str, Array], disturbances: Array, bounds: Array, z: Array
    ) -> tuple[Array, Array]:
        """The step from each row of z, and its size: NaN where the equations have no value."""
        assert self._linear is not None
        nx, values = self._spec.model.nx, self._points.values(z, disturbances)
        present = {"x": z[:, :nx], "y": values[:, nx:], "u": z[:, nx:]}
        gaps = [wrapped(rows - present[name], self._angles[name]) for name, rows in given.items()]
        wanted = np.concatenate([*gaps, values[:, :nx]], axis=1)
        bounded = z.dot(self._bounded)
        bounded[:, self._table.sections["y"]] = present["y"]
        undefined = ~np.isfinite(wanted.sum(axis=1) + bounded.sum(axis=1))
        wanted[undefined] = bounded[undefined] = 0.0
        step = self._linear.steady_states(wanted, bounds - bounded)
        step[undefined] = np.nan
        return step, np.abs(step / self._unit).max(axis=1)

    def _linearise(self, given: tuple[str, ...], z: Array, disturbances: Array) -> bool:
        spec, nx = self._spec, self._spec.model.nx
        slopes = self._points.slopes(z, disturbances)
        if not np.isfinite(slopes).all():
            return False
        A, B = slopes[:nx, :nx] + np.eye(nx), slopes[:nx, nx:]
        C, D = slopes[nx:, :nx], slopes[nx:, nx:]
        # The disturbance is what the state would change by in a period.
        plant = replace(spec.plant, A=A, B=B, C=C, D=D, E=np.eye(nx), F=np.zeros_like(C))
        self._linear = Targets(replace(spec, model=replace(spec.model, C=C)), plant, given)
        self._names = given
        return True


def _must_rest(spec: Spec, equations: Equations, weighted_outputs: Mask) -> Mask:
    """The states that the cost depends on, and that the inputs can steer."""
    (nx, m), reads = spec.model.B.shape, equations.dependence()
    affects = dependence(reads[:nx, :nx].astype(float))
    seen = (spec.cost.Q.diagonal() > 0) | reads[nx:, :nx][weighted_outputs].any(axis=0)
    driven = reads[:nx, nx : nx + m].any(axis=1)
    return np.asarray(affects[seen].any(axis=0) & affects[:, driven].any(axis=1))
