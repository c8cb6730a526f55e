"""A quadratic program, and what can be verified about an answer from its data alone."""

from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.settings import Settings

Matrix = Any  # a float64 ndarray or csc_matrix; SciPy's sparse classes have no usable types


class QPStatus(str, Enum):
    SOLVED = "solved"
    INACCURATE = "inaccurate"
    FAILED = "failed"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NON_CONVEX = "non_convex"

    def __str__(self) -> str:
        return self.value


class Answer(NamedTuple):
    """If infeasible, y is the certificate; if unbounded, x is."""

    status: QPStatus
    x: Array
    y: Array
    primal: float = np.inf
    dual: float = np.inf
    excess: float = np.inf  # the larger of the residuals, each over its tolerance


def largest(vector: Array) -> float:
    """The infinity norm; NaN if any entry is."""
    return float(np.maximum.reduce(np.abs(vector), initial=0.0))


@dataclass(slots=True)
class Program:
    """minimise ½ xᵀ P x + qᵀ x subject to lower ≤ A x ≤ upper. P is stored in full."""

    P: Matrix
    q: Array
    A: Matrix
    lower: Array
    upper: Array

    def judge(self, x: Array, y: Array, settings: Settings) -> Answer:
        return self.judge_products(x, y, self.P @ x, self.A @ x, self.A.T @ y, settings)

    def judge_products(
        self, x: Array, y: Array, Px: Array, Ax: Array, Aty: Array, settings: Settings
    ) -> Answer:
        """`solved` or `failed`, by the optimality conditions.

        The primal residual is A x − Π(A x + y): a row's violation, or else the smaller of its
        multiplier and its distance from the bound that the multiplier belongs to.
        """
        primal = largest(np.minimum(np.maximum(y, self.lower - Ax), self.upper - Ax))
        dual = largest(Px + self.q + Aty)
        if primal <= settings.eps_abs and dual <= settings.eps_abs:
            return Answer(QPStatus.SOLVED, x, y, primal, dual, 0.0)
        if not primal + dual < np.inf:
            return Answer(QPStatus.FAILED, x, y)
        floor = settings.eps_abs + 1e-100
        size = max(largest(Px), largest(self.q), largest(Aty))
        excess = max(
            primal / (floor + settings.eps_rel * largest(Ax)),
            dual / (floor + settings.eps_rel * size),
        )
        return Answer(
            QPStatus.SOLVED if excess <= 1 else QPStatus.FAILED, x, y, primal, dual, excess
        )

    def proves_infeasible(self, y: Array) -> bool:
        y = np.where(np.isinf(np.where(y > 0, self.upper, self.lower)), 0.0, y)
        support = np.where(y > 0, self.upper, np.where(y < 0, self.lower, 0.0)) @ y
        return bool(largest(self.A.T @ y) < -1e-6 * support)
