"""What the vehicle does in each period: drive a leg, turn on the spot, or brake and stand."""

import cmath
import math
from dataclasses import replace

from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.signals import as_sane, as_vector
from superadmm_mpc.reference.paths.curve import Projection, in_half_turn
from superadmm_mpc.reference.paths.envelope import Envelope
from superadmm_mpc.reference.paths.motion_references import MotionReferences, Vehicle
from superadmm_mpc.reference.paths.route import Route, plan_approach, plan_route
from superadmm_mpc.reference.paths.route_progress import Progress, locate
from superadmm_mpc.reference.paths.speed_profile import braking, turning
from superadmm_mpc.reference.paths.status import PathStatus, without_path
from superadmm_mpc.reference.paths.waypoints import as_waypoints

# Errors of heading beyond which steering along the path will not do. Feedback alone leaves a
# vehicle that faces away standing, since any motion first makes its error larger.
_FACING_AT_REST = math.radians(30)
_FACING_IN_MOTION = math.radians(85)
_FACING_AGAIN = math.radians(10)  # ends a turn on the spot
# The model's speed may be a command, which a real vehicle lags: it has to stay at the goal a while.
_DWELL_SECONDS = 0.7
_STALLED_SECONDS = 1.5
_LEAD_SECONDS = 0.5  # of acceleration
_LOST = 50.0  # metres from the path, beyond which its frame or the state is more likely wrong
_NEAR_END = 4  # goal tolerances


