"""The model with all its disturbances as one vector, and with units that balance it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import matrix_balance

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.discrete import DiscreteModel


@dataclass(frozen=True)
class DisturbedPlant:
    """x⁺ = A x + B u + E e and y = C x + D u + F e, in deviations from the operating point.

    e holds the measured disturbances, then the estimated ones. Divided by the units, the matrices
    are of moderate size whatever units the user chose, so that ranks can be judged.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    F: Array
    state_unit: Array
    input_unit: Array


def balanced_units(model: DiscreteModel, Q: Array, R: Array) -> tuple[Array, Array]:
    """An input's unit costs one; the states' units balance the paths from inputs to the cost.

    Q and R are all the weight that falls on the states and on the inputs.
    """
    curvature = np.diag(R + model.B.T @ Q @ model.B)
    curvature = np.where(curvature > 0, curvature, (model.B**2).sum(axis=0))
    input_unit = np.where(curvature > 0, curvature, 1.0) ** -0.5

    # The last node of this graph stands for both the inputs and the cost.
    graph = np.zeros((len(Q) + 1, len(Q) + 1))
    graph[:-1, :-1] = np.abs(model.A)
    graph[:-1, -1] = np.abs(model.B) @ input_unit
    graph[-1, :-1] = np.sqrt(np.abs(np.diag(Q)))
    np.fill_diagonal(graph, 0.0)
    with np.errstate(invalid="ignore"):  # SciPy also casts the factors to integers
        unit = matrix_balance(graph, permute=False, separate=True)[1][0]
    unit = unit / unit[-1]
    # Balancing passes over a state that nothing drives, or that drives nothing.
    driven, drives = graph @ unit, graph.T @ (1 / unit)
    unit = np.where((drives == 0) & (driven > 0), driven, unit)
    np.divide(1.0, drives, out=unit, where=(driven == 0) & (drives > 0))
    return unit[:-1] / unit[-1], input_unit
