"""From messages to set points and timed trajectories, of references or of bounds."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.ros_topics import PATH_TYPE, BoundsTopic, ReferenceTopic, Topic
from superadmm_mpc.ros.messages.field_paths import joint_field, message_type, parse_path
from superadmm_mpc.ros.messages.poses import moved, path_frame
from superadmm_mpc.ros.messages.readers import (
    Take,
    array_rows,
    check_frame,
    make_reader,
    ordered,
)
from superadmm_mpc.ros.messages.stamps import read_stamp
from superadmm_mpc.runtime.clock import Clock
from superadmm_mpc.runtime.frames import Frames, NoTransform
from superadmm_mpc.runtime.screening import BadMessage, Fault, length_error

TIMED_TYPES = ("trajectory_msgs/JointTrajectory", PATH_TYPE)

Call = Callable[[Callable[[], Any]], Any]  # runs a function on the control thread

_ReadPoints = Callable[[Any], tuple[list[int], Array]]  # gives the stamps, and a row for each

_COLUMNS = {
    "position": "positions",
    "velocity": "velocities",
    "acceleration": "accelerations",
    "effort": "effort",
}


class Feed(Protocol):
    """Where the values go; see `References` and `BoundsFeed`."""

    def set_array(self, rows: Array, label: str) -> None: ...

    def set_named(self, names: Sequence[str], values: Sequence[float]) -> None: ...

    def follow(self, names: Sequence[str], stamps: Sequence[int], rows: Array) -> None: ...

    def stop(self, rates: Sequence[str]) -> None: ...


def is_timed(topic: Topic) -> bool:
    steers = isinstance(topic, ReferenceTopic | BoundsTopic)
    return steers and topic.type in TIMED_TYPES and bool(topic.fields)


def reference_taker(topic: Topic, feed: Feed, clock: Clock, frames: Frames, call: Call) -> Take:
    """A timed type's may run on any thread: `call` takes its result to the loop's."""
    if not topic.fields:
        return lambda message: _take_array(message, feed)
    names = list(topic.fields)
    if not is_timed(topic):
        reader = make_reader(topic, names)
        return lambda m: feed.set_named(names, ordered(reader.read(m), len(names)).tolist())

    paths, rates = list(topic.fields.values()), []
    if topic.type == PATH_TYPE:
        points, read = "poses", _path_reader(paths, partial(_state_poses, topic, frames, call))
    else:
        points, read = "points", _joint_trajectory_reader(paths, clock)
        moving = (".velocity", ".acceleration")
        rates = [name for name, path in topic.fields.items() if path.endswith(moving)]
    scale, offset = np.array([topic.conversion(name) for name in names]).T

    def take(message: Any) -> None:
        if not getattr(message, points):  # in whichever frame
            call(lambda: feed.stop(rates))
            return
        check_frame(message, topic.frame_id)
        stamps, rows = read(message)
        call(lambda: feed.follow(names, stamps, scale * rows + offset))

    return take


def _take_array(message: Any, feed: Feed) -> None:
    dimensions = message.layout.dim
    feed.set_array(array_rows(message), dimensions[-1].label if dimensions else "")


def _joint_trajectory_reader(paths: Sequence[str], clock: Clock) -> _ReadPoints:
    wanted = [joint_field(path, tuple(_COLUMNS)) for path in paths]

    def read(message: Any) -> tuple[list[int], Array]:
        start = read_stamp(message.header.stamp) or clock.stamp()
        joints, points = list(message.joint_names), message.points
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
        return [start + (read_stamp(point.time_from_start) or 0) for point in points], rows

    return read


def _state_poses(topic: Topic, frames: Frames, call: Call, path: Any) -> Sequence[Any]:
    """A timed Path's poses in the state's frame, by the transform of the moment."""
    frame, poses = path_frame(path), list(path.poses)
    if not frames.differs(frame):
        return poses
    if isinstance(topic, BoundsTopic):  # turned, a box would be a box no more
        raise BadMessage(
            Fault.WRONG_FRAME, f"bounds must be in the state's frame, {frames.state}, not {frame}"
        )
    try:
        return moved(poses, call(lambda: frames.place(frame)).matrix)
    except NoTransform as error:
        raise BadMessage(Fault.WRONG_FRAME, str(error)) from None


def _path_reader(texts: Sequence[str], poses: Callable[[Any], Sequence[Any]]) -> _ReadPoints:
    pose_type = message_type("geometry_msgs/PoseStamped")
    paths = [parse_path(pose_type, text) for text in texts]

    def read(message: Any) -> tuple[list[int], Array]:
        rows = np.array([[path.read(pose) for path in paths] for pose in poses(message)])
        stamps = [read_stamp(pose.header.stamp) or 0 for pose in message.poses]
        if not any(stamps):
            raise BadMessage(Fault.BAD_STAMP, "its poses have no stamps to say when to be there")
        return stamps, rows

    return read
