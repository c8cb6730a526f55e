"""The Riccati equation on plants that are barely controllable, against exact arithmetic."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from superadmm_mpc.linalg.riccati_equation import solve_riccati


def close_poles(states, gap):
    """Unstable modes that one input can hardly tell apart, in a basis that mixes them."""
    basis = np.linalg.qr(np.random.default_rng(states).normal(size=(states, states)))[0]
    return basis @ np.diag(1.1 + gap * np.arange(states)) @ basis.T, basis @ np.ones((states, 1))


def long_horizon(A, B):
    """The Riccati recursion with unit weights, in 60 digits."""
    with localcontext(prec=60):
        A, B, Q = (np.vectorize(Decimal, otypes=[object])(M) for M in (A, B, np.eye(len(A))))
        P = Q
        for _ in range(400):
            K = -(B.T @ P @ A) / (1 + (B.T @ P @ B).item())
            P = Q + K.T @ K + (A + B @ K).T @ P @ (A + B @ K)
        return P.astype(float), K.astype(float)


@pytest.mark.parametrize(("states", "gap"), [(2, 1e-6), (3, 1e-3), (4, 5e-3), (6, 2e-2)])
def test_a_barely_controllable_plant_has_its_solution(states, gap):
    A, B = close_poles(states, gap)
    P, K = solve_riccati(A, B, np.eye(states + 1))
    exact_P, exact_K = long_horizon(A, B)

    assert np.linalg.cond(exact_P) > 1e9
    assert_allclose(P, exact_P, atol=1e-7 * np.abs(exact_P).max())
    assert_allclose(K, exact_K, atol=1e-7 * np.abs(exact_K).max())


@pytest.mark.parametrize("states", [2, 3, 6])
def test_an_unstable_mode_that_no_input_reaches_has_none(states):
    with pytest.raises(np.linalg.LinAlgError):
        solve_riccati(*close_poles(states, gap=0), np.eye(states + 1))
