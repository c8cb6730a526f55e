"""The optimum of a stage problem in 200-digit arithmetic, for where double precision is in doubt.

Each hard bound becomes a quadratic penalty so steep that it gives way by far less than a double
can show. Newton's method then needs only to find which bounds are pressed. It starts from a guess
of them, but it ends only where the optimality conditions hold, so a wrong guess cannot mislead it.
"""

from decimal import Decimal, localcontext
from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.problem.stages import StageProblem

_DIGITS = 200
_STIFFNESS = Decimal(10) ** 80
_NEWTON_STEPS = 12
_NEAR = 1e-7  # a guess this close to a bound presses it
_FREE, _PRESSED, _VIOLATED = range(3)  # only a soft bound can be violated

Decimals = Any  # an array of Decimal objects
_decimals = np.vectorize(Decimal, otypes=[object])


def exact_input(problem: StageProblem, state: Array, guess: Array) -> Array | None:
    """The first input, as a deviation, from a guess of the plan (N+1, n+m).

    None if Newton's method does not settle, or the problem is infeasible.
    """
    with localcontext() as context:
        context.prec = _DIGITS
        penalised = _Penalised(problem)
        excess = penalised.excess(_decimals(np.c_[guess, np.ones(len(guess))]))
        modes = np.where(excess > -_NEAR, _PRESSED, _FREE)
        modes[penalised.soft & (excess > _NEAR)] = _VIOLATED
        for _ in range(_NEWTON_STEPS):
            plan = penalised.minimise(state, modes)
            excess = penalised.excess(plan)
            before, modes = modes, penalised.next_modes(modes, excess)
            if (modes == before).all():
                feasible = (excess[modes == _PRESSED] < _NEAR**2).all()
                return plan[0, problem.states : -1].astype(float) if feasible else None
    return None


class _Penalised:
    """Over [s_k; v_k; 1]. Each finite bound is a row a, which is violated by aᵀ [s_k; v_k; 1]."""

    def __init__(self, problem: StageProblem) -> None:
        n, width, horizon = problem.states, problem.states + problem.inputs, problem.horizon
        vectors, count = problem.vectors, problem.rows.shape[1]
        self._problem = problem
        cost = np.zeros((horizon + 1, width + 1, width + 1))
        cost[:, :-1, :-1] = problem.hessian[problem.kind]
        cost[:, :-1, -1] = cost[:, -1, :-1] = vectors.gradient
        dynamics = np.zeros((horizon, n + 1, width + 1))
        dynamics[:, :n, :-1] = problem.dynamics[problem.kind[:-1]]
        dynamics[:, :n, -1], dynamics[:, n, -1] = vectors.offset, 1.0
        self._cost, self._dynamics = _decimals(cost), _decimals(dynamics)

        terminal = np.pad(problem.terminal_rows, ((0, 0), (0, width - n)))
        G = np.vstack([*problem.rows[problem.kind], terminal])
        sides = np.vstack([np.c_[G, -vectors.upper], np.c_[-G, vectors.lower]])
        finite = np.isfinite(sides[:, -1])
        stage = np.minimum(np.arange(len(G)) // max(count, 1), horizon)
        self._rows, self._stage = _decimals(sides[finite]), np.tile(stage, 2)[finite]
        linear, quadratic = (
            np.tile(problem.spread(each), 2)[finite] for each in (problem.linear, problem.quadratic)
        )
        self.soft = np.isfinite(linear)
        self._linear, self._quadratic = _decimals(linear), _decimals(quadratic)

    def excess(self, plan: Decimals) -> Decimals:
        return (self._rows * plan[self._stage]).sum(axis=1)

    def next_modes(self, modes: Any, excess: Decimals) -> Any:
        """Each bound moves by at most one mode, towards the one that its excess calls for."""
        wanted = np.where(excess > 0, _PRESSED, _FREE)
        wanted[excess * _STIFFNESS > self._linear] = _VIOLATED
        return modes + np.sign(wanted - modes)

    def minimise(self, state: Array, modes: Any) -> Decimals:
        """The plan that is best while the bounds stay in these modes: a Riccati recursion."""
        n, moves = self._problem.states, self._problem.moves
        cost = self._cost.copy()
        for side in np.flatnonzero(modes != _FREE):
            row, M = self._rows[side], cost[self._stage[side]]
            if modes[side] == _PRESSED:
                M += np.outer(_STIFFNESS * row, row)
            else:
                M += np.outer(2 * self._quadratic[side] * row, row)
                M[-1] += self._linear[side] * row
                M[:, -1] += self._linear[side] * row

        kept, inputs = np.r_[:n, -1], range(n, cost.shape[1] - 1)
        P, gains = cost[-1][np.ix_(kept, kept)], {}
        for k in reversed(range(len(moves))):
            M = cost[k] + self._dynamics[k].T @ P @ self._dynamics[k]
            for i in reversed(inputs if moves[k] else ()):
                gains[k, i] = -M[i] / M[i, i]
                M = M + np.outer(M[:, i], gains[k, i])
            P = M[np.ix_(kept, kept)]
            P = (P + P.T) / 2

        plan = _decimals(np.zeros(cost.shape[:2]))
        plan[0, kept] = _decimals(np.r_[state, 1.0])
        for k in range(len(moves)):
            for i in inputs if moves[k] else ():
                plan[k, i] = gains[k, i] @ plan[k]
            plan[k + 1, kept] = self._dynamics[k] @ plan[k]
        return plan
