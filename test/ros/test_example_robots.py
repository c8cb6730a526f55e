"""The node, configured by its shipped file alone, drives nonlinear robots that it did not model."""

import math
import signal

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState

from support.wire import array


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def joint(message, name, quantity):
    return getattr(message, quantity)[message.name.index(name)]


def yaw(message):
    return 2 * math.atan2(message.pose.pose.orientation.z, message.pose.pose.orientation.w)


def start(wire, example, heard, lockstep=True):
    """The controller starts once the probe hears the robot, so that no period goes unseen.

    Lockstep makes the trajectory independent of the machine's load.
    """
    module = f"superadmm_mpc.ros.examples.{example}"
    robot = wire.start(module, example, {"lockstep": lockstep}, program=("-m",))
    wire.next(heard)
    return robot, wire.start("node", example, {"ros.lockstep": lockstep})


def test_mujocos_cartpole_balances_and_moves_a_metre_within_its_limits(wire):
    pytest.importorskip("mujoco")
    joints = wire.listen("joint_states", JointState)
    robot, _ = start(wire, "mujoco_cartpole", joints)
    wire.until(lambda: seconds(joints[-1]) >= 6)

    position, speed, force, angle = (
        np.array([joint(message, *field.split(".")) for message in joints])
        for field in ("slider.position", "slider.velocity", "slider.effort", "hinge.position")
    )
    assert (position[0], angle[0]) == (0, 0.1)
    assert len({seconds(message) for message in joints}) > 250
    assert position[-50:] == pytest.approx(1, abs=1e-3)
    assert angle[-50:] == pytest.approx(0, abs=1e-3)
    assert np.abs(force).max() <= 5
    assert np.abs(angle).max() <= 0.15
    assert 0.66 < np.abs(speed).max() <= 0.7  # the limit is what holds the cart back
    robot.popen.send_signal(signal.SIGINT)
    assert robot.popen.wait(60) == 0, robot.output


def test_mujocos_arm_swings_up_and_holds_two_poses_with_no_offset(wire):
    pytest.importorskip("mujoco")
    joints = wire.listen("joint_states", JointState)
    start(wire, "mujoco_arm", joints)

    def pose():
        return [joint(joints[-1], name, "position") for name in ("shoulder", "elbow")]

    assert list(joints[0].position) == [-math.pi / 2, 0]
    wire.until(lambda: seconds(joints[-1]) >= 2)
    assert pose() == pytest.approx([math.pi / 4, -math.pi / 3], abs=1e-4)
    wire.stream("reference", array(2, 1, 0, 0))
    moved = wire.next(joints, lambda message: joint(message, "elbow", "position") > 0)
    wire.until(lambda: seconds(joints[-1]) >= seconds(moved) + 2)
    assert pose() == pytest.approx([2, 1], abs=1e-4)


def test_mujocos_quadrotor_flies_an_eight_while_it_turns_round(wire):
    pytest.importorskip("mujoco")
    odometry = wire.listen("odom", Odometry)
    start(wire, "mujoco_quadrotor", odometry)
    wire.until(lambda: seconds(odometry[-1]) >= 10)

    flight = {seconds(each): each.pose.pose.position for each in odometry}
    phase = 2 * np.pi * np.clip((np.array(list(flight)) - 1) / 6, 0, 1)
    x, y, z = np.array([(at.x, at.y, at.z) for at in flight.values()]).T
    distance = np.linalg.norm(
        [x - 1.5 * np.sin(phase), y - 0.75 * np.sin(2 * phase), z - 1], axis=0
    )
    assert np.sqrt(np.mean(distance**2)) < 0.08
    assert distance[-1] < 1e-3
    assert math.remainder(yaw(odometry[-1]) - math.pi, 2 * math.pi) == pytest.approx(0, abs=5e-3)


def test_the_differential_drive_joins_its_line_changes_lane_and_is_stopped(wire):
    odometry, commands = wire.listen("odom", Odometry), wire.listen("cmd_vel", TwistStamped)
    _, node = start(wire, "diff_drive", odometry)
    wire.until(lambda: seconds(odometry[-1]) >= 12)
    assert odometry[0].pose.pose.position.y == 1
    assert odometry[-1].pose.pose.position.y == pytest.approx(0, abs=1e-3)
    assert odometry[-1].twist.twist.linear.x == pytest.approx(0.5, abs=1e-3)
    assert odometry[-1].pose.pose.position.x > 5

    wire.stream("reference", array(0.5, 0.4))
    moved = wire.next(odometry, lambda message: message.pose.pose.position.y > 0.1)
    wire.until(lambda: seconds(odometry[-1]) >= seconds(moved) + 12)
    assert odometry[-1].pose.pose.position.y == pytest.approx(0.5, abs=1e-3)
    assert odometry[-1].twist.twist.linear.x == pytest.approx(0.4, abs=1e-3)

    sent = np.array([(each.twist.linear.x, each.twist.angular.z) for each in commands])
    assert ((sent >= [0, -1]) & (sent <= [0.8, 1])).all()
    periods = np.round(np.diff([seconds(each) for each in commands]) / 0.05)
    assert (np.abs(np.diff(sent, axis=0)) <= np.outer(periods, [0.05, 0.2]) + 1e-12).all()
    assert max(abs(yaw(message)) for message in odometry) <= 0.7
    assert commands[-1].header.frame_id == "base_link"
    assert seconds(commands[-1]) > 12

    node.popen.send_signal(signal.SIGINT)
    wire.until(lambda: commands[-1].twist == TwistStamped().twist)


def test_in_real_time_the_robot_drives_and_stops_by_itself_when_the_node_is_killed(wire):
    odometry = wire.listen("odom", Odometry)
    _, node = start(wire, "diff_drive", odometry, lockstep=False)
    wire.next(odometry, lambda message: message.twist.twist.linear.x > 0.3)
    node.kill()
    stopped = wire.next(odometry, lambda message: message.twist.twist.linear.x < 0.01)
    assert stopped.pose.pose.position.x > 0.1
