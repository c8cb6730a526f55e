"""What `sparse` and `condensed` each do in their own way: the QP for the correction δ."""

import math
from typing import NamedTuple, Protocol

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.program import Answer, QPStatus
from superadmm_mpc.qp.settings import Budget
from superadmm_mpc.solvers.protocol import Method

RUN_ITERATIONS = 50  # a run of the package that needs more is usually cycling
ACTIVE_MULTIPLIER = 1e-7


class Correction(NamedTuple):
    """The change δ to the unconstrained plan, in natural units."""

    status: QPStatus
    plan: Array
    multipliers: Array  # of the bounded rows
    costates: Array | None  # the multipliers of the dynamics, where a formulation has them
    cost: float = math.nan  # ½ δᵀ H δ
    primal: float = math.inf
    dual: float = math.inf
    method: Method = Method.NONE
    whole: Array | None = None  # w° + δ where that was solved for, as the sum would lose digits


class Formulation(Protocol):
    def solve(
        self, lower: Array, upper: Array, last: Correction | None, budget: Budget
    ) -> Correction:
        """The cheapest δ with lower ≤ G δ ≤ upper, starting from the last one shifted."""


def method_of(answer: Answer) -> Method:
    return Method.INTERIOR_POINT if answer.safeguarded else Method.ADMM
