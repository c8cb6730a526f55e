"""From a message to numbers. Each reader raises `BadMessage` for one that it cannot use."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.ros_topics import Topic
from superadmm_mpc.config.wording import listed
from superadmm_mpc.ros.messages.field_paths import (
    JOINT_QUANTITIES,
    joint_field,
    message_type,
    parse_path,
)
from superadmm_mpc.runtime.screening import BadMessage, Fault, length_error

Reading = tuple[Sequence[int], Sequence[float]]  # indices into the names, and their values
Take = Callable[[Any], None]  # puts a message to use, or raises `BadMessage`


class Reader(ABC):
    @abstractmethod
    def read(self, message: Any) -> Reading: ...

    def explain_gap(self) -> str:
        """Why a value has never come, if the messages so far have shown it."""
        return ""


def make_reader(topic: Topic, names: Sequence[str]) -> Reader:
    kind, channels = message_type(topic.type), topic.channels(names)
    if not channels:
        return ArrayReader(len(names))
    joints = topic.type == "sensor_msgs/JointState"
    reader = JointReader(channels) if joints else PathReader(kind, channels)
    if topic.scale or topic.offset:
        return ConvertingReader(reader, [topic.conversion(name) for name in names])
    return reader


def check_frame(message: Any, frame: str | None) -> None:
    if frame and message.header.frame_id != frame:
        found = message.header.frame_id
        raise BadMessage(Fault.WRONG_FRAME, f"it is in the frame {found!r}, not {frame!r}")


def array_rows(message: Any) -> Array:
    """A Float64MultiArray as one row, or as several if its layout has two dimensions."""
    values, dimensions = np.array(message.data), message.layout.dim
    if len(dimensions) != 2:
        return values[None]
    rows, columns = dimensions[0].size, dimensions[1].size
    if rows * columns != values.size or not values.size:
        raise length_error(values.size, f"the {rows} × {columns} of its layout")
    return values.reshape(rows, columns)


def ordered(reading: Reading, size: int) -> Array:
    """A reading that must be complete, as a vector."""
    channels, values = reading
    if len(set(channels)) != size:
        raise length_error(len(channels), size)
    vector = np.empty(size)
    vector[list(channels)] = values
    return vector


class ArrayReader(Reader):
    def __init__(self, size: int) -> None:
        self._channels = range(size)

    def read(self, message: Any) -> Reading:
        data = message.data
        if len(data) != len(self._channels):
            raise length_error(len(data), len(self._channels))
        return self._channels, data


class PathReader(Reader):
    def __init__(self, kind: Any, channels: dict[int, str]) -> None:
        self._channels = list(channels)
        self._paths = [parse_path(kind, path) for path in channels.values()]

    def read(self, message: Any) -> Reading:
        return self._channels, [path.read(message) for path in self._paths]


class ConvertingReader(Reader):
    """Applies each channel's scale and offset to what another reader gives."""

    def __init__(self, reader: Reader, conversions: Sequence[tuple[float, float]]) -> None:
        self._reader, self._conversions = reader, conversions

    def read(self, message: Any) -> Reading:
        channels, values = self._reader.read(message)
        conversions = [self._conversions[channel] for channel in channels]
        pairs = zip(values, conversions, strict=True)
        return channels, [scale * value + offset for value, (scale, offset) in pairs]

    def explain_gap(self) -> str:
        return self._reader.explain_gap()


class JointReader(Reader):
    """Reads those of its joints that a message has: the others may have their own publisher."""

    def __init__(self, channels: dict[int, str]) -> None:
        self._wanted: dict[str, list[tuple[int, str]]] = {}
        for channel, path in channels.items():
            joint, quantity = joint_field(path, JOINT_QUANTITIES)
            self._wanted.setdefault(joint, []).append((channel, quantity))
        self._unseen = list(self._wanted)
        self._last_names: list[str] = []

    def read(self, message: Any) -> Reading:
        joints = message.name
        if not joints:
            raise BadMessage(Fault.EMPTY, "it names no joints")
        if self._unseen:
            self._unseen = [joint for joint in self._unseen if joint not in joints]
            self._last_names = joints
        channels, values = [], []
        for index, joint in enumerate(joints):
            for channel, quantity in self._wanted.get(joint, ()):
                column = getattr(message, quantity)
                if len(column) != len(joints):
                    raise length_error(
                        len(column), f"one {quantity} for each of {len(joints)} joints"
                    )
                channels.append(channel)
                values.append(column[index])
        return channels, values

    def explain_gap(self) -> str:
        unseen, last = self._unseen, self._last_names
        if not (unseen and last):
            return ""
        return f"no message has named {listed(unseen, 'or')}; the last had {listed(last, 'and')}"
