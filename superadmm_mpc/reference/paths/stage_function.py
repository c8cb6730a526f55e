"""One CasADi function from where each stage is on a curve to all of its references."""

import math
from enum import IntEnum
from typing import Any

import casadi as ca

from superadmm_mpc.reference.paths.curve import Sample
from superadmm_mpc.reference.paths.inverse_model import InverseModel


class Setting(IntEnum):
    """What holds for all stages. The first three are the pose of the path's frame."""

    X = 0
    Y = 1
    YAW = 2
    DIRECTION = 3  # 1 forwards, −1 backwards
    HAS_EDGES = 4


def stage_function(inverse: InverseModel, stages: int) -> ca.Function:
    """To x_ref, u_ref, the edges' row and its two bounds, each with a column for a stage.

    Each stage gives the sample before it, its own arc length, its speed, and any turn rate on the
    spot. The settings and the model's constants follow.
    """
    by_stage = [ca.MX.sym("stage", size, stages) for size in (len(Sample), 1, 1, 1)]
    settings = ca.MX.sym("settings", len(Setting))
    constants = [ca.MX.sym("constant", len(each)) for each in inverse.constants]
    trims, *edges = _for_each(_stage(inverse), by_stage, [settings, *constants])
    later = ca.horzcat(trims[:, 1:], trims[:, -1])
    inputs, _ = _for_each(inverse.transition, [trims, later], constants)
    outputs = [trims[: inverse.nx, :], inputs, *edges]
    return ca.Function("path_references", [*by_stage, settings, *constants], outputs)


def _stage(inverse: InverseModel) -> ca.Function:
    sample, settings = ca.SX.sym("sample", len(Sample)), ca.SX.sym("settings", len(Setting))
    arc, speed, spin = (ca.SX.sym(name) for name in ("arc", "speed", "spin"))
    constants = [ca.SX.sym("constant", len(each)) for each in inverse.constants]
    start, x, y, heading, curvature, sharpness, right, left = ca.vertsplit(sample)
    frame_x, frame_y, frame_yaw, direction, has_edges = ca.vertsplit(settings)

    # On from the sample along a clothoid, and into the state's frame.
    beyond = arc - start
    turned = beyond * (curvature + sharpness * beyond / 2)
    cos, sin = ca.cos(frame_yaw), ca.sin(frame_yaw)
    heading += frame_yaw + turned
    tangent = ca.vertcat(ca.cos(heading), ca.sin(heading))
    normal = ca.vertcat(-tangent[1], tangent[0])
    point = ca.vertcat(frame_x + cos * x - sin * y, frame_y + sin * x + cos * y)
    point += beyond * (tangent - normal * turned / 2)

    yaw = heading + math.pi * (1 - direction) / 2
    turn_rate = speed * (curvature + sharpness * beyond) + spin
    trim = inverse.trim(ca.vertcat(point, yaw, direction * speed, turn_rate), *constants)[0]

    # right ≤ normal · (position − point) ≤ left, or else a row of zeros between −1 and 1
    row, across = ca.SX.zeros(inverse.nx), ca.dot(normal, point)
    row[list(inverse.roles[:2])] = has_edges * normal
    bounds = ca.if_else(has_edges, across + right, -1), ca.if_else(has_edges, across + left, 1)
    arguments = [sample, arc, speed, spin, settings, *constants]
    return ca.Function("stage", arguments, [trim, row, *bounds], {"cse": True})


def _for_each(function: ca.Function, by_stage: list[Any], shared: list[Any]) -> Any:
    is_shared = [False] * len(by_stage) + [True] * len(shared)
    mapped = function.map(by_stage[0].size2(), is_shared, [False] * function.n_out())
    return mapped.call([*by_stage, *shared])
