"""How well a run followed its paths, judged from the true plant's positions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array, Points
from superadmm_mpc.reference.paths.curve import Curve, first_of_the_nearest
from superadmm_mpc.simulation.history import History
from superadmm_mpc.simulation.planned_paths import planned_paths, pose_columns


@dataclass(frozen=True)
class PathMetrics:
    """In metres and seconds."""

    cross_track_error: Array  # for each period, to the left of the smoothed path; NaN without one
    lap_times: tuple[float, ...]  # of a closed path; the first is from the start
    distance_to_goal: float | None  # along the last open path, at the end of the run
    time_to_goal: float | None  # from which it stayed within the tolerance of the goal's position

    @property
    def rms_error(self) -> float:
        return float(np.sqrt(np.nanmean(self.cross_track_error**2)))

    @property
    def largest_error(self) -> float:
        return float(np.nanmax(np.abs(self.cross_track_error)))


def positions(run: History) -> Points | None:
    """None unless the run is of a vehicle with a `path` section."""
    columns = pose_columns(run.spec)
    return None if columns is None else run.x[:, columns[0]] + 1j * run.x[:, columns[1]]


def measure_path(run: History) -> PathMetrics | None:
    """None where no path was followed."""
    section, points = run.spec.config.path, positions(run)
    if section is None or points is None:
        return None
    tolerance, paths = section.goal_tolerance.position, planned_paths(run.spec)
    starts = np.searchsorted(run.time, [path.time - 1e-9 for path in paths]).tolist()
    errors, found = np.full(len(points), np.nan), None
    for path, start, end in zip(paths, starts, [*starts[1:], len(points)], strict=False):
        curves, driven, time = (
            path.curves(section.smoothing),
            points[start:end],
            run.time[start:end],
        )
        if not (curves and len(driven) and np.isfinite(driven).all()):
            continue
        progress, errors[start:end] = np.array(list(_follow(curves, driven, tolerance))).T
        length = sum(curve.length for curve in curves)
        if path.closed:
            found = PathMetrics(errors, _lap_times(progress, time, length), None, None)
        else:
            left = np.maximum(length - progress, np.abs(driven - curves[-1].points[-1]))
            stays = np.logical_and.accumulate((left <= tolerance)[::-1])[::-1]
            since = float(time[stays.argmax()]) if stays.any() else None
            found = PathMetrics(errors, (), float(left[-1]), since)
    return found


def _follow(curves: list[Curve], points: Points, tolerance: float) -> Iterator[tuple[float, float]]:
    """The progress along all the legs, and the cross-track error, for each point in turn."""
    located = [curve.locate(points.item(0), 0j) for curve in curves]
    leg = first_of_the_nearest([cost for cost, _ in located])
    (arc, offset, _), passed = located[leg][1], sum(curve.length for curve in curves[:leg])
    steps = np.abs(np.diff(points, prepend=points[0]))
    for point, step in zip(points.tolist(), steps.tolist(), strict=True):
        curve, window = curves[leg], 2 * (step + abs(offset)) + tolerance
        arc, offset, _ = curve.project(point, arc, window)
        yield passed + arc, offset
        if curve.closed and arc >= curve.length:
            arc, passed = arc - curve.length, passed + curve.length
        elif leg < len(curves) - 1 and curve.length - arc < 4 * tolerance:
            leg, arc, passed = leg + 1, curve.length - arc, passed + curve.length


def _lap_times(progress: Array, time: Array, length: float) -> tuple[float, ...]:
    covered = np.maximum.accumulate(progress - progress[0])
    finishes = length * np.arange(1, math.floor(covered[-1] / length) + 1)
    return tuple(np.diff(np.interp(finishes, covered, time), prepend=time[0]).tolist())
