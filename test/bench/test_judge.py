"""The judge of `bench convergence` notices each kind of untrue status."""

from types import SimpleNamespace

import numpy as np
import pytest

from superadmm_mpc import Controller
from superadmm_mpc.bench.judge import Judge
from superadmm_mpc.bench.many_digits import exact_input
from support.stage_qp import exact, random_problem

REST = np.zeros(1)


def unstable(horizon, **constraints):
    """x⁺ = 1.5 x + u with |u| ≤ 1, which can be held only from |x| ≤ 2."""
    model = {"time": "discrete", "A": [[1.5]], "B": [[1]]}
    bounds = {"u": {"min": -1, "max": 1}} | constraints
    mapping = {"dt": 1, "horizon": horizon, "model": model, "cost": {"Q": 1, "R": 1}}
    return Controller.from_dict(mapping | {"constraints": bounds})


def claim(status, x, horizon, u):
    """A result whose plan holds this input."""
    states = [x]
    for _ in range(horizon):
        states.append(1.5 * states[-1] + u)
    inputs = np.full((horizon, 1), u)
    return SimpleNamespace(status=status, u=inputs[0], u_plan=inputs, x_plan=np.c_[states])


@pytest.mark.parametrize(
    ("x", "status", "u", "fault"),
    [
        (1.9, "solved", -1.0, ""),
        (1.9, "solved", -0.999, "solved, with a wrong input"),
        (1.9, "relaxed", -1.0, "relaxed, though feasible"),
        (1.9, "inaccurate", -1.0, "inaccurate, though no plan runs away"),
        (1.9, "safe", 0.0, "given up"),
        (2.1, "relaxed", -1.0, ""),
        (2.1, "solved", -1.0, "solved, though infeasible"),
        (2.1, "inaccurate", -1.0, "inaccurate, though infeasible"),
    ],
)
def test_each_untrue_status_is_noticed(x, status, u, fault):
    judge = Judge(unstable(20, x={"min": -3, "max": 3}))
    assert judge.verdict(np.array([x]), REST, claim(status, x, 20, u)).fault == fault


@pytest.mark.parametrize(
    ("status", "u", "fault"),
    [
        ("solved", -1.0, ""),
        ("solved", -0.99, "solved, with a wrong input"),
        ("inaccurate", -1.0, ""),
        ("inaccurate", -1.1, "inaccurate, and breaks a hard bound"),
    ],
)
def test_a_plan_that_runs_away_is_judged_too(status, u, fault):
    verdict = Judge(unstable(100)).verdict(np.array([3.0]), REST, claim(status, 3.0, 100, u))
    assert (verdict.fault, verdict.judge == "none") == (fault, False)


@pytest.mark.parametrize("soft", [{}, {"linear": 2.0, "quadratic": 3.0}])
def test_many_digits_agree_with_piqp(soft):
    problem = random_problem(np.random.default_rng(0), 4, 6, **soft)
    state = (1.5 if soft else 0.5) * problem.vectors.upper[6:10]
    plan = exact(problem, state)[0]
    np.testing.assert_allclose(exact_input(problem, state, plan), plan[0, 4:], atol=1e-7)
