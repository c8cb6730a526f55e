"""Hidden modes that are planted in random models are found, in any units, and no others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from superadmm_mpc.model.analysis import uncontrollable_modes, unobservable_modes


def in_random_units(rng, A, B):
    x, u = 10.0 ** rng.uniform(-7, 7, (len(A), 1)), 10.0 ** rng.uniform(-7, 7, B.shape[1])
    return A * x / x.T, B * x / u


def sampled(A, B, dt):
    n, m = B.shape
    step = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * dt)
    return step[:n, :n], step[:n, n:]


@pytest.mark.parametrize("mixed", [False, True])
def test_planted_modes_are_found_in_any_units(mixed):
    rng = np.random.default_rng(int(mixed))
    for _ in range(100):
        n, m, k = rng.integers(3, 13), rng.integers(1, 4), rng.integers(0, 3)
        A, B = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, m))
        A[:k, k:], B[:k] = 0, 0
        A, B = np.eye(n) + 10.0 ** rng.integers(-3, 1) * A, B
        planted = np.sort_complex(np.linalg.eigvals(A[:k, :k]))
        if mixed:
            turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
            A, B = turn @ A @ turn.T, turn @ B
        A, B = in_random_units(rng, A, B)
        for modes in (uncontrollable_modes(A, B), unobservable_modes(A.T, B.T)):
            assert_allclose(np.sort_complex([mode.value for mode in modes]), planted, atol=1e-7)


@pytest.mark.parametrize("dt", [1e-5, 1e-3, 1.0])
def test_chains_are_controllable_at_any_period(dt):
    rng = np.random.default_rng(2)
    integrators = (np.eye(6, k=1), np.eye(6)[:, -1:])
    springs = np.eye(15, k=1) + np.eye(15, k=-1) - 2 * np.eye(15)
    zero = np.zeros((15, 15))
    masses = (np.block([[zero, np.eye(15)], [springs, zero]]), np.eye(30)[:, -1:])
    for A, B in (integrators, masses):
        assert uncontrollable_modes(*in_random_units(rng, *sampled(A, B, dt))) == []


def test_twin_pendulums_on_one_cart_are_uncontrollable_unless_they_differ():
    def twins(second):
        A = np.array([[0, 1, 0, 0], [9.0, 0, 0, 0], [0, 0, 0, 1], [0, 0, second, 0]])
        return uncontrollable_modes(*sampled(A, np.array([[0], [1.0], [0], [1]]), 0.1))

    growing, decaying = twins(9.0)
    assert_allclose([growing.value, decaying.value], np.exp([0.3, -0.3]))
    assert (growing.unstable, decaying.stable) == (True, True)
    assert twins(9.001) == []


def test_a_repeated_marginal_mode_is_not_scattered_by_rounding():
    turn = np.linalg.qr(np.random.default_rng(3).normal(size=(4, 4)))[0]
    A = np.diag([1, 1, 1, 0.5]) + np.diag([0.1, 0.1, 0], k=1)
    modes = uncontrollable_modes(turn @ A @ turn.T, turn[:, 3:])
    assert [(mode.stable, mode.unstable) for mode in modes] == [(False, False)] * 3
