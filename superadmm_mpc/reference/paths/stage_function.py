"""From where a stage is on a curve to its references, as CasADi functions."""

import math
from enum import IntEnum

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


def stage_function(inverse: InverseModel) -> ca.Function:
    """To the stage's trim, its x_ref, and the edges' row with its two bounds.

    It takes the sample before the stage, its own arc length, its speed, and any turn rate on the
    spot. The settings and the model's constants follow.
    """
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
    results = [trim, trim[: inverse.nx], row, *bounds]
    return ca.Function("stage", arguments, results, {"cse": True})


def input_function(inverse: InverseModel) -> ca.Function:
    """From the trims of a stage and of the next, and the model's constants, to its u_ref."""
    arguments = inverse.transition.sx_in()
    return ca.Function("input", arguments, [inverse.transition(*arguments)[0]])
