"""The angles at which a model's equations break down, such as the pitch of Euler angles."""

import math

import numpy as np

from superadmm_mpc.arrays import Indices
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.equations import Equations

CLEAR_ANGLE = 1.25  # rad; 1 / cos is 3.2 here, and its slope 9.5
_UNBOUNDED = 1e9  # the cosine of π/2 rounds to 6e-17


def singular_angles(equations: Equations, model: DiscreteModel) -> Indices:
    """The states for which the dynamics have a pole at ±π/2, as with tan and 1 / cos."""
    nx, nu = model.nx, model.nu
    # Off the operating point, where a rate of zero would hide the pole.
    x, u = model.x_op + np.linspace(0.11, 0.23, nx), model.u_op + np.linspace(0.13, 0.29, nu)

    def largest_rates(angle: float) -> np.ndarray:
        states = np.where(np.eye(nx, dtype=bool), angle, x[:, None])
        rates = equations.drift(states, u, model.d_op, equations.parameters).full()
        return np.array(np.abs(rates).max(axis=0))

    singular = largest_rates(math.pi / 2) / _UNBOUNDED > largest_rates(CLEAR_ANGLE)
    return np.flatnonzero(singular & (np.abs(model.x_op) < CLEAR_ANGLE))
