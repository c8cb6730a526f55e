"""The references and disturbances of each stage, for a model that is linearised along the plan."""

from collections.abc import Mapping

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.equations import Equations
from superadmm_mpc.model.sampling import in_periods
from superadmm_mpc.model.signals import is_sane
from superadmm_mpc.model.wrapping import TURN, angle_channels
from superadmm_mpc.reference.constraint_table import ConstraintTable
from superadmm_mpc.reference.nonlinear_targets import NonlinearTargets
from superadmm_mpc.reference.preview import Target, at_stages
from superadmm_mpc.reference.targets import weighted_channels
from superadmm_mpc.specification import Reference, Spec


class NonlinearPreview:
    """Writes x_ref, y_ref, u_ref, y_is_given and disturbances among the workspace's `arrays`."""

    def __init__(
        self, spec: Spec, equations: Equations, table: ConstraintTable, arrays: Mapping[str, Array]
    ) -> None:
        self._model = model = spec.model
        self._arrays, self._disturbances = arrays, arrays["disturbances"]
        self._targets = NonlinearTargets(
            spec, equations, table, self._disturbances, arrays["parameters"]
        )
        self._stages = np.arange(spec.horizon + 1)
        self._later = np.minimum(self._stages + 1, spec.horizon)
        self._delay = in_periods(model.delay, model.dt)
        self._offsets = None if spec.estimator is None else spec.estimator.offsets
        self._copies, self._angles = _copied_states(spec), angle_channels(model)[0]
        self._unit = spec.plant.state_unit
        self._bounds, self._previews_d, self._disturbed_by = table.bounds, False, b""
        self.start_at(model.x_op)
        self.follow(spec.reference)

    def follow(self, reference: Reference) -> None:
        parts = {"x": reference.x, "y": reference.y, "u": reference.u}
        given = {name: rows for name, rows in parts.items() if rows is not None}
        self._given = given = given or {"y": self._model.y_op[None]}
        for name, rows in given.items():
            if len(rows) not in (1, len(self._stages)):
                given[name] = rows.take(self._stages, axis=0, mode="clip")
            self._arrays[f"{name}_ref"][:] = given[name]
        self._arrays["y_is_given"][0] = "y" in given
        self._stale = True

    def release(self) -> None:
        """Leave x_ref and u_ref to a source, until the next `follow`."""
        self._arrays["y_is_given"][0] = 0.0

    def target(self, complete: bool) -> Target:
        if complete:
            self.complete()
        x, y, u = (self._arrays[name][0].copy() for name in ("x_ref", "y_ref", "u_ref"))
        if not self._arrays["y_is_given"][0]:
            y = self._targets.outputs(np.concatenate([x, u]))
        return Target(x, y, u)

    def set_bounds(self, bounds: Array) -> None:
        self._bounds, self._stale = bounds, True

    def expire(self) -> None:
        self._stale = True

    def start_at(self, x: Array) -> None:
        """Of several steady states, such as an arm's elbow up and down, prefer one near x."""
        self._steady = np.concatenate([x, self._model.u_op])[None]
        self._asked: Array | None = None  # the states that the reference named at the last solve
        self._stale = True

    def disturb(self, e: Array, preview: Array) -> None:
        """e is the present d and the estimated offsets; d and its preview are deviations."""
        key = e.tobytes() + preview.tobytes()
        if key == self._disturbed_by:
            return
        nd, self._previews_d = self._model.nd, len(preview) > 1
        d = at_stages(preview, self._stages, self._delay) if self._previews_d else preview
        self._disturbances[:, :nd] = d + self._model.d_op
        if self._offsets is not None:
            self._disturbances[:, nd:] = self._offsets.dot(e[nd:])
        self._disturbed_by, self._stale = key, True

    def complete(self) -> None:
        """Fill in the x and u that the reference leaves out, from the steady state."""
        given, nx = self._given, self._model.nx
        if not self._stale or ("x" in given and "u" in given):
            return
        lengths = [len(rows) for rows in (*given.values(), self._bounds[0])]
        count = len(self._stages) if self._previews_d else max(lengths)
        steady = self._targets.solve(given, self._bounds, self._guess(count))
        if is_sane(steady):
            self._steady = steady
        if "x" not in given:
            self._arrays["x_ref"][:] = self._steady[:, :nx]
        if "u" not in given:
            self._arrays["u_ref"][:] = self._steady[:, nx:]
        self._stale = False

    def _guess(self, count: int) -> Array:
        """The last steady states a period on, moved with the states that the reference names."""
        nx = self._model.nx
        rows = np.minimum(self._later[-count:], len(self._steady) - 1)
        guess = self._steady[rows]
        name = "x" if "x" in self._given else "y"
        if name not in self._given:
            return guess
        copies = self._copies[name]
        named, asked = copies.any(axis=0), self._given[name].dot(copies)
        gap = self._wrapped((asked - guess[:, :nx]) * named)
        if self._asked is not None:
            # A reference that is no steady state, such as a moving one, keeps its distance.
            change = self._wrapped(asked - self._asked[np.minimum(rows, len(self._asked) - 1)])
            sizes = [np.abs(part / self._unit).max(axis=1) for part in (change, gap - change)]
            gap = np.where((sizes[0] < sizes[1])[:, None], change, gap)
        guess[:, :nx] += gap
        self._asked = asked
        return guess

    def _wrapped(self, change: Array) -> Array:
        return np.asarray(change - TURN * np.rint(change * (self._angles / TURN)))


def _copied_states(spec: Spec) -> dict[str, Array]:
    """For x and y: which weighted channel is just which state."""
    model, weighted = spec.model, weighted_channels(spec)
    copies = (model.C == 1) & (np.count_nonzero(model.C, axis=1) == 1)[:, None]
    copies &= (weighted["y"] & ~model.D.any(axis=1))[:, None]
    if model.curved_outputs is not None:
        copies[model.curved_outputs] = False
    copies &= copies.cumsum(axis=0) == 1
    return {"x": np.diag(weighted["x"]).astype(float), "y": copies.astype(float)}
