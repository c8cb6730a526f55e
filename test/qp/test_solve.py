"""`solve_qp` finds a planted optimum, keeps to its limits, and says what found the answer."""

import numpy as np
import pytest

from superadmm_mpc import solve_qp
from support.planted_qps import in_other_units, with_optimum


def residuals(qp, solution):
    values = qp.A @ solution.x
    primal = values - np.clip(values + solution.y, qp.l, qp.u)
    dual = qp.P @ solution.x + qp.q + qp.A.T @ solution.y
    return np.abs(primal).max(), np.abs(dual).max()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("decades", [0, 2])
@pytest.mark.parametrize("size", [(10, 25, None, 1.0), (90, 70, None, 0.03)])
def test_the_optimum_is_found_in_any_units(seed, decades, size):
    rng = np.random.default_rng(seed)
    qp, x = with_optimum(rng, *size)
    qp, unit = in_other_units(rng, qp, decades)
    solution = solve_qp(*qp, eps_abs=1e-9, eps_rel=1e-12)
    assert solution.status == "solved"
    np.testing.assert_allclose(solution.x * unit, x, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rank", [0, 5])
def test_linear_and_semidefinite_costs_reach_the_optimal_cost(seed, rank):
    qp, x = with_optimum(np.random.default_rng(seed), 15, 40, rank)
    solution = solve_qp(*qp, eps_abs=1e-9, eps_rel=0)
    assert solution.status == "solved"
    assert solution.cost == pytest.approx(x @ (qp.P @ x / 2 + qp.q), abs=1e-7)
    assert max(residuals(qp, solution)) <= 1.001e-9


@pytest.fixture
def qp():
    return with_optimum(np.random.default_rng(0), 20, 30)[0]


@pytest.mark.parametrize("max_iter", [1, 2, 3, 5])
def test_a_solve_that_is_cut_short_reports_its_true_residuals(qp, max_iter):
    solution = solve_qp(*qp, max_iter=max_iter)
    assert solution.status in ("failed", "inaccurate")
    assert solution.iterations == max_iter
    reported = solution.primal_residual, solution.dual_residual
    np.testing.assert_allclose(reported, residuals(qp, solution), atol=1e-12)


@pytest.mark.parametrize("max_iter", [30, 60, 100, 150, 1000])
def test_retries_share_the_iteration_limit_and_keep_the_best_answer(qp, max_iter):
    solution = solve_qp(*qp, eps_abs=0, eps_rel=0, max_iter=max_iter)
    assert solution.status == "inaccurate"
    assert solution.iterations <= max_iter
    assert max(residuals(qp, solution)) < 1e-8


def test_a_time_limit_that_has_passed_leaves_one_iteration(qp):
    solution = solve_qp(*qp, time_limit=1e-9)
    assert (solution.status, solution.iterations) == ("failed", 1)


def test_a_warm_start_is_used_unless_switched_off(qp):
    cold = solve_qp(*qp, eps_abs=1e-11, eps_rel=0)
    assert solve_qp(*qp, cold.x, cold.y).iterations == 1
    ignored = solve_qp(*qp, cold.x, cold.y, warm_start=False)
    assert ignored.iterations == solve_qp(*qp).iterations > 1


def test_dynamic_weights_beat_fixed_ones(qp):
    assert 4 * solve_qp(*qp).iterations < solve_qp(*qp, alpha=1).iterations


def test_runs_that_stall_on_rounding_error_are_refined_by_the_package():
    methods = []
    for seed in range(8):
        qp, _ = with_optimum(np.random.default_rng(seed), 90, 70, rank=20, density=0.03)
        solution = solve_qp(*qp, eps_abs=1e-11, eps_rel=0)
        assert max(residuals(qp, solution)) < 1.1e-11
        methods.append(solution.method)
    assert methods.count("refined") >= 3


def test_the_method_names_the_safeguard_when_the_package_cannot_finish():
    qp, x = with_optimum(np.random.default_rng(0), 15, 40, rank=0)
    assert solve_qp(*qp).method == "superadmm"
    solution = solve_qp(*qp, alpha=1, sigma=1e9)  # x can hardly move
    assert (solution.status, solution.method) == ("solved", "interior_point")
    assert solution.cost == pytest.approx(qp.q @ x, abs=1e-6)
