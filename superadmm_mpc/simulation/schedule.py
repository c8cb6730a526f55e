"""The simulation's timed events, as signals that can be read at any period."""

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.config.schema.simulation_section import Event
from superadmm_mpc.model import sampling
from superadmm_mpc.model.discrete import plant_states
from superadmm_mpc.problem.preview_tail import MOST_ROWS
from superadmm_mpc.simulation.bound_events import BoundEvents
from superadmm_mpc.simulation.planned_paths import PlannedPath, sent_paths
from superadmm_mpc.simulation.timed_signal import Signal
from superadmm_mpc.simulation.timing import first_period_from
from superadmm_mpc.specification import Spec


@dataclass(frozen=True)
class Conditions:
    """What acts on the plant during one period."""

    disturbance: Array
    input_disturbance: Array
    output_disturbance: Array
    push: Array  # added to the state as the period begins; one value stands for every state
    dropped: Mask  # the measured channels that are missing


class Schedule:
    """An event takes effect in the first period that starts at or after its time."""

    def __init__(self, spec: Spec) -> None:
        model, section = spec.model, spec.config.simulation
        self._dt = model.dt
        self._preview = section.preview
        # The reference's row k is stage k, which the delay puts off; a disturbance's row 0 is now.
        self._stages = np.arange(spec.horizon + 1.0) + round(model.delay / model.dt, 9)
        self._ahead = np.arange(spec.horizon + first_period_from(model.delay, model.dt) + 1.0)
        self._channels = spec.measured
        self._paths = {first_period_from(path.time, model.dt): path for path in sent_paths(spec)}
        self._loads = {
            "disturbance": Signal(model.d_op),
            "input_disturbance": Signal(np.zeros(len(model.inputs))),
            "output_disturbance": Signal(np.zeros(len(model.outputs))),
        }
        self._references = {kind: Signal(row) for kind, row in _first_references(spec).items()}
        self._reference_starts: list[int] = []
        self._reference_kinds: list[tuple[str, ...]] = []
        moves_bounds = any(event.bounds is not None for event in section.events)
        self._bounds = BoundEvents(spec) if moves_bounds else None
        self._pushes: dict[int, Array] = {}
        self._dropouts: list[tuple[int, int, Mask]] = []
        for event in sorted(section.events, key=lambda event: event.time):
            self._add(event)
        given = [kind for kind in "xyu" if getattr(spec.reference, kind) is not None]
        self._first_kinds = tuple(given) or next(iter(self._reference_kinds), ("x",))
        if (spec.holds or spec.config.path) and not (self._preview and self._reference_kinds):
            self._first_kinds = ()  # the controller finds its own

    def conditions(self, period: int) -> Conditions:
        dropped = np.zeros(len(self._channels), dtype=np.bool_)
        for start, end, channels in self._dropouts:
            if start <= period < end:
                dropped |= channels
        loads = {name: signal.at(period) for name, signal in self._loads.items()}
        return Conditions(**loads, push=self._pushes.get(period, np.zeros(1)), dropped=dropped)

    def disturbance(self, time: float) -> Array | None:
        """The `d` of `Controller.step`: None where the model has no measured disturbances."""
        period, signal = self._period(time), self._loads["disturbance"]
        d = signal.over(period + self._ahead) if self._preview else signal.at(period)
        return d if d.size else None

    def reference(self, time: float, most_rows: int | None = None) -> dict[str, Array]:
        """The keywords of `Controller.set_reference`: empty while the file's reference stands.

        A preview covers the horizon, and goes on to the last change if `most_rows` allows.
        """
        period = self._period(time)
        if self._preview and self._reference_starts:
            signals = {kind: self._references[kind] for kind in self._kinds(period)}
            first, horizon = period + self._stages[0], len(self._stages)
            changing = math.ceil(max((each.end for each in signals.values()), default=0) - first)
            rows = max(horizon, min(changing + 1, most_rows or horizon + MOST_ROWS))
            return {kind: each.over(first + np.arange(rows)) for kind, each in signals.items()}
        if bisect_right(self._reference_starts, period):
            return {kind: self._references[kind].at(period) for kind in self._kinds(period)}
        return {}

    def bounds(self, time: float) -> dict[str, Array] | None:
        """The keywords of `Controller.set_bounds`, as rows; None if no event has bounds."""
        if self._bounds is None:
            return None
        return self._bounds.over(
            self._period(time) + (self._stages if self._preview else np.zeros(1))
        )

    def moved_bounds(self, times: Array) -> dict[str, Array]:
        """By the same keywords, the bounds on the plant and on the command at each time."""
        if self._bounds is None:
            return {}
        periods = self._periods(times)
        # With a preview, a command keeps the bounds of the moment at which it takes effect.
        now, acting = (
            self._bounds.over(periods + late) for late in (0, self._stages[0] * self._preview)
        )
        return {name: (acting if name[0] == "u" else now)[name] for name in now}

    def path(self, time: float) -> PlannedPath | None:
        """The path that an event sends in this period."""
        return self._paths.get(self._period(time))

    def disturbances(self, times: Array) -> Array:
        """The measured disturbance, one row for each time."""
        return self._loads["disturbance"].over(self._periods(times))

    def set_points(self, times: Array) -> dict[str, Array]:
        """The x, y and u due at each time, the file's or an event's; NaN where not given."""
        periods = self._periods(times)
        points = {kind: signal.over(periods) for kind, signal in self._references.items()}
        for kind, rows in points.items():
            rows[[kind not in self._kinds(period) for period in periods]] = np.nan
        return points

    def _period(self, time: float) -> int:
        return max(0, sampling.periods(time, self._dt)[0])

    def _periods(self, times: Array) -> Array:
        return np.array([self._period(time) for time in times], dtype=np.float64)

    def _kinds(self, period: float) -> tuple[str, ...]:
        count = bisect_right(self._reference_starts, period)
        return self._reference_kinds[count - 1] if count else self._first_kinds

    def _add(self, event: Event) -> None:
        start, length = first_period_from(event.time, self._dt), event.ramp / self._dt
        for name, signal in self._loads.items():
            if getattr(event, name) is not None:
                signal.change(start, length, getattr(event, name))
        if event.reference is not None:
            given = {kind: value for kind, value in event.reference if value is not None}
            for kind, value in given.items():
                self._references[kind].change(start, length, value)
            self._reference_starts.append(start)
            self._reference_kinds.append(tuple(given))
        if event.push is not None:
            self._pushes[start] = self._pushes.get(start, 0) + np.array(event.push, np.float64)
        if event.dropout is not None:
            end = max(start + 1, first_period_from(event.time + event.dropout, self._dt))
            self._dropouts.append(
                (start, end, np.isin(self._channels, event.channels or self._channels))
            )


def _first_references(spec: Spec) -> dict[str, Array]:
    """The file's reference, the end of its preview, or the start that it holds.

    The operating point stands for the rest.
    """
    model, given = spec.model, spec.reference
    if spec.holds and (x0 := spec.config.simulation.x0) is not None:
        true = spec.true_model
        x = np.broadcast_to(x0, true.x_op.shape).astype(np.float64)
        y = true.y_op + true.C @ (x - true.x_op)
        if true.equations is not None:
            y = true.equations.outputs_at(x, true.u_op, true.d_op)[0]
        shared = plant_states(model, true)
        return {"x": model.x_op if shared is None else x[shared], "y": y, "u": model.u_op}
    x = model.x_op if given.x is None else given.x[-1]
    y = model.y_op + model.C @ (x - model.x_op) if given.y is None else given.y[-1]
    if given.y is None and spec.relinearizes and spec.equations is not None:
        y = spec.equations.outputs_at(x, model.u_op, model.d_op)[0]
    return {"x": x, "y": y, "u": model.u_op if given.u is None else given.u[-1]}
