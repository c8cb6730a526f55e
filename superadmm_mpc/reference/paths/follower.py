"""What the vehicle does in each period: drive a leg, turn on the spot, or brake and stand."""

import cmath
import math
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.signals import as_sane, as_vector
from superadmm_mpc.reference.paths.curve import Projection, first_of_the_nearest, in_half_turn
from superadmm_mpc.reference.paths.envelope import Envelope
from superadmm_mpc.reference.paths.motion_references import MotionReferences, Vehicle
from superadmm_mpc.reference.paths.route import Approach, Leg, Route, plan_approach, plan_route
from superadmm_mpc.reference.paths.speed_profile import braking, turning
from superadmm_mpc.reference.paths.status import PathStatus, without_path
from superadmm_mpc.reference.paths.waypoints import as_waypoints
from superadmm_mpc.reference.stage_references import StageReferences

# Errors of heading beyond which steering along the path will not do. Feedback alone leaves a
# vehicle that faces away standing, since any motion first makes its error larger.
_FACING_AT_REST = math.radians(30)
_FACING_IN_MOTION = math.radians(85)
_FACING_AGAIN = math.radians(10)  # ends a turn on the spot
# The model's speed may be a command, which a real vehicle lags: it has to stay at the goal a while.
_DWELL_SECONDS = 0.7
_STALLED_SECONDS = 1.5
_LEAD_SECONDS = 0.5  # of acceleration
_NEAR_END = 4  # goal tolerances


@dataclass
class Progress:
    """How far a route has been driven."""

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
    is_new: bool = True  # no period has been driven yet
    arrived: bool = False  # at the goal's position
    reached: bool = False  # and its heading


