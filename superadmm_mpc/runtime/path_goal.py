"""How a goal to follow a path ends. It only reads the loop, so it may run on another thread."""

import math
from enum import Enum
from typing import NamedTuple

from superadmm_mpc.runtime.clock import SECOND, nanoseconds
from superadmm_mpc.runtime.control_loop import ControlLoop
from superadmm_mpc.runtime.path_feed import PathFeed, Sighting

# Goal tolerances, of position or of heading, that count as progress. Going by the pose and not by
# the distance along the path allows for turns on the spot, a way onto the path, and new plans.
_PROGRESS = 2
_PATIENCE = SECOND  # with a fault, during which the vehicle already brakes


class Code(Enum):
    """Named as the error codes of nav2_msgs/action/FollowPath."""

    NONE = 0
    UNKNOWN = 100
    TF_ERROR = 102
    INVALID_PATH = 103
    FAILED_TO_MAKE_PROGRESS = 105
    NO_VALID_CONTROL = 106


class Ending(NamedTuple):
    code: Code
    reason: str = ""  # empty for success


class GoalWatch:
    """One watch lasts through all the plans that replace each other."""

    def __init__(self, loop: ControlLoop, paths: PathFeed) -> None:
        self._loop, self._paths = loop, paths
        self._timeout = loop.controller.spec.config.ros.navigation.progress_timeout
        self._mark: Sighting | None = None  # where it last made progress
        self._progressed = self._healthy = loop.clock.now()

    def ending(self) -> Ending | None:
        paths, now = self._paths, self._loop.clock.now()
        if not paths.has_goal:
            return Ending(Code.UNKNOWN, paths.dropped_for)
        if fault := self._fault(now):
            return fault if now - self._healthy > _PATIENCE else None
        self._healthy = now
        if seen := paths.sighting:
            if seen.status.goal_reached:
                return Ending(Code.NONE)
            if self._has_moved(seen):
                self._mark, self._progressed = seen, now
        if now - self._progressed > nanoseconds(self._timeout):
            return Ending(Code.FAILED_TO_MAKE_PROGRESS, f"no progress for {self._timeout:g} s")
        return None

    def _fault(self, now: int) -> Ending | None:
        measurement, result = self._loop.measurement, self._loop.last_result
        if now - measurement.oldest > measurement.timeout:
            # Nav2's controller server has this code too when it has no pose of the robot.
            return Ending(Code.TF_ERROR, "there is no fresh state")
        if trouble := self._paths.trouble:
            return Ending(Code.TF_ERROR, trouble)
        if result is not None and result.status == "safe":
            return Ending(Code.NO_VALID_CONTROL, "no usable solution, and no plan left")
        return None

    def _has_moved(self, seen: Sighting) -> bool:
        mark, tolerance = self._mark, self._paths.tolerance
        return (
            mark is None
            or abs(seen.point - mark.point) > _PROGRESS * tolerance.position
            or abs(math.remainder(seen.yaw - mark.yaw, math.tau)) > _PROGRESS * tolerance.yaw
        )
