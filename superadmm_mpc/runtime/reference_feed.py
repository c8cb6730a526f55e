"""References as they arrive on a topic: set points, previews and timed trajectories."""

from collections.abc import Mapping, Sequence

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.reference.trajectory import Trajectory
from superadmm_mpc.runtime.clock import SECOND, Clock, nanoseconds
from superadmm_mpc.runtime.screening import BadMessage, Fault, check_values, length_error


class References:
    """Each method raises `BadMessage` and keeps the reference, or replaces it."""

    def __init__(self, controller: Controller, clock: Clock) -> None:
        """The controller must still have its file's reference, which fills the gaps in a map."""
        self._controller, self._clock = controller, clock
        spec, target = controller.spec, controller.target
        model = spec.model
        self._limit = spec.config.ros.max_magnitude
        self._home = {"y": np.array(target.y), "x": np.array(target.x), "u": np.array(target.u)}
        self._names = {"y": model.outputs, "x": model.states, "u": model.inputs}
        self._prefers_states = spec.reference.x is not None and spec.reference.y is None
        self.following: tuple[Sequence[str], Trajectory] | None = None

    def set_array(self, rows: Array, label: str = "") -> None:
        """Rows of outputs or states, told by their length, or of what a label like `y u` lists."""
        width, kinds = rows.shape[1], label.split()
        sizes = {kind: len(names) for kind, names in self._names.items()}
        if kinds and set(kinds) <= sizes.keys():
            if width != sum(sizes[kind] for kind in kinds):
                raise length_error(width, " + ".join(f"{sizes[k]} ({k})" for k in kinds))
        else:
            order = "xy" if self._prefers_states else "yx"
            kinds = [kind for kind in order if sizes[kind] == width][:1]
            if not kinds:
                raise length_error(width, f"{sizes['y']} (outputs) or {sizes['x']} (states)")
        check_values(rows.ravel().tolist(), self._limit)
        parts = np.split(rows, np.cumsum([sizes[kind] for kind in kinds[:-1]], dtype=int), axis=1)
        self._apply(dict(zip(kinds, parts, strict=True)))
        self.following = None

    def set_named(self, names: Sequence[str], values: Sequence[float]) -> None:
        check_values(values, self._limit)
        self._apply(self._parts(names, np.array([values])))
        self.following = None

    def follow(self, names: Sequence[str], stamps: Sequence[int], rows: Array) -> None:
        """Follow one row for each stamp, on `Clock.stamp`, from where the reference is now."""
        check_values(rows.ravel().tolist(), self._limit)
        present, spec = self._clock.stamp(), self._controller.spec
        late = (present - stamps[-1]) / SECOND
        if late > max(spec.safety.state_timeout, 1.0):
            raise BadMessage(Fault.TOO_OLD, f"the trajectory ended {late:.3g} s ago")
        wraps = dict(zip(spec.model.states, spec.model.state_angles, strict=True))
        wraps |= zip(spec.model.outputs, spec.model.output_angles, strict=True)
        angles = np.array([wraps.get(name, False) for name in names])
        acting = present + nanoseconds(spec.model.delay)
        if stamps[0] > acting:
            target = self._controller.target._asdict()
            here = [target[part][index] for part, index in self._places(names)]
            stamps, rows = [acting, *stamps], np.vstack([here, rows])
        offset = self._clock.now() - present
        try:
            self.following = names, Trajectory([stamp + offset for stamp in stamps], rows, angles)
        except ValueError as error:
            raise BadMessage(Fault.OUT_OF_ORDER, str(error)) from None

    def advance(self, now: int) -> None:
        """Sample the trajectory, if any, from the moment at which this cycle's command will act."""
        if self.following is None:
            return
        names, trajectory = self.following
        spec = self._controller.spec
        first = now + nanoseconds(spec.model.delay)
        self._apply(self._parts(names, trajectory.sample(first, spec.model.dt, spec.horizon + 1)))
        if first >= trajectory.end:
            self.following = None

    def halt(self, now: int) -> None:
        """Leave the trajectory, and hold the point that it had reached."""
        if self.following is not None:
            names, trajectory = self.following
            self._apply(self._parts(names, trajectory.sample(now, 0.0, 1)))
            self.following = None

    def _places(self, names: Sequence[str]) -> list[tuple[str, int]]:
        """Each name's part of the reference, and its index there."""
        tracked = set(names) - set(self._names["u"])
        kind = "y" if tracked <= set(self._names["y"]) else "x"
        parts = [kind if name in tracked else "u" for name in names]
        return [(p, self._names[p].index(name)) for p, name in zip(parts, names, strict=True)]

    def _parts(self, names: Sequence[str], rows: Array) -> dict[str, Array]:
        parts: dict[str, Array] = {}
        for (part, index), column in zip(self._places(names), rows.T, strict=True):
            if part not in parts:
                parts[part] = np.tile(self._home[part], (len(rows), 1))
            parts[part][:, index] = column
        return parts

    def _apply(self, parts: Mapping[str, Array]) -> None:
        try:
            self._controller.set_reference(
                **{kind: rows[0] if len(rows) == 1 else rows for kind, rows in parts.items()}
            )
        except ValueError as error:
            self.following = None
            raise BadMessage(Fault.UNUSABLE, str(error)) from None
