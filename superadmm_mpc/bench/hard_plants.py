"""Random controllers of the kinds that solvers get wrong, each as the mapping of a file."""

from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench.families import box

KINDS = ("saturated", "rate-limited", "held-input", "unstable")

_LONGEST_HORIZON = 200
# Decades by which the open loop may grow: over the horizon, and while one input is held.
_RUNAWAY, _HELD_GROWTH = 20, 9
_FASTEST_POLE = 1.6


def hard_plant(kind: str, rng: np.random.Generator) -> dict[str, Any]:
    """Up to 8 states and 3 inputs, with N from 5 to 200, evenly on a logarithmic scale."""
    states = int(rng.integers(1, 9))
    inputs = int(rng.integers(1, min(3, (states + 1) // 2) + 1))
    horizon = round(5 * (_LONGEST_HORIZON / 5) ** rng.random())
    mapping: dict[str, Any] = {"dt": 1.0, "horizon": horizon}

    radius = rng.choice([1.0, rng.uniform(0.9, 1.0)])
    if kind == "unstable":
        radius = min(10 ** (rng.uniform(0.5, _RUNAWAY) / horizon), rng.uniform(1.02, _FASTEST_POLE))
    if kind == "held-input":
        blocks = _blocks(horizon, rng)
        radius = min(10 ** (rng.uniform(-1, _HELD_GROWTH) / max(blocks)), _FASTEST_POLE)
        radius = min(radius, 10 ** (_RUNAWAY / horizon))
        mapping["move_blocks"] = blocks
    B = rng.normal(size=(states, inputs)) * 10 ** rng.uniform(-1.5, 0)
    mapping["model"] = {"time": "discrete", "A": _dynamics(states, radius, rng), "B": B}
    mapping["cost"] = _cost(states, rng)

    largest = 10 ** rng.uniform(-1, 0.5, inputs)
    constraints: dict[str, Any] = {"u": {"min": -largest * rng.uniform(0.5, 1), "max": largest}}
    if kind == "rate-limited" or (kind != "saturated" and rng.random() < 0.4):
        # A whole number of steps from rest to the bound makes the active rows dependent.
        steps = rng.integers(2, 50) if rng.random() < 0.5 else 10 ** rng.uniform(0.3, 2)
        constraints["du"] = box(largest / steps)
    if (draw := rng.random()) < 0.6:
        bounded = rng.permutation(states) <= rng.integers(states)
        constraints["x"] = box(np.where(bounded, rng.uniform(1, 5, states), np.inf))
        if draw < 0.15:
            linear, quadratic = 10 ** rng.uniform(0, 4, 2)
            constraints["x"]["soft"] = {"linear": linear, "quadratic": quadratic}
    if rng.random() < 0.5:
        set_point = rng.normal(size=states) * 10 ** rng.uniform(-1, 1.5)
        mapping["reference"] = {"x": set_point, "u": np.zeros(inputs)}
    return mapping | {"constraints": constraints}


def _dynamics(states: int, radius: float, rng: np.random.Generator) -> Array:
    """A chain of lags or integrators, or a full matrix, with this spectral radius."""
    if states <= 4 and rng.random() < 0.3:
        poles = np.r_[radius, rng.choice([min(radius, 1.0), 0.9], states - 1)]
        chain: Array = np.diag(poles) + rng.uniform(0.02, 0.3) * np.eye(states, k=1)
        return chain
    A = np.eye(states) + rng.normal(0, rng.uniform(0.02, 0.3), (states, states))
    scaled: Array = A * radius / np.abs(np.linalg.eigvals(A)).max()
    return scaled


def _cost(states: int, rng: np.random.Generator) -> dict[str, Any]:
    terminals = ["dare", "dare", "stage", "none", 10 ** rng.uniform(2, 6)]
    return {
        "Q": 10 ** rng.uniform(-2, 2, states),
        "R": 10 ** rng.uniform(-3, 1),
        "Rdu": 10 ** rng.uniform(-2, 1) if rng.random() < 0.2 else 0.0,
        "terminal": terminals[rng.integers(len(terminals))],
    }


def _blocks(horizon: int, rng: np.random.Generator) -> list[int]:
    """Up to ten moves: at the start, as `control_horizon` gives them, or anywhere."""
    moves = int(rng.integers(1, min(horizon, 11)))
    later = np.arange(1, horizon)
    starts = later if rng.random() < 0.6 else rng.permutation(later)
    return [int(length) for length in np.diff([0, *np.sort(starts[: moves - 1]), horizon])]
