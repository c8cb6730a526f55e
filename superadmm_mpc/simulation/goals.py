"""What a controller aims at over a run."""

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.reference.targets import weighted_channels
from superadmm_mpc.simulation.schedule import Schedule
from superadmm_mpc.specification import Spec


def references(
    spec: Spec, schedule: Schedule, times: Array, targets: Array
) -> tuple[Array, Array, Array]:
    """The x, y and u to track at each time, and NaN for a state or output that is not tracked.

    `targets` holds the controller's own [x; y; u], which stands in for what was not given.
    """
    model, given = spec.model, schedule.set_points(times)
    x, y, u = np.hsplit(targets, [model.nx, model.nx + model.ny])
    u = _filled(given["u"], u)
    # The output follows from a state reference exactly; a target moves with the estimate.
    implied = model.y_op + np.nan_to_num(given["x"] - model.x_op) @ model.C.T
    implied += np.nan_to_num(u - model.u_op) @ model.D.T
    implied += (schedule.disturbances(times) - model.d_op) @ model.F.T
    implied[np.isnan(given["x"]) @ (model.C.T != 0)] = np.nan
    if spec.relinearizes and spec.equations is not None:
        implied = spec.equations.outputs_at(given["x"], u, schedule.disturbances(times))
    x, y = _filled(given["x"], x), _filled(given["y"], _filled(implied, y))
    x[:, np.diag(spec.cost.Q) == 0] = np.nan
    if (outputs := weighted_channels(spec)["y"]).any():
        y[:, ~outputs] = np.nan
    return x, y, u


def _filled(values: Array, stand_in: Array) -> Array:
    return np.where(np.isnan(values), stand_in, values)
