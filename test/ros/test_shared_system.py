"""The node among others: rival publishers, sources that fail quietly, and their QoS settings."""

import itertools

import numpy as np
import pytest

from superadmm_mpc import simulate
from support.carts import SAFE, cart
from support.oracle import Oracle

pytest.importorskip("rclpy")

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState, Range
from std_msgs.msg import Float64
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from support.wire import PATIENT, array


def warns(wire, mpc, *causes):
    health = wire.diagnosis(lambda health: all(cause in health.message for cause in causes))
    assert health.level == "WARN"
    wire.until(lambda: all(cause in mpc.output for cause in causes))


def test_the_simulated_plant_beside_a_robot_and_a_second_commander_are_named(wire):
    config, space = cart(safety=PATIENT), wire.namespace
    mpc = wire.start("node", config)
    wire.stream("state", array(1, 0))
    wire.publisher("state")  # one that sends nothing is no rival
    wire.diagnosis(lambda health: health.level == "OK")
    wire.start("plant", config)
    wire.publisher("command")
    fight = f"publishers fight over {space}/state: {space}/plant"
    warns(wire, mpc, fight, f"{space}/command has another publisher: {space}/probe")


def test_joints_may_have_a_publisher_each_but_not_two(wire):
    fields = {"position": "a.position", "speed": "b.position"}
    state = {"type": "sensor_msgs/JointState", "fields": fields}
    mpc = wire.start("node", cart(safety=PATIENT, ros={"state": state}))
    for joint, seconds in (("a", 0.02), ("b", 0.03), ("other", 0.04), ("other", 0.05)):
        wire.stream("state", JointState(name=[joint], position=[0.1]), seconds)
    wire.diagnosis(lambda health: health.level == "OK")
    assert "fight" not in wire.diagnosis().message + mpc.output
    wire.stream("state", JointState(name=["c", "b"], position=[0.0, 0.2]))
    warns(wire, mpc, f"publishers fight over {wire.namespace}/state")


def test_silent_streams_a_wrong_applied_input_and_a_blind_imu_are_named(wire):
    fields = {"position": "orientation.pitch", "speed": "angular_velocity.y"}
    ros = {
        "state": {"topic": "imu", "type": "sensor_msgs/Imu", "fields": fields},
        "applied_input": "applied",
        "disturbance": {"timeout": 0.5},
    }
    mpc = wire.start("node", cart(model={"E": [[0], [1]]}, safety=PATIENT, ros=ros))
    commands, imu, space = wire.listen("command"), Imu(), wire.namespace
    imu.linear_acceleration_covariance[0] = -1  # which is not mapped
    wire.stream("imu", imu)
    streams = [wire.stream(topic, array(0.3)) for topic in ("reference", "disturbance")]
    wire.diagnosis(lambda health: health.level == "OK")
    first = len(commands)
    wire.until(lambda: len(commands) > first + 10)
    for stream in streams:
        stream.cancel()
    wire.stream("applied", array(-4))
    imu.orientation_covariance[0] = -1
    warns(
        wire,
        mpc,
        f"no reference on {space}/reference",
        f"no disturbance on {space}/disturbance",
        f"the applied force on {space}/applied keeps differing",
        f"dropped a message on {space}/imu (not measured",
    )


def test_the_differential_drive_keeps_its_rate_limit_with_odometry_at_50_hz(wire):
    commands = wire.listen("cmd_vel", TwistStamped)
    wire.start("node", "diff_drive", {"safety.state_timeout": 1000})
    odometry = Odometry()
    odometry.header.frame_id = "odom"
    publisher = wire.publisher("odom", Odometry)

    def send():
        odometry.header.stamp = wire.node.get_clock().now().to_msg()
        publisher.publish(odometry)

    wire.until(lambda: publisher.get_subscription_count() and wire.node.count_publishers("cmd_vel"))
    wire.every(0.02, send)
    wire.until(lambda: commands and commands[-1].twist.linear.x > 0.7)
    speeds = np.array([each.twist.linear.x for each in commands])
    times = np.array([(m.header.stamp.sec, m.header.stamp.nanosec) for m in commands]) @ [1, 1e-9]
    assert (speeds - speeds[0] <= 1.0 * (times - times[0]) + 0.05).all()  # 0.05 m/s in 0.05 s
    wire.diagnosis(lambda health: health.level == "OK")


def test_a_simulator_that_waits_may_step_by_less_than_a_period(wire):
    limits = {"du": {"min": -0.01, "max": 0.01}}
    config = cart(constraints=limits, safety=PATIENT, ros={"trigger": "state"})
    commands, tick = wire.listen("command"), Clock()
    clock, state = wire.publisher("clock", Clock), wire.publisher("state")
    wire.start("node", config, {"use_sim_time": True})
    tick.clock.sec = 1
    wire.repeat(lambda: clock.publish(tick), lambda: wire.lifecycle_state() == "active")
    wire.diagnosis(lambda health: "the clock is paused" in health.message)
    wire.repeat(lambda: state.publish(array(9, 0)), lambda: commands, seconds=0.5)
    for step in range(1, 46):
        answered = len(commands)
        tick.clock.nanosec = step * 20_000_000
        clock.publish(tick)
        state.publish(array(9, 0))
        wire.until(lambda count=answered: len(commands) > count)
    assert commands[0].data[0] - commands[-1].data[0] == pytest.approx(0.18, abs=0.011)


