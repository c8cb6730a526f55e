"""Geometric paths as they arrive, kept in place in the state's frame while they are followed."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.path_section import GoalTolerance
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.control.result import StepResult
from superadmm_mpc.reference.paths.status import PathStatus
from superadmm_mpc.runtime.clock import Clock
from superadmm_mpc.runtime.frames import Frames, NoTransform
from superadmm_mpc.runtime.screening import BadMessage, Fault, Throttle, check_values
from superadmm_mpc.runtime.streams import Stream

if TYPE_CHECKING:  # it imports CasADi
    from superadmm_mpc.reference.paths.route import Route

_STEEPEST = math.radians(25)  # between the path's plane and the state's
_LAST_STRETCH, _SAME_GOAL = 6, 0.2  # goal tolerances


class Plan(NamedTuple):
    """A planner's message."""

    points: Array  # (n, 2)
    final_yaw: float | None
    frame: str

    def is_end_of(self, old: "Plan", tolerance: GoalTolerance) -> bool:
        """Whether it has the same goal, and stays near it."""
        if old.frame != self.frame or (old.final_yaw is None) != (self.final_yaw is None):
            return False
        turn = math.remainder((self.final_yaw or 0.0) - (old.final_yaw or 0.0), math.tau)
        return bool(
            np.abs(self.points - old.points[-1]).max() <= 2 * _LAST_STRETCH * tolerance.position
            and math.dist(self.points[-1], old.points[-1]) <= _SAME_GOAL * tolerance.position
            and abs(turn) <= _SAME_GOAL * tolerance.yaw
        )


class Sighting(NamedTuple):
    """What a cycle found on the present path. The pose is in the state's frame."""

    status: PathStatus
    point: complex
    yaw: float


class PathFeed:
    """`prepare` may run on any thread, and any may read the attributes. The rest is the loop's."""

    def __init__(
        self, controller: Controller, clock: Clock, frames: Frames, warn: Callable[[str], None]
    ) -> None:
        ros = controller.spec.config.ros
        self._clock, self._frames, self._warn = clock, frames, warn
        self._throttle, self._assumed_frame = Throttle(), False
        self._limit, self._expires = ros.max_magnitude, ros.reference.timeout is not None
        self._yields = ros.navigation.silent_when_idle and not ros.lockstep
        self.stream = Stream(ros.reference.timeout)
        self.plan: Plan | None = None  # None also on the file's path
        self.has_goal = False  # the plan came by the action
        self.sighting: Sighting | None = None
        self.trouble = ""  # why it brakes though it has a path
        self.dropped_for = ""  # why there is no plan any more
        self._fixed = False  # the path stays where it was first placed
        self.adopt(controller)
        self.silent = self._yields and self._follower.route is None  # no commands are sent

    def adopt(self, controller: Controller) -> None:
        """After the controller has carried the route over."""
        section, states = controller.spec.config.path, controller.spec.model.states
        assert section is not None and controller.follower is not None
        self._follower, self.tolerance = controller.follower, section.goal_tolerance
        self._pose = [states.index(name) for name in (section.x, section.y, section.yaw)]
        self._dt = controller.spec.model.dt
        if self.plan is None and self._follower.route is not None:  # the file's
            self._place(np.eye(4))
            self.silent = False

    def prepare(self, plan: Plan) -> "Route":
        """Slow. Raises `BadMessage` for what is no path."""
        if self._only_finishes(plan) and (route := self._follower.route):
            return route
        check_values(plan.points.ravel().tolist(), self._limit)
        try:
            return self._follower.plan(plan.points, final_yaw=plan.final_yaw)
        except ValueError as error:
            raise BadMessage(Fault.UNUSABLE, str(error)) from None

    def follow(self, plan: Plan, route: "Route", for_goal: bool = False) -> None:
        self.has_goal = for_goal
        if for_goal:
            self.stream.forget()
        else:
            self.stream.note(self._clock.now())
        if route is self._follower.route:
            return
        if self.plan is None or self.plan.frame != plan.frame or self._fixed:
            self._follower.restart()
        self._follower.follow(route)
        self.plan, self.sighting, self._fixed, self.silent = plan, None, False, False
        if plan.frame and self._frames.state == "" and not self._assumed_frame:
            self._assumed_frame = True
            self._warn(
                f"the state names no frame, so it is taken to be in the path's, {plan.frame}: "
                "set ros.state.frame_id"
            )

    def drop(self, reason: str) -> None:
        """Brake and stand."""
        self._leave(reason)
        self.stream.forget()

    def halt(self, reason: str) -> None:
        """Nobody expects an old plan to move the robot. The file's path is taken up anew."""
        if self.plan is not None:
            self.drop(reason)
        self._follower.restart()
        self.silent = self._yields and self._follower.route is None

    def advance(self, now: int) -> None:
        """Before a step: obey the timeout, and follow the transform."""
        follower = self._follower
        if self.stream.expires(now):
            self._leave("the path timed out")
        if self.plan is None or self._fixed:
            return
        try:
            placement = self._frames.place(self.plan.frame)
            if placement.matrix[2, 2] < math.cos(_STEEPEST):
                raise NoTransform(f"{self.plan.frame} is not level in {self._frames.state}")
        except NoTransform as error:
            if not self.trouble and self._throttle.allows(NoTransform):
                self._warn(f"braking: {error}")
            follower.paused, self.trouble = True, str(error)
            return
        self._place(placement.matrix)
        # A path that moved with the robot would never be driven.
        follower.paused, self.trouble, self._fixed = False, "", placement.on_robot

    def observe(self, result: StepResult) -> None:
        """After a step."""
        status = result.path
        if status is None or result.status == "safe":
            return
        (x, y, yaw), following = result.x_plan[:2, self._pose].tolist()
        if self.plan is not None and not self.trouble:
            self.sighting = Sighting(status, complex(x, y), yaw)
        if status.goal_reached and not self._expires:
            self.stream.forget()  # a planner falls silent at the goal
        if self._yields and (status.goal_reached or self._follower.route is None):
            speed = math.dist((x, y), following[:2]) / self._dt
            turn_rate = abs(following[2] - yaw) / self._dt
            self.silent |= speed < self.tolerance.position and turn_rate < self.tolerance.yaw

    def _leave(self, reason: str) -> None:
        self._follower.follow(None)
        self._follower.paused, self.trouble = False, ""
        self.dropped_for, self.has_goal, self.plan, self.sighting = reason, False, None, None

    def _place(self, matrix: Array) -> None:
        motion, yaw = self._follower.motion, math.atan2(matrix[1, 0], matrix[0, 0])
        motion.place(motion.frame._replace(x=matrix.item(0, 3), y=matrix.item(1, 3), yaw=yaw))

    def _only_finishes(self, plan: Plan) -> bool:
        """Whether it is the last stretch to the goal that is being approached.

        A navigator plans again each second, down to a single pose. Starting afresh each time,
        the vehicle would never get through stopping and turning to the goal's heading.
        """
        old, seen = self.plan, self.sighting
        if old is None or seen is None or self._fixed:
            return False
        is_near = seen.status.distance_to_goal <= _LAST_STRETCH * self.tolerance.position
        is_over = seen.status.goal_reached and not self.has_goal
        return is_near and not is_over and plan.is_end_of(old, self.tolerance)
