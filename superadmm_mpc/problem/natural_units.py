"""Natural units for a stage problem, which make tolerances and weights independent of the user's.

The unconstrained problem's inverse Hessian says how far each row moves at a given cost: its
compliance. One Riccati recursion and one forward pass give it for every row.
"""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.problem.stages import StageProblem

# A relaxed row costs SLOPE s + CURVATURE s² cost units, with s its violation in the row's unit.
# More curvature would leave the tracking cost too few digits when violations are large.
RELAXATION_SLOPE, RELAXATION_CURVATURE = 1e6, 1e4


class FlatCostError(ValueError):
    """Some change of the input at `stage` leaves the cost as it is."""

    def __init__(self, stage: int) -> None:
        super().__init__(f"the cost does not determine the input at step {stage}")
        self.stage = stage


@dataclass(frozen=True)
class Scaling:
    """Moving any quantity by its unit costs about `cost`, and the tightest bound is one unit."""

    cost: float
    state: Array  # (n,)
    input: Array  # (m,)
    row: Array  # (r + t,)
    compliance: Array  # gᵀ H⁻¹ g for every row, laid out as the bounds; 0 if no input moves it
    feedback: Array  # (N, m, n): v_k = K_k s_k is the unconstrained optimum with zero vectors


def natural_scaling(problem: StageProblem) -> Scaling:
    """Raises FlatCostError where the optimum is not unique."""
    feedback, inverse_curvature, state_curvature = _riccati(problem)
    stage_rows, terminal_rows, variables = _compliance(problem, feedback, inverse_curvature)
    reach = np.sqrt(np.concatenate([stage_rows.max(axis=0), terminal_rows]))
    size = _bound_sizes(problem)
    telling = (reach > 0) & (size > 0)
    tightest = float(np.min(size[telling] / reach[telling])) if telling.any() else 1.0

    # A state that costs nothing, or only rounding error, takes its unit from how far it moves.
    n = problem.states
    state = np.where(variables[:n] > 0, np.sqrt(variables[:n]), 1 / tightest)
    noise = np.divide(1e-12, variables[:n], out=np.zeros(n), where=variables[:n] > 0)
    weighted = state_curvature > noise
    state[weighted] = state_curvature[weighted] ** -0.5
    inputs = np.sqrt(np.einsum("kii->ki", inverse_curvature)[problem.moves].min(axis=0))
    return Scaling(
        cost=tightest**2,
        state=tightest * state,
        input=tightest * inputs,
        row=np.where(reach > 0, tightest * reach, np.where(size > 0, size, 1.0)),
        compliance=np.concatenate([stage_rows.ravel(), terminal_rows]),
        feedback=feedback,
    )


def relaxed_penalties(problem: StageProblem, scaling: Scaling) -> tuple[Array, Array]:
    """`linear` and `quadratic` with every relaxable row made soft, far above any other cost."""
    weight = np.full(len(scaling.row), scaling.cost)
    # A limit of the plant matters more than where the plan ends, so terminal rows give way first.
    count = problem.rows.shape[1]
    if problem.relaxable[count:].any():
        weight[:count] *= 100
    linear = RELAXATION_SLOPE * weight / scaling.row
    quadratic = RELAXATION_CURVATURE * weight / scaling.row**2
    return (
        np.where(problem.relaxable, linear, problem.linear),
        np.where(problem.relaxable, quadratic, problem.quadratic),
    )


def _riccati(problem: StageProblem) -> tuple[Array, Array, Array]:
    """Each stage's gain and inverse input Hessian, and the largest cost-to-go of each state."""
    n, m, horizon = problem.states, problem.inputs, problem.horizon
    feedback, inverse = np.zeros((horizon, m, n)), np.zeros((horizon, m, m))
    P = problem.hessian[problem.kind[-1], :n, :n]
    curvature = np.diag(P).copy()
    for k in reversed(range(horizon)):
        F, H = problem.dynamics[problem.kind[k]], problem.hessian[problem.kind[k]]
        M = H + F.T @ P @ F
        P = M[:n, :n]
        if problem.moves[k]:
            inverse[k] = _definite_inverse(M[n:, n:], k)
            feedback[k] = -inverse[k] @ M[n:, :n]
            P = P + M[:n, n:] @ feedback[k]
        P = (P + P.T) / 2
        curvature = np.maximum(curvature, np.diag(P))
    return feedback, inverse, curvature


def _definite_inverse(matrix: Array, stage: int) -> Array:
    diagonal = np.diag(matrix)
    if not (diagonal > 0).all():
        raise FlatCostError(stage)
    units = np.outer(diagonal**-0.5, diagonal**-0.5)
    values, vectors = np.linalg.eigh(matrix * units)
    if values[0] < 1e-14:
        raise FlatCostError(stage)
    inverse: Array = (vectors / values) @ vectors.T * units
    return inverse


def _compliance(
    problem: StageProblem, feedback: Array, inverse_curvature: Array
) -> tuple[Array, Array, Array]:
    """The compliance of stage rows (N+1, r), terminal rows (t,) and, at most, of each variable."""
    n, m, horizon = problem.states, problem.inputs, problem.horizon
    rows = np.zeros((horizon + 1, problem.rows.shape[1]))
    variables = np.zeros(n + m)
    S = np.zeros((n, n))  # the block of the inverse Hessian that belongs to s_k
    for k in range(horizon + 1):
        W = np.zeros((n + m, n + m))
        W[:n, :n] = S
        if k < horizon:
            W[n:, :n] = feedback[k] @ S
            W[:n, n:] = W[n:, :n].T
            W[n:, n:] = W[n:, :n] @ feedback[k].T + inverse_curvature[k]
            F = problem.dynamics[problem.kind[k]]
            S = F @ W @ F.T
            S = (S + S.T) / 2  # any other part would grow with the open loop's unstable modes
        rows[k] = _quadratic_forms(problem.rows[problem.kind[k]], W)
        variables = np.maximum(variables, np.diag(W))
    return rows, _quadratic_forms(problem.terminal_rows, S), variables


def _quadratic_forms(G: Array, W: Array) -> Array:
    """gᵀ W g for each row g of G, and zero where that is only rounding error."""
    forms = ((G @ W) * G).sum(axis=1)
    noise = 1e-14 * (np.abs(G) @ np.sqrt(np.abs(np.diag(W)))) ** 2
    return np.where(forms > noise, forms, 0.0)


def _bound_sizes(problem: StageProblem) -> Array:
    """The largest finite bound of each row, in magnitude; 0 if it has none."""
    bounds = np.abs([problem.vectors.lower, problem.vectors.upper])
    sizes = np.where(np.isfinite(bounds), bounds, 0.0).max(axis=0)
    count = problem.rows.shape[1]
    split = (problem.horizon + 1) * count
    by_stage = sizes[:split].reshape(problem.horizon + 1, count)
    return np.concatenate([by_stage.max(axis=0), sizes[split:]])
