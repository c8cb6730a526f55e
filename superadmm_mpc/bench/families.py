"""Plants of any size for the benchmarks, each as the mapping of a controller file."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# The six masses of plants/masses.yaml: which pair each actuator pulls together, and the start.
_ACTUATORS = ((0, 1), (2, 4), (3, 5))
_DISPLACEMENTS = (2.0, -1.0, 1.5, 0.0, -2.0, 1.0)


def paper_plant(states: int, horizon: int, rng: np.random.Generator) -> dict[str, Any]:
    """The random MPC problem of the SuperADMM paper, with half as many inputs as states."""
    inputs = max(1, states // 2)
    A = np.eye(states) + rng.normal(0, 0.1, (states, states))
    B = rng.normal(0, 1, (states, inputs))
    weights = rng.uniform(0, 10, states)
    state_bound, input_bound = rng.uniform(1, 5, states), rng.uniform(1, 5, inputs)
    return {
        "dt": 1.0,
        "horizon": horizon,
        "model": {"time": "discrete", "A": A, "B": B},
        "cost": {"Q": weights, "R": 0.1, "terminal": "dare"},
        "constraints": {"x": box(state_bound), "u": box(input_bound)},
        "simulation": {"x0": rng.uniform(-0.5, 0.5, states) * state_bound},
    }


def mass_chain(states: int, horizon: int) -> dict[str, Any]:
    """`states` / 2 masses on springs between two walls, repeating plants/masses.yaml."""
    masses = states // 2
    springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    pairs = [
        (group + first, group + second)
        for group in range(0, masses, len(_DISPLACEMENTS))
        for first, second in _ACTUATORS
        if group + second < masses
    ]
    B = np.zeros((states, len(pairs)))
    for actuator, (first, second) in enumerate(pairs):
        B[[masses + first, masses + second], actuator] = 1, -1
    zero = np.zeros_like(springs)
    A = np.block([[zero, np.eye(masses)], [springs, zero]])
    return {
        "dt": 0.5,
        "horizon": horizon,
        "model": {"time": "continuous", "A": A, "B": B},
        "cost": {"Q": 1.0, "R": 1.0, "terminal": "dare"},
        "constraints": {"x": {"min": -4.0, "max": 4.0}, "u": {"min": -0.5, "max": 0.5}},
        "simulation": {"x0": np.r_[np.resize(_DISPLACEMENTS, masses), np.zeros(masses)]},
    }


def edge_plant(rng: np.random.Generator) -> dict[str, Any]:
    """A small plant, stable or not, often with too little input to recover from its bounds."""
    states = int(rng.integers(4, 11))
    inputs = int(rng.integers(1, states // 2 + 1))
    A = np.eye(states) + rng.normal(0, rng.uniform(0.05, 0.3), (states, states))
    A *= rng.uniform(0.9, 1.25) / np.abs(np.linalg.eigvals(A)).max()
    return {
        "dt": 1.0,
        "horizon": int(rng.integers(5, 41)),
        "model": {"time": "discrete", "A": A, "B": rng.normal(0, 1, (states, inputs))},
        "cost": {"Q": rng.uniform(0.1, 10, states), "R": 10 ** rng.uniform(-2, 1)},
        "constraints": {
            "x": box(rng.uniform(1, 5, states)),
            "u": box(rng.uniform(1, 5, inputs) * 10 ** rng.uniform(-1.5, 0)),
        },
    }


def box(size: ArrayLike) -> dict[str, Any]:
    return {"min": -np.asarray(size), "max": np.asarray(size)}
