"""A linearisation in motion, for equations whose sensors tell less at rest, as a unicycle's do."""

from dataclasses import replace

import numpy as np

from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.sampling import Hold


def in_motion(model: DiscreteModel) -> DiscreteModel:
    """A, B, C and D a little off the operating point; the model itself if they are not finite."""
    equations, (nx, m) = model.equations, model.B.shape
    if equations is None:
        return model
    x, u = model.x_op + np.linspace(0.3, 0.5, nx), model.u_op + np.linspace(0.5, 0.3, m)
    slopes, readout = np.vsplit(equations.linearised(x, u, model.d_op)[1][:, : nx + m], [nx])
    if not (np.isfinite(slopes).all() and np.isfinite(readout).all()):
        return model
    euler = np.eye(nx, nx + m) + slopes * model.dt
    step = Hold(slopes).over(model.dt) if equations.continuous else euler
    return replace(model, A=step[:, :nx], B=step[:, nx:], C=readout[:, :nx], D=readout[:, nx:])
