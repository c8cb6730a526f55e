"""The points of a path as they were given: their checks, their turns and their cusps."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array, Points
from superadmm_mpc.config import limits
from superadmm_mpc.model.signals import as_floats

_SAME_POINT = 1e-6  # metres
_FURTHEST = 1e9  # metres from the origin; beyond it a double no longer resolves a micrometre
_CUSP = math.radians(150)  # a sharper turn is a change of direction
_CUSP_POINTS = 200  # on each side, that are looked at to tell a cusp from noise


class Waypoints(NamedTuple):
    """No point repeats the one before it. A closed path ends with its first point."""

    points: Points
    widths: Array | None  # (n, 2): to the right and to the left
    closed: bool

    def same_as(self, other: "Waypoints") -> bool:
        return self.closed == other.closed and np.array_equal(self.points, other.points)

    def part(self, rows: slice) -> "Waypoints":
        widths = None if self.widths is None else self.widths[rows]
        return Waypoints(self.points[rows], widths, closed=False)


def as_waypoints(points: ArrayLike, widths: ArrayLike | None, closed: bool) -> Waypoints:
    """Raises ValueError for what is no path."""
    table = as_floats(points, "the path")
    if table.ndim != 2 or table.shape[1] != 2:
        raise ValueError(f"the path has shape {table.shape}, but needs (points, 2): x and y")
    if len(table) > limits.PATH_POINTS:
        raise ValueError(
            f"the path has too many points: {len(table):,}, and the limit is {limits.PATH_POINTS:,}"
        )
    usable = (np.abs(table) < _FURTHEST).all(axis=1)
    if not usable.all():
        index = int(usable.argmin())
        raise ValueError(
            f"point {index} of the path is {table[index].tolist()}, which is not finite, "
            f"or beyond {_FURTHEST:g} m"
        )
    sides = None if widths is None else _as_widths(widths, len(table))

    plane = table[:, 0] + 1j * table[:, 1]
    order = np.arange(len(plane))
    if closed:
        order = np.append(order, order[:1])
    order = order[np.abs(np.diff(plane[order], prepend=np.inf)) > _SAME_POINT]
    found, needed = max(len(order) - closed, min(len(table), 1)), 3 if closed else 2
    if found < needed:
        raise ValueError(
            f"the path has {found} distinct point{'s' * (found != 1)}, but "
            f"{'a closed one ' * closed}needs at least {needed}"
        )
    return Waypoints(plane[order], None if sides is None else sides[order], closed)


def from_table(table: Array, closed: bool = False) -> Waypoints:
    """From the columns x and y, and perhaps the widths to the right and to the left."""
    return as_waypoints(table[:, :2], table[:, 2:] if table.shape[1] > 2 else None, closed)


def _as_widths(widths: ArrayLike, count: int) -> Array:
    sides = as_floats(widths, "the widths")
    if sides.shape not in ((), (2,), (count, 2)):
        raise ValueError(
            f"the widths have shape {sides.shape}, but need (2,) or ({count}, 2): "
            "to the right and to the left"
        )
    if not ((sides >= 0) & (sides < _FURTHEST)).all():
        raise ValueError("the widths must be finite, and not negative")
    return np.broadcast_to(sides, (count, 2))


def turns(path: Waypoints) -> Array:
    """The angle by which the path turns left at each point; zero at an open end."""
    chords = np.diff(path.points)
    ends = [np.angle(chords[0] / chords[-1]) if path.closed else 0.0]
    return np.concatenate([ends, np.angle(chords[1:] / chords[:-1]), ends])


def split_at_cusps(path: Waypoints, smoothing: float) -> list[Waypoints]:
    """The legs between the points at which an open path doubles back.

    A step back of under half of `smoothing` is noise, or a grid planner's last step to its goal.
    """
    if path.closed:
        return [path]
    points, ends, least = path.points, [0], smoothing / 2
    for index in np.flatnonzero(np.abs(turns(path)) > _CUSP).tolist():
        behind = points[max(ends[-1], index - _CUSP_POINTS) : index][::-1] - points[index]
        ahead = points[index + 1 : index + _CUSP_POINTS] - points[index]
        behind, ahead = behind[np.abs(behind) > least], ahead[np.abs(ahead) > least]
        if len(behind) and len(ahead) and abs(np.angle(ahead[0] / behind[0])) < math.pi / 4:
            ends.append(index)
    ends.append(len(points) - 1)
    return [path.part(slice(first, last + 1)) for first, last in pairwise(ends)]
