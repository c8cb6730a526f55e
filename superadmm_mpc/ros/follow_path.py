"""Nav2's `follow_path` action. It runs on the executor's thread, and outlives a configuration."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.clock import Clock, ClockType
from rclpy.task import Future

from superadmm_mpc.ros.connection import Connection
from superadmm_mpc.ros.messages.poses import read_plan
from superadmm_mpc.ros.wait_loop import Stopping
from superadmm_mpc.runtime.path_feed import PathFeed, Plan
from superadmm_mpc.runtime.path_goal import Code, Ending, GoalWatch
from superadmm_mpc.runtime.screening import BadMessage

_FEEDBACK_PERIOD = 0.05  # seconds
# rclpy keeps each goal, with its path, for this many seconds. A navigator sends one a second.
_RESULT_TIMEOUT = 60
_CROSSING = 0.3  # seconds in which a result and a new goal may pass each other
_SUCCESS = Ending(Code.NONE)
_PRE_EMPTED = Ending(Code.NONE, "a new goal took its place")


def follow_path_type() -> Any:
    """None where nav2_msgs is not installed."""
    try:
        return import_module("nav2_msgs.action").FollowPath
    except ImportError:
        return None


@dataclass
class _Goal:
    handle: Any
    ending: Any  # a Future of its `Ending`
    paths: PathFeed
    watch: GoalWatch


class FollowPathServer:
    def __init__(self, node: Any, name: str, connection: Callable[[], Connection | None]) -> None:
        self.name, self._node, self._connection = name, node, connection
        self._kind = follow_path_type()
        self._goal: _Goal | None = None
        self._unanswered = 0
        self._reached: tuple[Plan, float] | None = None  # the last success, and its time
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = node.create_timer(_FEEDBACK_PERIOD, self._supervise, clock=steady)
        self._timer.cancel()
        self._server = ActionServer(
            node,
            self._kind,
            name,
            self._execute,
            goal_callback=self._admit,
            cancel_callback=self._cancel,
            result_timeout=_RESULT_TIMEOUT,
        )

    def destroy(self) -> None:
        self._node.destroy_timer(self._timer)
        self._server.destroy()

    def abort(self, reason: str) -> bool:
        """End the running goal, and say whether the executor has any still to answer."""
        self._end(Ending(Code.UNKNOWN, reason))
        return self._unanswered > 0

    def _admit(self, request: object) -> Any:
        """Quick, since a navigator gives up after 20 ms. Only an accepted goal can have a code."""
        connection = self._connection()
        if connection and connection.loop.active and connection.loop.paths:
            return GoalResponse.ACCEPT
        self._node.get_logger().warning(f"rejected a goal of {self.name}: the node is not active")
        return GoalResponse.REJECT

    async def _execute(self, handle: Any) -> Any:
        done = Future(executor=self._node.executor)
        self._unanswered += 1
        try:
            self._start(handle, done)
        except Stopping:
            done.set_result(Ending(Code.UNKNOWN, "the node is shutting down"))
        await done
        self._unanswered -= 1
        code, reason = done.result()
        if handle.is_cancel_requested:
            handle.canceled()
        elif reason:
            handle.abort()
        else:
            handle.succeed()
        if code is not Code.NONE:
            self._node.get_logger().error(f"{self.name} failed with {code.name}: {reason}")
        result = self._kind.Result(error_code=code.value)
        if hasattr(result, "error_msg"):  # not in Jazzy's first releases
            result.error_msg = reason
        return result

    def _start(self, handle: Any, done: Any) -> None:
        connection, path = self._connection(), handle.request.path
        loop = connection.loop if connection else None
        if handle.is_cancel_requested or not (loop and loop.active and loop.paths):
            done.set_result(Ending(Code.UNKNOWN, "it was stopped before it began"))
            return
        paths, call = loop.paths, self._node.wait_loop.call
        if not path.poses:
            self._end(_PRE_EMPTED)
            call(lambda: paths.drop("the path is empty"))
            done.set_result(Ending(Code.INVALID_PATH, "the path is empty"))
            return
        try:
            plan = read_plan(path)
            if self._crossed_success(plan, paths):
                done.set_result(_SUCCESS)
                return
            route = paths.prepare(plan)
        except BadMessage as error:
            # A navigator has forgotten its last goal by now, and could not cancel it.
            self._end(_PRE_EMPTED)
            done.set_result(Ending(Code.INVALID_PATH, str(error)))
            return
        call(lambda: paths.follow(plan, route, for_goal=True))
        old = self._goal
        self._goal = _Goal(handle, done, paths, old.watch if old else GoalWatch(loop, paths))
        if old:
            old.ending.set_result(_PRE_EMPTED)
        else:
            self._timer.reset()

    def _crossed_success(self, plan: Plan, paths: PathFeed) -> bool:
        """Whether a navigator planned once more before it heard that the goal was reached."""
        if self._goal is not None or self._reached is None:
            return False
        old, at = self._reached
        return time.monotonic() - at < _CROSSING and plan.is_end_of(old, paths.tolerance)

    def _cancel(self, handle: Any) -> Any:
        if self._goal and self._goal.handle == handle:
            self._end(Ending(Code.NONE, "it was cancelled"))
        return CancelResponse.ACCEPT

    def _supervise(self) -> None:
        if (goal := self._goal) is None:
            return
        if seen := goal.paths.sighting:
            feedback = self._kind.Feedback()
            values = getattr(feedback, "tracking_feedback", feedback)  # nested since Lyrical
            values.distance_to_goal = float(seen.status.distance_to_goal)
            values.speed = abs(float(seen.status.speed))
            goal.handle.publish_feedback(feedback)
        if ending := goal.watch.ending():
            if ending == _SUCCESS and (plan := goal.paths.plan):
                self._reached = plan, time.monotonic()
            self._end(ending)

    def _end(self, ending: Ending) -> None:
        """However a goal ends, the vehicle brakes and stands."""
        if (goal := self._goal) is None:
            return
        if goal.paths.has_goal:
            self._node.wait_loop.call(lambda: goal.paths.drop(ending.reason))
        self._goal = None
        self._timer.cancel()
        goal.ending.set_result(ending)
