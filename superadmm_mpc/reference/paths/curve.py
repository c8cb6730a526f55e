"""A smooth curve, sampled along its arc length, and the projection of a point onto it."""

import cmath
import math
from bisect import bisect_left
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array, Points

_WIDEST_WINDOW = 20.0  # metres, which bounds the time of a projection
_AS_NEAR = 0.5  # metres: passes of a path whose distances differ by less are equally likely


class Sample(IntEnum):
    """The columns of `Curve.tabulate`."""

    ARC = 0
    X = 1
    Y = 2
    HEADING = 3
    CURVATURE = 4
    SHARPNESS = 5  # dκ/ds, up to the next sample
    RIGHT_EDGE = 6
    LEFT_EDGE = 7


class Projection(NamedTuple):
    arc: float  # of the nearest point; beyond an open end, along its tangent
    offset: float  # to the left of the curve
    heading: float  # of the curve there


@dataclass(frozen=True)
class Curve:
    """Sample i lies `arc[i]` metres along. Samples may lie before the start, or past one lap."""

    arc: Array
    points: Points
    heading: Array  # unwrapped
    curvature: Array  # positive to the left
    edges: Points | None  # the offsets of the track's edges: right + 1j left
    length: float  # of one lap
    closed: bool

    def tabulate(self) -> Array:
        """A row of `Sample` for each sample. Without edges, theirs are zero."""
        sharpness = np.append(np.diff(self.curvature) / np.diff(self.arc), 0.0)
        edges = np.zeros_like(self.points) if self.edges is None else self.edges
        pose = self.points.real, self.points.imag, self.heading
        return np.column_stack([self.arc, *pose, self.curvature, sharpness, edges.real, edges.imag])

    @property
    def proper(self) -> slice:
        """The samples from the start to the end of one lap."""
        return slice(bisect_left(self.arc, 0.0), bisect_left(self.arc, self.length) + 1)

    def at(self, arc: float) -> tuple[complex, float]:
        """The point and the heading."""
        point = complex(np.interp(arc, self.arc, self.points))
        return point, float(np.interp(arc, self.arc, self.heading))

    def between(self, start: float, end: float) -> Points:
        inside = self.points[bisect_left(self.arc, start) : bisect_left(self.arc, end)]
        return np.concatenate([[self.at(start)[0]], inside, [self.at(end)[0]]])

    def project(self, point: complex, near: float, window: float) -> Projection:
        """Onto the part within `window` of the arc length `near`.

        The nearest point of all would skip a narrow U-turn, or a loop that crosses itself.
        """
        arcs = self.arc.data  # its items are plain floats
        window = min(window, _WIDEST_WINDOW)
        first = max(bisect_left(arcs, near - window) - 1, 0)
        last = bisect_left(arcs, near + window, first)
        return self._beside(first + int(abs(self.points[first : last + 1] - point).argmin()), point)

    def locate(self, point: complex, direction: complex) -> tuple[float, Projection]:
        """Where a vehicle joins the curve, and a cost for comparing that with other curves.

        It is the first pass that is about as near as any. `direction` is the unit vector of the
        vehicle's motion, or zero: passes that lead the other way count as further.
        """
        proper = self.proper
        cost = np.abs(self.points[proper] - point)
        if self.closed or cost[0] > _AS_NEAR:
            along = np.cos(self.heading[proper] - cmath.phase(direction)) * abs(direction)
            cost += np.where(along < 0, 2 * _AS_NEAR, 0.0)
        index = int(cost.argmin())
        if not self.closed:
            stops_falling = np.diff(cost, append=np.inf) >= 0
            index = int((stops_falling & (cost <= cost[index] + _AS_NEAR)).argmax())
        return float(cost[index]), self._beside(proper.start + index, point)

    def _beside(self, index: int, point: complex) -> Projection:
        heading, curvature = self.heading.item(index), self.curvature.item(index)
        local = (point - self.points.item(index)) * cmath.rect(1.0, -heading)
        along, offset = local.real, local.imag
        if 0 < index < len(self.arc) - 1:
            # Onto the circle of curvature, but no further than the next sample.
            spacing = self.arc.item(index + 1) - self.arc.item(index - 1)
            along = min(max(along / max(1 - curvature * offset, 0.5), -spacing), spacing)
            heading += curvature * along
            offset -= curvature * along * along / 2
        return Projection(self.arc.item(index) + along, offset, heading)


def first_of_the_nearest(costs: list[float]) -> int:
    """The rule of `Curve.locate`, between the legs of one path."""
    return next(index for index, cost in enumerate(costs) if cost <= min(costs) + _AS_NEAR)


def in_half_turn(angle: float) -> float:
    """The same direction, within ±π."""
    return math.remainder(angle, math.tau)
