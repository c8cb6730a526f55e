"""From numbers to a message. Each writer fills the same message object every time."""

import array
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.parsing.literals import parse_number
from superadmm_mpc.config.schema.fields import parse_flag
from superadmm_mpc.config.schema.ros_topics import Topic
from superadmm_mpc.ros.messages import rotations
from superadmm_mpc.ros.messages.field_paths import (
    JOINT_QUANTITIES,
    BadMap,
    FieldPath,
    fixed_length,
    has_header,
    joint_field,
    message_type,
    parse_path,
)
from superadmm_mpc.ros.messages.stamps import stamp_writers
from superadmm_mpc.runtime.clock import Clock
from superadmm_mpc.runtime.screening import BadMessage


def doubles(values: Array) -> "array.array[float]":
    return array.array("d", values.tobytes())


def array_message(values: Array, label: str = "") -> Any:
    """A vector or the rows of a preview, with a layout that says which."""
    message = Float64MultiArray(data=doubles(values))
    message.layout.dim = [MultiArrayDimension(size=size) for size in values.shape]
    message.layout.dim[-1].label = label
    return message


class Writer:
    """With no names, it writes only the constants and the stamp."""

    def __init__(
        self,
        topic: Topic,
        names: Sequence[str],
        clock: Clock,
        constants: Mapping[str, str] | None = None,
    ) -> None:
        kind, channels = message_type(topic.type), topic.channels(names)
        self._message = kind()
        self._clock = clock
        self._stamps = stamp_writers(topic, self._message)
        if has_header(kind):
            self._message.header.frame_id = topic.frame_id or ""
        self._conversion = None
        if topic.scale or topic.offset:
            self._conversion = np.array([topic.conversion(name) for name in names]).T
        self._fields: _Fields
        if names and not channels:
            self._fields = _WholeArray(self._message)
        elif topic.type == "sensor_msgs/JointState":
            self._fields = _Joints(self._message, channels)
        else:
            self._fields = _Paths(self._message, channels)
        for path, value in (constants or {}).items():
            _set_constant(self._message, path, value)

    def write(self, values: Array) -> Any:
        if self._conversion is not None:
            scale, offset = self._conversion
            values = (values - offset) / scale
        self._fields.fill(values)
        for write_stamp in self._stamps:
            write_stamp(self._clock.stamp())
        return self._message


def _set_constant(message: Any, text: str, value: str) -> None:
    try:
        path = parse_path(type(message), text, numeric=False)
    except BadMap as error:
        raise BadMap(str(error), "constants") from None
    if path.angle is not None or path.world_axis is not None:
        raise BadMap(f"has {text}, which is computed: set the fields behind it", "constants")
    if length := fixed_length(path.types[-1]):
        for index in range(length):
            _set_constant(message, f"{text}.{index}", value)
        return
    parsers: dict[str, Callable[[str], object]] = {"string": str, "boolean": parse_flag}
    try:
        parsed = parsers.get(path.types[-1], parse_number)(value)
    except ValueError as error:
        raise BadMap(f"has {text}, which {error}", "constants") from None
    path.store(path.make_room(message), parsed)


class _Fields(Protocol):
    def fill(self, values: Array) -> None: ...


class _WholeArray:
    def __init__(self, message: Any) -> None:
        self._message = message

    def fill(self, values: Array) -> None:
        self._message.data = doubles(values)


class _Joints:
    """An array that no channel uses stays empty; a joint without a value in another gets NaN."""

    def __init__(self, message: Any, channels: dict[int, str]) -> None:
        fields = {c: joint_field(path, JOINT_QUANTITIES) for c, path in channels.items()}
        joints = list(dict.fromkeys(joint for joint, _ in fields.values()))
        message.name = joints
        for quantity in {quantity for _, quantity in fields.values()}:
            setattr(message, quantity, [math.nan] * len(joints))
        self._slots = [
            (channel, getattr(message, quantity), joints.index(joint))
            for channel, (joint, quantity) in fields.items()
        ]

    def fill(self, values: Array) -> None:
        for channel, column, index in self._slots:
            column[index] = values[channel]


class _Paths:
    def __init__(self, message: Any, channels: dict[int, str]) -> None:
        self._message = message
        self._plain: list[tuple[int, FieldPath, Any]] = []
        # By the identity of each quaternion or vector: that object, and its channel for each axis.
        self._quaternions: dict[int, tuple[Any, dict[int, int]]] = {}
        self._orders: dict[int, str] = {}  # of the quaternions that are arrays
        self._world_vectors: dict[int, tuple[Any, dict[int, int]]] = {}
        for channel, text in channels.items():
            path = parse_path(type(message), text)
            holder = path.make_room(message)
            if path.angle is not None:
                target = path.find(message)
                self._quaternions.setdefault(id(target), (target, {}))[1][path.angle] = channel
                if path.order is not None:
                    if self._orders.setdefault(id(target), path.order) != path.order:
                        raise BadMap(f"has {text}, but gives the same array another order too")
                    for _ in range(4 - len(target)):
                        target.append(0.0)
            elif path.world_axis is not None:
                target = path.find(message)
                axes = self._world_vectors.setdefault(id(target), (target, {}))[1]
                axes[path.world_axis] = channel
            else:
                self._plain.append((channel, path, holder))

    def fill(self, values: Array) -> None:
        for key, (quaternion, axes) in self._quaternions.items():
            if order := self._orders.get(key):
                parts = rotations.from_angles(*_three(values, axes))
                for index, part in enumerate(order):
                    quaternion[index] = parts[part]
            else:
                rotations.set_angles(quaternion, *_three(values, axes))
        for vector, axes in self._world_vectors.values():
            try:
                rotation = np.array(rotations.matrix(self._message.pose.pose.orientation))
            except BadMessage:  # the heading has dropped out
                rotation = np.full((3, 3), np.nan)
            vector.x, vector.y, vector.z = (rotation.T @ _three(values, axes)).tolist()
        for channel, path, holder in self._plain:
            path.store(holder, float(values[channel]))


def _three(values: Array, axes: dict[int, int]) -> list[float]:
    return [float(values[axes[axis]]) if axis in axes else 0.0 for axis in range(3)]
