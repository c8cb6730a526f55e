"""What depends on what in a model, and units for its states that do not depend on the user's."""

import numpy as np

from superadmm_mpc.arrays import Array, Mask


def dependence(A: Array) -> Mask:
    """Entry (i, j) says whether state j ever affects state i. Each affects itself."""
    reach: Mask = (A != 0) | np.eye(len(A), dtype=bool)
    while not reach.all():
        weights = reach.astype(np.float32)
        wider = weights @ weights > 0
        if (wider == reach).all():
            break
        reach = wider
    return reach


def rate(A: Array) -> float:
    """How much the state changes in a step. No choice of units alters it."""
    change = np.abs(A - np.eye(len(A)))
    # The floor keeps the rounding error of A small beside the rate.
    return max(float(np.abs(np.linalg.eigvals(change)).max(initial=0.0)), 1e-3)


def natural_units(A: Array, B: Array, speed: float) -> tuple[Array, Mask]:
    """A unit for each state, and which states the inputs reach at all.

    The unit is the summed strength of all paths from the inputs to that state. In these units,
    A − I is about as large as `speed` = rate(A), however the model was scaled.
    """
    paths = _path_strengths(np.abs(A - np.diag(np.diag(A))) / (1.5 * speed))
    strength = paths @ np.abs(B)
    units = (strength * _column_scales(strength)).max(axis=1, initial=0.0)
    reached = (dependence(A) @ (B != 0)).any(axis=1)
    units[reached] = np.maximum(units[reached], 1e-150)
    # The other states are sized by their effect on these or, failing that, by each other.
    effect = (1 / units[reached]) @ paths[reached]
    upstream = ~reached & (effect > 0)
    units[upstream] = 1 / effect[upstream]
    apart = ~reached & ~upstream
    units[apart] = paths[apart] @ np.where(apart, 1.0, units)
    return units, reached


def _path_strengths(step: Array) -> Array:
    """I + M + M² + …, from sums of positive terms only, so that tiny entries stay accurate."""
    total = np.eye(len(step)) + step
    for _ in range(len(step).bit_length()):
        step = step @ step
        step[step < 1e-150] = 0.0  # subnormal numbers are slow
        total += total @ step
        total[total < 1e-150] = 0.0
    return total


def _column_scales(strength: Array) -> Array:
    """The column factors that, with row factors, bring the logarithms nearest to zero."""
    present = strength > 0
    logs = np.log(np.where(present, strength, 1.0))
    share = present / np.maximum(present.sum(axis=1, keepdims=True), 1)
    normal = np.diag(present.sum(axis=0)) - share.T @ present
    right = share.T @ logs.sum(axis=1) - logs.sum(axis=0)
    scales: Array = np.exp(np.linalg.pinv(normal, 1e-9, hermitian=True) @ right)
    return scales
