"""Message types by name, and paths to one value in a message, checked against its type."""

import math
import re
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from superadmm_mpc.config.wording import listed, suggestion
from superadmm_mpc.ros.messages import rotations
from superadmm_mpc.runtime.screening import BadMessage, Fault

JOINT_QUANTITIES = ("position", "velocity", "effort")

_FLOATS = ("double", "float")
_INTEGER = re.compile(r"(u?)int(\d+)")
_ARRAY = re.compile(r"sequence<(.+?)(?:, (\d+))?>|(.+)\[(\d+)\]")
_IMU_QUANTITIES = ("orientation", "angular_velocity", "linear_acceleration")
_LONGEST_ARRAY = 100_000
_LARGEST_FLOAT32 = 3.4e38


class BadMap(ValueError):
    """A type or a field in the file does not exist. `key` is relative to the topic's section."""

    def __init__(self, message: str, key: str = "fields") -> None:
        super().__init__(message)
        self.key = key


def message_type(name: str) -> Any:
    """The class of `package/Name` or `package/msg/Name`."""
    package, *_, short = name.split("/")
    try:
        module = import_module(f"{package}.msg")
    except ImportError:
        raise BadMap(
            f"is {name}, but no package {package} with messages is found", "type"
        ) from None
    found = getattr(module, short, None)
    if not hasattr(found, "get_fields_and_field_types"):
        hint = _hint(short, [known for known in dir(module) if known[0].isupper()])
        raise BadMap(f"is {name}, but {package} has no message {short}{hint}", "type")
    return found


def is_installed(name: str) -> bool:
    """Whether the package of `package/Name` is."""
    try:
        import_module(f"{name.partition('/')[0]}.msg")
    except ImportError:
        return False
    return True


def type_name(kind: Any) -> str:
    return f"{kind.__module__.partition('.')[0]}/{kind.__name__}"


def has_header(kind: Any) -> bool:
    return bool(kind.get_fields_and_field_types().get("header") == "std_msgs/Header")


def joint_field(path: str, quantities: tuple[str, ...]) -> tuple[str, str]:
    """`elbow.velocity` as the joint's name, which may itself hold dots, and the quantity."""
    joint, _, quantity = path.rpartition(".")
    if not joint or quantity not in quantities:
        forms = ", ".join(f"JOINT.{known}" for known in quantities)
        raise BadMap(f"has {path}, but this type is read by joint name: write one of {forms}")
    return joint, quantity


@dataclass(frozen=True)
class FieldPath:
    text: str
    steps: tuple[str | int, ...]
    types: tuple[str, ...]  # of what each step leads to
    angle: int | None = None  # the steps end at a quaternion; this indexes `rotations.ANGLES`
    world_axis: int | None = None  # the steps end at a vector of an Odometry's twist
    order: str | None = None  # the quaternion is an array, in one of `rotations.ORDERS`
    covariance: "FieldPath | None" = None  # an Imu's entry that is −1 if this is not measured

    def find(self, message: Any) -> Any:
        value = message
        try:
            for step in self.steps:
                value = getattr(value, step) if isinstance(step, str) else value[step]
        except IndexError:
            fault = Fault.WRONG_LENGTH if len(value) else Fault.EMPTY
            raise BadMessage(fault, f"{len(value)} values are too few for {self.text}") from None
        return value

    def read(self, message: Any) -> float:
        value = self.find(message)
        if self.covariance is not None and self.covariance.find(message) == -1:
            raise BadMessage(
                Fault.NOT_MEASURED, f"its covariance starts with -1, so {self.text} means nothing"
            )
        if self.angle is not None:
            if self.order is not None:
                value = rotations.ArrayQuaternion(value, self.order)
            return rotations.angles(value)[self.angle]
        if self.world_axis is not None:
            x, y, z = rotations.matrix(message.pose.pose.orientation)[self.world_axis]
            return float(x * value.x + y * value.y + z * value.z)
        return float(value)

    def make_room(self, message: Any) -> Any:
        """Lengthen the arrays along the path as needed; returns what holds the last step."""
        holder = value = message
        for step, kind in zip(self.steps, self.types, strict=True):
            holder = value
            if isinstance(step, str):
                value = getattr(holder, step)
                continue
            while len(holder) <= step:
                holder.append(message_type(kind)() if "/" in kind else _blank(kind))
            value = holder[step]
        return holder

    def store(self, holder: Any, value: Any) -> None:
        step, kind = self.steps[-1], self.types[-1]
        if kind != "double":
            value = _convert(value, kind)
        if isinstance(step, str):
            setattr(holder, step, value)
        else:
            holder[step] = value


