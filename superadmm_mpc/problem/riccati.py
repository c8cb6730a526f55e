"""The discrete algebraic Riccati equation, for the terminal cost and the Kalman filter."""

import warnings

import numpy as np
from scipy.linalg import solve_discrete_are

from superadmm_mpc.arrays import Array

_DOUBLINGS = 40  # a horizon of 10¹² steps
_RESIDUAL = 1e-7


def solve_riccati(A: Array, B: Array, H: Array) -> tuple[Array, Array]:
    """P and K such that v = K s minimises Σ [s; v]ᵀ H [s; v] to sᵀ P s, with s⁺ = A s + B v.

    The solution is the stabilising one. Where there is none because the cost ignores a mode on the
    unit circle, it is the limit of ever longer horizons. Raises LinAlgError if neither exists.
    """
    n = len(A)
    H = (H + H.T) / 2
    Q, S, R = H[:n, :n], H[:n, n:], H[n:, n:]
    candidates: list[tuple[Array, Array]] = []
    for method in (_by_schur_vectors, _by_doubling):
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")  # the residual decides, not a warning
                P = method(A, B, Q, R, S)
                K: Array = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T).astype(float)
                residual = Q + A.T @ P @ A + (A.T @ P @ B + S) @ K - P
                radius = np.abs(np.linalg.eigvals(A + B @ K)).max()
        except (np.linalg.LinAlgError, ValueError):
            continue
        if np.abs(residual).max() <= _RESIDUAL * max(np.abs(P).max(), np.abs(H).max()):
            candidates.append(((P + P.T) / 2, K))
            if radius < 1 - 1e-6:
                break
    if not candidates:
        raise np.linalg.LinAlgError("the Riccati equation has no solution")
    return candidates[-1]


def _by_schur_vectors(A: Array, B: Array, Q: Array, R: Array, S: Array) -> Array:
    P: Array = solve_discrete_are(A, B, Q, R, s=S)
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
