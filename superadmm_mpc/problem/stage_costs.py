"""Each stage's cost as a sum of squares, |L w − M r|², with r = [x_ref; y_ref − F e; u_ref]."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from superadmm_mpc.arrays import Array
from superadmm_mpc.linalg.factors import square_root
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.problem.layout import Layout
from superadmm_mpc.problem.terminal import lqr
from superadmm_mpc.specification import Spec


@dataclass(frozen=True)
class StageCost:
    """The cost is ½ wᵀ hessian w + (gradient r)ᵀ w + |residual r|²."""

    hessian: Array
    gradient: Array
    residual: Array


def stage_costs(spec: Spec, plant: DisturbedPlant, layout: Layout) -> list[StageCost]:
    """One for each kind of stage."""
    cost, x = spec.cost, layout.state
    (nx, m), ny = plant.B.shape, len(plant.C)
    references = np.eye(nx + ny + m)
    x_ref, y_ref, u_ref = np.split(references, [nx, nx + ny])
    wanted = np.vstack([references, np.zeros_like(u_ref)])
    weights = [cost.Q, cost.Qy, cost.R, cost.Rdu]
    costs = [
        _squares(np.vstack([x, plant.C @ x + plant.D @ u, u, u - layout.previous]), wanted, weights)
        for u in layout.inputs[:-1]
    ]

    if not isinstance(cost.terminal, str):
        last = _squares(x, x_ref, [cost.terminal])
    elif cost.terminal == "dare":
        state, wanted = np.vstack([x, layout.previous]), np.vstack([x_ref, u_ref])
        last = _squares(state, wanted, [lqr(spec).weight])
    elif cost.terminal == "stage":
        # There is no input at step N, so the feedthrough takes the input reference.
        wanted = np.vstack([x_ref, y_ref - plant.D @ u_ref])
        last = _squares(np.vstack([x, plant.C @ x]), wanted, [cost.Q, cost.Qy])
    else:
        last = _squares(x, x_ref, [np.zeros((nx, nx))])
    return [*costs, last]


def _squares(actual: Array, wanted: Array, weights: list[Array]) -> StageCost:
    """|actual w − wanted r|² under the block-diagonal weight."""
    weighted = actual.T @ block_diag(*weights)
    half = weighted @ actual
    residual = block_diag(*map(square_root, weights)) @ wanted
    return StageCost(half + half.T, -2 * weighted @ wanted, residual[residual.any(axis=1)])
