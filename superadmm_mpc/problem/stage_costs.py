"""Each stage's cost as a sum of squares, |L w − M r|², with r = [x_ref; y_ref − F e; u_ref]."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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


class _Term(NamedTuple):
    """|actual w − wanted r|² under a weight."""

    weight: Array
    actual: Array
    wanted: Array


def stage_costs(spec: Spec, plant: DisturbedPlant, layout: Layout) -> list[StageCost]:
    """One for each kind of stage."""
    cost, x = spec.cost, layout.state
    (nx, m), ny = plant.B.shape, len(plant.C)
    references = np.eye(nx + ny + m)
    x_ref, y_ref, u_ref = references[:nx], references[nx:-m], references[-m:]
    y = plant.C.dot(x)
    stages = [
        [
            _Term(cost.Q, x, x_ref),
            _Term(cost.Qy, y + plant.D.dot(u), y_ref),
            _Term(cost.R, u, u_ref),
            _Term(cost.Rdu, u - layout.previous, np.zeros(u_ref.shape)),
        ]
        for u in layout.inputs[:-1]
    ]
    if not isinstance(cost.terminal, str):
        last = [_Term(cost.terminal, x, x_ref)]
    elif cost.terminal == "dare":
        last = [_Term(lqr(spec).weight, np.vstack([x, layout.previous]), np.vstack([x_ref, u_ref]))]
    elif cost.terminal == "stage":
        # There is no input at step N, so the feedthrough takes the input reference.
        last = [_Term(cost.Q, x, x_ref), _Term(cost.Qy, y, y_ref - plant.D.dot(u_ref))]
    else:
        last = []
    return [_squares(terms, x.shape[1], len(references)) for terms in (*stages, last)]


def _squares(terms: list[_Term], variables: int, references: int) -> StageCost:
    half, gradient = np.zeros((variables, variables)), np.zeros((variables, references))
    residuals = [np.zeros((0, references))]
    for weight, actual, wanted in terms:
        if np.count_nonzero(weight):
            weighted = actual.T.dot(weight)
            half += weighted.dot(actual)
            gradient += weighted.dot(wanted)
            if np.count_nonzero(wanted):
                residuals.append(square_root(weight).dot(wanted))
    return StageCost(half + half.T, -2 * gradient, np.concatenate(residuals))
