"""A path made ready to drive: its legs between cusps, each with a curve and its speeds."""

import math
from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array, Points
from superadmm_mpc.reference.paths.curve import Curve, in_half_turn
from superadmm_mpc.reference.paths.dubins import Pose, dubins_path
from superadmm_mpc.reference.paths.envelope import Envelope
from superadmm_mpc.reference.paths.smoothing import smooth, smooth_legs
from superadmm_mpc.reference.paths.speed_profile import SpeedProfile
from superadmm_mpc.reference.paths.waypoints import Waypoints, as_waypoints

_JOINS = 0.0, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0  # turning radii along the path, where a car may join it
_DETOUR = 1.2  # the most by which a car's last metres may be lengthened for the goal's heading


@dataclass(frozen=True)
class Leg:
    curve: Curve
    table: Array  # its samples
    profiles: dict[int, SpeedProfile]  # forwards (1) and, with `reverse`, backwards (−1)


@dataclass(frozen=True)
class Route:
    waypoints: Waypoints
    final_yaw: float | None
    legs: tuple[Leg, ...]
    starts: tuple[float, ...]  # the length before each leg, then the whole length

    def same_as(self, other: "Route") -> bool:
        return self.final_yaw == other.final_yaw and self.waypoints.same_as(other.waypoints)


@dataclass(frozen=True)
class Approach:
    """A way from beside a leg onto it, which goes on along it for a horizon."""

    leg: Leg
    joins_after: float  # its own arc length there
    joins_at: float  # the arc length of the leg that it joins


def plan_route(waypoints: Waypoints, final_yaw: float | None, envelope: Envelope) -> Route:
    """Raises ValueError for a path that is too long."""
    usable = waypoints
    if waypoints.widths is not None:
        usable = waypoints._replace(widths=_narrowed(waypoints.widths, envelope.clearance))
    curves = smooth_legs(usable, envelope.smoothing, envelope.reach)
    if final_yaw is not None and not envelope.pivots and not waypoints.closed:
        curves[-1] = _ending_in(curves[-1], final_yaw, envelope)
    starts = np.cumsum([0.0, *(curve.length for curve in curves)])
    legs = tuple(_leg(curve, envelope) for curve in curves)
    return Route(waypoints, final_yaw, legs, tuple(starts.tolist()))


def plan_approach(
    pose: Pose, speed: float, curve: Curve, arc: float, envelope: Envelope
) -> Approach:
    """From a pose whose heading is the direction of travel, to the curve at or after `arc`."""
    point, heading = pose
    end = curve.length + (envelope.reach / 2 if curve.closed else 0.0)
    # Straight on while it brakes, since what follows may be the tightest turn that it has.
    braking = speed**2 / (2 * envelope.acceleration)
    slowed = point + braking * np.exp(1j * heading)
    if envelope.pivots:
        joins_at = min(arc + braking + 2 * abs(curve.at(arc)[0] - point), end)
        way = np.array([slowed, curve.at(joins_at)[0]])
    else:
        radius = envelope.turn_radius
        ways = {
            at: dubins_path((slowed, heading), curve.at(at), radius)
            for at in (min(arc + radii * radius, end) for radii in _JOINS)
        }
        joins_at = min(ways, key=lambda at: ways[at][0] - at / 2)  # each metre skipped counts half
        way = ways[joins_at][1]
    way = np.concatenate([[point], way])
    onwards = curve.between(joins_at, min(joins_at + envelope.reach, float(curve.arc[-1])))
    joined = _through(np.concatenate([way, onwards]), envelope)
    joins_after = float(np.abs(np.diff(way)).sum()) + 2 * envelope.smoothing
    return Approach(_leg(joined, envelope), joins_after, joins_at)


def _narrowed(widths: Array, clearance: float) -> Array:
    """Where the track is too narrow for the clearance, its middle is left."""
    half_width: Array = widths.mean(axis=1, keepdims=True)
    return widths - np.minimum(clearance, half_width)


def _leg(curve: Curve, envelope: Envelope) -> Leg:
    profiles = {
        direction: SpeedProfile(
            curve,
            envelope.speed_caps(curve, direction),
            envelope.acceleration,
            envelope.times,
        )
        for direction in envelope.directions
    }
    return Leg(curve, curve.tabulate(), profiles)


def _through(points: Points, envelope: Envelope, widths: Array | None = None) -> Curve:
    table = np.column_stack([points.real, points.imag])
    return smooth(as_waypoints(table, widths, closed=False), envelope.smoothing)


def _ending_in(curve: Curve, yaw: float, envelope: Envelope) -> Curve:
    """For a vehicle that cannot turn on the spot: the curve, with its end bent to this yaw.

    It stays as it is where it ends so already, or where that would take a loop.
    """
    goal, heading = curve.at(curve.length)
    if -1 in envelope.directions and abs(in_half_turn(yaw - heading)) > math.pi / 2:
        yaw += math.pi  # it arrives backwards
    if abs(in_half_turn(yaw - heading)) <= envelope.yaw_tolerance / 2:
        return curve
    # The last piece is straight, so that the vehicle has settled on it when it stops.
    straight_from = goal - envelope.turn_radius / 2 * np.exp(1j * yaw)
    for radii in _JOINS[1:]:
        kept = max(curve.length - radii * envelope.turn_radius, 0.0)
        length, way = dubins_path(curve.at(kept), (straight_from, yaw), envelope.turn_radius)
        if length < _DETOUR * (curve.length - kept):
            before = (curve.arc >= 0) & (curve.arc < kept)
            points = np.concatenate([curve.points[before], way, [goal]])
            widths = None
            if curve.edges is not None:
                edges = curve.edges[curve.proper][np.minimum(np.arange(len(points)), before.sum())]
                widths = np.maximum(np.column_stack([-edges.real, edges.imag]), 0.0)
            return _through(points, envelope, widths)
    return curve
