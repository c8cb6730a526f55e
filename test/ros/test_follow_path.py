"""Nav2's action, with a client of the generated type."""

import math
import signal

import pytest

pytest.importorskip("rclpy")

from action_msgs.msg import GoalStatus
from nav_msgs.msg import Path
from rclpy.action import ActionClient

from support.generated_interfaces import use_interfaces
from support.wired_rover import WiredRover, path_message

FAR = [[3, 1], [3, 90]]


class Navigator:
    def __init__(self, wire, **navigation):
        use_interfaces(wire.environment)
        from nav2_msgs.action import FollowPath

        self.kind, self.codes, self.feedback = FollowPath, FollowPath.Result, []
        self.client = ActionClient(wire.node, FollowPath, "follow_path")
        self.wire, self.rover = wire, WiredRover(wire, odom_in_map=(3, 1, math.pi / 2))
        self.node = self.rover.start({"ros": {"navigation": navigation}})
        wire.until(self.client.server_is_ready)

    def send(self, points, **options):
        """The goal's handle, and the future of its result."""
        goal = self.kind.Goal(path=path_message(points, **options), controller_id="FollowPath")
        sent = self.client.send_goal_async(goal, lambda m: self.feedback.append(m.feedback))
        self.wire.until(sent.done)
        handle = sent.result()
        return handle, handle.get_result_async() if handle.accepted else None

    def under_way(self):
        handle, result = self.send(FAR)
        self.rover.until(lambda: self.rover.speed > 0.2)
        return handle, result

    def ending(self, result, moving=True):
        (self.rover if moving else self.wire).until(result.done)
        return result.result().status, result.result().result.error_code


def test_a_navigator_that_plans_again_and_again_gets_to_its_goal(wire):
    navigator = Navigator(wire, progress_timeout=2.5, silent_when_idle=True)
    rover, goal = navigator.rover, [3.5, -0.3]  # behind it
    rover.run(0.5)
    assert not rover.commands
    results = []
    while not (results and results[-1].done()):
        here = rover.in_map[:2]
        points = [goal] if math.dist(here, goal) < 0.05 else [here, goal]
        results.append(navigator.send(points, final_yaw=2.0)[1])
        assert len(results) < 30
        rover.run(1)
    endings = [navigator.ending(result) for result in results]
    first = endings.index((GoalStatus.STATUS_SUCCEEDED, 0))
    assert first > 5 and set(endings[:first]) == {(GoalStatus.STATUS_ABORTED, 0)}
    assert rover.in_map == pytest.approx([*goal, 2.0], abs=0.05)
    left = [each.distance_to_goal for each in navigator.feedback]
    assert left[0] == pytest.approx(math.hypot(0.5, 1.3), abs=0.05) and left[-1] < 0.05
    assert max(each.speed for each in navigator.feedback) == pytest.approx(0.5, abs=0.06)
    rover.run(1)
    sent = len(rover.commands)
    rover.run(1)
    assert len(rover.commands) == sent and rover.commands[-1].linear.x == 0


def test_each_way_in_which_a_goal_ends_stops_the_robot_and_has_its_code(wire):
    navigator = Navigator(wire, progress_timeout=3)
    rover, codes, aborted = navigator.rover, navigator.codes, GoalStatus.STATUS_ABORTED
    planner = wire.publisher("plan", Path)

    handle, result = navigator.under_way()
    wire.until(planner.get_subscription_count)
    planner.publish(path_message([[3, 1], [-9, 1]]))  # as Nav2's planner does beside each goal
    rover.until(lambda: "a goal of the action is running" in navigator.node.output)
    handle.cancel_goal_async()
    assert navigator.ending(result) == (GoalStatus.STATUS_CANCELED, codes.NONE)
    rover.stops()

    for bad in ([], [[50, 50]]):
        _, result = navigator.under_way()
        assert navigator.ending(navigator.send(bad)[1]) == (aborted, codes.INVALID_PATH)
        assert navigator.ending(result) == (aborted, codes.NONE)
        rover.stops()

    _, result = navigator.send(FAR, frame="moon")
    assert navigator.ending(result) == (aborted, codes.TF_ERROR)
    assert "no transform from moon to odom" in result.result().result.error_msg

    rover.stuck, started = True, rover.seconds
    results = []
    while not any(each.done() and each.result().result.error_code for each in results):
        results.append(navigator.send(FAR)[1])  # new plans do not put the failure off
        rover.run(0.8)
        assert rover.seconds < started + 30
    assert (aborted, codes.FAILED_TO_MAKE_PROGRESS) in map(navigator.ending, results)
    assert rover.seconds > started + 3
    rover.stuck = False

    _, result = navigator.under_way()
    assert wire.transition("deactivate")
    assert navigator.ending(result, moving=False) == (aborted, codes.UNKNOWN)
    assert not navigator.send(FAR)[0].accepted
    assert wire.transition("cleanup") and wire.transition("configure")
    assert wire.transition("activate")
    rover.wake()
    rover.stops()

    _, result = navigator.under_way()
    navigator.node.popen.send_signal(signal.SIGTERM)
    assert navigator.ending(result, moving=False) == (aborted, codes.UNKNOWN)
    assert "shutting down" in result.result().result.error_msg
    wire.until(lambda: rover.commands[-1].linear.x == 0 and not navigator.node.running)
    assert navigator.node.popen.returncode == 0
