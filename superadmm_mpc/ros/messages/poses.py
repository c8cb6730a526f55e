"""Paths and poses: their frames, a planner's path as points, and poses moved to another frame."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from scipy.spatial.transform import Rotation

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.wording import listed
from superadmm_mpc.ros.messages import rotations
from superadmm_mpc.ros.messages.stamps import write_stamp
from superadmm_mpc.runtime.frames import frame_name
from superadmm_mpc.runtime.path_feed import Plan
from superadmm_mpc.runtime.screening import BadMessage, Fault


def path_frame(path: Any) -> str:
    """The frame that the path or its poses name; empty if none does."""
    named = {path.header.frame_id, *(pose.header.frame_id for pose in path.poses)}
    frames = sorted({frame_name(name) for name in named} - {""})
    if len(frames) > 1:
        raise BadMessage(Fault.WRONG_FRAME, f"it mixes the frames {listed(frames, 'and')}")
    return frames[0] if frames else ""


def read_plan(path: Any) -> Plan:
    """Of a Path that has poses. Their stamps do not count, nor any heading but the last."""
    positions = [pose.pose.position for pose in path.poses]
    last = path.poses[-1].pose.orientation
    final_yaw = rotations.angles(last)[2] if any(_parts(last)) else None
    return Plan(np.array([(each.x, each.y) for each in positions]), final_yaw, path_frame(path))


def plan_message(plan: Plan, stamp: int) -> Any:
    """As NavFn sends one: the same stamp throughout, and a heading only at the goal."""
    path = Path()
    path.header.frame_id = plan.frame
    write_stamp(path.header.stamp, stamp)
    for x, y in plan.points.tolist():
        pose = PoseStamped(header=path.header)
        pose.pose.position.x, pose.pose.position.y = x, y
        path.poses.append(pose)
    if path.poses and plan.final_yaw is None:
        path.poses[-1].pose.orientation.w = 0.0
    elif path.poses:
        rotations.set_angles(path.poses[-1].pose.orientation, 0.0, 0.0, plan.final_yaw or 0.0)
    return path


def moved(poses: Sequence[Any], matrix: Array) -> list[Any]:
    """Copies of PoseStamped messages, through a homogeneous transform."""
    turn, copies = Rotation.from_matrix(matrix[:3, :3]), []
    for stamped in poses:
        copy, position = PoseStamped(header=stamped.header), stamped.pose.position
        point, quaternion = copy.pose.position, copy.pose.orientation
        point.x, point.y, point.z = (matrix[:3] @ (position.x, position.y, position.z, 1)).tolist()
        parts = _parts(stamped.pose.orientation)
        if 0.5 < math.hypot(*parts) < 2:  # else whoever reads it refuses it
            parts = (turn * Rotation.from_quat(parts)).as_quat().tolist()
        quaternion.x, quaternion.y, quaternion.z, quaternion.w = parts
        copies.append(copy)
    return copies


def _parts(quaternion: Any) -> list[float]:
    return [quaternion.x, quaternion.y, quaternion.z, quaternion.w]
