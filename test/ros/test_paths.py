"""A planner's paths on a topic, their frames, and a car's command."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry, Path
from rclpy.duration import Duration
from rclpy.qos import qos_profile_sensor_data

from support.generated_interfaces import use_interfaces
from support.ground_vehicles import CAR, arcs, distances
from support.loops import merged
from support.wire import PATIENT
from support.wired_rover import LATCHED, ODOMETRY, WIRED, WiredRover, path_message, transform

POSE = {"x": "pose.position.x", "y": "pose.position.y", "yaw": "pose.orientation.yaw"}


def test_a_latched_plan_in_map_is_followed_through_corrections_and_a_lost_localiser(wire):
    use_interfaces(wire.environment)
    from tf2_msgs.msg import TFMessage

    # The plan is in `site`, in which `map` is 10 m east and turned left by a right angle.
    in_map = arcs((1.5, 0), (0.8, 1), (1.2, 0), start=(2, -1, 0.5))
    in_site = np.column_stack([10 - in_map[:, 1], in_map[:, 0]])
    static = TFMessage(transforms=[transform("site", "map", (10, 0, math.pi / 2))])
    wire.publisher("tf_static", TFMessage, LATCHED).publish(static)
    planner = wire.publisher("plan", Path, LATCHED)
    planner.publish(path_message(in_site, "site", final_yaw=math.pi / 2))
    rover = WiredRover(wire)
    node = rover.start()

    rover.until(lambda: "braking: no transform from site to odom" in node.output, math.inf)
    assert wire.diagnosis(lambda health: "no transform" in health.message).level == "ERROR"
    assert rover.state == pytest.approx([0] * 5, abs=1e-6)

    rover.odom_in_map = 2, -1, 0.5
    rover.until(lambda: rover.speed > 0.4)
    planner.publish(path_message([[0, 0], [math.nan, 1]], "site"))
    rover.until(lambda: "dropped a message" in node.output)
    assert wire.set_parameters({"cost.R.v": 1.1}).successful
    assert distances(rover.trail, in_map).max() < 0.05

    rover.odom_in_map = None
    rover.stops()
    wire.diagnosis(lambda health: "stale transform from map to odom" in health.message)
    rover.odom_in_map = 2.1, -1.15, 0.55
    rover.until(lambda: math.dist(rover.in_map[:2], in_map[-1]) < 0.05 and rover.in_map[2] < 0.1)
    rover.run(1.5)
    assert rover.in_map == pytest.approx([*in_map[-1], 0], abs=0.05)
    wire.diagnosis(lambda health: health.values.get("path") == "goal reached")


def test_without_tf_a_plan_in_odom_is_followed_until_an_empty_one(wire):
    rover = WiredRover(wire)
    node = rover.start()
    planner = wire.publisher("plan", Path, qos_profile_sensor_data)
    rover.until(planner.get_subscription_count, math.inf)
    assert rover.state == pytest.approx([0] * 5, abs=1e-6)

    def send(message, condition):
        timer = wire.every(0.1, lambda: planner.publish(message))
        rover.until(condition)
        timer.cancel()

    send(path_message([[0, 0], [50, 0]], "map"), lambda: "braking: no transform" in node.output)
    send(path_message([[0, 0], [50, 0]], "odom"), lambda: rover.speed > 0.45)
    send(Path(), lambda: rover.speed < 0.4)
    rover.stops()
    assert rover.state[0] < 10


def test_a_timed_path_in_another_frame_is_transformed_or_refused(wire):
    use_interfaces(wire.environment)
    from tf2_msgs.msg import TFMessage

    rover, planner = WiredRover(wire), wire.publisher("plan", Path)
    node = rover.start({"ros": {"reference": {"type": "nav_msgs/Path", "fields": POSE}}})
    rover.until(planner.get_subscription_count, math.inf)

    def send(end):
        path = path_message([[5, 1], [5, end]], final_yaw=math.pi / 2)
        path.poses[0].pose.orientation = path.poses[1].pose.orientation
        for pose, after in zip(path.poses, (1, 1 + 3 * end), strict=True):
            pose.header.stamp.sec = round(rover.seconds + after)
        planner.publish(path)

    send(2)
    rover.until(lambda: "wrong frame: no transform from map to odom" in node.output)
    static = wire.publisher("tf_static", TFMessage, LATCHED)
    static.publish(TFMessage(transforms=[transform("map", "odom", (5, 1, math.pi / 2))]))
    timer = wire.every(0.2, lambda: send(20))
    rover.until(lambda: rover.speed > 0.05)
    timer.cancel()
    rover.until(lambda: rover.state[0] > 0.5)
    assert rover.state[1:3] == pytest.approx([0, 0], abs=1e-3)
    planner.publish(Path())
    rover.stops()
    assert rover.state[0] < 5


@pytest.mark.parametrize("late", [False, True], ids=["transform first", "transform last"])
def test_a_goal_pose_sent_before_the_first_state_is_moved_to_its_frame(wire, late):
    use_interfaces(wire.environment)
    from tf2_msgs.msg import TFMessage

    static = wire.publisher("tf_static", TFMessage, LATCHED)
    odom_in_map = TFMessage(transforms=[transform("map", "odom", (5, 1, math.pi / 2))])
    if not late:
        static.publish(odom_in_map)
    (goal,) = path_message([[5, 1.4]], final_yaw=math.pi / 2).poses
    goal.header.frame_id = "map"
    wire.publisher("plan", type(goal), LATCHED).publish(goal)
    reference = {
        "type": "geometry_msgs/PoseStamped",
        "fields": POSE,
        "qos": {"durability": "transient_local"},
    }
    rover = WiredRover(wire)
    wire.start("node", merged(WIRED, {"ros": {"reference": reference}}), {"use_sim_time": True})
    wire.until(static.get_subscription_count)
    wire.diagnosis(lambda health: "no state yet" in health.message)
    assert static.wait_for_all_acked(Duration(seconds=60))
    rover.wake()
    rover.until(lambda: rover.speed > 0.01)  # it has the goal
    if late:
        static.publish(odom_in_map)
        assert static.wait_for_all_acked(Duration(seconds=60))
    rover.run(5)
    assert rover.state[:3] == pytest.approx([0.4, 0, 0], abs=0.01)


def test_a_car_is_sent_its_planned_speed_and_the_simulated_one_obeys(wire):
    use_interfaces(wire.environment)
    from ackermann_msgs.msg import AckermannDriveStamped

    command = {
        "topic": "drive",
        "type": "ackermann_msgs/AckermannDriveStamped",
        "fields": {"v": "drive.speed", "steer": "drive.steering_angle"},
        "safe": {"v": 0},
    }
    state = merged(ODOMETRY, {"fields": {"v": "twist.twist.linear.x"}})
    circle = arcs((2 * math.tau, 0.5))[:-1].tolist()
    car = merged(
        CAR,
        {
            "path": {"file": circle, "closed": True},
            "safety": PATIENT,
            "ros": {"state": state, "command": command, "lockstep": True},
        },
    )
    heard, odometry = wire.listen("drive", AckermannDriveStamped), wire.listen("odom", Odometry)
    wire.start("plant", car)
    wire.start("node", car)
    wire.until(lambda: len(heard) > 60)
    steady = math.sqrt(5 * 2)  # at the limit of lateral acceleration
    assert heard[-1].drive.speed == pytest.approx(steady, rel=0.01)
    assert heard[-1].drive.steering_angle == pytest.approx(math.atan(0.3302 / 2), rel=0.02)
    assert wire.next(odometry).twist.twist.linear.x == pytest.approx(steady, rel=0.01)
    assert wire.transition("deactivate")
    wire.until(lambda: heard[-1].drive.speed == 0)
