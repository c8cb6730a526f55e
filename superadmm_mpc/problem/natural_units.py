"""Natural units for a stage problem, which make tolerances and weights independent of the user's.

The unconstrained problem's inverse Hessian says how far each row moves at a given cost: its
compliance. One Riccati recursion and one forward pass give it for every row.
"""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.problem.riccati_recursion import riccati_recursion, spreads
from superadmm_mpc.problem.stages import StageProblem

# A relaxed row costs SLOPE s + CURVATURE s² cost units, with s its violation in the row's unit.
# More curvature would leave the tracking cost too few digits when violations are large.
RELAXATION_SLOPE, RELAXATION_CURVATURE = 1e6, 1e4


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
    """Raises FlatCostError where the optimum is not unique, or rounding hides it."""
    n, dynamics = problem.states, problem.dynamics[problem.kind[:-1]]
    recursion = riccati_recursion(dynamics, problem.hessian, problem.kind, problem.moves)
    W = spreads(dynamics, recursion)
    stage_rows = _compliance(problem.rows[problem.kind], W)
    terminal_rows = _compliance(problem.terminal_rows, W[-1, :n])
    reach = np.sqrt(np.concatenate([stage_rows.max(axis=0), terminal_rows]))
    size = _bound_sizes(problem)
    telling = (reach > 0) & (size > 0)
    tightest = float(np.min(size[telling] / reach[telling])) if telling.any() else 1.0

    # Variables take their units from the first stage: later ones can be far stiffer, near a heavy
    # terminal weight or where an unstable plant's input is held.
    # A state that costs nothing, or only rounding error, takes its unit from how far it moves.
    moves = np.square(W[:, :n]).sum(axis=2).max(axis=0)
    state = np.where(moves > 0, np.sqrt(moves), 1 / tightest)
    weighted = recursion.curvature > np.divide(1e-12, moves, out=np.zeros(n), where=moves > 0)
    state[weighted] = recursion.curvature[weighted] ** -0.5
    inputs = np.linalg.norm(recursion.roots[0], axis=1)
    if not problem.moves.all():
        # A long first move can be as stiff as any, and must not shrink the units of the others.
        inputs = np.linalg.norm(recursion.roots, axis=2).max(axis=0)
        state = np.maximum(state, np.abs(dynamics[0, :, n:]) @ inputs)
    return Scaling(
        cost=tightest**2,
        state=tightest * state,
        input=tightest * inputs,
        row=np.where(reach > 0, tightest * reach, np.where(size > 0, size, 1.0)),
        compliance=np.concatenate([stage_rows.ravel(), terminal_rows]),
        feedback=recursion.gains,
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


def _compliance(G: Array, W: Array) -> Array:
    """|g W|² for each row g of G, stage by stage, and zero where that is only rounding error."""
    forms = np.square(G @ W).sum(axis=-1)
    noise = 1e-14 * np.square(np.abs(G) @ np.linalg.norm(W, axis=-1, keepdims=True))[..., 0]
    return np.where(forms > noise, forms, 0.0)


def _bound_sizes(problem: StageProblem) -> Array:
    """The largest finite bound of each row, in magnitude; 0 if it has none."""
    bounds = np.abs([problem.vectors.lower, problem.vectors.upper])
    sizes = np.where(np.isfinite(bounds), bounds, 0.0).max(axis=0)
    count = problem.rows.shape[1]
    split = (problem.horizon + 1) * count
    by_stage = sizes[:split].reshape(problem.horizon + 1, count)
    return np.concatenate([by_stage.max(axis=0), sizes[split:]])
