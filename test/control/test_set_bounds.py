"""Bounds that move, against the oracle and against a file that has them from the start."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.loops import (
    CART_A,
    CART_B,
    build,
    cart,
    close_loop,
    inputs,
    merged,
    on_each_formulation,
    statuses,
    tanks,
)
from support.oracle import Oracle, previewed
from support.oracle_model import Model, limits
from support.random_controllers import random_controller

GOING = cart(reference={"y": [1]})
RATE = {"constraints": {"du": {"min": -0.1, "max": 0.1}}}


def with_bounds(mapping, bounds):
    """The oracle's mapping for these arguments of `set_bounds`."""
    constraints, steps = dict(mapping.get("constraints", {})), mapping["horizon"] + 1
    for name, rows in bounds.items():
        kind, side = name.split("_")
        constraints[kind] = constraints.get(kind, {}) | {side: previewed(rows, steps)}
    return mapping | {"constraints": constraints}


@on_each_formulation
@pytest.mark.parametrize("soft", [None, {"linear": 30, "quadratic": 5}])
def test_a_wall_that_comes_and_goes_on_a_free_channel_keeps_the_warm_start(formulation, soft):
    mapping = merged(GOING, {"constraints": {"x": {"soft": soft}}})
    mpc, x = build(mapping, formulation), np.zeros(2)
    wall = np.full((60, 2), np.inf)
    wall[13:16, 0] = 0.3
    u = mpc.step(x).u
    for k in range(16):
        mpc.set_bounds(x_max=wall[k:])
        result = mpc.step(x)
        assert (result.status, result.warm_started) == ("solved", True)
        if k % 5 == 1:
            expected = Oracle(with_bounds(mapping, {"x_max": wall[k:]})).solve(x, u)
            assert_allclose(result.u_plan, expected.u_plan, atol=1e-4)
        x, u = CART_A @ x + CART_B @ result.u, result.u
        assert soft or x[0] <= wall[k + 1, 0] + 1e-6


@pytest.mark.parametrize("seed", range(16))
def test_random_previews_of_bounds_give_the_oracles_plan(seed):
    rng = np.random.default_rng(seed)
    mapping = random_controller(rng, 4)
    mapping["model"].pop("delay", None)
    mapping["constraints"].pop("du", None)
    plant, mpc = Model(mapping), build(mapping)
    low, high = limits(mapping["constraints"].get("u"), plant.nu)
    centres = {"x": plant.x_op, "y": plant.output(plant.x_op, plant.u_op), "u": plant.u_op}
    for _ in range(3):
        bounds = {}
        for name in rng.choice([f"{k}_{end}" for k in "xyu" for end in ("min", "max")], 3):
            centre = centres[name[0]]
            room = rng.uniform(0.1, 1, (rng.choice([1, 4, 30]), len(centre)))
            room[rng.random(room.shape) < 0.2] = np.inf
            bounds[str(name)] = centre + (room if "max" in name else -room)
        mpc.set_bounds(**bounds)
        bounds |= {name: np.clip(bounds[name], low, high) for name in bounds if name[0] == "u"}
        x = plant.x_op + 0.2 * rng.normal(size=plant.nx)
        result = mpc.step(x, plant.u_op)
        expected = Oracle(with_bounds(mapping, bounds)).solve(x, plant.u_op)
        assert result.status == ("relaxed" if expected is None else "solved")
        if expected is not None:
            assert_allclose(result.u_plan, expected.u_plan, atol=1e-5)


@pytest.mark.parametrize(
    ("bounds", "in_file"),
    [
        ({"x_max": [None, 0.2]}, {"x": {"max": [None, 0.2]}}),
        ({"x_max": {"speed": 0.2}}, {"x": {"max": [None, 0.2]}}),
        ({"x_max": {"speed": [0.2] * 500}}, {"x": {"max": [None, 0.2]}}),
        ({"x_max": [[1e20], [0.2]]}, {"x": {"max": [None, 0.2]}}),
        ({"x_max": 0.2}, {"x": {"max": 0.2}}),
        ({"y_max": 0.4, "u_min": -0.1}, {"y": {"max": 0.4}, "u": {"min": -0.1}}),
        ({"u_min": -50, "u_max": np.inf}, {}),  # the file's input bounds always hold
        ({}, {}),
    ],
)
def test_constant_bounds_act_as_they_would_in_the_file(bounds, in_file):
    mpc, twin = build(GOING), build(merged(GOING, {"constraints": in_file}))
    mpc.set_bounds(x_min=0.5, u_max=0.1)  # each call replaces the one before
    mpc.set_bounds(**bounds)
    found, expected = (close_loop(each, CART_A, CART_B, [0, 0], 30)[0] for each in (mpc, twin))
    assert_allclose(found, expected, atol=1e-7)


