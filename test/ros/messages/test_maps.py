"""Field maps, against the real message classes."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from superadmm_mpc.config.schema.ros_topics import CommandTopic
from superadmm_mpc.runtime.screening import BadMessage, Fault

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, JointState

from superadmm_mpc.ros.messages.field_paths import BadMap
from superadmm_mpc.ros.messages.readers import make_reader, ordered
from superadmm_mpc.ros.messages.writers import Writer


class StillClock:
    def stamp(self):
        return 7_000_000_005


def mapped(kind, *paths, **settings):
    names = [f"n{index}" for index in range(len(paths))]
    fields = dict(zip(names, paths, strict=True))
    return CommandTopic(type=kind, fields=fields, **settings), names


def written(values, kind, *paths, **settings):
    """The message as a subscriber gets it."""
    topic, names = mapped(kind, *paths, **settings)
    message = Writer(topic, names, StillClock(), topic.constants).write(np.array(values, float))
    return deserialize_message(serialize_message(message), type(message))


def read(message, kind, *paths):
    return ordered(make_reader(*mapped(kind, *paths)).read(message), len(paths))


POSE = [f"pose.pose.orientation.{angle}" for angle in ("roll", "pitch", "yaw")]
WORLD = [f"world_twist.linear.{axis}" for axis in "xyz"]


@pytest.mark.parametrize("seed", range(10))
def test_angles_and_the_world_twist_agree_with_scipy_both_ways(seed):
    rng = np.random.default_rng(seed)
    quaternion, body = rng.normal(size=4), rng.normal(size=3)
    quaternion *= 1.01 / np.linalg.norm(quaternion)
    rotation, message = Rotation.from_quat(quaternion), Odometry()
    q, v = message.pose.pose.orientation, message.twist.twist.linear
    (q.x, q.y, q.z, q.w), (v.x, v.y, v.z) = quaternion.tolist(), body.tolist()
    expected = [*rotation.as_euler("xyz"), *rotation.apply(body)]
    np.testing.assert_allclose(read(message, "nav_msgs/Odometry", *POSE, *WORLD), expected)

    back = written(expected, "nav_msgs/Odometry", *POSE, *WORLD)
    q, v = back.pose.pose.orientation, back.twist.twist.linear
    assert (Rotation.from_quat([q.x, q.y, q.z, q.w]) * rotation.inv()).magnitude() < 1e-12
    np.testing.assert_allclose([v.x, v.y, v.z], body)


@pytest.mark.parametrize(("w", "fault"), [(0.0, Fault.UNUSABLE), (math.nan, Fault.NOT_FINITE)])
def test_a_quaternion_that_is_no_rotation_is_refused(w, fault):
    message = Odometry()
    message.pose.pose.orientation.w = w
    with pytest.raises(BadMessage) as error:
        read(message, "nav_msgs/Odometry", POSE[2])
    assert error.value.fault is fault


def test_joints_are_found_by_name_among_others():
    message = JointState(
        name=["b", "x", "arm.a"], position=[1.0, math.nan, 3.0], effort=[4.0, 5, 6]
    )
    paths = ("arm.a.position", "b.position", "b.effort")
    assert read(message, "sensor_msgs/JointState", *paths).tolist() == [3, 1, 4]


@pytest.mark.parametrize(
    ("message", "fault"),
    [
        (JointState(), Fault.EMPTY),
        (JointState(name=["a"], position=[1.0]), Fault.EMPTY),
        (JointState(name=["x", "a"], velocity=[1.0]), Fault.WRONG_LENGTH),
    ],
)
def test_a_joint_state_without_the_value_is_refused(message, fault):
    with pytest.raises(BadMessage) as error:
        read(message, "sensor_msgs/JointState", "a.velocity")
    assert error.value.fault is fault


def test_a_joint_command_fills_only_the_arrays_that_it_uses():
    message = written([1, 2], "sensor_msgs/JointState", "a.effort", "b.velocity")
    assert (message.name, list(message.position)) == (["a", "b"], [])
    np.testing.assert_array_equal([message.effort, message.velocity], [[1, np.nan], [np.nan, 2]])
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (7, 5)


def test_paths_reach_into_nested_arrays_beside_constants():
    constants = {"joint_names.1": "elbow", "points.0.time_from_start.nanosec": "5e7"}
    kind, path = "trajectory_msgs/JointTrajectory", "points[0].positions[1]"
    message = written([0.5], kind, path, constants=constants)
    assert (message.joint_names, list(message.points[0].positions)) == (["", "elbow"], [0, 0.5])
    assert message.points[0].time_from_start.nanosec == 50_000_000
    assert read(message, kind, path).tolist() == [0.5]
    with pytest.raises(BadMessage, match="2 values are too few"):
        read(message, kind, "points.0.positions.2")


@pytest.mark.parametrize(
    ("kind", "path", "value", "sent"),
    [
        ("std_msgs/Int16", "data", 2.6, 3),
        ("std_msgs/Int16", "data", -1e9, -32768),
        ("std_msgs/UInt8MultiArray", "data.1", 300, 255),
        ("std_msgs/Float32", "data", 0.5, 0.5),
        ("sensor_msgs/Imu", "orientation_covariance.8", 2, 2),
    ],
)
def test_a_value_is_fitted_to_its_fields_type(kind, path, value, sent):
    assert read(written([value], kind, path), kind, path).tolist() == [sent]


@pytest.mark.parametrize(
    ("kind", "path", "expected"),
    [
        ("nav_msgs/Odometri", "x", r"no message Odometri \(did you mean Odometry\?\)"),
        ("absent_msgs/Thing", "x", "no package absent_msgs"),
        ("geometry_msgs/Twist", "twist.linear.x", "it has linear and angular"),
        ("geometry_msgs/Twist", "linear", "is a geometry_msgs/Vector3 and not one number"),
        ("geometry_msgs/Twist", "linear.x.y", "double has no field 'y'"),
        ("geometry_msgs/Twist", "world_twist.linear.x", "no field 'world_twist'"),
        ("nav_msgs/Odometry", "world_twist.x", "only linear and angular"),
        ("nav_msgs/Odometry", "child_frame_id", "is a string"),
        ("nav_msgs/Odometry", "pose.covariance.36", "index below 36"),
        ("std_msgs/Float64MultiArray", "data", "add an index"),
        ("std_msgs/Float64MultiArray", "data.-1", "needs an index"),
        ("std_msgs/Float64MultiArray", "data.yaw", "needs its order"),
        ("nav_msgs/Odometry", "pose.covariance.wxyz.yaw", "cannot hold a quaternion"),
        ("sensor_msgs/JointState", "position.0", "JOINT.position"),
    ],
)
def test_a_map_that_does_not_fit_its_type_is_refused(kind, path, expected):
    with pytest.raises(BadMap, match=expected):
        make_reader(*mapped(kind, path))
    with pytest.raises(BadMap, match=expected):
        written([0], kind, path)


def test_a_constant_of_the_wrong_kind_is_refused():
    with pytest.raises(BadMap, match=r"linear\.y.*fast"):
        written([0], "geometry_msgs/Twist", "linear.x", constants={"linear.y": "fast"})


@pytest.mark.parametrize("order", ["wxyz", "xyzw"])
def test_a_quaternion_in_an_array_agrees_with_scipy_both_ways(order):
    angles, kind = [0.3, -0.7, 2.5], "std_msgs/Float64MultiArray"
    paths = [f"data.{order}.{angle}" for angle in ("roll", "pitch", "yaw")]
    parts = dict(zip("xyzw", Rotation.from_euler("xyz", angles).as_quat(), strict=True))
    message = written(angles, kind, *paths)
    np.testing.assert_allclose(message.data, [parts[name] for name in order])
    np.testing.assert_allclose(read(message, kind, *paths), angles)
    message.data.pop()
    with pytest.raises(BadMessage, match="3 values"):
        read(message, kind, *paths)


def test_a_scale_and_an_offset_apply_both_ways():
    settings = {"scale": {"n1": 5 / 9}, "offset": {"n1": -160 / 9}}  # °F in the message
    layout = ("sensor_msgs/JointState", "a.position", "a.effort")
    message = written([7, 100], *layout, **settings)
    assert [*message.position, *message.effort] == pytest.approx([7, 212])
    reading = make_reader(*mapped(*layout, **settings)).read(message)
    assert ordered(reading, 2) == pytest.approx([7, 100])


@pytest.mark.parametrize(
    ("kind", "field", "expected"),
    [("Float64", "data", "not an integer"), ("UInt32", "data", "too short"), ("Int64", "t", "'t'")],
)
def test_a_field_that_cannot_hold_the_stamp_is_refused(kind, field, expected):
    topic = CommandTopic(type=f"std_msgs/{kind}", stamp={"field": field, "unit": "us"})
    with pytest.raises(BadMap, match=expected):
        Writer(topic, (), StillClock())


@pytest.mark.parametrize("quantity", ["orientation", "angular_velocity", "linear_acceleration"])
def test_only_what_an_imu_marks_as_not_measured_is_refused(quantity):
    message = Imu()
    getattr(message, f"{quantity}_covariance")[0] = -1
    for path in ("orientation.yaw", "angular_velocity.z", "linear_acceleration.x"):
        if path.startswith(quantity):
            with pytest.raises(BadMessage, match=f"not measured.*{path}"):
                read(message, "sensor_msgs/Imu", path)
        else:
            assert read(message, "sensor_msgs/Imu", path) == [0]
