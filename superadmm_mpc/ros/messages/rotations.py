"""Quaternions of messages. SciPy's `Rotation` takes longer for one than a control step does."""

import math
from collections.abc import Sequence
from typing import Any

from superadmm_mpc.runtime.screening import BadMessage, Fault, length_error

ANGLES = ("roll", "pitch", "yaw")  # about the fixed x, y and z axes, in that order (REP 103)
ORDERS = ("wxyz", "xyzw")

Row = tuple[float, float, float]


class ArrayQuaternion:
    """Four numbers of an array under a Quaternion's names. `order` is `wxyz` or `xyzw`."""

    def __init__(self, values: Sequence[float], order: str) -> None:
        if len(values) != 4:
            raise length_error(len(values), "the 4 of a quaternion")
        self.x, self.y, self.z, self.w = (float(values[order.index(part)]) for part in "xyzw")


def matrix(quaternion: Any) -> tuple[Row, Row, Row]:
    """The rotation from the body's frame to the world's."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    norm = x * x + y * y + z * z + w * w
    if not 0.25 < norm < 4:
        fault = Fault.UNUSABLE if math.isfinite(norm) else Fault.NOT_FINITE
        raise BadMessage(fault, f"its quaternion has length {math.sqrt(norm):g}, not 1")
    s = 2 / norm
    return (
        (1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)),
        (s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)),
        (s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)),
    )


def angles(quaternion: Any) -> Row:
    first, second, third = matrix(quaternion)
    pitch = math.atan2(-third[0], math.hypot(third[1], third[2]))
    return math.atan2(third[1], third[2]), pitch, math.atan2(second[0], first[0])


def set_angles(quaternion: Any, roll: float, pitch: float, yaw: float) -> None:
    parts = from_angles(roll, pitch, yaw)
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = parts.values()


def from_angles(roll: float, pitch: float, yaw: float) -> dict[str, float]:
    cr, cp, cy = math.cos(roll / 2), math.cos(pitch / 2), math.cos(yaw / 2)
    sr, sp, sy = math.sin(roll / 2), math.sin(pitch / 2), math.sin(yaw / 2)
    return {
        "x": sr * cp * cy - cr * sp * sy,
        "y": cr * sp * cy + sr * cp * sy,
        "z": cr * cp * sy - sr * sp * cy,
        "w": cr * cp * cy + sr * sp * sy,
    }