def test_a_state_bound_may_be_wider_than_the_files_and_one_left_out_is_the_files():
    mpc = build(merged(GOING, {"constraints": {"x": {"max": [0.3, 0.2]}}}))
    mpc.set_bounds(x_max={"position": np.inf})
    states, _ = close_loop(mpc, CART_A, CART_B, [0, 0], 100)
    assert states.max(axis=0) == pytest.approx([1, 0.2], abs=1e-3)


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        ({"x_max": [np.nan, 1]}, "x_max has a value that is not a number"),
        ({"x_max": [np.nan, None]}, "x_max has a value that is not a number"),
        ({"x_max": {"speed": np.nan}}, "x_max has a value that is not a number"),
        ({"u_min": np.array([[0], [np.nan]])}, "u_min has a value that is not a number"),
        ({"x_max": [1, 2, 3]}, r"x_max has 3 values, but needs 2 values \(position, speed\)"),
        ({"x_max": np.zeros((0, 2))}, r"x_max has shape \(0, 2\)"),
        ({"x_max": [[1, 2], [3]] * 20}, "x_max must be an array of real numbers"),
        ({"y_min": "low"}, "y_min must be an array of real numbers"),
        ({"x_max": {"sped": 1}}, "did you mean speed"),
        ({"x_min": [[0, 0], [0, 2]], "x_max": 1}, "x_min is 2 for speed in row 1, above x_max, 1"),
        ({"u_min": 2, "u_max": 3}, "the file's u bounds always hold"),
        ({"x_min": [np.inf, 0]}, "x_min is inf for position, which no value can meet"),
        ({"y_max": -1e25}, "y_max is -inf for y0, which no value can meet"),
    ],
)
def test_bad_bounds_are_refused_and_the_old_ones_stay(bounds, cause):
    mpc = build(GOING)
    mpc.set_bounds(u_max=0.25)
    with pytest.raises(ValueError, match=cause):
        mpc.set_bounds(**bounds)
    assert mpc.step([0, 0]).u == pytest.approx([0.25])


def test_bounds_are_copied_and_outlive_reset_and_update():
    mpc, limit = build(GOING), np.array([np.inf, 0.05])
    mpc.set_bounds(x_max=limit)
    limit[1] = 9
    for change in (
        mpc.reset,
        lambda: mpc.update(cost={"R": 0.2}),
        lambda: mpc.update(constraints={"u": {"max": 2}}),
        lambda: mpc.update(model={"B": 2 * CART_B}),
        lambda: mpc.set_reference(y=[2]),
    ):
        change()
        assert mpc.step([0, 0]).x_plan[:, 1].max() == pytest.approx(0.05)


def test_an_update_that_contradicts_moved_bounds_wins():
    mpc = build(GOING)
    mpc.set_bounds(u_min=0.5)
    mpc.update(constraints={"u": {"max": 0.2}})
    result = mpc.step([2, 0])
    assert (result.status, result.u) == ("solved", [0.2])


def test_new_dynamics_outlive_the_first_bound_on_a_free_channel():
    mpc = build(GOING)
    mpc.update(B=2 * CART_B)
    mpc.set_bounds(x_max=[None, 0.1])
    assert mpc.step([0, 0]).u == pytest.approx([0.5])


@on_each_formulation
def test_every_input_is_exactly_inside_a_limit_that_follows_the_load(formulation):
    mpc, x = build(cart(reference={"y": [50]}, constraints={"u": None}), formulation), np.zeros(2)
    for k, limit in enumerate(np.linspace(0.9, 0.3, 12)):
        mpc.set_bounds(u_min=-limit, u_max=limit)
        result = mpc.step(x * np.nan if k in (5, 6) else x)
        assert result.status == ("fallback" if k in (5, 6) else "solved")
        assert limit - 1e-5 < result.u[0] <= limit


def test_the_target_shares_the_work_within_moved_input_bounds():
    model = {"B": [[0.2, 0.2], [0, 0]]}
    mpc = build(tanks(model=model, cost={"R": 5}, reference={"y": [1]}))
    mpc.set_bounds(u_max=[0.1, 2])
    states, results = close_loop(mpc, mpc.spec.model.A, mpc.spec.model.B, [0, 0], 150)
    assert [states[-1, 1], *results[-1].u] == pytest.approx([1, 0.1, 0.9], abs=1e-6)


@on_each_formulation
def test_input_bounds_that_jump_win_over_the_rate_bounds(formulation):
    mpc = build(merged(cart(reference={"y": [50]}), RATE), formulation)
    mpc.set_bounds(u_max=0.2)
    result = mpc.step([0, 0], u_prev=[1])
    assert (result.status, *result.u) == ("solved", pytest.approx(0.2, abs=1e-6))


@pytest.mark.parametrize(
    ("drop", "expected"),
    [(7, [1, 1, 1, 0.9, 0.8, 0.7, 0.6, 0.5]), (2, [0.9, 0.8, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5])],
)
def test_a_previewed_input_bound_is_approached_at_the_rate_bound(drop, expected):
    mpc = build(merged(cart(reference={"y": [50]}, safety={"initial_input": 1}), RATE))
    limit, results = np.where(np.arange(30) < drop, 1.0, 0.5)[:, None], []
    for k in range(8):
        mpc.set_bounds(u_max=limit[k:])
        results.append(mpc.step([0, 0]))
    assert set(statuses(results)) == {"solved"}
    assert_allclose(inputs(results)[:, 0], expected, atol=1e-7)


def test_a_held_input_keeps_the_bounds_of_every_step_that_holds_it():
    mpc = build(cart(reference={"y": [50]}, move_blocks=[4, 8]))
    mpc.set_bounds(u_max=[[1], [1], [0.6], [1], [1], [1], [0.3], [1]])
    assert_allclose(mpc.step([0, 0]).u_plan[:, 0], [0.6] * 4 + [0.3] * 8)


def test_a_moved_bound_that_cannot_be_met_is_relaxed_and_named():
    mpc = build(GOING)
    mpc.set_bounds(x_max={"speed": 0.5})
    result = mpc.step([0, 1])
    assert (result.status, result.violations) == ("relaxed", {"x.speed": pytest.approx(0.4)})
