"""Feeds `Frames`: with the frame that the state's messages name, and with /tf and /tf_static."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from superadmm_mpc.config.schema.ros_topics import PATH_TYPE, ReferenceTopic, StateTopic, Topic
from superadmm_mpc.ros.messages.field_paths import has_header, is_installed, message_type
from superadmm_mpc.ros.messages.poses import moved
from superadmm_mpc.ros.messages.readers import Take
from superadmm_mpc.ros.messages.reference_readers import Call
from superadmm_mpc.ros.messages.stamps import read_stamp
from superadmm_mpc.runtime.frames import Frames, NoTransform, frame_name
from superadmm_mpc.runtime.screening import BadMessage, Throttle
from superadmm_mpc.runtime.streams import Stream
from superadmm_mpc.specification import Spec

POSE_TYPE = "geometry_msgs/PoseStamped"

_TYPE = "tf2_msgs/TFMessage"
# A transform must not push out another publisher's.
_QOS = {
    "/tf": QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT),
    "/tf_static": QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL),
}

# Their header names the frame that the robot is in. An Imu's or a Range's names the sensor's.
_LOCATING_TYPES = (
    "nav_msgs/Odometry",
    POSE_TYPE,
    "geometry_msgs/PoseWithCovarianceStamped",
    "geometry_msgs/PointStamped",
    "geometry_msgs/TransformStamped",
)


def has_poses(topic: Topic) -> bool:
    """Whether a reference or bounds topic's messages say in which frame they are meant."""
    is_goal_pose = isinstance(topic, ReferenceTopic) and topic.type == POSE_TYPE
    return is_goal_pose or topic.type == PATH_TYPE


def locating_topic(spec: Spec) -> StateTopic | None:
    """The state topic whose frame is the state's; None unless poses arrive that need it."""
    ros, path = spec.config.ros, spec.config.path
    if not any(map(has_poses, ros.goals().values())):
        return None
    names = set(ros.reference.fields or ())
    candidates = [topic for topic in ros.state if topic.type in _LOCATING_TYPES]
    if path is not None:
        names = {path.x}
        candidates += [topic for topic in ros.state if path.x in (topic.fields or spec.measured)]
    carriers = [topic for topic in candidates if names & set(topic.fields or spec.measured)]
    return next(iter(carriers or candidates), None)


def noting_frame(topic: StateTopic, take: Take, frames: Frames) -> Take:
    """`take`, which also tells `frames` the frame of each state that it has accepted."""
    frames.state = frame_name(topic.frame_id or "")
    if not has_header(message_type(topic.type)):
        return take
    frames.state = frames.state or None

    def take_and_note(message: Any) -> None:
        take(message)
        frames.note_state(message.header.frame_id, getattr(message, "child_frame_id", ""))

    return take_and_note


def placing_pose(take: Take, frames: Frames, stream: Stream, warn: Callable[[str], None]) -> Take:
    """`take`, for a set point moved to the state's frame.

    Without a transform it stays as it is until one arrives, as a latched one may just after it.
    """
    throttle = Throttle()

    def placed(message: Any) -> Any:
        frame = frame_name(message.header.frame_id)
        return moved([message], frames.place(frame).matrix)[0] if frames.differs(frame) else message

    def try_again(message: Any) -> None:
        with suppress(NoTransform, BadMessage):
            if not stream.expired:
                take(placed(message))
            frames.on_transform = None

    def place_and_take(message: Any) -> None:
        waiting = None
        try:
            message = placed(message)
        except NoTransform as error:
            waiting = partial(try_again, message)
            if throttle.allows(NoTransform):
                warn(f"took a set point as if it were in {frames.state}: {error}")
        take(message)
        frames.on_transform = waiting

    return place_and_take


def after_first_state(topic: str, deliver: Take, frames: Frames, call: Call) -> Take:
    """`deliver`, but the newest message waits while the state's frame is unknown."""

    def postpones(message: Any) -> bool:
        frames.postponed.pop(topic, None)
        if frames.state is None:
            frames.postponed[topic] = partial(deliver, message)
        return frames.state is None

    return lambda message: None if call(partial(postpones, message)) else deliver(message)


def listen_for_transforms(node: Any, frames: Frames) -> list[Any]:
    """The subscriptions, of which there are none without tf2_msgs."""
    if not is_installed(_TYPE):
        frames.unheard = "tf2_msgs is not installed"
        return []
    kind = message_type(_TYPE)
    return [
        node.create_subscription(kind, name, partial(_take, frames, name == "/tf_static"), qos)
        for name, qos in _QOS.items()
    ]


def _take(frames: Frames, static: bool, message: Any) -> None:
    for stamped in message.transforms:
        header, shift, turn = (
            stamped.header,
            stamped.transform.translation,
            stamped.transform.rotation,
        )
        pose = (shift.x, shift.y, shift.z), (turn.x, turn.y, turn.z, turn.w)
        frames.add(header.frame_id, stamped.child_frame_id, pose, read_stamp(header.stamp), static)
    if frames.on_transform:
        frames.on_transform()
