"""What the rows of a preview beyond the horizon add to the `dare` terminal cost.

Without constraints, the least cost from stage k on is sᵀ P s + q_kᵀ s plus a constant. With the
stage's gradient g and offset c, the LQR gain K and its closed loop Φ = F [I; K],

    q_k = [I; K]ᵀ g_k + Φᵀ (2 P c_k + q_k+1).

At the preview's last change, q is the gradient of the terminal cost around that row's references.
So q_N is a sum of one term for each row, times a power of Φᵀ. Once those powers have decayed,
further rows do not matter.
"""

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.model.hidden_modes import Exosystem
from superadmm_mpc.problem.stage_costs import StageCost

MOST_ROWS = 5000
_MOST_VALUES = 1_000_000  # in all the powers of Φ together
_DECAYED = 1e-8


class PreviewTail:
    """`rows` is how many rows after row N count."""

    def __init__(
        self, plant: DisturbedPlant, exosystem: Exosystem, dynamics: Array, costs: list[StageCost]
    ) -> None:
        """`dynamics` is F of a stage that moves."""
        n, nx = len(dynamics), len(plant.A)
        P, plant_only = costs[-1].hessian[:n, :n] / 2, exosystem.without(n)
        curvature = costs[0].hessian / 2 + dynamics.T @ P @ dynamics
        gain = -np.linalg.solve(curvature[n:, n:], curvature[n:, :n])
        closing = np.vstack([np.eye(n), gain]) @ plant_only
        self.loop = loop = plant_only @ dynamics @ closing

        # A row's term of q: from r of stage_costs.py and from [e; w]; and from r at the last row.
        self.per_reference: Array = closing.T @ costs[0].gradient
        offset = np.hstack([plant.E, plant.A @ exosystem.embeds])
        self.per_disturbance: Array = 2 * loop.T @ P[:, :nx] @ offset
        self.at_end: Array = costs[-1].gradient[:n]

        unit = np.concatenate([plant.state_unit, plant.input_unit])[:n]
        units = np.outer(unit, unit)
        powers = _powers(loop, unit[:, None] * P, unit)
        self.rows = len(powers) - 1
        self._powers = powers.reshape(-1, n)
        self.inverse = np.linalg.pinv(P * units, 1e-13, hermitian=True) * units

    def terminal_cost(self, terms: Array) -> tuple[Array, float]:
        """q_N from the terms of rows N, N + 1, …, and the constant that makes the least cost 0."""
        gradient = terms.ravel().dot(self._powers[: terms.size])
        return gradient, float(gradient.dot(self.inverse.dot(gradient))) / 4


def _powers(loop: Array, weight: Array, unit: Array) -> Array:
    """Φ⁰, Φ¹, … up to the one at which weight Φʲ, with its columns in `unit`, has decayed."""
    most = max(1, min(MOST_ROWS, _MOST_VALUES // loop.size))
    powers, least = np.eye(len(loop))[None], _DECAYED * np.abs(weight * unit).max()
    while len(powers) <= most and np.abs(weight @ powers[-1] * unit).max() > least:
        powers = np.concatenate([powers, powers @ (powers[-1] @ loop)])
    matters = np.abs(weight @ powers * unit).max(axis=(1, 2)) > least
    return powers[: min(np.flatnonzero(matters).max(initial=-1) + 1, most) + 1].copy()
