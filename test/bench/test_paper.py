"""`bench paper` poses the paper's problems and runs to its end. No time is asserted."""

import json

import numpy as np
import pytest

from superadmm_mpc import Controller, solve_qp
from superadmm_mpc.bench import paper_problems
from superadmm_mpc.bench.families import paper_plant
from superadmm_mpc.cli.main import main


def solve(qp):
    solution = solve_qp(qp.P, qp.q, qp.A, qp.lower, qp.upper, eps_abs=1e-9, eps_rel=0)
    assert solution.status == "solved"
    return solution


def data_of(qp, features):
    """D and b, from the first rows."""
    samples = 100 * features
    return qp.A[:samples, :features].toarray(), qp.lower[:samples]


def test_the_mpc_problem_is_the_one_that_a_controller_solves():
    plant = paper_plant(6, 8, np.random.default_rng(3))
    result = Controller.from_dict(plant).step(plant["simulation"]["x0"])
    solution = solve(paper_problems.mpc(6, 8, np.random.default_rng(3)))
    plan = np.concatenate([result.x_plan.ravel(), result.u_plan.ravel()])
    np.testing.assert_allclose(solution.x, plan, atol=1e-6)


def test_the_lasso_problem_costs_the_lasso_objective():
    qp = paper_problems.lasso(6, np.random.default_rng(0))
    solution, (D, b) = solve(qp), data_of(qp, 6)
    x, weight = solution.x[:6], np.abs(D.T @ b).max() / 5
    assert solution.cost == pytest.approx(np.sum((D @ x - b) ** 2) + weight * np.abs(x).sum())


def test_the_huber_problem_costs_the_huber_loss():
    qp = paper_problems.huber(3, np.random.default_rng(0))
    solution, (D, b) = solve(qp), data_of(qp, 3)
    error = np.abs(D @ solution.x[:3] - b)
    assert solution.cost == pytest.approx(np.where(error < 1, error**2, 2 * error - 1).sum())


def test_a_short_run_covers_every_experiment_and_solver(tmp_path, capsys):
    options = ["--sizes", "2", "4", "--repeats", "1", "--time-limit", "60", "-o", str(tmp_path)]
    assert main(["bench", "paper", *options]) == 0
    results = json.loads((tmp_path / "paper.json").read_text())
    rows = results["results"]
    assert len(rows) == 4 * 2 * 4 and all(row["solved"] for row in rows)
    costs = np.reshape([row["cost"] for row in rows], (-1, 4))
    np.testing.assert_allclose(costs, np.tile(costs[:, :1], 4), rtol=1e-6)

    fixed, dynamic, _ = results["convergence"]["summary"]
    assert dynamic["solved"] == 1 and 5 * dynamic["most iterations"] < fixed["most iterations"]
    assert "interior_point is our own safeguard" in capsys.readouterr().out
    for name in ("paper_times.png", "paper_convergence.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
