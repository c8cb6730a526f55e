"""Infeasible is told from unbounded, and each comes with a proof that is checked here."""

import numpy as np
import pytest

from superadmm_mpc import solve_qp
from support.planted_qps import in_other_units, with_conflict, with_optimum, with_ray

CASES = [(seed, decades) for seed in range(12) for decades in (0, 2)]


def sizes(rng):
    n = int(rng.integers(2, 25))
    return n, int(rng.integers(0, 2 * n))


def assert_proved_infeasible(qp):
    solution = solve_qp(*qp)
    assert (solution.status, solution.cost) == ("infeasible", np.inf)
    assert np.isnan(solution.x).all()
    y = solution.certificate
    assert np.abs(y).max() == 1
    assert (np.abs(qp.A.T @ y) <= 1e-7 * np.abs(qp.A).max(axis=0)).all()
    assert qp.u[y > 0] @ y[y > 0] + qp.l[y < 0] @ y[y < 0] < 0


@pytest.mark.parametrize(("seed", "decades"), CASES)
def test_conflicting_rows_are_infeasible(seed, decades):
    rng = np.random.default_rng(seed)
    qp = with_conflict(rng, with_optimum(rng, *sizes(rng))[0], gap=10 ** rng.uniform(-3, 1))
    assert_proved_infeasible(in_other_units(rng, qp, decades)[0])


@pytest.mark.parametrize(("seed", "decades"), CASES)
def test_a_descent_ray_with_no_feasible_point_is_infeasible(seed, decades):
    rng = np.random.default_rng(seed)
    qp, ray = with_ray(rng, *sizes(rng))
    assert_proved_infeasible(in_other_units(rng, with_conflict(rng, qp, 1.0, ray), decades)[0])


@pytest.mark.parametrize(("seed", "decades"), CASES)
def test_a_descent_ray_from_a_feasible_point_is_unbounded(seed, decades):
    rng = np.random.default_rng(seed)
    qp, ray = with_ray(rng, *sizes(rng))
    qp, unit = in_other_units(rng, qp, decades)
    solution = solve_qp(*qp)
    assert (solution.status, solution.cost) == ("unbounded", -np.inf)
    only = ray / unit  # P bends every other direction
    np.testing.assert_allclose(solution.certificate, only / np.abs(only).max(), atol=1e-6)


def test_a_linear_program_is_unbounded_along_its_open_side():
    solution = solve_qp(None, [1, -1], np.eye(2), [0, 0], [1, np.inf])
    assert solution.status == "unbounded"
    np.testing.assert_allclose(solution.certificate, [0, 1], atol=1e-8)


def test_an_empty_row_that_excludes_zero_is_infeasible():
    solution = solve_qp(np.eye(2), [1, 1], [[0, 0]], 1, 2)
    assert (solution.status, solution.certificate.tolist()) == ("infeasible", [-1])


@pytest.mark.parametrize("slope", [1e6, 1e9, 1e12])
def test_a_steep_but_strictly_convex_cost_is_not_unbounded(slope):
    solution = solve_qp(np.eye(2), [slope, 1], [[0, 1]], None, -2)
    assert (solution.status, solution.certificate) == ("solved", None)
    np.testing.assert_allclose(solution.x, [-slope, -2], rtol=1e-7)


def test_a_large_row_does_not_hide_a_conflict_between_small_ones():
    A = [[1, 0], [0, 1], [0, 1]]
    solution = solve_qp(np.eye(2), [0, 0], A, [1e9, 1, -np.inf], [1e9, np.inf, 0.5])
    assert solution.status == "infeasible"


def test_a_single_feasible_point_is_not_infeasible():
    solution = solve_qp(np.eye(2), [3, -5], [[1, 0], [0, 1], [1, 1]], [1, 1, -9], [9, 9, 2])
    assert solution.status == "solved"
    np.testing.assert_allclose(solution.x, [1, 1], atol=1e-7)


@pytest.mark.parametrize("n", [2, 80])
@pytest.mark.parametrize("block", [[[1, 0], [0, -1e-6]], [[0, 1], [1, 0]], [[1, 1.01], [1.01, 1]]])
def test_an_indefinite_cost_is_non_convex(n, block):
    P = np.eye(n)
    P[:2, :2] = block
    solution = solve_qp(P, np.zeros(n), np.eye(n), -1, 1)
    assert solution.status == "non_convex"
    assert np.isnan(solution.x).all()
