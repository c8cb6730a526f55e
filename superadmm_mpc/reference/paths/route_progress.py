"""How far a vehicle has come along its route."""

import math
from dataclasses import dataclass

from superadmm_mpc.reference.paths.curve import Curve, Projection, first_of_the_nearest
from superadmm_mpc.reference.paths.envelope import Envelope
from superadmm_mpc.reference.paths.motion_references import Vehicle
from superadmm_mpc.reference.paths.route import Approach, Leg, Route
from superadmm_mpc.reference.paths.status import PathStatus


@dataclass
class Progress:
    route: Route
    leg: int
    direction: int  # 1 forwards, −1 backwards
    arc: float  # along the leg
    offset: float  # to its left
    laps: int = 0
    approach: Approach | None = None  # driven in place of the leg, until it joins it
    approach_arc: float = 0.0
    starting: bool = True  # it has not yet moved off along this leg
    pivoting: bool = False
    dwelt: float = 0.0  # seconds within the tolerance of the leg's end
    stalled: float = 0.0  # seconds at a crawl near it
    stuck: float = 0.0  # seconds at rest anywhere else, where it should drive
    is_new: bool = True  # no period has been driven yet
    arrived: bool = False  # at the goal's position
    reached: bool = False  # and its heading

    @property
    def curve(self) -> Curve:
        return self.route.legs[self.leg].curve

    @property
    def driven(self) -> Leg:
        return self.approach.leg if self.approach else self.route.legs[self.leg]

    def travel(self, vehicle: Vehicle) -> float:
        """The heading in which the vehicle would drive this leg."""
        return vehicle.yaw if self.direction > 0 else vehicle.yaw + math.pi

    def project(self, vehicle: Vehicle, envelope: Envelope) -> Projection:
        """Bring the progress up to date. Returns the projection onto what is being driven."""
        window = 3 * envelope.speed * envelope.dt + 2 * abs(self.offset)
        if approach := self.approach:
            where = approach.leg.curve.project(vehicle.point, self.approach_arc, window)
            self.approach_arc, self.offset = where.arc, where.offset
            if where.arc < approach.joins_after:
                return where
            self.approach, self.arc = None, approach.joins_at
            window += where.arc - approach.joins_after + 4 * envelope.smoothing
        curve = self.curve
        where = curve.project(vehicle.point, self.arc, window)
        if curve.closed and where.arc >= curve.length:
            self.laps += 1
            where = where._replace(arc=where.arc - curve.length)
        self.arc, self.offset = where.arc, where.offset
        return where

    def status(self, vehicle: Vehicle, envelope: Envelope) -> PathStatus:
        curve, length = self.curve, self.route.starts[-1]
        arc, offset = self.arc, self.offset
        if self.approach:
            reach = self.approach.joins_at - arc + envelope.smoothing
            arc, offset, _ = curve.project(vehicle.point, arc, reach)
        driven = self.route.starts[self.leg] + min(max(arc, 0.0), curve.length)
        left = math.inf
        if not curve.closed:
            left = max(
                length - driven, abs(self.route.legs[-1].curve.points.item(-1) - vehicle.point)
            )
        return PathStatus(driven + self.laps * length, offset, left, vehicle.speed, self.reached)


def locate(route: Route, vehicle: Vehicle, envelope: Envelope) -> Progress:
    """Where a vehicle joins a new route, and in which direction."""
    speed = abs(vehicle.velocity)
    moving = vehicle.velocity / speed if speed > envelope.speed / 10 else 0j
    found = [leg.curve.locate(vehicle.point, moving) for leg in route.legs]
    leg = first_of_the_nearest([cost for cost, _ in found])
    where = found[leg][1]
    direction = 1
    if -1 in envelope.directions and not route.waypoints.closed:
        # It drives this leg as it faces. One that can turn goes by the goal's yaw instead.
        facing = math.cos(vehicle.yaw - where.heading)
        if envelope.pivots and route.final_yaw is not None:
            last = route.legs[-1].curve
            at_goal = math.cos(route.final_yaw - last.at(last.length)[1])
            facing = at_goal * (-1) ** (len(route.legs) - 1 - leg) if at_goal > 0.7 else facing
        direction = 1 if facing >= 0 else -1
    return Progress(route, leg, direction, where.arc, where.offset)
