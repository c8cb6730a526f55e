"""Each status is true on the kinds of problem that tempt a solver to claim too much, or give up."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import expm

from superadmm_mpc import ConfigError
from superadmm_mpc.bench.hard_plants import KINDS
from superadmm_mpc.bench.hard_steps import hard_steps
from support.loops import build, on_each_formulation

pytestmark = on_each_formulation

# An inverted pendulum, whose state grows by e^0.5 in a step.
PENDULUM = expm(0.1 * np.array([[0, 1, 0], [25, 0, 1], [0, 0, 0.0]]))[:2]
PLANTS = {"riccati": (0, 2, 3, 5, 7), "sparse": (0,), "condensed": (0,)}


def discrete(A, B, horizon, **sections):
    model = {"time": "discrete", "A": A, "B": B}
    return {"dt": 1, "horizon": horizon, "model": model, "cost": {"Q": 1, "R": 1}} | sections


def held_pendulum(horizon, **sections):
    cost = {"Q": 1, "R": 1, "terminal": "stage"}
    A, B = PENDULUM[:, :2], PENDULUM[:, 2:]
    return discrete(A, B, horizon, control_horizon=3, cost=cost, **sections)


def exact_first_move(horizon, x, target):
    """From the three moves' normal equations, in rational arithmetic."""
    A, B = np.split(np.vectorize(Fraction, otypes=[object])(PENDULUM), [2], axis=1)
    state, H = np.array([[0, 0, 0, Fraction(value)] for value in x]), np.zeros((4, 4), object)
    for k in range(horizon):
        state = A @ state
        state[:, min(k, 2)] += B[:, 0]
        error = state - np.array([[0, 0, 0, Fraction(value)] for value in target])
        H = H + error.T @ error
        H[min(k, 2), min(k, 2)] += 1
    for i in (2, 1):
        H[:i] -= np.outer(H[:i, i] / H[i, i], H[i])
    return float(-H[0, 3] / H[0, 0])


@pytest.mark.parametrize("kind", KINDS)
def test_a_sample_of_the_convergence_benchmark(formulation, kind):
    steps = [s for plant in PLANTS[formulation] for s in hard_steps(formulation, kind, 0, plant, 1)]
    assert [step for step in steps if step.fault or step.judge == "none"] == []


@pytest.mark.parametrize("horizon", [20, 40, 48])
def test_a_held_input_of_an_unstable_plant_keeps_its_digits(formulation, horizon):
    x, target = [0.05, 0.1], [0.02, 0.0]
    bounds = {"u": {"min": -5, "max": 5}}
    mapping = held_pendulum(horizon, constraints=bounds, reference={"x": target, "u": [0]})
    result = build(mapping, formulation).step(x)
    assert result.status == "solved"
    assert result.u[0] == pytest.approx(exact_first_move(horizon, x, target), abs=1e-5)


@pytest.mark.parametrize("horizon", [70, 2000])
def test_growth_beyond_double_precision_is_named_at_load(formulation, horizon):
    with pytest.raises(ConfigError, match=r"control_horizon.*unstable.*double precision"):
        build(held_pendulum(horizon), formulation)


def test_growth_beyond_double_precision_is_named_by_update(formulation):
    mpc = build(held_pendulum(30), formulation)
    before = mpc.step([0.05, 0.1]).u
    with pytest.raises(ConfigError, match="double precision"):
        mpc.update(A=4 * PENDULUM[:, :2])
    assert mpc.step([0.05, 0.1]).u == pytest.approx(before)


def test_a_weight_lost_in_rounding_is_not_called_a_missing_one(formulation):
    twins = discrete([[0.5]], [[1, 1]], 5, cost={"Q": 1, "R": 1e-30, "terminal": "stage"})
    with pytest.raises(ConfigError, match=r"double precision\. Raise cost\.R"):
        build(twins, formulation)


@pytest.mark.parametrize(("horizon", "x"), [(40, 3.0), (60, 3.0), (200, 3.0), (10, 1e25)])
def test_a_plant_that_runs_away_is_still_pushed_back(formulation, horizon, x):
    """The state stays above 3 whatever the input, so the cost rises with each: all are −1."""
    mapping = discrete([[1.5]], [[1]], horizon, constraints={"u": {"min": -1, "max": 1}})
    result = build(mapping, formulation).step([x])
    assert result.status in ("solved", "inaccurate")
    np.testing.assert_allclose(result.u_plan, -1, atol=1e-6)


def test_a_feasible_plan_that_runs_away_is_no_reason_to_relax(formulation):
    """The bounded state lags the input, so the bound can be kept while the other one diverges."""
    bounds = {"u": {"min": -1, "max": 1}, "x": {"min": [None, -0.5]}}
    mapping = discrete(np.diag([1.5, 0.5]), [[1], [0.5]], 50, constraints=bounds)
    result = build(mapping | {"safety": {"on_infeasible": "fallback"}}, formulation).step([3, 0])
    assert result.status in ("solved", "inaccurate")
    assert result.x_plan[1, 1] == pytest.approx(-0.5, abs=1e-3)


def test_an_infeasible_plan_that_runs_away_is_relaxed(formulation):
    bounds = {"u": {"min": -1, "max": 1}, "x": {"max": 4}}
    result = build(discrete([[1.5]], [[1]], 120, constraints=bounds), formulation).step([2.01])
    assert (result.status, result.u[0]) == ("relaxed", pytest.approx(-1))


def test_a_heavy_terminal_weight_does_not_break_a_hard_bound(formulation):
    A, B = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]]), np.array([[1 / 6], [0.5], [1]])
    bounds = {"u": {"min": -1, "max": 1}, "x": {"min": [None, -1, -1], "max": [None, 1, 1]}}
    cost = {"Q": [1e-5, 1e-9, 0], "R": 1e-9, "terminal": 1e6}
    mapping = discrete(A, B, 10, cost=cost, constraints=bounds, reference={"x": [15, 0, 0]})
    mpc, x = build(mapping, formulation), np.zeros(3)
    for _ in range(12):
        x = A @ x + B @ mpc.step(x).u
        assert abs(x[1]) <= 1.001
