"""From the reference topic's messages to set points and timed trajectories."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.ros_section import Topic
from superadmm_mpc.ros.messages.field_paths import joint_field, message_type, parse_path
from superadmm_mpc.ros.messages.readers import Take, array_rows, make_reader, ordered, read_stamp
from superadmm_mpc.runtime.clock import Clock
from superadmm_mpc.runtime.control_loop import ControlLoop
from superadmm_mpc.runtime.screening import BadMessage, Fault, length_error

TIMED_TYPES = ("trajectory_msgs/JointTrajectory", "nav_msgs/Path")

_Follow = Callable[[Sequence[int], Array], None]  # takes the stamps, and a row for each

_COLUMNS = {
    "position": "positions",
    "velocity": "velocities",
    "acceleration": "accelerations",
    "effort": "effort",
}


def reference_taker(
    topic: Topic, loop: ControlLoop, call: Callable[[Callable[[], None]], None]
) -> Take:
    """A timed type's may run on any thread: `call` takes its result to the loop's."""
    if not topic.fields:
        return lambda message: _take_array(message, loop)
    names = list(topic.fields)

    def follow(stamps: Sequence[int], rows: Array) -> None:
        call(lambda: loop.references.follow(names, stamps, rows))

    if topic.type == "trajectory_msgs/JointTrajectory":
        return _joint_trajectory_taker(topic.fields, loop.clock, follow)
    if topic.type == "nav_msgs/Path":
        return _path_taker(topic.fields, follow)
    reader = make_reader(topic, names)
    return lambda m: loop.references.set_named(names, ordered(reader.read(m), len(names)).tolist())


def _take_array(message: Any, loop: ControlLoop) -> None:
    dimensions = message.layout.dim
    loop.references.set_array(array_rows(message), dimensions[-1].label if dimensions else "")


def _joint_trajectory_taker(fields: dict[str, str], clock: Clock, follow: _Follow) -> Take:
    wanted = [joint_field(path, tuple(_COLUMNS)) for path in fields.values()]

    def take(message: Any) -> None:
        start = read_stamp(message.header.stamp) or clock.stamp()
        joints, points = list(message.joint_names), message.points
        if not points:
            raise BadMessage(Fault.EMPTY, "it has no points")
        rows = np.empty((len(points), len(wanted)))
        for column, (joint, quantity) in enumerate(wanted):
            if joint not in joints:
                raise BadMessage(Fault.UNUSABLE, f"it has no joint {joint}")
            index = joints.index(joint)
            for row, point in enumerate(points):
                values = getattr(point, _COLUMNS[quantity])
                if len(values) != len(joints):
                    raise length_error(
                        len(values), f"a {quantity} for each of {len(joints)} joints"
                    )
                rows[row, column] = values[index]
        stamps = [start + (read_stamp(point.time_from_start) or 0) for point in points]
        follow(stamps, rows)

    return take


def _path_taker(fields: dict[str, str], follow: _Follow) -> Take:
    pose_type = message_type("geometry_msgs/PoseStamped")
    paths = [parse_path(pose_type, path) for path in fields.values()]

    def take(message: Any) -> None:
        if not message.poses:
            raise BadMessage(Fault.EMPTY, "it has no poses")
        rows = np.array([[path.read(pose) for path in paths] for pose in message.poses])
        stamps = [read_stamp(pose.header.stamp) or 0 for pose in message.poses]
        if not any(stamps):
            raise BadMessage(Fault.BAD_STAMP, "its poses have no stamps to say when to be there")
        follow(stamps, rows)

    return take
