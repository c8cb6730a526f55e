"""Bounds as they arrive on a topic: values, previews and timed trajectories."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.wording import listed
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.reference.moving_bounds import ARGUMENTS
from superadmm_mpc.reference.trajectory import Trajectory
from superadmm_mpc.runtime.clock import Clock, nanoseconds
from superadmm_mpc.runtime.reference_feed import steady_times
from superadmm_mpc.runtime.screening import BadMessage, Fault, check_values, length_error
from superadmm_mpc.runtime.streams import Stream


class BoundsFeed:
    """Each method raises `BadMessage` and keeps the bounds, or replaces them.

    A name is a channel's with its side, such as `gap.min`.
    """

    def __init__(self, controller: Controller, clock: Clock) -> None:
        ros = controller.spec.config.ros
        self._clock, self._limit = clock, ros.max_magnitude
        self.stream = Stream(ros.bounds.timeout if ros.bounds else None)
        self._following: tuple[Sequence[str], Trajectory] | None = None
        self.adopt(controller)

    def adopt(self, controller: Controller) -> None:
        self._controller, model = controller, controller.spec.model
        self._names = {"x": model.states, "y": model.outputs, "u": model.inputs}
        # A name may be a state's and an output's. The file's bound, and its softness, is meant.
        y = controller.spec.constraints.y
        in_file = np.isfinite([y.lower, y.upper, y.linear]).any(axis=0)
        self._bounded_outputs = set(np.array(model.outputs)[in_file])
        self._kinds = dict.fromkeys(model.outputs, "y") | dict.fromkeys(model.states, "x")
        self._kinds |= dict.fromkeys(self._bounded_outputs, "y") | dict.fromkeys(model.inputs, "u")

    def set_array(self, rows: Array, label: str = "") -> None:
        """Rows of what a label like `x_max u_min` lists, or of each min and then each max."""
        arguments, width = label.split(), rows.shape[1]
        if not arguments:
            order = "yx" if self._bounded_outputs else "xy"
            kind = next((k for k in order if 2 * len(self._names[k]) == width), order[0])
            arguments = [f"{kind}_min", f"{kind}_max"]
        if not set(arguments) <= ARGUMENTS.keys() or len(set(arguments)) < len(arguments):
            known = listed(ARGUMENTS, "and")
            raise BadMessage(Fault.UNUSABLE, f"its label is {label!r}, but may list only {known}")
        sizes = {name: len(self._names[ARGUMENTS[name][0]]) for name in arguments}
        if width != sum(sizes.values()):
            raise length_error(width, " + ".join(f"{n} ({name})" for name, n in sizes.items()))
        parts = np.split(rows, np.cumsum(list(sizes.values()))[:-1], axis=1)
        self._replace(dict(zip(arguments, parts, strict=True)))

    def set_named(self, names: Sequence[str], values: Sequence[float]) -> None:
        self._replace(self._arguments(names, np.array([values])))

    def follow(self, names: Sequence[str], stamps: Sequence[int], rows: Array) -> None:
        """One row for each stamp, on `Clock.stamp`. The first and the last hold beyond them."""
        check_values(rows.ravel().tolist(), self._limit)
        times = steady_times(stamps, self._clock, self._controller.spec)
        self._check_order(dict(zip(names, rows.T, strict=True)))
        following = names, Trajectory(times, rows, np.zeros(len(names), dtype=bool))
        self._replace(self._sample(*following, self._clock.now()))
        self._following = following

    def stop(self, rates: Sequence[str]) -> None:
        """Return to the file's bounds."""
        self._replace({})
        self.stream.forget()

    def note_refusal(self) -> None:
        """The sender is still there, so the old bounds stay and do not time out."""
        if self.stream.last is not None and not self.stream.expired:
            self.stream.note(self._clock.now())

    def advance(self, now: int) -> None:
        """Before a step: obey the timeout, and sample from when this cycle's command will act."""
        if self.stream.expires(now):
            self._following = None
            self._apply({})
        if following := self._following:
            self._following = None
            self._apply(self._sample(*following, now))
            if now < following[1].end:
                self._following = following

    def halt(self) -> None:
        """The trajectory's times are void: keep the preview that was last sampled."""
        self._following = None

    def _sample(self, names: Sequence[str], trajectory: Trajectory, now: int) -> dict[str, Any]:
        spec = self._controller.spec
        first = now + nanoseconds(spec.model.delay)
        return self._arguments(names, trajectory.sample(first, spec.model.dt, spec.horizon + 1))

    def _arguments(self, names: Sequence[str], rows: Array) -> dict[str, Any]:
        arguments: dict[str, dict[str, Array]] = {}
        for name, column in zip(names, rows.T, strict=True):
            channel, _, side = name.rpartition(".")
            arguments.setdefault(f"{self._kinds[channel]}_{side}", {})[channel] = column
        return arguments

    def _check_order(self, columns: Mapping[str, Array]) -> None:
        """Of a whole trajectory, where the controller sees only a horizon of it."""
        for channel in {name.rpartition(".")[0] for name in columns}:
            kind = self._kinds[channel]
            file = getattr(self._controller.spec.constraints, kind)
            index = self._names[kind].index(channel)
            lower = columns.get(f"{channel}.min", file.lower[index])
            upper = columns.get(f"{channel}.max", file.upper[index])
            if kind == "u":
                lower = np.maximum(lower, file.lower[index])
                upper = np.minimum(upper, file.upper[index])
            if np.any(lower > upper):
                raise BadMessage(Fault.UNUSABLE, f"it puts the min of {channel} above its max")

    def _replace(self, arguments: Mapping[str, Any]) -> None:
        self._apply(arguments)
        self._following = None
        self.stream.note(self._clock.now())

    def _apply(self, arguments: Mapping[str, Any]) -> None:
        try:
            self._controller.set_bounds(**arguments)
        except ValueError as error:
            raise BadMessage(Fault.UNUSABLE, str(error)) from None
