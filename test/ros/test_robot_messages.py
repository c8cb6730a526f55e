"""Standard robot messages on the wire, with nothing but the controller file between."""

import math

import numpy as np
import pytest

from support.carts import SAFE, cart
from support.oracle import Oracle

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry, Path
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from superadmm_mpc.msg import Prediction
from support.wire import PATIENT, altered, array

JOINTS = {
    "topic": "joint_states",
    "type": "sensor_msgs/JointState",
    "fields": {"position": "slider.position", "speed": "slider.velocity"},
}


def hears(wire, heard, read, expected):
    wire.next(heard, lambda message: read(message) == pytest.approx(expected, abs=1e-4))


def hold_time(wire, seconds):
    tick = Clock()
    tick.clock.sec = seconds
    wire.stream("clock", tick)


# Decoding the first trajectory lasts until the test lets it end.
HELD_DECODING = """
import pathlib, time
from superadmm_mpc.ros.messages import reference_readers as readers

def read_stamp(stamp, calls=[], quick=readers.read_stamp, hold=pathlib.Path({!r})):
    if not calls:
        calls.append(hold.touch())
        while hold.exists():
            time.sleep(0.01)
    return quick(stamp)

readers.read_stamp = read_stamp
"""


def test_joint_states_in_and_out_with_a_joint_trajectory(wire):
    ros = {
        "trigger": "state",
        "state": JOINTS,
        "command": {"type": "sensor_msgs/JointState", "fields": {"force": "slider.effort"}},
        "reference": {
            "type": "trajectory_msgs/JointTrajectory",
            "fields": {"position": "slider.position"},
        },
    }
    config = cart(ros=ros, safety=PATIENT)
    oracle, commands = Oracle(config), wire.listen("command", JointState)
    hold = wire.folder / "hold"
    program = altered(HELD_DECODING.format(str(hold)))
    wire.start("node", config, {"use_sim_time": True}, program=program)
    hold_time(wire, 50)
    state = JointState(name=["lamp", "slider"], position=[math.nan, 0.1], velocity=[7.0, 0.2])
    state.header.stamp.sec = 50
    wire.stream("joint_states", state)
    wire.stream("joint_states", JointState(name=["wheel"], position=[3.0]), seconds=0.05)
    hears(wire, commands, lambda m: m.effort[0], oracle.solve([0.1, 0.2], [SAFE]).u[0])
    assert (commands[-1].name, commands[-1].header.stamp.sec) == (["slider"], 50)

    points = [JointTrajectoryPoint(positions=[9.0, goal]) for goal in (0.0, 0.8)]
    points[1].time_from_start.sec = 2
    trajectory = JointTrajectory(joint_names=["lamp", "slider"], points=points)
    trajectory.header.stamp.sec = 49
    wire.stream("reference", trajectory, seconds=0.1)
    wire.until(hold.exists)
    count = len(commands)
    wire.until(lambda: len(commands) > count + 10)  # however long a trajectory takes to decode
    hold.unlink()
    ramp = {"y": 0.4 * (1 + 0.05 * np.arange(21))[:, None]}  # to its end, beyond the horizon
    hears(wire, commands, lambda m: m.effort[0], oracle.solve([0.1, 0.2], [SAFE], None, ramp).u[0])


def test_one_joint_state_carries_the_state_the_applied_input_and_a_disturbance(wire):
    ros = {
        "trigger": "state",
        "state": JOINTS,
        "applied_input": {**JOINTS, "fields": {"force": "slider.effort"}},
        "disturbance": {**JOINTS, "fields": {"load": "winch.effort"}},
    }
    model = {"E": [[0], [1]], "disturbances": ["load"]}
    config = cart(model=model, cost={"Rdu": 1}, ros=ros, safety=PATIENT)
    commands = wire.listen("command")
    wire.start("node", config)
    publisher = wire.publisher("joint_states", JointState)
    others = JointState(name=["slide", "lamp"], position=[0.0, 0.0])
    timer = wire.every(0.1, lambda: publisher.publish(others))
    hint = "(no message has named slider; the last had slide and lamp)"
    assert wire.diagnosis(lambda health: hint in health.message).values["dropped"] == "0"
    timer.cancel()
    wire.diagnosis(lambda health: health.values["command subscribers"] == "1")

    state = JointState(
        name=["winch", "slider"], position=[9.0, 0.1], velocity=[9.0, -0.2], effort=[0.7, -2.0]
    )
    for _ in range(10):  # in turn, since a pause in a stream leaves a period without a reading
        publisher.publish(state)
        wire.next(commands)
    exact = Oracle(config).solve([0.1, -0.2], [-2], [0.7]).u[0]
    assert [command.data[0] for command in commands] == pytest.approx([exact] * 10, abs=1e-4)


def test_a_stamped_state_is_predicted_forward_and_an_earlier_one_is_dropped(wire):
    config = cart(
        model={"A": [[0, 1], [0, 0]], "B": [[0], [1e-9]]},  # so that past commands do not matter
        cost={"terminal": "none"},
        ros={"trigger": "state", "state": JOINTS},
        safety={"state_timeout": 1.5},
    )
    plans, statuses = wire.listen("mpc/prediction", Prediction), wire.statuses()
    wire.start("node", config, {"use_sim_time": True})
    hold_time(wire, 50)
    state = JointState(name=["slider"], position=[1.0], velocity=[2.0])
    state.header.stamp.sec, state.header.stamp.nanosec = 49, 970_000_000
    wire.stream("joint_states", state)
    hears(wire, plans, lambda plan: list(plan.states[:2]), [1.06, 2.0])
    assert wire.next(statuses).state_age == pytest.approx(0.03)

    count = f"dropped on {wire.namespace}/joint_states: out of order"
    state.header.stamp.nanosec, state.position[0] = 960_000_000, 77.0
    wire.diagnosis(lambda health: count in health.values)
    assert plans[-1].states[0] == pytest.approx(1.06)


