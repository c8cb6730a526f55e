"""The turn in which a measured angle is taken, when each plan starts from the last."""

import math

import numpy as np

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.model.wrapping import TURN, angle_channels
from superadmm_mpc.specification import Spec

Centres = list[tuple[int, float | None]]


def angle_centres(spec: Spec, guarded: Indices) -> Centres:
    """Each angle among the states, with the middle of its bounds if they are within one turn."""
    bounds, centres = spec.constraints.x, Centres()
    for index in np.flatnonzero(angle_channels(spec.model)[0]).tolist():
        lower, upper = float(bounds.lower[index]), float(bounds.upper[index])
        if upper - lower <= TURN * (1 + 1e-9):
            centres.append((index, (lower + upper) / 2))
        else:
            centres.append((index, 0.0 if index in guarded else None))
    return centres


def in_plans_turn(x: Array, centres: Centres, planned: Array | None) -> Array:
    """Each angle within π of its centre or, without one, of the last plan's first state."""
    for index, centre in centres:
        angle = x.item(index)
        if centre is None:
            centre = angle if planned is None else planned.item(index)
        if abs(angle - centre) > math.pi:
            x = x.copy()
            x[index] = centre + math.remainder(angle - centre, TURN)
    return x
