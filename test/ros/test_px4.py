"""The manual's drone, on generated messages with PX4's names and fields."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from superadmm_mpc import Controller, simulate

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseStamped
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock

from support.generated_interfaces import use_interfaces

PAGE = Path(__file__).parents[2] / "docs/px4.md"


@pytest.fixture
def drone(wire):
    use_interfaces(wire.environment)
    path = wire.folder / "drone.yaml"
    path.write_text(re.search(r"```yaml\n(.*?)```", PAGE.read_text(), re.DOTALL)[1])
    return path


def test_ned_odometry_in_and_offboard_set_points_out(wire, drone):
    from px4_msgs.msg import OffboardControlMode, TrajectorySetpoint, VehicleOdometry

    modes = wire.listen("fmu/in/offboard_control_mode", OffboardControlMode)
    points = wire.listen("fmu/in/trajectory_setpoint", TrajectorySetpoint, qos_profile_sensor_data)
    wire.start("node", drone, {"use_sim_time": True, "ros.trigger": "state"})
    tick = Clock()
    tick.clock.sec = 1_800_000_000
    wire.stream("clock", tick)
    now = tick.clock.sec * 10**6
    # 2 m north, 1 m east and 3 m up, with the nose 30° east of north.
    x, y, z, w = Rotation.from_euler("xyz", [5, -8, 30], degrees=True).as_quat()
    odometry = VehicleOdometry(timestamp_sample=now, position=[2.0, 1.0, -3.0], q=[w, x, y, z])
    wire.stream("fmu/out/vehicle_odometry", odometry, qos=qos_profile_sensor_data)
    held = wire.next(points, lambda point: point.timestamp == now)
    assert [*held.velocity, held.yawspeed] == pytest.approx([0] * 4, abs=1e-5)
    assert np.isnan([*held.position, *held.acceleration, *held.jerk, held.yaw]).all()
    assert wire.next(modes) == OffboardControlMode(timestamp=now, velocity=True)

    goal = PoseStamped()  # facing east
    goal.pose.position.x, goal.pose.position.y, goal.pose.position.z = 1.2, 1.9, 3.3
    wire.stream("goal_pose", goal)
    mpc = Controller.from_yaml(drone)
    mpc.set_reference(x=[1.2, 1.9, 3.3, 0, 0, 0, 0])
    east, north, up, turn = mpc.step([1, 2, 3, 0, 0, 0, math.radians(60)]).u
    moving = wire.next(points, lambda point: point.yawspeed > 0.1)
    assert [*moving.velocity, moving.yawspeed] == pytest.approx([north, east, -up, -turn], abs=1e-4)

    odometry.timestamp_sample = now + 5 * 10**6
    wire.diagnosis(lambda health: "stamped 5 s in the future" in health.message)


def test_the_simulated_plant_speaks_the_same_messages(wire, drone):
    from px4_msgs.msg import VehicleOdometry

    heard = wire.listen("fmu/out/vehicle_odometry", VehicleOdometry)
    wire.start("plant", drone, {"ros.lockstep": True})
    wire.next(heard)
    wire.start("node", drone, {"ros.lockstep": True})
    wire.until(lambda: heard[-1].timestamp_sample > 10**6)
    second = next(message for message in heard if message.timestamp_sample == 10**6)
    east, north, up, *_, heading = simulate(drone).worst.x[20]
    assert east > 1.01 and second.position == pytest.approx([north, east, -up], abs=1e-4)
    half = (math.pi / 2 - heading) / 2
    assert second.q == pytest.approx([math.cos(half), 0, 0, math.sin(half)], abs=1e-5)
