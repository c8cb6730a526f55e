"""The backward Riccati recursion of a stage problem without its rows, in square-root form.

An input that is held for L steps lets an unstable pole λ grow by λᴸ, and the cost-to-go P by λ²ᴸ.
The moves before it cancel that growth again. Working on S, with Sᵀ S = P, loses the digits of λᴸ
where working on P would lose twice as many.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgeqrf

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.linalg.factors import square_roots

_MOST_CANCELLED = 1e11  # leaves five of double precision's sixteen digits


class FlatCostError(ValueError):
    """The cost does not determine the input at `stage`, or not within double precision."""

    def __init__(self, stage: int, growth: float) -> None:
        self.stage = stage
        self.growth = growth  # of the plant's state over the longest run of one held input
        self.is_growth = not growth < _MOST_CANCELLED**0.5
        message = f"the cost does not determine the input at step {stage} within double precision"
        if self.is_growth:
            size = f"by a factor of {growth:.0e}" if np.isfinite(growth) else "until it overflows"
            message = (
                f"the plant is unstable, and its state grows {size} while one input is held, "
                "which leaves double precision too few digits for the input. Hold it for fewer "
                "steps: shorten the horizon, or allow more moves"
            )
        super().__init__(message)


@dataclass(frozen=True)
class Recursion:
    """Every plan is v_k = K_k s_k + U_k e_k, and costs ½ |e|² more than the best one."""

    gains: Array  # K, (N, m, n); zero where the input is held
    roots: Array  # U, (N, m, m), with U Uᵀ the inverse of the input's Hessian; zero where held
    curvature: Array  # (n,): the diagonal of the first stage's cost-to-go


def riccati_recursion(dynamics: Array, hessian: Array, kind: Indices, moves: Mask) -> Recursion:
    """`dynamics` is F for each stage, and `hessian` is H for each kind of stage.

    Raises FlatCostError, or ValueError if the cost overflows.
    """
    horizon, n, width = dynamics.shape
    m = width - n
    # The input's columns come first, so that the triangle of a QR factorisation eliminates it.
    order = np.r_[n:width, :n]
    F, weights = dynamics[:, :, order], square_roots(hessian)[:, :, order]
    triangles, upper = np.zeros((horizon, width, width)), np.triu(np.ones((width, width)))
    S = _triangle(weights[kind[-1], :, m:]) * upper[m:, m:]
    stacked = np.empty((n + width, width))
    with np.errstate(all="ignore"):
        for k in reversed(range(horizon)):
            np.dot(S, F[k], out=stacked[:n])
            stacked[n:] = weights[kind[k]]
            first = 0 if moves[k] else m
            block = triangles[k, first:, first:]
            np.multiply(_triangle(stacked[:, first:]), upper[first:, first:], out=block)
            S = triangles[k, m:, m:]

        # The size of all that went into each input's column, beside what is left as its pivot.
        state_sizes = np.linalg.norm(triangles[:, m:, m:], axis=1)
        last = np.linalg.norm(weights[kind[-1], :, m:], axis=0)
        peaks = np.maximum.accumulate(np.vstack([last, state_sizes[:0:-1]]))[::-1]
        sizes = np.einsum("ki,kij->kj", peaks, np.abs(F[:, :, :m]))
        sizes += np.linalg.norm(triangles[:, :m, :m], axis=1)
        pivots = np.abs(np.einsum("kii->ki", triangles[:, :m, :m]))
        lost = moves & ~(pivots * _MOST_CANCELLED > sizes).all(axis=1)
        if lost.any() or not np.isfinite(state_sizes).all():
            error = FlatCostError(int(np.argmax(lost)), held_growth(dynamics, moves))
            if error.is_growth or np.isfinite(state_sizes).all():
                raise error
            raise ValueError("the dynamics make the cost overflow within the horizon")

    roots = np.zeros((horizon, m, m))
    roots[moves] = np.linalg.inv(triangles[moves, :m, :m])
    return Recursion(-roots @ triangles[:, :m, m:], roots, state_sizes[0] ** 2)


def held_growth(dynamics: Array, moves: Mask) -> float:
    """The most that any mode grows while one input is held; inf if that overflows."""
    n, growth = dynamics.shape[1], 1.0
    for block in np.split(dynamics[:, :, :n], np.flatnonzero(moves)[1:]):
        if len(block) > 1:
            transition = np.eye(n)
            with np.errstate(all="ignore"):
                for A in block[1:]:
                    transition = A @ transition
            if not np.isfinite(transition).all():
                return np.inf
            growth = max(growth, float(np.abs(np.linalg.eigvals(transition)).max()))
    return growth


def spreads(dynamics: Array, recursion: Recursion) -> Array:
    """(N+1, n+m, n+m): for each stage a W, with W Wᵀ the block of H⁻¹ that belongs to w_k."""
    horizon, n, width = dynamics.shape
    closed = (dynamics[:, :, :n] + dynamics[:, :, n:] @ recursion.gains).transpose(0, 2, 1)
    stacked = np.empty((horizon, width, n))
    stacked[:, n:] = (dynamics[:, :, n:] @ recursion.roots).transpose(0, 2, 1)
    triangles, upper = np.zeros((horizon + 1, n, n)), np.triu(np.ones((n, n)))
    for k in range(horizon):
        np.dot(triangles[k], closed[k], out=stacked[k, :n])
        np.multiply(_triangle(stacked[k]), upper, out=triangles[k + 1])
    W = np.zeros((horizon + 1, width, width))
    W[:, :n, :n] = triangles.transpose(0, 2, 1)
    W[:-1, n:, :n] = recursion.gains @ W[:-1, :n, :n]
    W[:-1, n:, n:] = recursion.roots
    return W


def _triangle(matrix: Array) -> Array:
    """R of a tall matrix's QR factorisation, with LAPACK's leftovers below its diagonal."""
    columns = matrix.shape[1]
    factors: Array = dgeqrf(matrix, lwork=64 * columns)[0]
    return factors[:columns]
