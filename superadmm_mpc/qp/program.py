"""A quadratic program, and what can be verified about an answer from its data alone."""

from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple, Protocol

import numpy as np

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.qp.settings import Settings

Matrix = Any  # a float64 ndarray or sparse matrix; SciPy's sparse classes have no usable types

_LEAK = 1e-9  # how far a certificate of unit length may miss its equations
REACH = 1e7  # it must rule out every point of up to this 1-norm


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
    safeguarded: bool = False  # it is from the interior-point method, and not from the package


class Judge(Protocol):
    """Reads iterates as an answer to the program that counts."""

    def judge(self, x: Array, y: Array, settings: Settings) -> Answer: ...

    def refute(self, x: Array, y: Array) -> Answer | None: ...


def better(failed: Answer, other: Answer) -> Answer:
    """The other answer, if it is conclusive or comes closer to the tolerances."""
    return other if other.status is not QPStatus.FAILED or other.excess < failed.excess else failed


class Penalties(NamedTuple):
    """For each row: a violation s costs linear s + quadratic s²."""

    linear: Array  # inf for a hard row
    quadratic: Array

    def of_rows(self, rows: Indices) -> "Penalties":
        return Penalties(self.linear[rows], self.quadratic[rows])

    def padded(self, count: int) -> "Penalties":
        """With this many hard rows after these."""
        linear = np.pad(self.linear, (0, count), constant_values=np.inf)
        return Penalties(linear, np.pad(self.quadratic, (0, count)))

    def cost(self, violation: Array) -> float:
        soft = np.isfinite(self.linear)
        s = violation[soft]
        return float(self.linear[soft] @ s + self.quadratic[soft] @ s**2)


def largest(vector: Array | float) -> float:
    """The infinity norm; NaN if any entry is."""
    return float(np.maximum.reduce(np.abs(vector), None, initial=0.0))


@dataclass(slots=True)
class Program:
    """minimise ½ xᵀ P x + qᵀ x subject to lower ≤ A x ≤ upper. P is stored in full."""

    P: Matrix
    q: Array
    A: Matrix
    lower: Array
    upper: Array
    penalties: Penalties | None = None  # None where every row is hard
    reach: float = REACH  # for a certificate of infeasibility
    # Hold each residual only to the size of its own terms, however much those cancel.
    entrywise: bool = False

    def judge(self, x: Array, y: Array, settings: Settings) -> Answer:
        return self.judge_products(x, y, self.P @ x, self.A @ x, self.A.T @ y, settings)

    def judge_products(
        self, x: Array, y: Array, Px: Array, Ax: Array, Aty: Array, settings: Settings
    ) -> Answer:
        """`solved` or `failed`, by the optimality conditions.

        A row's primal residual is A x − Π(A x + y): its violation, or else the smaller of its
        multiplier and its distance from the bound that the multiplier belongs to. Where a soft row
        gives way, it is the relative gap between its multiplier and its penalty's slope.
        """
        below, above = self.lower - Ax, self.upper - Ax
        gap = np.minimum(np.maximum(y, below), above)
        if self.penalties is not None:
            linear, quadratic = self.penalties
            beyond = y - gap
            yields = np.abs(beyond) > linear
            linear = np.where(yields, linear, 0.0)
            slope = np.copysign(linear, beyond) - 2 * quadratic * gap
            mismatch = np.abs(y - slope) / (1 + linear + 2 * quadratic)
            gap = np.where(yields, np.maximum(mismatch, gap * np.sign(beyond)), gap)
        gradient = Px + self.q + Aty
        primal, dual = largest(gap), largest(gradient)
        if primal <= settings.eps_abs and dual <= settings.eps_abs:
            return Answer(QPStatus.SOLVED, x, y, primal, dual, 0.0)
        if not primal + dual < np.inf:
            return Answer(QPStatus.FAILED, x, y)

        def over(residual: Array | float, size: Array | float) -> float:
            return largest(residual / (settings.eps_abs + settings.eps_rel * size + 1e-100))

        size = max(largest(Px), largest(self.q), largest(Aty))
        if self.penalties is not None:  # their slopes are terms of the gradient too
            size = max(size, 1e-5 * largest(y))
        excess = max(over(primal, largest(Ax)), over(dual, size))
        # A large row must not excuse a small one.
        if self.entrywise or (excess <= 1 and self.penalties is None):
            A, size_x = abs(self.A), np.abs(x)
            terms = abs(self.P) @ size_x + np.abs(self.q) + np.abs(y) @ A
            excess = max(over(gap, A @ size_x), over(gradient, terms))
        status = QPStatus.SOLVED if excess <= 1 else QPStatus.FAILED
        return Answer(status, x, y, primal, dual, excess)

    def refute(self, x: Array, y: Array) -> Answer | None:
        """Read directions in which the iterates drift as certificates; None if neither is one.

        The thresholds suit rows and columns whose largest entries are near 1.
        """
        if (certificate := self.infeasibility(y)) is not None:
            return Answer(QPStatus.INFEASIBLE, x, certificate)
        if (certificate := self._descent_ray(x)) is not None:
            return Answer(QPStatus.UNBOUNDED, certificate, y)
        return None

    def infeasibility(self, y: Array) -> Array | None:
        """y as a certificate, if Aᵀ y = 0 and upperᵀ y₊ + lowerᵀ y₋ < 0 over the hard rows."""
        bound = np.where(y > 0, self.upper, self.lower)
        counts = np.isfinite(bound)
        if self.penalties is not None:
            counts &= np.isinf(self.penalties.linear)
        y, bound = np.where(counts, y, 0.0), np.where(counts, bound, 0.0)
        if not 0 < (length := largest(y)) < np.inf:
            return None
        y = y / length
        margin = -(bound @ y) - 1e-11 * (np.abs(bound) @ np.abs(y) + 1)
        leak = largest(self.A.T @ y) if margin > 0 else np.inf
        return y if leak <= _LEAK and leak * self.reach < margin else None

    def _descent_ray(self, x: Array) -> Array | None:
        """P x = 0 and qᵀ x < 0, with no row moving towards a finite bound."""
        if not 0 < (length := largest(x)) < np.inf:
            return None
        x = np.where(np.abs(x) > _LEAK * length, x / length, 0.0)
        margin = -(self.q @ x) - 1e-11 * (np.abs(self.q) @ np.abs(x))
        if margin <= 0:
            return None
        Px, Ax = self.P @ x, self.A @ x
        if x @ Px > _LEAK * (self.P.diagonal() @ x**2):  # however small P is beside q, it bends
            return None
        blocked = np.isfinite(np.where(Ax > 0, self.upper, self.lower))
        leak = max(largest(Px), largest(Ax[blocked]))
        return x if leak <= _LEAK and leak * REACH < margin else None
