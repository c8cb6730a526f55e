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
from superadmm_mpc.config.schema.ros_section import Topic
from superadmm_mpc.ros.messages import rotations
from superadmm_mpc.ros.messages.field_paths import (
    JOINT_QUANTITIES,
    BadMap,
    FieldPath,
    has_header,
    joint_field,
    message_type,
    parse_path,
)
from superadmm_mpc.runtime.clock import SECOND, Clock
from superadmm_mpc.runtime.screening import BadMessage


def write_stamp(stamp: Any, nanoseconds: int) -> None:
    stamp.sec, stamp.nanosec = divmod(nanoseconds, SECOND)


def doubles(values: Array) -> "array.array[float]":
    return array.array("d", values.tobytes())


def array_message(values: Array, label: str = "") -> Any:
    """A vector or the rows of a preview, with a layout that says which."""
    message = Float64MultiArray(data=doubles(values))
    message.layout.dim = [MultiArrayDimension(size=size) for size in values.shape]
    message.layout.dim[-1].label = label
    return message


class Writer:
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
        self._stamp = self._message.header.stamp if has_header(kind) else None
        if self._stamp is not None:
            self._message.header.frame_id = topic.frame_id or ""
        self._fields: _Fields
        if not channels:
            self._fields = _WholeArray(self._message)
        elif topic.type == "sensor_msgs/JointState":
            self._fields = _Joints(self._message, channels)
        else:
            self._fields = _Paths(self._message, channels)
        for path, value in (constants or {}).items():
            _set_constant(self._message, path, value)

    def write(self, values: Array) -> Any:
        self._fields.fill(values)
        if self._stamp is not None:
            write_stamp(self._stamp, self._clock.stamp())
        return self._message


def _set_constant(message: Any, text: str, value: str) -> None:
    try:
        path = parse_path(type(message), text, numeric=False)
    except BadMap as error:
        raise BadMap(str(error), "constants") from None
    if path.angle is not None or path.world_axis is not None:
        raise BadMap(f"has {text}, which is computed: set the fields behind it", "constants")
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
        self._world_vectors: dict[int, tuple[Any, dict[int, int]]] = {}
        for channel, text in channels.items():
            path = parse_path(type(message), text)
            holder = path.make_room(message)
            if path.angle is not None:
                target = path.find(message)
                self._quaternions.setdefault(id(target), (target, {}))[1][path.angle] = channel
            elif path.world_axis is not None:
                target = path.find(message)
                axes = self._world_vectors.setdefault(id(target), (target, {}))[1]
                axes[path.world_axis] = channel
            else:
                self._plain.append((channel, path, holder))

    def fill(self, values: Array) -> None:
        for quaternion, axes in self._quaternions.values():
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