def test_odometry_in_twist_out_with_a_path_each_way(wire):
    model = {
        "A": np.diag([0, 0, 0, -1.0]).tolist(),
        "B": [[1, 0], [0, 0], [0, 1], [1, 0]],
        "C": None,
        "states": ["east", "north", "heading", "northward"],
        "inputs": ["forward", "turn"],
        "outputs": None,
        "angles": ["heading"],
    }
    fields = {
        "east": "pose.pose.position.x",
        "north": "pose.pose.position.y",
        "heading": "pose.pose.orientation.yaw",
        "northward": "world_twist.linear.y",
    }
    ros = {
        "trigger": "state",
        "state": {"topic": "odom", "type": "nav_msgs/msg/Odometry", "fields": fields},
        "command": {
            "topic": "cmd_vel",
            "type": "geometry_msgs/TwistStamped",
            "frame_id": "base_link",
            "fields": {"forward": "twist.linear.x", "turn": "twist.angular.z"},
        },
        "reference": {
            "topic": "plan",
            "type": "nav_msgs/Path",
            "fields": {"east": "pose.position.x", "heading": "pose.orientation.yaw"},
            "frame_id": "odom",
        },
        "path": {"x": "east", "y": "northward", "yaw": "heading", "frame_id": "odom"},
    }
    config = cart(
        model=model,
        cost={"Q": [1, 0, 1, 0], "R": 1, "terminal": "stage"},
        reference={"y": None, "x": [0, 0, 0, 0]},
        safety={**PATIENT, "safe_input": 0},
        ros=ros,
    )
    commands, paths = wire.listen("cmd_vel", TwistStamped), wire.listen("mpc/path", Path)
    wire.start("node", config, {"use_sim_time": True})
    hold_time(wire, 50)
    heading, odometry = math.radians(179), Odometry()
    pose = odometry.pose.pose
    pose.position.x, odometry.twist.twist.linear.x = 0.5, 2.0
    pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
    wire.stream("odom", odometry)
    path = wire.next(paths, lambda path: path.header.stamp.sec == 50)
    start = path.poses[0].pose
    assert (path.header.frame_id, len(path.poses)) == ("odom", 11)
    assert [start.position.x, start.position.y] == pytest.approx([0.5, 2 * math.sin(heading)])
    assert start.orientation.z == pytest.approx(pose.orientation.z)
    command = wire.next(commands, lambda command: command.header.stamp.sec == 50)
    assert command.header.frame_id == "base_link" and command.twist.angular.z < -0.5

    plan = Path(poses=[PoseStamped(), PoseStamped()])
    for second, point in enumerate(plan.poses):
        point.header.stamp.sec, point.pose.position.x = 50 + second, 3.0
        point.pose.orientation.z, point.pose.orientation.w = -pose.orientation.z, pose.orientation.w
    plan.header.frame_id = "map"
    wire.stream("plan", plan, seconds=0.1)
    wire.diagnosis(lambda health: "'map', not 'odom'" in health.message)
    plan.header.frame_id = "odom"
    command = wire.next(commands, lambda command: command.twist.linear.x > 0)
    assert 0 < command.twist.angular.z < math.radians(2)  # the short way round, to −179°


def test_several_topics_with_a_disturbance_the_applied_input_and_a_latched_reference(wire):
    ros = {
        "state": [
            {"topic": "encoder", "type": "std_msgs/Float64", "fields": {"position": "data"}},
            {"topic": "imu", "fields": {"speed": "data[2]"}, "qos": {"reliability": "reliable"}},
        ],
        "command": {
            "type": "geometry_msgs/Twist",
            "fields": {"force": "linear.y"},
            "constants": {"linear.z": 0.25},
        },
        "reference": {"qos": {"durability": "transient_local"}},
        "applied_input": "applied",
    }
    config = cart(model={"E": [[0], [1]]}, cost={"Rdu": 1}, ros=ros, safety=PATIENT)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    wire.publisher("reference", qos=latched).publish(array(0.3))
    commands = wire.listen("command", Twist)
    wire.start("node", config)
    wire.stream("encoder", Float64(data=0.1))
    wire.stream("imu", array(9, 9, 9), qos=qos_profile_sensor_data)
    cause = f"no state yet on {wire.namespace}/imu (its publisher's QoS does not match"
    wire.diagnosis(lambda health: cause in health.message and "encoder" not in health.message)
    assert not commands

    wire.stream("imu", array(9, 9, -0.2))
    wire.stream("disturbance", array(0.7))
    wire.stream("applied", array(-2), seconds=0.01)
    exact = Oracle(config).solve([0.1, -0.2], [-2], [0.7], {"y": [0.3]}).u[0]
    hears(wire, commands, lambda twist: [twist.linear.y, twist.linear.z], [exact, 0.25])