def test_bounds_do_not_time_out_while_their_sender_sends_bad_ones(wire):
    bounds = {"type": "sensor_msgs/Range", "fields": {"force.max": "range"}, "timeout": 0.5}
    commands, reading = wire.listen("command"), Range(range=1.0)
    wire.start("node", cart(safety=PATIENT, ros={"bounds": bounds}))
    wire.stream("state", array(-9, 0))
    sender = wire.stream("bounds", reading)
    wire.next(commands, lambda command: command.data[0] == 1)
    reading.range = -np.inf  # too near to measure
    wire.spin(0.8)
    assert commands[-1].data[0] == 1
    sender.cancel()
    wire.next(commands, lambda command: command.data[0] == 5)


def test_hold_a_scaled_trajectory_and_an_empty_one_in_no_frame(wire):
    reference = {
        "type": "trajectory_msgs/JointTrajectory",
        "fields": {"position": "j.position"},
        "scale": {"position": 0.001},
        "frame_id": "rail",
    }
    ros = {"trigger": "state", "reference": reference}
    commands, state = wire.listen("command"), array(3, 0)
    parameters = {"reference": "hold", "use_sim_time": True}
    wire.start("node", cart(safety=PATIENT, ros=ros), parameters)
    wire.stream("clock", Clock())
    wire.stream("state", state)
    assert wire.next(commands).data[0] == pytest.approx(0, abs=1e-6)

    publisher = wire.publisher("reference", JointTrajectory)
    goal = JointTrajectory(joint_names=["j"], points=[JointTrajectoryPoint(positions=[2900.0])])
    goal.header.frame_id = "rail"
    wire.repeat(lambda: publisher.publish(goal), lambda: -2 < commands[-1].data[0] < -0.5)
    state.data[0] = 7
    wire.next(commands, lambda command: command.data[0] < -4)
    wire.repeat(
        lambda: publisher.publish(JointTrajectory()), lambda: abs(commands[-1].data[0]) < 1e-6
    )


def test_a_command_in_two_topics_drives_the_plant_as_offline(wire):
    command = [
        {"topic": name, "type": "std_msgs/Float64", "fields": {name: "data"}, "scale": {name: 4}}
        for name in ("push", "pull")
    ]
    config = cart(
        model={"B": [[0, 0], [1, -0.5]], "inputs": ["push", "pull"]},
        safety={"safe_input": 0},
        simulation={"x0": [1, 0], "duration": 1},
        ros={"lockstep": True, "command": [*command, {"topic": "on", "constants": {"data.0": 1}}]},
    )
    pulls, enabled = wire.listen("pull", Float64), wire.listen("on")
    wire.start("node", config)
    wire.until(lambda: wire.node.count_publishers("pull"))
    wire.start("plant", config)
    wire.until(lambda: len(pulls) > 40 and enabled)
    sent = [4 * value for value, _ in itertools.groupby(each.data for each in pulls)]
    assert sent[:20] == pytest.approx(simulate(config).worst.u[:, 1], abs=1e-5)
    assert list(enabled[0].data) == [1]


def test_a_range_in_the_states_own_message_bounds_the_plan_and_nan_is_dropped(wire):
    odom = {"topic": "odom", "type": "nav_msgs/Odometry"}
    fields = {"position": "pose.pose.position.x", "speed": "twist.twist.linear.x"}
    bounds = {**odom, "fields": {"speed.min": "pose.pose.position.z"}, "scale": {"speed.min": -1}}
    commands, message = wire.listen("command"), Odometry()
    ros = {"state": {**odom, "fields": fields}, "bounds": bounds}
    mpc = wire.start("node", cart(safety=PATIENT, ros=ros))
    message.pose.pose.position.x, message.pose.pose.position.z = 0.5, 0.1
    wire.stream("odom", message)
    exact = Oracle(cart(constraints={"x": {"min": [None, -0.1]}})).solve([0.5, 0], [SAFE]).u[0]
    assert wire.next(commands).data[0] == pytest.approx(exact, abs=1e-4)
    message.pose.pose.position.z = np.nan
    warns(wire, mpc, f"dropped a message on {wire.namespace}/odom")
    assert wire.next(commands).data[0] == pytest.approx(exact, abs=1e-4)


def test_qos_overrides_are_applied_or_refused(wire):
    prefix = f"qos_overrides.{wire.namespace}"
    given = {
        f"{prefix}/command.publisher.durability": "transient_local",
        f"{prefix}/state.subscription.reliability": "reliable",
        "qos_overrides./scan.subscription.depth": 3,
    }
    mpc = wire.start("node", "", given)
    bad = wire.start("node", cart(), {f"{prefix}/b/state.subscription.depth": "deep"}, below="/b")
    (command,) = wire.until(lambda: wire.node.get_publishers_info_by_topic("command"))
    (state,) = wire.until(lambda: wire.node.get_subscriptions_info_by_topic("state"))
    assert command.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
    assert state.qos_profile.reliability == ReliabilityPolicy.RELIABLE
    wire.until(lambda: "refused the parameter qos_overrides./scan" in mpc.output)
    live = wire.set_parameters({f"{prefix}/state.subscription.reliability": "best_effort"})
    assert not live.successful and "start-up" in live.reason
    wire.until(lambda: not bad.running)
    assert "no config parameter" in mpc.output and "no config parameter" not in bad.output
    assert bad.popen.returncode == 1 and "depth must be a whole number" in bad.output
