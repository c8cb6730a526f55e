"""The shortest way between two poses by a turn, a straight and a turn (Dubins, 1957)."""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Points

_STEP = math.radians(4)  # between the points of a turn

Pose = tuple[complex, float]  # the point and the heading


class _Turn(NamedTuple):
    centre: complex
    side: int  # 1 to the left, −1 to the right
    heading: float  # at its start
    angle: float

    def points(self, radius: float) -> Points:
        turned = np.linspace(0.0, self.angle, math.ceil(self.angle / _STEP) + 1)
        directions: Points = np.exp(1j * (self.heading + self.side * turned))
        return self.centre - 1j * self.side * radius * directions


def dubins_path(start: Pose, end: Pose, radius: float) -> tuple[float, Points]:
    """Its length and its points."""
    length, first, last = min(_candidates(start, end, radius), key=lambda each: each[0])
    return length, np.concatenate([first.points(radius), last.points(radius)])


def _candidates(start: Pose, end: Pose, radius: float) -> Iterator[tuple[float, _Turn, _Turn]]:
    for first, last in ((1, 1), (-1, -1), (1, -1), (-1, 1)):
        leaving = start[0] + 1j * first * cmath.rect(radius, start[1])
        arriving = end[0] + 1j * last * cmath.rect(radius, end[1])
        distance, bearing = cmath.polar(arriving - leaving)
        across = (first - last) * radius  # between the centres, at right angles to the straight
        if distance < abs(across):
            continue
        straight = math.sqrt(distance**2 - across**2)
        heading = bearing + math.atan2(across, straight)
        out = _Turn(leaving, first, start[1], _one_way(first * (heading - start[1])))
        into = _Turn(arriving, last, heading, _one_way(last * (end[1] - heading)))
        yield straight + radius * (out.angle + into.angle), out, into


def _one_way(angle: float) -> float:
    """In [0, 2π), where rounding does not turn no turn into a whole one."""
    return max((angle + 1e-9) % math.tau - 1e-9, 0.0)
