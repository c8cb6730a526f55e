"""Bad input to a running controller, and what it sends when there is no solution."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from superadmm_mpc import ConfigError
from support.loops import build, cart, inputs, merged, on_each_formulation, statuses

pytestmark = on_each_formulation
RATES = {"du": {"min": -0.3, "max": 0.3}}
BAD = [np.nan, np.inf, -np.inf, 1e300]
WINDY = {"E": [[0], [0.1]]}


def test_the_last_plan_is_followed_and_then_the_safe_input(formulation):
    safety = {"fallback_steps": 3, "safe_input": [0.9], "initial_input": [0]}
    mpc = build(cart(constraints=RATES, safety=safety), formulation)
    good = mpc.step([0.1, 0])
    results = [mpc.step([np.nan, 0]) for _ in range(5)]

    assert statuses(results) == ["fallback"] * 3 + ["safe"] * 2
    assert_allclose(inputs(results[:3]), good.u_plan[1:4], atol=1e-6)
    assert_array_equal(results[1].x_plan[0], good.x_plan[2])
    assert_array_equal(inputs(results[3:]), 0.9)
    assert mpc.step([5, 0]).u == pytest.approx([0.6], abs=1e-6)  # the rate counts from there
    assert mpc.step([np.nan, 0]).status == "fallback"


def test_a_fallback_keeps_the_rate_bounds_from_the_applied_input(formulation):
    mpc = build(cart(constraints=RATES), formulation)
    mpc.step([5, 0])
    assert mpc.step([np.nan, 0], u_prev=[1.0]).u == pytest.approx([0.7])


def test_a_plan_is_not_followed_beyond_its_end(formulation):
    mpc = build(cart(horizon=2), formulation)
    results = [mpc.step(x) for x in ([1, 0], [np.nan, 0], [np.nan, 0])]
    assert statuses(results) == ["solved", "fallback", "safe"]


def test_an_infeasible_step_falls_back_where_the_file_asks_for_it(formulation):
    mapping = cart(constraints={"x": {"max": [2, None]}}, safety={"on_infeasible": "fallback"})
    mpc = build(mapping, formulation)
    results = [mpc.step(x) for x in ([3, 0], [1, 0], [3, 0], [1, 0])]
    assert statuses(results) == ["safe", "solved", "fallback", "solved"]


@pytest.mark.parametrize(
    "features",
    [{}, {"constraints": RATES}, {"model": WINDY | {"angles": ["position"]}, "cost": {"Rdu": 1}}],
    ids=["plain", "rates", "observed"],
)
@pytest.mark.filterwarnings("error")
def test_one_bad_step_does_not_spoil_the_next(formulation, features):
    mpc = build(cart(**features), formulation)
    good = {"x": np.array([0.1, -0.1]), "u_prev": np.array([0.1])}
    expected = mpc.step(**good).u
    for value in [*BAD, 1e25, -1e12]:
        faults = [{"x": np.array([0, value])}, {"u_prev": np.array([value])}, {"age": abs(value)}]
        if "model" in features:
            faults += [{"d": [value]}, {"d": [[0], [value]]}, {"x": [value, 0]}]
        for fault in faults:
            result = mpc.step(**good | fault)
            assert -1 <= result.u[0] <= 1, fault
            assert result.status == "fallback" or abs(value) < 1e30, fault
            result = mpc.step(**good)
            assert result.status == "solved", fault
            assert_allclose(result.u, expected, atol=1e-6, err_msg=str(fault))


@pytest.mark.parametrize("value", [1e300, np.nan, 1e6])
def test_a_bad_previous_input_does_not_enter_the_delay_line(formulation, value):
    mpc = build(cart(model={"delay": 0.2}), formulation)
    sent = [mpc.step([0.1, 0]).u, mpc.step([0.1, 0], u_prev=[value]).u]
    assert mpc.step([0.1, 0]).x_plan[0, 1] == pytest.approx(0.1 * np.sum(sent))


@pytest.mark.filterwarnings("error")
def test_a_bad_reference_is_refused_and_a_wild_one_is_survived(formulation):
    mpc = build(cart(reference={"y": [0.05]}), formulation)
    expected = mpc.step([0, 0]).u
    for value in BAD:
        with pytest.raises(ValueError, match="reference u has a value that is not finite"):
            mpc.set_reference(y=[3], u=[[0], [value]])
    assert_allclose(mpc.step([0, 0]).u, expected, atol=1e-6)

    mpc.set_reference(y=[1e25])
    assert -1 <= mpc.step([0, 0]).u[0] <= 1
    mpc.set_reference(y=[0.05])
    assert_allclose(mpc.step([0, 0]).u, expected, atol=1e-6)


@pytest.mark.parametrize("model", [{}, {"delay": 0.1}])
def test_a_wrong_shape_raises_and_changes_nothing(formulation, model):
    mpc, twin = (build(cart(model=model, constraints=RATES), formulation) for _ in range(2))
    for arguments, message in [
        ({"x": np.zeros(3)}, r"x has 3 values, but needs 2 values \(position, speed\)"),
        ({"x": np.zeros((2, 2))}, r"x has shape \(2, 2\)"),
        ({"x": [0.0]}, "x has 1 value, .*To pass the outputs, configure an estimator"),
        ({"x": []}, "x has 0 values"),
        ({"x": None}, "x must be an array of real numbers"),
        ({"x": "far"}, "x must be an array of real numbers"),
        ({"x": [1j, 0]}, "x must be an array of real numbers"),
        ({"x": [[1], [2, 3]]}, "x must be an array of real numbers"),
        ({"u_prev": np.zeros(2)}, "u_prev has 2 values, but needs 1 value"),
        ({"d": [1.0]}, "d has 1 value, but needs none"),
    ]:
        with pytest.raises(ValueError, match=message):
            mpc.step(**{"x": np.zeros(2), "u_prev": [0.9]} | arguments)
    with pytest.raises(ValueError, match=r"reference y has 2 values.*shape \(steps, 1\)"):
        mpc.set_reference(y=[1, 2])
    assert_array_equal(mpc.step([1, 0]).u, twin.step([1, 0]).u)


def test_a_vector_may_come_in_any_usual_form(formulation):
    mpc = build(cart(cost={"Q": 0.01, "Rdu": 1}), formulation)
    expected = mpc.step(np.array([2.0, -1.0]), u_prev=np.zeros(1)).u
    forms = [
        (2, -1),
        np.array([2, -1]),
        np.float32([2, -1]),
        [[2], [-1]],
        np.array([2.0, 9, -1])[::2],
    ]
    for x in [*forms, np.array([2, -1], dtype=">f8")]:
        assert_allclose(mpc.step(x, u_prev=0).u, expected, atol=1e-6)


@pytest.mark.parametrize("model", [{}, WINDY | {"F": [[1]], "delay": 0.1}])
def test_results_and_the_controller_share_nothing(formulation, model):
    mapping = cart(model=model, constraints=RATES | {"y": {"max": 0.5}})
    mpc, twin = build(mapping, formulation), build(mapping, formulation)
    x, applied = np.array([1.0, 0.0]), np.array([0.1])
    result, _ = mpc.step(x, applied), twin.step([1, 0], [0.1])
    fields = ("u", "x_plan", "u_plan", "violations", "cost", "iterations")
    before = copy.deepcopy([getattr(result, name) for name in fields])
    mpc.step([1, 0], d=[3] if model else None).u[:] = 77
    twin.step([1, 0], d=[3] if model else None)
    x[:], applied[:], result.u_plan[:], result.x_plan[:] = 5, 5, 5, 5

    np.testing.assert_equal([getattr(result, name) for name in fields], before)
    for state in ([np.nan, 0], [0, 0]):
        assert_array_equal(mpc.step(state).u, twin.step(state).u)


def test_reset_forgets_the_past_but_not_the_reference(formulation):
    mapping = cart(model={"delay": 0.2}, constraints=RATES, estimator={"offset_free": True})
    mpc, fresh = build(mapping, formulation), build(mapping, formulation)
    for controller in (mpc, fresh):
        controller.set_reference(y=0.01)
    for y in range(4):
        mpc.step([y])
    mpc.reset()

    assert mpc.step([np.nan]).status == "safe"
    result = mpc.step([0])
    assert not result.warm_started
    assert_allclose(result.u, fresh.step([0]).u, atol=1e-9)
    assert result.u[0] > 0.01


def test_a_solve_cut_short_is_used_only_if_it_is_good_enough(formulation):
    mapping = cart(constraints=RATES | {"x": {"min": [None, -0.5]}})
    rough = build(merged(mapping, {"solver": {"max_iter": 1}}), formulation).step([3, 0])
    assert (rough.status, rough.iterations) == ("safe", 1)

    for limit in range(2, 50):
        unattainable = {"max_iter": limit, "eps_abs": 1e-300, "eps_rel": 0}
        close = build(merged(mapping, {"solver": unattainable}), formulation).step([0.123, 0.007])
        if close.status != "safe":
            break
    assert close.status == "inaccurate"
    assert_allclose(close.u_plan, build(mapping).step([0.123, 0.007]).u_plan, atol=1e-3)


def test_a_cost_without_a_unique_optimum_is_refused(formulation):
    twins = {"B": [[0.005, 0.005], [0.1, 0.1]]}
    with pytest.raises(ConfigError, match="cost"):
        build(cart(model=twins, cost={"R": 0, "terminal": "stage"}), formulation)
