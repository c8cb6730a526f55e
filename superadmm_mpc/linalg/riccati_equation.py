"""The discrete algebraic Riccati equation, for the terminal cost and the Kalman filter."""

import warnings

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from superadmm_mpc.arrays import Array

_DOUBLINGS = 40  # a horizon of 10¹² steps
_RESIDUAL = 1e-7
_SPREAD = 1e14  # the widest ratio of eigenvalues that P can hold in double precision


def solve_riccati(A: Array, B: Array, H: Array) -> tuple[Array, Array]:
    """P and K such that v = K s minimises Σ [s; v]ᵀ H [s; v] to sᵀ P s, with s⁺ = A s + B v.

    The solution is the stabilising one. Where there is none because the cost ignores a mode on the
    unit circle, it is the limit of ever longer horizons. Raises LinAlgError if neither exists.
    """
    H = (H + H.T) / 2
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the residual decides, not a warning
        try:
            return _checked_solution(A, B, H)
        except np.linalg.LinAlgError:
            # A mode that the inputs barely reach spreads P over so many orders that rounding
            # spoils it. It is still good enough to find coordinates in which P is near I.
            to_even, from_even = _even_coordinates(A, B, H)
            basis = block_diag(from_even, np.eye(B.shape[1]))
            P, K = _checked_solution(to_even @ A @ from_even, to_even @ B, basis.T @ H @ basis)
            P = to_even.T @ P @ to_even
            return (P + P.T) / 2, K @ to_even


def _checked_solution(A: Array, B: Array, H: Array) -> tuple[Array, Array]:
    Q, R, S = _blocks(H, len(A))
    candidates: list[tuple[Array, Array]] = []
    for method in (_by_schur_vectors, _by_doubling):
        try:
            P = method(A, B, Q, R, S)
            K: Array = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T).astype(float)
            residual = Q + A.T @ P @ A + (A.T @ P @ B + S) @ K - P
            radius = np.abs(np.linalg.eigvals(A + B @ K)).max()
        except np.linalg.LinAlgError:
            continue
        if np.abs(residual).max() <= _RESIDUAL * max(np.abs(P).max(), np.abs(H).max()):
            candidates.append(((P + P.T) / 2, K))
            if radius < 1 - 1e-6:
                break
    if not candidates:
        raise np.linalg.LinAlgError("the Riccati equation has no solution")
    return candidates[-1]


def _even_coordinates(A: Array, B: Array, H: Array) -> tuple[Array, Array]:
    """T and its inverse, such that Tᵀ T is a first estimate of P."""
    values, vectors = np.linalg.eigh(_by_schur_vectors(A, B, *_blocks(H, len(A))))
    if not 0 < values[-1] < _SPREAD * np.abs(H).max() or values[0] < -_RESIDUAL * values[-1]:
        raise np.linalg.LinAlgError("the Riccati equation has no solution")
    sizes = np.sqrt(np.maximum(values, values[-1] / _SPREAD))
    return (vectors * sizes).T, vectors / sizes


def _blocks(H: Array, n: int) -> tuple[Array, Array, Array]:
    return H[:n, :n], H[n:, n:], H[:n, n:]


def _by_schur_vectors(A: Array, B: Array, Q: Array, R: Array, S: Array) -> Array:
    try:
        P: Array = solve_discrete_are(A, B, Q, R, s=S)
    except ValueError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    return P


def _by_doubling(A: Array, B: Array, Q: Array, R: Array, S: Array) -> Array:
    """Each pass doubles the horizon whose cost is P."""
    decoupling = np.linalg.solve(R, S.T)
    A, G = A - B @ decoupling, B @ np.linalg.solve(R, B.T)
    P: Array = Q - S @ decoupling
    for _ in range(_DOUBLINGS):
        W = np.eye(len(A)) + G @ P
        WA = np.linalg.solve(W, A)
        growth = A.T @ P @ WA
        A, G, P = A @ WA, G + A @ np.linalg.solve(W, G) @ A.T, P + (growth + growth.T) / 2
        if np.abs(growth).max() <= 1e-13 * np.abs(P).max():
            return np.asarray(P)
    raise np.linalg.LinAlgError("the cost grows without bound")
