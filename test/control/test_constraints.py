"""Hard, soft and terminal constraints, and held inputs, in closed loop."""

from itertools import groupby

import numpy as np
import pytest
from numpy.testing import assert_allclose

from superadmm_mpc.problem import invariant
from support.loops import (
    CART_A,
    CART_B,
    build,
    cart,
    close_loop,
    inputs,
    on_each_formulation,
    statuses,
)

pytestmark = on_each_formulation
SPEED_LIMIT = {"min": [None, -0.5], "max": [None, 0.5]}


def test_from_outside_its_bounds_the_loop_is_relaxed_then_solved_then_at_rest(formulation):
    mpc = build(cart(constraints={"x": SPEED_LIMIT}, reference={"y": [2]}), formulation)
    states, results = close_loop(mpc, CART_A, CART_B, [0, 1.05], 90)

    assert [status for status, _ in groupby(statuses(results))] == ["relaxed", "solved"]
    assert_allclose(inputs(results[:5]), -1, atol=1e-4)  # full braking violates least
    assert results[0].violations == {"x.speed": pytest.approx(0.45, abs=1e-4)}
    assert all(not result.violations for result in results if result.status == "solved")
    assert_allclose(states[-1], [2, 0], atol=1e-4)


def test_a_relaxed_step_names_each_kind_of_constraint_that_gave_way(formulation):
    constraints = {
        "y": {"max": 1},
        "polytopes": [{"name": "wall", "x": [[1, 1], [-1, 0]], "max": [1.5, 9]}],
        "terminal": {"max": [0.5, None]},
    }
    mpc = build(cart(model={"outputs": ["range"]}, constraints=constraints), formulation)
    result = mpc.step([3, 0])

    # Under full braking, position = 3 − t²/2 and speed = −t.
    assert result.status == "relaxed"
    expected = {"y.range": 1.995, "wall[0]": 1.395, "terminal.position": 2.5 - 1.2**2 / 2}
    assert result.violations == pytest.approx(expected, abs=1e-3)


def test_a_large_linear_penalty_gives_the_hard_input_wherever_that_is_feasible(formulation):
    hard = build(cart(constraints={"x": SPEED_LIMIT}), formulation)
    soft = build(cart(constraints={"x": SPEED_LIMIT | {"soft": {"linear": 1e4}}}), formulation)
    active = 0
    for x in np.random.default_rng(0).uniform([-3, -0.55], [3, 0.55], (15, 2)):
        expected, result = hard.step(x), soft.step(x)
        assert expected.status == result.status == "solved"
        assert_allclose(result.u_plan, expected.u_plan, atol=1e-4)
        active += np.abs(expected.x_plan[1:, 1]).max() > 0.4999
    assert active > 5


def test_a_soft_bound_is_traded_against_the_cost_and_reported(formulation):
    # x1 = 2 + u costs u² + (x1 − 1) + 2 (x1 − 1)², which is least at u = −5/6.
    mapping = {
        "dt": 1,
        "horizon": 1,
        "model": {"time": "discrete", "A": [[1]], "B": [[1]], "states": ["level"]},
        "cost": {"R": 1, "terminal": "none"},
        "constraints": {"x": {"max": 1, "soft": {"linear": 1, "quadratic": 2}}},
    }
    result = build(mapping, formulation).step([2])

    assert result.status == "solved"
    assert result.u == pytest.approx([-5 / 6], abs=1e-6)
    assert result.violations == {"x.level": pytest.approx(1 / 6, abs=1e-6)}
    assert result.cost == pytest.approx(25 / 36 + 1 / 6 + 2 / 36, abs=1e-6)


def test_a_polytope_with_an_input_holds_from_the_first_step(formulation):
    power = {"x": [[0, 1]], "u": [[1]], "min": [-0.6]}
    result = build(cart(constraints={"polytopes": [power]}), formulation).step([3, -0.2])

    assert result.u == pytest.approx([-0.4], abs=1e-5)
    assert (result.x_plan[:-1, 1] + result.u_plan[:, 0]).min() > -0.6 - 1e-5


def test_a_polytope_of_inputs_does_not_give_way_to_a_state_bound(formulation):
    constraints = {"x": SPEED_LIMIT, "polytopes": [{"u": [[2]], "min": [-1]}]}
    result = build(cart(constraints=constraints), formulation).step([0, 2])

    assert result.status == "relaxed"
    assert result.u == pytest.approx([-0.5], abs=1e-4)
    assert list(result.violations) == ["x.speed"]


def test_terminal_bounds_hold_at_the_last_step_only(formulation):
    stopped = {"min": [None, 0], "max": [None, 0]}
    result = build(cart(constraints={"terminal": stopped}), formulation).step([5, 0])

    assert result.status == "solved"
    assert result.x_plan[-1, 1] == pytest.approx(0, abs=1e-6)
    assert result.x_plan[6, 1] == pytest.approx(-0.6, abs=1e-4)


def test_rate_bounds_start_from_the_previous_input(formulation):
    mpc = build(cart(constraints={"du": {"min": -0.1, "max": 0.2}}), formulation)

    assert mpc.step([5, 0], u_prev=[0.7]).u == pytest.approx([0.6], abs=1e-6)
    assert mpc.step([5, 0]).u == pytest.approx([0.5], abs=1e-6)
    # From beyond their reach, the input bounds win.
    result = mpc.step([5, 0], u_prev=[4.0])
    assert (result.status, result.u[0]) == ("solved", 1.0)


