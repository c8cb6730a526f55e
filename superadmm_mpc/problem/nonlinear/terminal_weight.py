"""The default terminal cost: the LQR cost of the model, linearised at the last reference.

That linearisation moves with the reference, as when a quadrotor yaws. So the weight follows it by
a few steps of the Riccati recursion in each period, and rests once it has converged.
"""

from collections.abc import Mapping
from functools import cache

import casadi as ca
import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.model.compiled import Compiled
from superadmm_mpc.model.signals import is_sane
from superadmm_mpc.problem.terminal import lqr
from superadmm_mpc.reference.nonlinear_preview import Tail
from superadmm_mpc.specification import Spec

_STEPS = 4  # of the recursion, in one call
_MOST_CALLS = 32  # in a period
_MOST_CALLS_AT_START = 2000
# The weight's relative change in one call, beyond which it has jumped, and below which it rests.
_JUMP, _AT_REST = 0.3, 1e-9
_CAUGHT_UP = 0.01
_LEAST_MEMORY = 30  # periods
_MOST_UNROLLED = 8  # variables of a stage. For more, the interpreter's products beat generated C
_RUNAWAY = 1e4  # times its first size


class TerminalWeight:
    """Keeps P among the workspace's `arrays` up to date with the stage [F; H] `at_reference`.

    Where the inputs cannot steer every weighted state, as with a unicycle at rest, the LQR cost is
    infinite. Later stages are then discounted, so that about one more horizon counts.
    """

    def __init__(self, spec: Spec, arrays: Mapping[str, Array]) -> None:
        self._arrays, self._shift = arrays, arrays["terminal_shift"]
        self._at_reference, self._weight = at_reference, weight = (
            arrays["at_reference"],
            arrays["P"],
        )
        function = _recursion(len(weight), spec.model.nu)
        self._compiled = Compiled(
            function, function.is_a("SXFunction"), inputs=[at_reference, weight]
        )
        self._discount = self._compiled.inputs[2]
        self._finite_discount = 1 - 1 / max(spec.horizon, _LEAST_MEMORY)
        self._rested_at = b""
        exact = _exact_weight(spec)
        self._discount[:] = self._finite_discount if exact is None else 1.0
        if exact is not None:
            weight[:] = exact
        else:
            self._catch_up(_MOST_CALLS_AT_START, 1e-6)
        self._first = weight.copy(), self._discount.copy()
        self._largest = _RUNAWAY * weight.trace()

    def restart(self) -> None:
        """From the weight at the operating point."""
        self._weight[:], self._discount[:] = self._first
        self._rested_at = b""

    def follow(self) -> bool:
        """Move the weight on. True if it jumped, so that what was built on it is out of date."""
        stage = self._at_reference.tobytes()
        if stage == self._rested_at:
            return False
        change = self._advance()
        self._rested_at = stage if change < _AT_REST else b""
        if change > _JUMP:
            self._catch_up(_MOST_CALLS, _CAUGHT_UP)
        if self._size > self._largest:
            self._discount[:] = self._finite_discount
            self._weight *= self._largest / self._size
        return change > _JUMP

    def anticipate(self, tail: Tail | None) -> None:
        """Move the cost's centre for the references beyond the horizon, as in preview_tail.py."""
        self._shift.fill(0.0)
        if tail is None:
            return
        P, discount, n = self._weight, self._discount[0], len(self._weight)
        F, H = np.vsplit(self._at_reference, [n])
        slopes = self._arrays["output_slopes"]
        with np.errstate(all="ignore"):
            curvature = H / 2 + discount * F.T @ P @ F
            closing = np.vstack([np.eye(n), -_solve(curvature[n:, n:], curvature[n:, :n])])
            loop = discount * F @ closing
            terms = tail.output_gaps @ (self._arrays["Qy"] @ slopes @ closing)
            terms += tail.defects @ (P @ loop)
            while len(terms) > 1:  # Σ terms_j loopʲ, by pairs
                terms[:-1:2] += terms[1::2] @ loop
                terms, loop = terms[::2], loop @ loop
            shift = -_solve(P, terms[0])
        if is_sane(shift):
            self._shift[:] = shift

    def _catch_up(self, calls: int, tolerance: float) -> None:
        for _ in range(calls):
            if self._advance() < tolerance:
                break

    def _advance(self) -> float:
        self._compiled.run()
        weight, figures = self._compiled.outputs
        change, size = figures.tolist()
        if not change + size < np.inf:  # the reference is outside the equations' domain
            self._size = 0.0
            return 0.0
        self._weight[:], self._size = weight, size
        return float(change)


def _solve(semidefinite: Array, right: Array) -> Array:
    ridge = 1e-10 * semidefinite.diagonal() + 1e-16 * semidefinite.trace() + 1e-300
    try:
        return np.asarray(np.linalg.solve(semidefinite + np.diag(ridge), right), dtype=float)
    except np.linalg.LinAlgError:
        return np.full_like(right, np.nan)


def _exact_weight(spec: Spec) -> Array | None:
    if spec.exosystem.size:
        return None
    try:
        return lqr(spec).weight
    except ConfigError:
        return None


@cache
def _recursion(n: int, m: int) -> ca.Function:
    """From [F; H], P and the discount to P some steps on, and [its relative change; its trace]."""
    stage = ca.MX.sym("stage", (2 * n + m) * (n + m))
    before, discount = ca.MX.sym("P", n, n), ca.MX.sym("discount")
    F_transposed, H = ca.horzsplit(ca.reshape(stage, n + m, 2 * n + m), [0, n, 2 * n + m])
    P = before
    for _ in range(_STEPS):
        M = H / 2 + discount * (F_transposed @ (P @ F_transposed.T))
        for index in reversed(range(n, n + m)):  # minimise over each input in turn
            column, pivot = M[:, index], M[index, index]
            M -= column @ (column * ca.if_else(pivot > 0, 1 / pivot, 0)).T
        P = ca.triu2symm(ca.triu(M[:n, :n]))
    units = ca.sqrt(ca.fabs(ca.diag(P)) + 1e-12 * ca.trace(P) + 1e-300)
    change = ca.mmax(ca.fabs(P - before) / (units @ units.T))
    results = [P, ca.vertcat(change, ca.trace(P))]
    function = ca.Function("riccati", [stage, before, discount], results)
    return function.expand() if n + m <= _MOST_UNROLLED else function
