"""References as they arrive on a topic: set points, previews and timed trajectories."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.reference.trajectory import Trajectory
from superadmm_mpc.runtime.clock import SECOND, Clock, nanoseconds
from superadmm_mpc.runtime.screening import BadMessage, Fault, check_values, length_error
from superadmm_mpc.runtime.streams import Stream
from superadmm_mpc.specification import Spec


def steady_times(stamps: Sequence[int], clock: Clock, spec: Spec) -> list[int]:
    """A trajectory's stamps on `Clock.now`. Raises `BadMessage` if it cannot be followed."""
    present = clock.stamp()
    late = (present - stamps[-1]) / SECOND
    if late > max(spec.safety.state_timeout, 1.0):
        raise BadMessage(Fault.TOO_OLD, f"the trajectory ended {late:.3g} s ago")
    if any(later <= earlier for earlier, later in pairwise(stamps)):
        raise BadMessage(Fault.OUT_OF_ORDER, "each point must be timed after the one before")
    offset = clock.now() - present
    return [stamp + offset for stamp in stamps]


class References:
    """Each method raises `BadMessage` and keeps the reference, or replaces it."""

    def __init__(self, controller: Controller, clock: Clock) -> None:
        ros = controller.spec.config.ros
        self._clock, self._limit = clock, ros.max_magnitude
        self.stream = Stream(ros.reference.timeout)
        self.following: tuple[Sequence[str], Trajectory] | None = None
        # The file's reference, which fills the gaps in a map. With `hold`, a step must find it.
        self._home: dict[str, Array] = {}
        self._postponed: Callable[[], None] | None = None  # until a step has found where to hold
        self._stopped: Sequence[str] | None = None  # what `stop` was given
        self._home_is_held = False
        self.adopt(controller)

    def adopt(self, controller: Controller) -> None:
        """The controller must still have its file's reference."""
        self._controller = controller
        spec, model = controller.spec, controller.spec.model
        self._names = {"y": model.outputs, "x": model.states, "u": model.inputs}
        self._prefers_states = spec.reference.x is not None and spec.reference.y is None
        if not (spec.holds and self._home_is_held):
            self._home = {} if spec.holds else self._present()
        self._home_is_held = spec.holds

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
        self._replaced()

    def set_named(self, names: Sequence[str], values: Sequence[float]) -> None:
        check_values(values, self._limit)
        if self._home:
            self._set_point(names, values)
        self._replaced()
        if not self._home:
            self._postponed = partial(self._set_point, names, values)

    def follow(self, names: Sequence[str], stamps: Sequence[int], rows: Array) -> None:
        """Follow one row for each stamp, on `Clock.stamp`, from where the reference is now."""
        check_values(rows.ravel().tolist(), self._limit)
        times = steady_times(stamps, self._clock, self._controller.spec)
        self._replaced()
        self._postponed = partial(self._start, names, times, rows)
        self.settle(self._clock.now())

    def stop(self, rates: Sequence[str]) -> None:
        """Come to rest where the next step finds the plant, with the named rates at zero."""
        self._replaced()
        self.stream.forget()
        self._stopped = rates
        self.rest_anew()

    def rest_anew(self) -> None:
        """A plant that was to stay where it was may have been moved: let it stay where it is."""
        if self._stopped is not None:
            self._controller.hold()
            self._postponed = partial(self._zero, self._stopped)
        elif self._controller.holding:
            self._controller.hold()
            if self._home_is_held:
                self._home = {}

    def advance(self, now: int) -> None:
        """Before a step: obey the timeout, and sample from when this cycle's command will act."""
        if self.stream.expires(now):
            self.following = self._postponed = self._stopped = None
            self._controller.restore_reference()
            self.rest_anew()
        if self.following is None:
            return
        names, trajectory = self.following
        spec = self._controller.spec
        first = now + nanoseconds(spec.model.delay)
        # Rows beyond the horizon count towards the terminal cost. The last one holds by itself.
        to_end = max(math.ceil((trajectory.end - first) / SECOND / spec.model.dt), 0) + 1
        count = min(to_end, self._controller.preview_rows)
        self._apply(self._parts(names, trajectory.sample(first, spec.model.dt, count)))
        if first >= trajectory.end:
            self.following = None

    def settle(self, now: int) -> None:
        """After a step: do what had to wait until the controller knew where to hold."""
        if (self._home and self._postponed is None) or self._controller.locating:
            return
        self._home = self._home or self._present()
        postponed, self._postponed = self._postponed, None
        if postponed is not None:
            postponed()

    def halt(self, now: int) -> None:
        """Leave the trajectory, and hold the point that it had reached."""
        if self.following is not None:
            names, trajectory = self.following
            self._apply(self._parts(names, trajectory.sample(now, 0.0, 1)))
            self.following = None
        self.rest_anew()

    def _replaced(self) -> None:
        self.following = self._postponed = self._stopped = None
        self.stream.note(self._clock.now())

    def _present(self) -> dict[str, Array]:
        target = self._controller.target
        return {"y": np.array(target.y), "x": np.array(target.x), "u": np.array(target.u)}

    def _values(self, names: Sequence[str]) -> list[float]:
        present = self._present()
        return [present[part][index] for part, index in self._places(names)]

    def _set_point(self, names: Sequence[str], values: Sequence[float]) -> None:
        self._apply(self._parts(names, np.array([values])))

    def _zero(self, rates: Sequence[str]) -> None:
        """A model that has a speed but no position is steady at any speed."""
        if rates := [name for name in rates if name not in self._names["u"]]:
            kind, held = "x" if set(rates) <= set(self._names["x"]) else "y", self._present()
            held[kind][[self._names[kind].index(name) for name in rates]] = 0.0
            self._apply({kind: held[kind][None]})

    def _start(self, names: Sequence[str], times: Sequence[int], rows: Array) -> None:
        spec = self._controller.spec
        wraps = dict(zip(spec.model.states, spec.model.state_angles, strict=True))
        wraps |= zip(spec.model.outputs, spec.model.output_angles, strict=True)
        angles = np.array([wraps.get(name, False) for name in names])
        acting = self._clock.now() + nanoseconds(spec.model.delay)
        if times[0] > acting:
            times, rows = [acting, *times], np.vstack([self._values(names), rows])
        self.following = names, Trajectory(times, rows, angles)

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
