"""Which of a model's states and outputs wrap at ±π."""

import math

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.model.discrete import DiscreteModel

TURN = 2 * math.pi


def angle_channels(model: DiscreteModel) -> tuple[Mask, Mask, Mask]:
    """The states and the outputs that wrap, and (ny, nx) which output reads which of the states.

    An output that is ± one state is an angle if either of the two was named as one.
    """
    reads = (np.abs(model.C) == 1) & (np.count_nonzero(model.C, axis=1) == 1)[:, None]
    if model.curved_outputs is not None:
        reads[model.curved_outputs] = False  # sin(yaw) has the slope 1 at zero, and is no angle
    states = model.state_angles | reads[model.output_angles].any(axis=0)
    outputs = model.output_angles | reads[:, states].any(axis=1)
    return states, outputs, reads & states


def wrapped(differences: Array, angles: Mask) -> Array:
    """With the columns that are angles taken to within ±π."""
    return np.asarray(differences - TURN * np.rint(differences * (angles / TURN)))
