"""Each status of the kernel is earned: on saturated, runaway and held-input problems."""

from fractions import Fraction

import numpy as np
import pytest

from superadmm_mpc import ConfigError, Controller
from superadmm_mpc.bench.hard_steps import hard_controller
from superadmm_mpc.bench.judge import Judge
from superadmm_mpc.bench.workloads import find_subjects, record


def controller(A, B, horizon, **sections):
    return Controller.from_dict(
        {
            "dt": 1,
            "horizon": horizon,
            "model": {"time": "discrete", "A": A, "B": B},
            "cost": {"Q": 1, "R": 1},
            "solver": {"formulation": "riccati"},
        }
        | sections
    )


def test_a_feasible_problem_whose_multipliers_exceed_the_penalty_is_solved():
    mpc = find_subjects(["quad_du_100"], 0)[0].controller("riccati")
    mpc.set_reference(x=[0, 0, 0, -10, 5, 0, 0, 0, 0, 0, 0, 0])
    pose = [-0.420419, -0.267143, -0.487196, 9.461992, -4.86358, 5.939848]
    rates = [-0.178606, -0.194213, 0.216179, 0.101045, 0.609181, 2.707007]
    result = mpc.step(pose + rates, u_prev=[-0.046339, 0.008213, -0.077875, -0.012467])
    assert (result.status, result.method) == ("solved", "interior_point")
    np.testing.assert_allclose(result.u, [-0.06634, -0.01179, -0.09787, -0.0285], atol=1e-5)  # PIQP


@pytest.mark.parametrize("name", ["cart_du_50", "diffdrive_50", "quad_ride_20"])
def test_the_warm_start_survives_saturation(name):
    (subject,) = find_subjects([name], 0)
    loop, mpc = record(subject, 0, steps=20), subject.controller("riccati")
    methods = []
    for step, (x, previous) in enumerate(zip(loop.states, loop.previous_inputs, strict=True)):
        if step in loop.references:
            mpc.set_reference(**loop.references[step][0])
        result = mpc.step(x, u_prev=previous)
        assert result.status == "solved"
        np.testing.assert_allclose(result.u, loop.inputs[step], atol=1e-6)
        methods.append(result.method)
    assert set(methods[1:]) == {"dual_active_set"}


@pytest.mark.parametrize("horizon", [30, 60, 120, 200])
@pytest.mark.parametrize("rate", [None, 0.25])
def test_a_plan_that_runs_away_keeps_control_of_the_rest_of_the_plant(horizon, rate):
    """The first state stays above 3 whatever the input, so that falls as fast as it may. The second
    is a plant of its own. A rotation hides that, and lets rounding error mix them."""
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    limits = {"u": {"min": -1, "max": 1}} | ({"du": {"min": -rate, "max": rate}} if rate else {})
    mpc = controller(turn @ np.diag([1.5, 0.5]) @ turn.T, turn, horizon, constraints=limits)
    result = mpc.step(turn @ [3, 0.1])
    assert result.status in ("solved", "inaccurate")
    assert result.u[0] == pytest.approx(-(rate or 1), abs=1e-6)
    assert np.abs(result.u_plan).max() <= 1 + 1e-6
    assert np.abs(np.diff(result.u_plan, axis=0)).max() <= (rate or 2) + 1e-6
    if result.status == "solved":
        alone = controller([[0.5]], [[1]], horizon, constraints=limits).step([0.1])
        assert result.u[1] == pytest.approx(alone.u[0], abs=1e-5)


@pytest.mark.parametrize("horizon", [20, 200])
@pytest.mark.parametrize(("policy", "status"), [("relax", "relaxed"), ("fallback", "safe")])
def test_a_runaway_through_a_hard_bound_is_infeasible(horizon, policy, status):
    limits = {"u": {"min": -1, "max": 1}, "x": {"max": 50}}
    mpc = controller([[1.5]], [[1]], horizon, constraints=limits, safety={"on_infeasible": policy})
    result = mpc.step([3.0])
    assert result.status == status
    assert result.u[0] == pytest.approx(-1 if policy == "relax" else 0)


def exact_first_move(A, B, x, horizon, moves):
    """With Q = R = 1 and no bounds: the normal equations of the moves, in rational arithmetic."""
    A, B, x = (np.vectorize(Fraction, otypes=[object])(part) for part in (A, B, x))
    response = np.column_stack([np.zeros((len(x), moves), int), x])
    H = np.zeros((moves + 1, moves + 1), object)
    for k in range(horizon):
        move = min(k, moves - 1)
        response = A @ response
        response[:, move] += B[:, 0]
        H = H + response.T @ response
        H[move, move] += 1
    for i in range(moves - 1, 0, -1):
        H[:i] -= np.outer(H[:i, i] / H[i, i], H[i])
    return float(-H[0, moves] / H[0, 0])


PENDULUM = np.array([[1.125, 0.1], [2.6, 1.125]]), np.array([[0.005], [0.1]])
HELD = {"control_horizon": 3, "cost": {"Q": 1, "R": 1, "terminal": "stage"}}


@pytest.mark.parametrize("horizon", [20, 35, 48])
def test_held_inputs_of_an_unstable_plant_keep_their_digits(horizon):
    mpc = controller(*PENDULUM, horizon, **HELD, constraints={"u": {"min": -50, "max": 50}})
    result, expected = mpc.step([0.05, 0.1]), exact_first_move(*PENDULUM, [0.05, 0.1], horizon, 3)
    assert result.status == "solved"
    assert result.u[0] == pytest.approx(expected, rel=1e-6)


def test_dynamics_that_grow_too_much_under_a_held_input_are_refused_for_that():
    mpc = controller(*PENDULUM, 30, **HELD)
    before = mpc.step([0.05, 0.1]).u
    with pytest.raises(ConfigError, match="while one input is held"):
        mpc.update(A=3 * PENDULUM[0])
    np.testing.assert_allclose(mpc.step([0.05, 0.1], u_prev=[0]).u, before)


def test_a_step_that_a_limit_cuts_short_is_never_relaxed_nor_outside_its_bounds():
    limits = {"u": {"min": -1, "max": 1}, "du": {"min": -0.1, "max": 0.1}, "x": {"min": [-9, -1]}}
    statuses = set()
    for most in range(1, 90):
        solver = {"formulation": "riccati", "max_iter": most}
        mpc = controller([[1, 0.1], [0, 1]], [[0], [0.1]], 40, constraints=limits, solver=solver)
        result = mpc.step([300, 0])
        statuses.add(result.status)
        assert result.status == "safe" or result.x_plan[:, 1].min() >= -1.001
    assert {"safe", "solved"} <= statuses <= {"safe", "inaccurate", "solved"}


def test_a_thin_feasible_set_is_not_taken_for_huge_multipliers():
    """At 0.999 of the way to the edge, where every higher start of the interior point jams too."""
    mpc, _ = hard_controller("riccati", "rate-limited", seed=78, plant=16)
    x, u = np.array([-0.20156051149940882, -1.3637846745467674]), np.zeros(1)
    result = mpc.step(x, u_prev=u)
    verdict = Judge(mpc).verdict(x, u, result)
    assert (result.status, verdict.fault) == ("solved", "")
    assert verdict.judge != "none"
