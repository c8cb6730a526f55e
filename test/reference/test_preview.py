"""Set points, previews, operating points, feedthrough, disturbances and angles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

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

pytestmark = on_each_formulation
DEGREE = np.pi / 180
# x1 = x0 + u0 is wanted at once, and nearly nothing else counts.
DEADBEAT = {
    "dt": 1,
    "horizon": 4,
    "model": {"time": "discrete", "A": [[1]], "B": [[1]], "states": ["heading"]},
    "cost": {"Q": 1, "R": 1e-8},
}
HEADING = merged(DEADBEAT, {"model": {"angles": ["heading"]}})


def test_a_set_point_is_reached_without_offset_despite_an_input_weight(formulation):
    mpc = build(tanks(cost={"R": 1}, reference={"y": [1]}), formulation)
    states, results = close_loop(mpc, TANKS_A, TANKS_B, [0, 0], 70)
    assert (states[-1, 1], results[-1].u[0]) == pytest.approx((1, 0.5), abs=1e-4)

    mpc.set_reference(u=[-1])
    states, _ = close_loop(mpc, TANKS_A, TANKS_B, states[-1], 70)
    assert states[-1, 1] == pytest.approx(-2, abs=1e-4)


def test_a_set_point_beyond_the_inputs_reach_saturates_them(formulation):
    mpc = build(tanks(reference={"y": [10]}), formulation)
    states, results = close_loop(mpc, TANKS_A, TANKS_B, [3.9, 3.9], 60)
    assert_allclose(inputs(results), 2, atol=1e-5)
    assert states[-1, 1] == pytest.approx(4, abs=1e-3)


def test_more_outputs_than_inputs_settle_at_the_least_squares_fit(formulation):
    # At rest both levels are equal.
    mapping = tanks(horizon=60, model={"C": np.eye(2)}, reference={"y": [1, 2]})
    states, _ = close_loop(build(mapping, formulation), TANKS_A, TANKS_B, [0, 0], 60)
    assert_allclose(states[-1], [1.5, 1.5], atol=1e-3)


def test_a_preview_is_followed_row_by_row_and_holds_its_last_row(formulation):
    mpc = build(DEADBEAT, formulation)
    mpc.set_reference(x=[[0], [1], [3]])
    for _ in range(2):  # it does not advance by itself
        assert_allclose(mpc.step([0]).x_plan[:, 0], [0, 1, 3, 3, 3], atol=1e-5)
    mpc.set_reference(y=np.arange(50.0)[:, None])
    assert_allclose(mpc.step([0]).x_plan[:, 0], [0, 1, 2, 3, 4], atol=1e-5)


def test_an_operating_point_shifts_the_whole_loop(formulation):
    def loop(x_op, u_op, y_op):
        mapping = tanks(
            model={"operating_point": {"x": x_op, "u": [u_op], "y": [y_op]}},
            cost={"Rdu": 0.3},
            constraints={
                "u": {"min": u_op - 1, "max": u_op + 1},
                "y": {"max": y_op + 0.95},
                "polytopes": [{"x": [[1, 0]], "u": [[1]], "max": [x_op[0] + u_op + 1.8]}],
            },
            reference={"y": [y_op + 1]},
        )
        mpc = build(mapping, formulation)
        _, results = close_loop(mpc, TANKS_A, TANKS_B, [0, 0], 20, lambda x: x + x_op, -u_op)
        return inputs(results) - u_op, results[-1].x_plan - x_op, results[0].cost

    for shifted, plain in zip(loop([30, -7], 12, 300), loop([0, 0], 0, 0), strict=True):
        assert_allclose(shifted, plain, atol=1e-5)


@pytest.mark.parametrize("terminal", ["dare", "stage"])
def test_feedthrough_counts_in_the_cost_and_is_bounded_from_the_first_step(formulation, terminal):
    mapping = tanks(
        model={"D": [[0.5]]},
        cost={"terminal": terminal},
        constraints={"y": {"max": 1.2}},
        reference={"y": [1]},
    )
    mpc = build(mapping, formulation)
    states, results = close_loop(mpc, TANKS_A, TANKS_B, [0, 0], 60)
    assert states[-1, 1] + 0.5 * results[-1].u[0] == pytest.approx(1, abs=1e-4)

    mpc.set_reference(y=[3])
    assert mpc.step([0, 1]).u == pytest.approx([0.4], abs=1e-5)


@pytest.mark.parametrize("reference", [None, {"y": [0]}])
def test_a_measured_disturbance_is_cancelled(formulation, reference):
    model = {"E": [[0.1], [0.05]], "F": [[0.2]], "operating_point": {"d": [5], "y": [0]}}
    mpc = build(tanks(model=model, reference=reference), formulation)
    x = np.zeros(2)
    for _ in range(60):
        x = TANKS_A @ x + TANKS_B @ mpc.step(x, d=[6]).u + [0.1, 0.05]
    assert x[1] + 0.2 == pytest.approx(0, abs=1e-5)
    assert mpc.step([0, 0]).u == pytest.approx([0], abs=1e-6)  # no d is the operating point's


def test_the_target_follows_the_reference_and_the_disturbance(formulation):
    mpc = build(tanks(model={"E": TANKS_B}, reference={"y": [1]}), formulation)
    assert mpc.target.u == pytest.approx([0.5])
    mpc.set_reference(y=[2])
    assert np.concatenate(mpc.target) == pytest.approx([2, 2, 2, 1])
    mpc.step([0, 0], d=[0.25])
    assert mpc.target.u == pytest.approx([0.75])


def test_a_previewed_disturbance_is_met_when_it_comes(formulation):
    mpc = build(merged(DEADBEAT, {"model": {"E": [[1]]}}), formulation)
    result = mpc.step([0], d=[[1], [-2], [3]])
    assert_allclose(result.u_plan[:, 0], [-1, 2, -3, -3], atol=1e-5)
    assert_allclose(result.x_plan, 0, atol=1e-5)


@pytest.mark.parametrize("key", ["x", "y"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_heading_from_179_to_minus_179_degrees_turns_by_2(formulation, key, sign):
    mapping = cart(model={"angles": ["position"]})
    mpc = build(mapping, formulation)
    mpc.set_reference(**{key: [-179 * sign * DEGREE, 0][: 2 if key == "x" else 1]})

    def wrapped(x):
        return [np.angle(np.exp(1j * x[0])), x[1]]

    states, results = close_loop(mpc, CART_A, CART_B, [179 * sign * DEGREE, 0], 50, wrapped)
    turned = sign * (states[:, 0] - states[0, 0]) / DEGREE
    assert turned[-1] == pytest.approx(2, abs=1e-3)
    assert 0 <= turned.min() <= turned.max() < 2.1
    assert_allclose(results[0].x_plan[0], states[0], atol=1e-9)


def test_a_preview_of_headings_is_unwrapped(formulation):
    mpc = build(HEADING, formulation)
    mpc.set_reference(x=np.array([[100], [170], [-120], [-50], [20]]) * DEGREE)
    for turns in (0, 3, -1):
        result = mpc.step([(100 + 360 * turns) * DEGREE])
        assert_allclose(result.u_plan, 70 * DEGREE, atol=1e-5)


def test_a_pendulum_is_wrapped_around_its_operating_point(formulation):
    upright = {"A": [[1.05, 0.1], [1, 1.05]], "operating_point": {"x": [np.pi, 0]}}
    plain = build(cart(model=upright), formulation)
    wrapping = build(cart(model=upright | {"angles": ["position"]}), formulation)
    wrapping.set_reference(y=[-np.pi])

    expected = plain.step([np.pi + 0.02, 0]).u
    assert 0.1 < -expected[0] < 1
    assert_allclose(wrapping.step([-np.pi + 0.02, 0]).u, expected, atol=1e-6)


def test_a_bounded_angle_is_taken_in_the_turn_of_its_bounds(formulation):
    limited = {"constraints": {"x": {"min": 3, "max": 3.5}}, "reference": {"x": [-2.5]}}
    result = build(merged(HEADING, limited), formulation).step([3.2 - 2 * np.pi])
    assert result.status == "solved"
    assert result.u == pytest.approx([0.3], abs=1e-5)
