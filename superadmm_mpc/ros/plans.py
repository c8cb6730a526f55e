"""The topic on which a planner's paths arrive."""

from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from superadmm_mpc.config.schema.ros_topics import Topic
from superadmm_mpc.ros.messages.poses import read_plan
from superadmm_mpc.ros.messages.readers import Take, check_frame
from superadmm_mpc.ros.messages.reference_readers import Call
from superadmm_mpc.runtime.path_feed import PathFeed
from superadmm_mpc.runtime.screening import BadMessage, Fault

_LOOK_EVERY = 0.5  # seconds


def plan_taker(topic: Topic, paths: PathFeed, call: Call) -> Take:
    """It may run on any thread: `call` takes its result to the loop's."""

    def take(message: Any) -> None:
        if not message.poses:  # in whichever frame
            call(lambda: paths.drop("an empty path arrived"))
            return
        if paths.has_goal:
            raise BadMessage(Fault.UNUSABLE, "a goal of the action is running")
        check_frame(message, topic.frame_id)
        plan = read_plan(message)
        route = paths.prepare(plan)
        call(lambda: paths.follow(plan, route))

    return take


class PlannerMatcher:
    """Adds a subscription once a planner appears that is latched, or one that is best effort.

    No one quality of service hears them all. A path that then arrives twice keeps its progress.
    """

    def __init__(self, node: Any, subscription: Any) -> None:
        self._node, self._first = node, subscription
        self._added: dict[str, Any] = {}
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = node.create_timer(_LOOK_EVERY, self._look, clock=steady)
        self._closed = False

    def close(self) -> None:
        self._closed = True
        self._node.destroy_timer(self._timer)
        for subscription in self._added.values():
            self._node.destroy_subscription(subscription)

    def _look(self) -> None:
        for publisher in self._node.get_publishers_info_by_topic(self._first.topic_name):
            if publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT:
                self._add("reliability", ReliabilityPolicy.BEST_EFFORT)
            elif publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL:
                self._add("durability", DurabilityPolicy.TRANSIENT_LOCAL)

    def _add(self, policy: str, value: object) -> None:
        first = self._first
        if policy not in self._added and not self._closed:
            self._added[policy] = self._node.create_subscription(
                first.msg_type,
                first.topic,
                first.callback,
                QoSProfile(depth=1, **{policy: value}),
                callback_group=first.callback_group,
            )
