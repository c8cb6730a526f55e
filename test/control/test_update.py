"""Changing a controller while it runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from superadmm_mpc import ConfigError
from support.loops import (
    CART_A,
    CART_B,
    TANKS_A,
    TANKS_B,
    build,
    cart,
    close_loop,
    inputs,
    merged,
    on_each_formulation,
    tanks,
)
from support.oracle import Oracle

pytestmark = on_each_formulation


@pytest.mark.parametrize(
    "changes",
    [
        {"cost": {"R": 5}},
        {"cost": {"Rdu": 2, "terminal": "stage"}},
        {"constraints": {"u": {"max": 0.3}}},
        {"constraints": {"u": None, "x": {"max": [None, 0.4]}, "du": {"min": -0.2}}},
        {"model": {"B": 2 * CART_B}},
        {"model": {"operating_point": {"x": [4, 0]}}},
        {"solver": {"formulation": "sparse"}},
    ],
)
def test_an_update_solves_the_new_problem_from_the_warm_start(formulation, changes):
    mpc = build(cart(), formulation)
    mpc.set_reference(y=[1])
    states, results = close_loop(mpc, CART_A, CART_B, [0, 0], 2)
    mpc.update(**changes)
    result = mpc.step(states[-1])

    oracle = Oracle(merged(cart(reference={"y": [1]}), changes))
    assert (result.status, result.warm_started) == ("solved", True)
    assert_allclose(result.u_plan, oracle.solve(states[-1], results[-1].u).u_plan, atol=1e-4)


def test_a_rejected_update_leaves_the_old_controller_running(formulation):
    mpc, twin = (build(cart(cost={"Rdu": 1}), formulation) for _ in range(2))
    for changes, cause in [
        ({"cost": {"R": -1}}, r"cost\.R"),
        ({"cost": {"Rr": 1}}, r"cost\.Rr"),
        ({"cost": 3}, "cost"),
        ({"constraints": {"u": {"min": 2}}}, r"constraints\.u"),
        ({"constraints": {"x": {"min": [1, None]}, "terminal": "invariant"}}, r"x\.position"),
        ({"model": {"B": [[1], [2], [3]]}}, r"model\.B"),
        ({"A": np.eye(3)}, r"A has shape \(3, 3\), but needs \(2, 2\), or \(12, 2, 2\)"),
        ({"A": 2 * CART_A, "c": [0, np.nan]}, "c has a value that is not finite"),
        ({"cost": {"R": 9}, "B": [[1e300], [0]]}, "B has a value that is not finite"),
        ({"B": "fast"}, "B must be an array"),
        ({"c": np.zeros((2, 12))}, r"c has shape \(2, 12\)"),
    ]:
        with pytest.raises(ConfigError, match=cause):
            mpc.update(**changes)
        assert_allclose(mpc.step([0.1, 0]).u, twin.step([0.1, 0]).u, atol=1e-9)


def test_an_update_keeps_the_estimate_the_commands_in_flight_and_the_plan(formulation):
    mapping = tanks(model={"delay": 2.5}, estimator={"offset_free": True}, reference={"y": [1]})
    mpc, twin = build(mapping, formulation), build(mapping, formulation)
    results = {mpc: [], twin: []}
    for k, y in enumerate([0, 0.1, 0.3, 0.4, np.nan, 0.7, 0.8]):
        if k in (3, 4):
            mpc.update(constraints={"y": {"max": 100 + k}})
        for controller, steps in results.items():
            steps.append(controller.step([y]))
    assert_allclose(inputs(results[mpc]), inputs(results[twin]), atol=1e-4)


def test_a_model_of_another_order_keeps_the_output_reference(formulation):
    first, second = ({"num": [2], "den": den} for den in ([5, 1], [5, 6, 1]))
    model = {"time": "continuous", "transfer_function": first}
    mpc = build(
        {"dt": 1, "horizon": 9, "model": model, "cost": {"Qy": 1, "R": 1}, "estimator": {}},
        formulation,
    )
    mpc.set_reference(y=[3])
    mpc.step([3], u_prev=[1.5])
    mpc.update(model={"transfer_function": second})
    assert mpc.step([3]).u == pytest.approx([1.5], abs=1e-5)


def test_another_realisation_of_the_same_plant_continues_the_loop(formulation):
    mapping = tanks(estimator={}, reference={"y": [1]})
    mpc, twin = build(mapping, formulation), build(mapping, formulation)
    for controller in (mpc, twin):
        states, _ = close_loop(controller, TANKS_A, TANKS_B, [0, 0], 3, lambda x: x[1:])
    T = np.array([[2, 1], [-1, 3]])
    back = np.linalg.inv(T)
    mpc.update(model={"A": T @ TANKS_A @ back, "B": T @ TANKS_B, "C": back[1:]})
    result, expected = mpc.step(states[-1, 1:]), twin.step(states[-1, 1:])
    assert_allclose(result.x_estimate, T @ states[-1], atol=1e-9)
    assert_allclose(result.u_plan, expected.u_plan, atol=1e-4)


def test_named_states_keep_their_estimate_when_the_sensor_changes(formulation):
    mpc = build(cart(estimator={}, reference={"x": [2, 0]}), formulation)
    mpc.step([2])
    mpc.update(model={"C": [[3, 0]]})
    assert_allclose(mpc.step([6]).x_estimate, [2, 0], atol=1e-6)


def test_a_python_control_model_can_replace_the_running_one(formulation):
    import control

    base = {"dt": 1, "horizon": 9, "cost": {"Qy": 1, "Rdu": 1}, "reference": {"y": [20]}}
    mpc = build(base | {"model": control.tf(2, [10, 1]), "estimator": {}}, formulation)
    assert mpc.step([20], u_prev=[10]).u == pytest.approx([10], abs=1e-5)
    mpc.update(model=control.tf(4, [10, 1]))  # twice the gain needs half the input
    assert mpc.step([20], u_prev=[5]).u == pytest.approx([5], abs=1e-5)
    with pytest.raises(ConfigError, match=r"model\.dt is 2"):
        mpc.update(model=control.ss(0.5, 1, 1, 0, dt=2))


def test_a_fallback_after_an_update_keeps_the_new_bounds(formulation):
    mpc = build(cart(), formulation)
    mpc.step([5, 0])
    mpc.update(constraints={"u": {"min": -0.5}})
    result = mpc.step([np.nan, 0])
    assert (result.status, result.u[0]) == ("fallback", -0.5)


@pytest.mark.parametrize("features", [{}, {"move_blocks": [1, 3, 8], "cost": {"Rdu": 1}}])
def test_each_stage_can_have_its_own_dynamics(formulation, features):
    mapping = cart(
        model={"E": [[0], [0.1]], "operating_point": {"x": [1, 0], "u": [0.2]}},
        reference={"y": [1.3]},
        **features,
    )
    mpc, rng = build(mapping, formulation), np.random.default_rng(2)
    x, u = np.array([1.1, 0.1]), np.zeros(1)
    mpc.step(x)

    def check(mapping, *dynamics):
        result = mpc.step(x, u, d=[0.5])
        assert result.warm_started
        expected = Oracle(mapping, dynamics).solve(x, u, d=[0.5])
        assert_allclose(result.u_plan, expected.u_plan, atol=1e-4)

    A, B = CART_A + rng.normal(0, 0.03, (12, 2, 2)), CART_B + rng.normal(0, 0.02, (12, 2, 1))
    c = rng.normal(0, 0.02, (12, 2))
    mpc.update(A=A, B=B, c=c)
    check(mapping, A, B, c)
    mpc.update(B=[0.01, 0.2])  # for all stages, and the rest stays
    B = np.tile([[0.01], [0.2]], (12, 1, 1))
    check(mapping, A, B, c)
    mpc.update(cost={"R": 2})
    mapping = merged(mapping, {"cost": {"R": 2}})
    check(mapping, A, B, c)
    mpc.update(model={"A": CART_A})  # a new model ends the schedule
    check(mapping, [CART_A] * 12, [CART_B] * 12, 0 * c)


def test_a_single_column_may_come_flat_or_upright_and_is_copied(formulation):
    mpc, rng = build(cart(), formulation), np.random.default_rng(3)
    B, c = CART_B + rng.normal(0, 0.02, (12, 2, 1)), rng.normal(0, 0.02, (12, 2))
    expected = Oracle(cart(), ([CART_A] * 12, B, c)).solve([0.1, 0], [0])
    mpc.update(B=B[:, :, 0], c=c[:, :, None])
    B[:], c[:] = 7, 7
    mpc.update(A=CART_A.tolist())
    assert_allclose(mpc.step([0.1, 0]).u_plan, expected.u_plan, atol=1e-4)


def test_dynamics_that_leave_no_unique_optimum_are_refused(formulation):
    mpc = build(cart(cost={"R": 0, "terminal": "stage"}), formulation)
    expected = mpc.step([0.001, 0]).u
    with pytest.raises(ConfigError, match="cost"):
        mpc.update(B=[0, 0])
    assert_allclose(mpc.step([0.001, 0]).u, expected, atol=1e-6)


def test_a_scheduled_pendulum_still_wraps_unless_it_has_an_affine_term(formulation):
    mpc = build(cart(model={"A": [[1.05, 0.1], [1, 1.05]], "angles": ["position"]}), formulation)
    mpc.set_reference(x=[0, 0], u=[0])
    mpc.update(B=1.5 * CART_B)
    assert mpc.step([2 * np.pi + 0.01, 0]).x_plan[0, 0] == pytest.approx(0.01)
    mpc.update(c=[-0.1 * np.pi, -2 * np.pi])  # the same pendulum, linearised one turn further on
    result = mpc.step([2 * np.pi + 0.01, 0])
    assert_allclose(result.x_plan[:, 0], 2 * np.pi, atol=0.02)


def test_the_predictor_and_the_filter_use_the_scheduled_dynamics(formulation):
    mpc = build(tanks(model={"delay": 1}, estimator={}, reference={"y": [1]}), formulation)
    result = mpc.step([0])
    A, B, c = 0.9 * TANKS_A, 1.5 * TANKS_B, np.array([0.1, 0])
    mpc.update(A=A, B=B, c=c)
    x, pending = np.zeros(2), np.zeros(1)
    for _ in range(5):
        x, pending = A @ x + B @ pending + c, result.u
        result = mpc.step(x[1:])
        assert_allclose(result.x_estimate, x, atol=1e-9)
        assert_allclose(result.x_plan[0], A @ x + B @ pending + c, atol=1e-9)


@pytest.mark.parametrize("changes", [{"horizon": 7}, {"horizon": 20}, {"dt": 0.05}])
def test_a_reloaded_controller_takes_over_the_rate_and_the_reference(formulation, changes):
    mapping = cart(constraints={"du": {"min": -0.2, "max": 0.2}})
    old, new = build(mapping, formulation), build(merged(mapping, changes), formulation)
    old.set_reference(y=[9])
    close_loop(old, CART_A, CART_B, [0, 0], 2)
    new.carry_over(old)
    assert new.step([0, 0]).u == pytest.approx([0.6], abs=1e-5)


def test_a_reload_drops_disturbances_of_another_kind(formulation):
    old, new = (
        build(tanks(estimator={"offset_free": k}), formulation) for k in ("input", "output")
    )
    assert old.step([2], u_prev=[0]).disturbance_estimate == pytest.approx([1])
    new.carry_over(old)
    assert new.step(None).disturbance_estimate == [0]


def test_a_reloaded_file_brings_its_own_reference_unless_one_was_set(formulation):
    new = build(cart(reference={"y": [-9]}), formulation)
    new.carry_over(build(cart(reference={"y": [9]}), formulation))
    assert new.step([0, 0]).u == pytest.approx([-1], abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_run_of_updates_leaves_the_controller_of_the_last_file(formulation, seed):
    rng = np.random.default_rng(seed)
    mapping = cart(model={"B": [[0.005, 0], [0.1, 0.05]]}, reference={"y": [1]})
    mpc = build(mapping, formulation)
    for _ in range(10):
        size = rng.uniform(0.2, 1)
        changes = [
            {"cost": {"R": size * 10.0 ** rng.integers(-2, 2)}},
            {"cost": {"Q": [rng.choice([0, 10]), size]}},
            {"cost": {"Rdu": rng.choice([0, size])}},
            {"cost": {"terminal": ["dare", "stage", size][rng.integers(3)]}},
            {"constraints": {"u": {"min": -size, "max": [size, 1]}}},
            {"constraints": {"x": {"max": [size, rng.choice([0.1, np.inf])]}}},
            {"constraints": {"y": {"max": 0.2, "soft": {"quadratic": 100 * size}}}},
            {"constraints": {"du": {"max": rng.choice([size, np.inf])}}},
            {"constraints": {"polytopes": [{"u": [[1, size]], "max": [0.3]}]}},
            {"constraints": {"terminal": {"max": [None, size / 10]}}},
        ][rng.integers(10)]
        mpc.update(**changes)
        mapping = merged(mapping, changes)
        found, expected = (each.step([0, 0.05], [0, 0]) for each in (mpc, build(mapping)))
        assert_allclose(found.u_plan, expected.u_plan, atol=1e-4)
        assert found.cost == pytest.approx(expected.cost, rel=1e-5)