@pytest.mark.parametrize("extra", [{}, {"du": {"min": -0.4, "max": 0.4}}])
def test_an_invariant_set_keeps_the_loop_feasible_and_its_cost_falling(formulation, extra):
    constraints = {"x": {"min": [-1, -0.8], "max": [1.6, 0.8]}, "terminal": "invariant"} | extra
    mapping = cart(horizon=20, cost={"Rdu": 1}, constraints=constraints, reference={"y": [1.5]})
    mpc = build(mapping, formulation)
    states, results = close_loop(mpc, CART_A, CART_B, [0.3, 0], 40)

    assert set(statuses(results)) == {"solved"}
    u = inputs(results)[:, 0]
    spent = (states[:-1] - [1.5, 0]) ** 2 @ [10, 1] + 0.1 * u**2 + np.diff(u, prepend=0) ** 2
    costs = np.array([result.cost for result in results])
    assert (np.diff(costs) <= -spent[:-1] + 1e-5).all()
    assert_allclose(states[-1], [1.5, 0], atol=1e-2)
    assert list(mpc.step([-0.9, -0.3]).violations)[-1] == "terminal.invariant"


@pytest.mark.parametrize("push", [0, 0.3])
@pytest.mark.parametrize("most_faces", [500, 0], ids=["moved", "scaled"])
def test_with_an_invariant_set_a_reference_beyond_a_bound_stops_at_it(
    formulation, push, most_faces, monkeypatch
):
    monkeypatch.setattr(invariant, "MAX_FACES_FOR_ALL_TARGETS", most_faces)
    constraints = {"x": {"min": [-2, -1], "max": [2, 1]}, "terminal": "invariant"}
    mpc = build(cart(model={"E": CART_B}, constraints=constraints), formulation)
    mpc.set_reference(y=[3])
    x = np.array([1.8, 0])
    for _ in range(30):
        result = mpc.step(x, d=[push])
        x = CART_A @ x + CART_B @ (result.u + push)
        assert result.status == "solved"
        assert 1.8 < x[0] < 2 + 1e-6
    assert x[0] > 1.99


def test_move_blocks_hold_the_input(formulation):
    result = build(cart(move_blocks=[1, 2, 4, 5]), formulation).step([0.2, 0])

    assert [len(list(run)) for _, run in groupby(result.u_plan[:, 0].round(6))] == [1, 2, 4, 5]
    following = result.x_plan[:-1] @ CART_A.T + result.u_plan @ CART_B.T
    assert_allclose(result.x_plan[1:], following, atol=1e-6)


def test_input_bounds_that_exclude_zero_hold_in_every_status(formulation):
    mapping = cart(
        move_blocks=[2, 10],
        constraints={"u": {"min": 0.25, "max": 1}},
        safety={"fallback_steps": 2},
    )
    mpc = build(mapping, formulation)
    results = [mpc.step(x) for x in ([1, 0], *[[np.nan, 0]] * 3, [1, 0])]

    assert statuses(results) == ["solved", "fallback", "fallback", "safe", "solved"]
    for result in results:
        assert 0.25 <= result.u[0] < 0.2501
        assert (result.u_plan >= 0.25).all()
    assert_allclose(np.diff(results[0].x_plan[:, 1]), 0.025, atol=1e-6)


@pytest.mark.parametrize("state_units", [[1e5, 1e5], [1e5, 1e-3]])
@pytest.mark.parametrize("terminal", ["none", "invariant"])
def test_the_loop_does_not_depend_on_units(formulation, state_units, terminal):
    def loop(x_unit, u_unit):
        A, B = CART_A * x_unit[:, None] / x_unit, CART_B * x_unit[:, None] / u_unit
        mapping = cart(
            model={"A": A, "B": B},
            cost={"Q": [10, 1] / x_unit**2, "R": 0.1 / u_unit**2, "Rdu": 1 / u_unit**2},
            constraints={
                "u": {"min": -u_unit, "max": u_unit},
                "x": {"min": [None, -0.5 * x_unit[1]], "max": [None, 0.5 * x_unit[1]]},
                "terminal": terminal,
            },
            reference={"y": [0.55 * x_unit[0]]},
        )
        _, results = close_loop(build(mapping, formulation), A, B, [0, 0], 25)
        assert set(statuses(results)) == {"solved"}
        return inputs(results) / u_unit

    assert_allclose(loop(np.array(state_units), 1e-4), loop(np.ones(2), 1.0), atol=1e-4)


def test_terminal_rows_give_way_before_a_state_bound(formulation):
    constraints = {"x": SPEED_LIMIT, "terminal": {"min": -0.01, "max": 0.01}}
    result = build(cart(horizon=20, constraints=constraints), formulation).step([4, 0])
    assert result.status == "relaxed"
    assert {name.split(".")[0] for name in result.violations} == {"terminal"}
    assert result.x_plan[:, 1].min() == pytest.approx(-0.5, abs=1e-5)


def test_a_cost_on_one_output_alone_is_solved(formulation):
    """The speed's cost-to-go is then rounding error, which must not become its unit."""
    result = build(cart(cost={"Q": None, "R": None, "Qy": 1}), formulation).step([1, 0])
    assert result.status == "solved"
    assert_allclose(result.u, [-1], atol=1e-6)
