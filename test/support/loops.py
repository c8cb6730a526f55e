"""Small plants, and a closed loop that shares no code with the simulator."""

import numpy as np
import pytest
from scipy.linalg import expm

from superadmm_mpc import Controller

on_each_formulation = pytest.mark.parametrize("formulation", ["riccati", "sparse", "condensed"])

CART_A, CART_B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
TANKS_A, TANKS_B = np.array([[0.8, 0], [0.15, 0.85]]), np.array([[0.4], [0]])


def merged(base, changes):
    """`base` with nested mappings merged into it; None removes a key."""
    result = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if nested else value
    return {key: value for key, value in result.items() if value is not None}


def cart(**changes):
    """A double integrator that measures its position."""
    model = {"time": "discrete", "A": CART_A, "B": CART_B, "C": [[1, 0]]}
    base = {
        "dt": 0.1,
        "horizon": 12,
        "model": model | {"states": ["position", "speed"]},
        "cost": {"Q": [10, 1], "R": 0.1},
        "constraints": {"u": {"min": -1, "max": 1}},
    }
    return merged(base, changes)


def tanks(**changes):
    """Two lags in series, with a steady gain of 2."""
    base = {
        "dt": 1.0,
        "horizon": 10,
        "model": {"time": "discrete", "A": TANKS_A, "B": TANKS_B, "C": [[0, 1]]},
        "cost": {"Qy": 1, "R": 0.1},
        "constraints": {"u": {"min": -2, "max": 2}},
    }
    return merged(base, changes)


def build(mapping, formulation="auto"):
    return Controller.from_dict(merged(mapping, {"solver": {"formulation": formulation}}))


def close_loop(mpc, A, B, x, steps, measure=lambda x: x, push=0.0):
    """The states (steps + 1, nx) and the results of x⁺ = A x + B (u + push)."""
    states, results = [np.array(x, dtype=float)], []
    for _ in range(steps):
        results.append(mpc.step(measure(states[-1])))
        states.append(A @ states[-1] + B @ (results[-1].u + push))
    return np.array(states), results


def inputs(results):
    return np.array([result.u for result in results])


def statuses(results):
    return [str(result.status) for result in results]


def flow(A, B, x, u, seconds):
    """The state of x' = A x + B u after some seconds."""
    generator = np.zeros((len(x) + 1, len(x) + 1))
    generator[:-1] = np.c_[A, np.array(B) @ u]
    return (expm(generator * seconds) @ np.r_[x, 1])[:-1]