class PathFollower:
    """The source of a controller's references. While `paused`, it brakes and keeps its route."""

    def __init__(self, envelope: Envelope, motion: MotionReferences, route: Route | None) -> None:
        self.envelope, self.motion = envelope, motion
        self.route = self.file_route = route
        self.paused, self._lost = False, max(_LOST, envelope.reach)
        self._progress: Progress | None = None  # outlives `route` while braking along it
        self._was_braking = False
        # A vehicle that is faster than it should be slows at the limit: this falls at that rate.
        self._excess_speed = math.inf
        self._planned_speed = 0.0  # for this period, by the last one

    def follow(self, route: Route | None) -> None:
        """The same path again keeps its progress, unless its goal was reached."""
        old, progress, self.route = self.route, self._progress, route
        if route is None:
            return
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
        self._progress, self._excess_speed = None, math.inf

    def carry_over(self, old: "PathFollower") -> None:
        """Go on along another's route, with this one's limits. A file's route yields to a new."""
        route, progress, self.paused = old.route, old._progress, old.paused
        self.motion.place(old.motion.frame)
        if route is not old.file_route:
            self.route = route and plan_route(route.waypoints, route.final_yaw, self.envelope)
        if not (progress and self.route and progress.route.same_as(self.route)):
            return
        if progress.direction in self.envelope.directions and progress.leg < len(self.route.legs):
            self._progress = replace(progress, route=self.route, approach=None)

    def fill(self, x: Array, u_prev: Array) -> PathStatus:
        vehicle = self.motion.vehicle(x, u_prev)
        brakes = self.paused or self.route is None
        if brakes != self._was_braking:
            self._was_braking, self._excess_speed = brakes, math.inf
            self._planned_speed = 0.0
        if self._progress is None:
            if self.route is None or self.paused:
                self._brake(vehicle)
                return without_path(vehicle.speed)
            self._progress = locate(self.route, vehicle, self.envelope)
        progress = self._progress

        where, leg = progress.project(vehicle, self.envelope), progress.driven
        beyond = max(-where.arc, where.arc - leg.curve.length, 0.0)
        if brakes or math.hypot(beyond, where.offset) > self._lost:
            self._brake_along(progress, vehicle, where)
        elif progress.arrived or self._arrives(progress, vehicle, where):
            self._finish(progress, vehicle)
        else:
            if leg is not progress.driven:
                where = progress.project(vehicle, self.envelope)
            self._drive(progress, vehicle, where)
        if self.route is None:
            return without_path(vehicle.speed)
        return progress.status(vehicle, self.envelope)

    def _arrives(self, progress: Progress, vehicle: Vehicle, where: Projection) -> bool:
        """Whether it has stopped at the goal. At the end of any other leg, it takes the next."""
        envelope, curve = self.envelope, progress.driven.curve
        left, tolerance = curve.length - where.arc, envelope.tolerance
        if curve.closed or left > _NEAR_END * tolerance or progress.pivoting:
            progress.dwelt = progress.stalled = 0.0
            return False
        is_last = progress.leg == len(progress.route.legs) - 1
        there = abs(complex(left, where.offset)) <= tolerance if is_last else left <= tolerance
        crawls = abs(vehicle.velocity) < tolerance  # in a second
        progress.dwelt = progress.dwelt + envelope.dt if there else 0.0
        progress.stalled = progress.stalled + envelope.dt if crawls else 0.0
        if not (crawls and progress.dwelt > _DWELL_SECONDS) and progress.stalled < _STALLED_SECONDS:
            return False

        progress.dwelt, progress.stalled, progress.starting = 0.0, 0.0, True
        progress.approach, progress.arc = None, progress.curve.length
        if not is_last:
            progress.leg, progress.arc = progress.leg + 1, 0.0
            progress.direction *= -1 if -1 in envelope.directions else 1
        elif there:
            progress.arrived = True
        elif envelope.pivots:  # it stands beside the goal, and goes straight there
            self._approach(progress, vehicle)
        return progress.arrived

    def _drive(self, progress: Progress, vehicle: Vehicle, where: Projection) -> None:
        envelope, planned, self._planned_speed = self.envelope, self._planned_speed, 0.0
        where, error = self._align(progress, vehicle, where)
        moving = vehicle.speed
        if progress.pivoting and min(abs(moving), self._excess_speed) <= envelope.speed_step:
            self._excess_speed = 0.0
            self._turn(vehicle, vehicle.point, error)
            return
        wrong_way = progress.starting and moving * progress.direction < -2 * envelope.speed_step
        if progress.pivoting or wrong_way:
            self._brake(vehicle)
            return

        leg, speed = progress.driven, vehicle.speed_along(where.heading)
        profile = leg.profiles[progress.direction]
        arc = min(max(where.arc, leg.curve.arc.item(0)), leg.curve.length)
        time, allowed = profile.at(arc)
        # The references may lead the vehicle a little, or each slowing would feed on itself.
        leading = min(planned, speed + envelope.acceleration * _LEAD_SECONDS, allowed)
        first = max(self._first_speed(speed, allowed), leading)
        arcs, speeds = profile.preview(arc, first, time, allowed)
        self._planned_speed = speeds.item(1)
        self.motion.along(leg, arcs, speeds, progress.direction)

    def _align(
        self, progress: Progress, vehicle: Vehicle, where: Projection
    ) -> tuple[Projection, float]:
        """Begin an approach or a turn on the spot where one is needed, and end the turn.

        Returns the projection onto what is then driven, and the error of the heading.
        """
        envelope, curve = self.envelope, progress.driven.curve
        error = self._heading_error(progress, vehicle, where)
        if vehicle.speed_along(where.heading) > envelope.speed / 4 and abs(error) < _FACING_AT_REST:
            progress.starting, progress.stuck = False, 0.0
            is_beside = where.arc >= 0 and abs(where.offset) <= envelope.capture_distance
            if is_beside and not (progress.is_new or progress.pivoting):
                return where, error  # it is under way
        at_end = not curve.closed and curve.length - where.arc < envelope.tolerance
        limit = _FACING_AT_REST if progress.starting else _FACING_IN_MOTION
        askew = abs(error) > limit and not at_end
        # Left to feedback, a vehicle that can turn on the spot would back up or race to the path.
        eager, progress.is_new = progress.is_new and envelope.pivots, False
        furthest = 1.5 * envelope.smoothing if eager else envelope.capture_distance
        far = math.hypot(min(where.arc, 0.0), where.offset) > furthest
        # At rest beside a tight bend, every small motion may cost more than standing does.
        rests = abs(vehicle.velocity) < envelope.speed / 100 and not (at_end or progress.pivoting)
        progress.stuck = progress.stuck + envelope.dt if rests else 0.0
        if progress.stuck > 2 * _STALLED_SECONDS:
            progress.arc, progress.stuck, far = progress.arc + 2 * envelope.smoothing, 0.0, True
        if far or (askew and not envelope.pivots):
            self._approach(progress, vehicle)
            where = progress.project(vehicle, self.envelope)
            error = self._heading_error(progress, vehicle, where)
            askew = abs(error) > _FACING_AT_REST
        if envelope.pivots and askew != progress.pivoting and (askew or abs(error) < _FACING_AGAIN):
            progress.pivoting, progress.starting, self._excess_speed = askew, True, math.inf
        return where, error

    def _heading_error(self, progress: Progress, vehicle: Vehicle, where: Projection) -> float:
        """The turn after which the vehicle would head gently for the path."""
        ahead = max(2 * abs(where.offset), self.envelope.capture_distance)
        wanted = where.heading - math.atan2(where.offset, ahead)
        return in_half_turn(wanted - progress.travel(vehicle))

    def _approach(self, progress: Progress, vehicle: Vehicle) -> None:
        heading, curve = progress.travel(vehicle), progress.curve
        speed = max(vehicle.speed_along(heading), 0.0)
        arc = min(max(progress.arc, 0.0), curve.length)
        progress.approach = plan_approach(
            (vehicle.point, heading), speed, curve, arc, self.envelope
        )
        progress.approach_arc = progress.offset = 0.0
        progress.starting, self._excess_speed = True, math.inf

    def _finish(self, progress: Progress, vehicle: Vehicle) -> None:
        """Turn to the goal's heading, and stand."""
        envelope, curve = self.envelope, progress.curve
        goal = curve.points.item(-1)
        final_yaw = progress.route.final_yaw
        error = 0.0 if final_yaw is None else in_half_turn(final_yaw - vehicle.yaw)
        if not progress.reached:
            progress.arrived = abs(vehicle.point - goal) <= envelope.tolerance
            faces = progress.arrived and abs(error) <= envelope.yaw_tolerance
            progress.dwelt = progress.dwelt + envelope.dt if faces else 0.0
            turned = progress.dwelt > _DWELL_SECONDS or not envelope.pivots
            progress.reached = faces and (turned or final_yaw is None)
        if progress.reached or not envelope.pivots:
            # It only makes good what it rolls past the goal, and not a push that takes it away.
            ahead = ((goal - vehicle.point) * cmath.rect(1.0, -vehicle.yaw)).real
            corrects = 0.5 < abs(ahead) / envelope.tolerance < _NEAR_END
            self._excess_speed, still = 0.0, 0 * envelope.times
            self.motion.straight(vehicle, still + ahead * corrects, still)
        else:
            self._turn(vehicle, goal, error)

    def _turn(self, vehicle: Vehicle, point: complex, angle: float) -> None:
        envelope, side = self.envelope, math.copysign(1.0, angle)
        # Near a half turn either way is as short, and noise must not reverse it.
        if abs(angle) > 3.0 and side * vehicle.turn_rate < 0:
            angle, side = angle - side * math.tau, -side
        limits = envelope.turn_rate, envelope.turn_acceleration
        angles, rates = turning(
            abs(angle), side * vehicle.turn_rate, *limits, envelope.dt, len(envelope.times)
        )
        self.motion.on_the_spot(point, vehicle.yaw + side * angles, side * rates)

    def _brake(self, vehicle: Vehicle) -> None:
        """In a straight line from wherever it is, so that it never drives back."""
        speed = vehicle.speed
        first, sign = self._first_speed(abs(speed), 0.0), math.copysign(1.0, speed)
        distances, speeds = braking(0.0, first, self.envelope.acceleration, self.envelope.times)
        self.motion.straight(vehicle, sign * distances, sign * speeds)

    def _brake_along(self, progress: Progress, vehicle: Vehicle, where: Projection) -> None:
        """On the path while it still moves along it, since that is where there is room."""
        leg, speed = progress.driven, vehicle.speed_along(where.heading)
        slowest = max(2 * self.envelope.speed_step, 0.9 * abs(vehicle.velocity))
        if min(speed, self._excess_speed) > slowest and where.arc < leg.curve.length:
            first = self._first_speed(speed, 0.0)
            arcs, speeds = leg.profiles[progress.direction].braking(where.arc, first)
            self.motion.along(leg, arcs, speeds, progress.direction)
            return
        self._brake(vehicle)
        progress.starting = True
        if self.route is None:
            self._progress = None

    def _first_speed(self, present: float, allowed: float) -> float:
        """The first stage's: the present speed, as far as it is allowed or still being shed."""
        if 0 <= present <= allowed:
            self._excess_speed = 0.0
            return present
        excess = min(self._excess_speed, present)
        self._excess_speed = excess - self.envelope.speed_step if excess > allowed else 0.0
        return max(min(present, max(allowed, excess)), 0.0)