class PathFollower:
    """The source of a controller's references. While `paused`, it brakes and keeps its route."""

    def __init__(self, envelope: Envelope, motion: MotionReferences, route: Route | None) -> None:
        self.envelope, self.motion = envelope, motion
        self.route = self.file_route = route
        self.paused = False
        self._driven = route  # `route`, or the last one while braking along it
        self._progress: Progress | None = None
        self._was_braking = False
        # A vehicle that is faster than it should be slows at the limit: this falls at that rate.
        self._excess_speed = math.inf
        self._planned_speed = 0.0  # for this period, by the last one

    def follow(self, route: Route | None) -> None:
        """The same path again keeps its progress, unless its goal was reached."""
        old, progress, self.route = self.route, self._progress, route
        if route is None:
            return
        self._driven = route
        if not (old and progress and route.same_as(old) and not progress.reached):
            self.restart()

    def plan(
        self,
        points: ArrayLike,
        closed: bool = False,
        final_yaw: float | None = None,
        widths: ArrayLike | None = None,
    ) -> Route:
        """Raises ValueError. It changes nothing, so any thread may call it."""
        if final_yaw is not None:
            final_yaw = as_sane(as_vector(final_yaw, "final_yaw", ("yaw",)), "final_yaw").item()
            if closed:
                raise ValueError("final_yaw is given, but a closed path has no end")
        return plan_route(as_waypoints(points, widths, bool(closed)), final_yaw, self.envelope)

    def restart(self) -> None:
        """Find the vehicle on the path afresh."""
        self._driven, self._progress, self._excess_speed = self.route, None, math.inf

    def carry_over(self, old: "PathFollower") -> None:
        """Go on along another's route, with this one's limits. A file's route yields to a new."""
        route, progress, self.paused = old.route, old._progress, old.paused
        self.motion.place(old.motion.frame)
        if route is not old.file_route:
            self.route = route and plan_route(route.waypoints, route.final_yaw, self.envelope)
        self._driven = self.route
        is_same = route and self.route and route.same_as(self.route)
        if is_same and progress and progress.direction in self.envelope.directions:
            self._progress = replace(progress, approach=None)

    def fill(self, x: Array, u_prev: Array, references: StageReferences) -> PathStatus:
        vehicle, route = self.motion.vehicle(x, u_prev), self._driven
        brakes = self.paused or self.route is None
        if brakes != self._was_braking:
            self._was_braking, self._excess_speed = brakes, math.inf
            self._planned_speed = 0.0
        if route is None or (brakes and self._progress is None):
            self._brake(vehicle, references)
            return without_path(vehicle.speed_along(vehicle.yaw))
        if self._progress is None:
            self._progress = self._locate(route, vehicle)
        progress = self._progress

        where, leg = self._project(route, progress, vehicle), self._leg(route, progress)
        if brakes:
            self._brake_along(route, progress, vehicle, where, references)
        elif progress.arrived or self._arrives(route, progress, vehicle, where):
            self._finish(route, progress, vehicle, references)
        else:
            if leg is not self._leg(route, progress):
                where = self._project(route, progress, vehicle)
            self._drive(route, progress, vehicle, where, references)
        return self._status(route, progress, vehicle)

    def _locate(self, route: Route, vehicle: Vehicle) -> Progress:
        speed = abs(vehicle.velocity)
        moving = vehicle.velocity / speed if speed > self.envelope.speed / 10 else 0j
        found = [leg.curve.locate(vehicle.point, moving) for leg in route.legs]
        leg = first_of_the_nearest([cost for cost, _ in found])
        where = found[leg][1]
        direction = 1
        if -1 in self.envelope.directions and not route.waypoints.closed:
            # It drives this leg as it faces. One that can turn goes by the goal's yaw instead.
            facing = math.cos(vehicle.yaw - where.heading)
            if self.envelope.pivots and route.final_yaw is not None:
                last = route.legs[-1].curve
                at_goal = math.cos(route.final_yaw - last.at(last.length)[1])
                facing = at_goal * (-1) ** (len(route.legs) - 1 - leg) if at_goal > 0.7 else facing
            direction = 1 if facing >= 0 else -1
        return Progress(leg, direction, where.arc, where.offset)

    def _project(self, route: Route, progress: Progress, vehicle: Vehicle) -> Projection:
        """Bring the progress up to date. Returns the projection onto what is being driven."""
        window = 3 * self.envelope.speed * self.envelope.dt + 2 * abs(progress.offset)
        if approach := progress.approach:
            where = approach.leg.curve.project(vehicle.point, progress.approach_arc, window)
            progress.approach_arc, progress.offset = where.arc, where.offset
            if where.arc < approach.joins_after:
                return where
            progress.approach, progress.arc = None, approach.joins_at
            window += where.arc - approach.joins_after + 4 * self.envelope.smoothing
        curve = route.legs[progress.leg].curve
        where = curve.project(vehicle.point, progress.arc, window)
        if curve.closed and where.arc >= curve.length:
            progress.laps += 1
            where = where._replace(arc=where.arc - curve.length)
        progress.arc, progress.offset = where.arc, where.offset
        return where

    def _arrives(
        self, route: Route, progress: Progress, vehicle: Vehicle, where: Projection
    ) -> bool:
        """Whether it has stopped at the goal. At the end of any other leg, it takes the next."""
        envelope, curve = self.envelope, self._leg(route, progress).curve
        left, tolerance = curve.length - where.arc, envelope.tolerance
        if curve.closed or left > _NEAR_END * tolerance or progress.pivoting:
            progress.dwelt = progress.stalled = 0.0
            return False
        is_last = progress.leg == len(route.legs) - 1
        there = abs(complex(left, where.offset)) <= tolerance if is_last else left <= tolerance
        crawls = abs(vehicle.velocity) < tolerance  # in a second
        progress.dwelt = progress.dwelt + envelope.dt if there else 0.0
        progress.stalled = progress.stalled + envelope.dt if crawls else 0.0
        if not (crawls and progress.dwelt > _DWELL_SECONDS) and progress.stalled < _STALLED_SECONDS:
            return False

        progress.dwelt, progress.stalled, progress.starting = 0.0, 0.0, True
        progress.approach, progress.arc = None, route.legs[progress.leg].curve.length
        if not is_last:
            progress.leg, progress.arc = progress.leg + 1, 0.0
            progress.direction *= -1 if -1 in envelope.directions else 1
        elif there:
            progress.arrived = True
        elif envelope.pivots:  # it stands beside the goal, and goes straight there
            self._approach(route, progress, vehicle)
        return progress.arrived

    def _drive(
        self,
        route: Route,
        progress: Progress,
        vehicle: Vehicle,
        where: Projection,
        out: StageReferences,
    ) -> None:
        envelope, planned, self._planned_speed = self.envelope, self._planned_speed, 0.0
        where, error = self._align(route, progress, vehicle, where)
        moving = vehicle.speed_along(vehicle.yaw)
        if progress.pivoting and min(abs(moving), self._excess_speed) <= envelope.speed_step:
            self._excess_speed = 0.0
            self._turn(vehicle, vehicle.point, error, out)
            return
        wrong_way = progress.starting and moving * progress.direction < -2 * envelope.speed_step
        if progress.pivoting or wrong_way:
            self._brake(vehicle, out)
            return

        leg, speed = self._leg(route, progress), vehicle.speed_along(where.heading)
        profile = leg.profiles[progress.direction]
        arc = min(max(where.arc, leg.curve.arc.item(0)), leg.curve.length)
        allowed = profile.speed_at(arc)
        # The references may lead the vehicle a little, or each slowing would feed on itself.
        leading = min(planned, speed + envelope.acceleration * _LEAD_SECONDS, allowed)
        first = max(self._first_speed(speed, allowed), leading)
        arcs, speeds = profile.preview(arc, first, allowed)
        self._planned_speed = speeds.item(1)
        self.motion.along(out, leg.curve, arcs, speeds, progress.direction)

    def _align(
        self, route: Route, progress: Progress, vehicle: Vehicle, where: Projection
    ) -> tuple[Projection, float]:
        """Begin an approach or a turn on the spot where one is needed, and end the turn.

        Returns the projection onto what is then driven, and the error of the heading.
        """
        envelope, curve = self.envelope, self._leg(route, progress).curve
        error = self._heading_error(progress, vehicle, where)
        if vehicle.speed_along(where.heading) > envelope.speed / 4 and abs(error) < _FACING_AT_REST:
            progress.starting = False
        at_end = not curve.closed and curve.length - where.arc < envelope.tolerance
        limit = _FACING_AT_REST if progress.starting else _FACING_IN_MOTION
        askew = abs(error) > limit and not at_end
        # Left to feedback, a vehicle that can turn on the spot would back up or race to the path.
        eager, progress.is_new = progress.is_new and envelope.pivots, False
        furthest = 1.5 * envelope.smoothing if eager else envelope.capture_distance
        far = math.hypot(min(where.arc, 0.0), where.offset) > furthest
        if far or (askew and not envelope.pivots):
            self._approach(route, progress, vehicle)
            where = self._project(route, progress, vehicle)
            error = self._heading_error(progress, vehicle, where)
            askew = abs(error) > _FACING_AT_REST
        if envelope.pivots and askew != progress.pivoting and (askew or abs(error) < _FACING_AGAIN):
            progress.pivoting, progress.starting, self._excess_speed = askew, True, math.inf
        return where, error

    def _heading_error(self, progress: Progress, vehicle: Vehicle, where: Projection) -> float:
        """The turn after which the vehicle would head gently for the path."""
        ahead = max(2 * abs(where.offset), self.envelope.capture_distance)
        wanted = where.heading - math.atan2(where.offset, ahead)
        return in_half_turn(wanted - self._travel(progress, vehicle))

    def _approach(self, route: Route, progress: Progress, vehicle: Vehicle) -> None:
        heading, curve = self._travel(progress, vehicle), route.legs[progress.leg].curve
        speed = max(vehicle.speed_along(heading), 0.0)
        arc = min(max(progress.arc, 0.0), curve.length)
        progress.approach = plan_approach(
            (vehicle.point, heading), speed, curve, arc, self.envelope
        )
        progress.approach_arc = progress.offset = 0.0
        progress.starting, self._excess_speed = True, math.inf

    def _finish(
        self, route: Route, progress: Progress, vehicle: Vehicle, out: StageReferences
    ) -> None:
        """Turn to the goal's heading, and stand."""
        envelope, curve = self.envelope, route.legs[-1].curve
        goal = curve.points.item(-1)
        error = 0.0 if route.final_yaw is None else in_half_turn(route.final_yaw - vehicle.yaw)
        if not progress.reached:
            progress.arrived = abs(vehicle.point - goal) <= envelope.tolerance
            faces = progress.arrived and abs(error) <= envelope.yaw_tolerance
            progress.dwelt = progress.dwelt + envelope.dt if faces else 0.0
            turned = progress.dwelt > _DWELL_SECONDS or not envelope.pivots
            progress.reached = faces and (turned or route.final_yaw is None)
        if progress.reached or not envelope.pivots:
            # It only makes good what it rolls past the goal, and not a push that takes it away.
            ahead = ((goal - vehicle.point) * cmath.rect(1.0, -vehicle.yaw)).real
            corrects = 0.5 < abs(ahead) / envelope.tolerance < _NEAR_END
            self._excess_speed, still = 0.0, 0 * envelope.times
            self.motion.straight(out, vehicle, still + ahead * corrects, still)
        else:
            self._turn(vehicle, goal, error, out)

    def _turn(self, vehicle: Vehicle, point: complex, angle: float, out: StageReferences) -> None:
        envelope, side = self.envelope, math.copysign(1.0, angle)
        # Near a half turn either way is as short, and noise must not reverse it.
        if abs(angle) > 3.0 and side * vehicle.turn_rate < 0:
            angle, side = angle - side * math.tau, -side
        limits = envelope.turn_rate, envelope.turn_acceleration
        angles, rates = turning(
            abs(angle), side * vehicle.turn_rate, *limits, envelope.dt, len(envelope.times)
        )
        self.motion.on_the_spot(out, point, vehicle.yaw + side * angles, side * rates)

    def _brake(self, vehicle: Vehicle, out: StageReferences) -> None:
        """In a straight line from wherever it is, so that it never drives back."""
        speed = vehicle.speed_along(vehicle.yaw)
        first, sign = self._first_speed(abs(speed), 0.0), math.copysign(1.0, speed)
        distances, speeds = braking(0.0, first, self.envelope.acceleration, self.envelope.times)
        self.motion.straight(out, vehicle, sign * distances, sign * speeds)

    def _brake_along(
        self,
        route: Route,
        progress: Progress,
        vehicle: Vehicle,
        where: Projection,
        out: StageReferences,
    ) -> None:
        """On the path while it still moves along it, since that is where there is room."""
        leg, speed = self._leg(route, progress), vehicle.speed_along(where.heading)
        slowest = max(2 * self.envelope.speed_step, 0.9 * abs(vehicle.velocity))
        if min(speed, self._excess_speed) > slowest and where.arc < leg.curve.length:
            first = self._first_speed(speed, 0.0)
            arcs, speeds = leg.profiles[progress.direction].braking(where.arc, first)
            self.motion.along(out, leg.curve, arcs, speeds, progress.direction)
            return
        self._brake(vehicle, out)
        progress.starting = True
        if self.route is None:
            self._driven = self._progress = None

    def _first_speed(self, present: float, allowed: float) -> float:
        """The first stage's: the present speed, as far as it is allowed or still being shed."""
        excess = min(self._excess_speed, present)
        self._excess_speed = excess - self.envelope.speed_step if excess > allowed else 0.0
        return max(min(present, max(allowed, excess)), 0.0)

    def _status(self, route: Route, progress: Progress, vehicle: Vehicle) -> PathStatus:
        speed = vehicle.speed_along(vehicle.yaw)
        if self.route is None:
            return without_path(speed)
        curve, length = route.legs[progress.leg].curve, route.starts[-1]
        arc, offset = progress.arc, progress.offset
        if progress.approach:
            reach = progress.approach.joins_at - arc + self.envelope.smoothing
            arc, offset, _ = curve.project(vehicle.point, arc, reach)
        driven = route.starts[progress.leg] + min(max(arc, 0.0), curve.length)
        left = math.inf
        if not curve.closed:
            left = max(length - driven, abs(route.legs[-1].curve.points.item(-1) - vehicle.point))
        return PathStatus(driven + progress.laps * length, offset, left, speed, progress.reached)

    @staticmethod
    def _leg(route: Route, progress: Progress) -> Leg:
        return progress.approach.leg if progress.approach else route.legs[progress.leg]

    @staticmethod
    def _travel(progress: Progress, vehicle: Vehicle) -> float:
        """The heading in which the vehicle would drive this leg."""
        return vehicle.yaw if progress.direction > 0 else vehicle.yaw + math.pi
