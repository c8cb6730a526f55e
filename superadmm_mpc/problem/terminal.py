"""The LQR loop that continues a plan beyond its horizon."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from superadmm_mpc.arrays import Array
from superadmm_mpc.linalg.riccati_equation import solve_riccati
from superadmm_mpc.specification import Spec


@dataclass(frozen=True)
class Regulator:
    """u = gain s costs sᵀ weight s for ever, where s = [x; u_prev], less the target."""

    weight: Array  # (nx+m, nx+m); its rows for u_prev are zero without Rdu
    gain: Array  # (m, nx+m)


def lqr(spec: Spec) -> Regulator:
    """The infinite-horizon optimum of the stage cost. Raises ConfigError where there is none."""
    plant, cost = spec.plant, spec.cost
    nx, m = plant.B.shape
    outputs = np.hstack([plant.C, plant.D])
    H = block_diag(cost.Q, cost.R) + outputs.T @ cost.Qy @ outputs
    # The target follows an exosystem, so the error around it has no part in those modes.
    F = np.hstack([plant.A @ spec.exosystem.without(nx), plant.B])
    unit = plant.state_unit
    if cost.Rdu.any():
        # Over [x; u_prev; u], the stage's own terms skip the middle block.
        own = np.delete(np.eye(nx + 2 * m), slice(nx, nx + m), axis=0)
        rate = np.hstack([np.zeros((m, nx)), -np.eye(m), np.eye(m)])
        H = own.T @ H @ own + rate.T @ cost.Rdu @ rate
        F = np.vstack([F @ own, own[nx:]])
        unit = np.concatenate([unit, plant.input_unit])

    n, units = len(unit), np.concatenate([unit, plant.input_unit])
    F = F * units / unit[:, None]
    try:
        P, K = solve_riccati(F[:, :n], F[:, n:], H * np.outer(units, units))
    except np.linalg.LinAlgError:
        needs_cost = isinstance(cost.terminal, str) and cost.terminal == "dare"
        key = "cost.terminal" if needs_cost else "constraints.terminal"
        raise spec.source.error(
            key,
            f"{key} needs the infinite-horizon (LQR) solution, and this model and cost have none: "
            "give every input a weight in cost.R, check that the inputs can steer each weighted "
            "state that does not decay by itself, or choose another kind of terminal",
        ) from None
    weight, gain = np.zeros((nx + m, nx + m)), np.zeros((m, nx + m))
    weight[:n, :n] = P / np.outer(unit, unit)
    gain[:, :n] = K * plant.input_unit[:, None] / unit
    return Regulator(weight, gain)