def parse_path(kind: Any, text: str, numeric: bool = True) -> FieldPath:
    """Parse `a.b.2.c`, or `a.b[2].c`. A quaternion also has a roll, a pitch and a yaw.

    An array is a quaternion once its order is given, as in `q.wxyz.yaw`. Unless `numeric`, the
    path may also end at text, or at an array of fixed length.
    """
    path = _parse(kind, text, numeric)
    holders = (type_name(kind), *path.types)
    for depth, step in enumerate(path.steps):
        if holders[depth] == "sensor_msgs/Imu" and step in _IMU_QUANTITIES:
            entry = FieldPath(text, (*path.steps[:depth], f"{step}_covariance", 0), ())
            return replace(path, covariance=entry)
    return path


def fixed_length(kind: str) -> int:
    """Of an array type such as `float[3]`; zero for any other type."""
    array = _ARRAY.fullmatch(kind)
    return int(array[4] or 0) if array else 0


def is_integer(kind: str) -> bool:
    return bool(_INTEGER.fullmatch(kind))


def _parse(kind: Any, text: str, numeric: bool) -> FieldPath:
    words = text.replace("[", ".").replace("]", "").split(".")
    current = type_name(kind)
    if current == "nav_msgs/Odometry" and words[0] == "world_twist":
        if not re.fullmatch(r"world_twist\.(linear|angular)\.[xyz]", text):
            raise BadMap(f"has {text}, but world_twist has only linear and angular, with x, y, z")
        vector = parse_path(kind, f"twist.twist.{words[1]}.x")
        return FieldPath(text, vector.steps[:-1], vector.types[:-1], None, "xyz".index(words[2]))
    steps: list[str | int] = []
    types: list[str] = []
    for word in words:
        last = len(steps) == len(words) - 1
        if current == "geometry_msgs/Quaternion" and word in rotations.ANGLES and last:
            return FieldPath(text, tuple(steps), tuple(types), rotations.ANGLES.index(word))
        if _ARRAY.fullmatch(current) and word in (*rotations.ORDERS, *rotations.ANGLES):
            angle = _array_angle(current, words[len(steps) :], text)
            return FieldPath(text, tuple(steps), tuple(types), angle, order=word)
        step, current = _descend(current, word, text)
        steps.append(step)
        types.append(current)
    number = current in _FLOATS or current == "boolean" or _INTEGER.fullmatch(current)
    if not (number or (not numeric and (current == "string" or fixed_length(current)))):
        hint = f": add an index, as in {text}.0" if _ARRAY.fullmatch(current) else ""
        raise BadMap(f"has {text}, which is a {current} and not one number{hint}")
    return FieldPath(text, tuple(steps), tuple(types))


def _array_angle(array: str, words: list[str], text: str) -> int:
    if not re.fullmatch(r"(double|float)\[4\]|sequence<(double|float)(, 4)?>", array):
        raise BadMap(f"has {text}, but a {array} cannot hold a quaternion")
    if len(words) != 2 or words[0] not in rotations.ORDERS or words[1] not in rotations.ANGLES:
        raise BadMap(
            f"has {text}, but a quaternion in an array needs its order, wxyz or xyzw, and then "
            "roll, pitch or yaw, as in q.wxyz.yaw"
        )
    return rotations.ANGLES.index(words[1])


def _descend(current: str, word: str, text: str) -> tuple[str | int, str]:
    if array := _ARRAY.fullmatch(current):
        size = int(array[2] or array[4] or _LONGEST_ARRAY)
        if not re.fullmatch(r"[0-9]{1,9}", word) or int(word) >= size:
            raise BadMap(f"has {text}, but a {current} needs an index below {size}, not {word!r}")
        return int(word), array[1] or array[3]
    fields = message_type(current).get_fields_and_field_types() if "/" in current else {}
    if word not in fields:
        known = [*fields, *(rotations.ANGLES if current == "geometry_msgs/Quaternion" else ())]
        raise BadMap(f"has {text}, but {current} has no field {word!r}{_hint(word, known)}")
    return word, fields[word]


def _hint(word: str, known: list[str]) -> str:
    return suggestion(word, known) or f" (it has {listed(known, 'and') or 'none'})"


def _blank(kind: str) -> Any:
    return "" if kind == "string" else _convert(0.0, kind)


def _convert(value: Any, kind: str) -> Any:
    """The exact Python type and range of a field: the generated C code aborts on any other."""
    if kind == "string":
        return str(value)
    if kind == "boolean":
        return bool(value)
    if integer := _INTEGER.fullmatch(kind):
        bits = int(integer[2])
        low, high = (0, 2**bits) if integer[1] else (-(2 ** (bits - 1)), 2 ** (bits - 1))
        return min(max(round(value if math.isfinite(value) else 0), low), high - 1)
    if kind == "float":
        return min(max(float(value), -_LARGEST_FLOAT32), _LARGEST_FLOAT32)
    return float(value)
