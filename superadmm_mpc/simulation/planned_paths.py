"""The paths of a simulation: the file's own, then those that its events send as a planner would."""

import math
from typing import Any, NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.reference.paths.curve import Curve
from superadmm_mpc.reference.paths.smoothing import smooth_legs
from superadmm_mpc.reference.paths.waypoints import from_table
from superadmm_mpc.specification import Spec

_OVERLAP = 10.0  # metres past a lap, so that a fast vehicle's projection can pass its end


class PlannedPath(NamedTuple):
    time: float
    table: Array  # x, y and perhaps the widths; no rows for "stop"
    closed: bool
    final_yaw: float | None

    def arguments(self) -> dict[str, Any]:
        """The keywords of `Controller.set_path`."""
        if not len(self.table):
            return {"points": None}
        widths = self.table[:, 2:] if self.table.shape[1] > 2 else None
        return {"points": self.table[:, :2], "final_yaw": self.final_yaw, "widths": widths}

    def curves(self, smoothing: float) -> list[Curve]:
        """Its legs between cusps, smoothed as the controller does."""
        if not len(self.table):
            return []
        return smooth_legs(from_table(self.table, self.closed), smoothing, _OVERLAP)

    def length(self) -> float:
        return float(np.hypot(*np.diff(self.table[:, :2], axis=0).T).sum())


def sent_paths(spec: Spec) -> list[PlannedPath]:
    """The events' paths, in the order of their times."""
    events = sorted(spec.config.simulation.events, key=lambda event: event.time)
    return [PlannedPath(e.time, e.path, False, e.final_yaw) for e in events if e.path is not None]


def planned_paths(spec: Spec) -> list[PlannedPath]:
    section = spec.config.path
    if section is None or section.file is None:
        return sent_paths(spec)
    own = PlannedPath(0.0, section.scale * section.file, section.closed, section.final_yaw)
    return [own, *sent_paths(spec)]


def pose_columns(spec: Spec) -> list[int] | None:
    """Where x, y and the yaw are among the simulated plant's states, if it has them."""
    section, states = spec.config.path, spec.true_model.states
    if section is None or not {section.x, section.y, section.yaw} <= set(states):
        return None
    return [states.index(name) for name in (section.x, section.y, section.yaw)]


def on_first_path(spec: Spec, state: Array) -> Array:
    """The plant's state, moved to the start of the first path and facing along it."""
    start, columns = state.copy(), pose_columns(spec)
    first = next((path for path in planned_paths(spec) if len(path.table)), None)
    if first is not None and columns is not None and spec.config.path is not None:
        point, heading = first.curves(spec.config.path.smoothing)[0].at(0.0)
        start[columns] = point.real, point.imag, math.remainder(heading, math.tau)
    return start


def driving_time(spec: Spec) -> float:
    """Seconds after which the last path should have been driven, at two thirds of the top speed."""
    section = spec.config.path
    if section is None:
        return 0.0
    ends = (path.time + 1.5 * path.length() / section.max_speed for path in planned_paths(spec))
    return max(ends, default=0.0)
