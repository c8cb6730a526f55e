"""Delay and the age of a measurement, compensated from the commands already sent."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.loops import CART_A, CART_B, build, cart, flow, on_each_formulation

pytestmark = on_each_formulation
SPRING = {"time": "continuous", "A": [[0, 1], [-2, -0.3]], "B": [[0], [1]]}
RATES = {"du": {"min": -0.5, "max": 0.5}}


def test_a_delay_of_three_periods_gives_the_undelayed_inputs_from_the_predicted_state(formulation):
    common = {"constraints": RATES, "reference": {"y": [1]}, "safety": {"initial_input": [0.2]}}
    delayed = build(cart(model={"delay": 0.3}, **common), formulation)
    undelayed = build(cart(**common), formulation)
    x, pending = np.array([0.0, 0.3]), [np.array([0.2])] * 3
    for _ in range(40):
        predicted = x
        for u in pending:
            predicted = CART_A @ predicted + CART_B @ u
        result = delayed.step(x)
        assert_allclose(result.u, undelayed.step(predicted).u, atol=1e-6)
        pending.append(result.u)
        x = CART_A @ x + CART_B @ pending.pop(0)
    assert_allclose(x, [1, 0], atol=0.01)


@pytest.mark.parametrize(("delay", "age"), [(3, 0), (23, 0), (0, 4), (0, 27), (14, 18), (20, 10)])
@pytest.mark.parametrize("estimated", [False, True])
def test_the_plan_starts_where_the_plant_is_when_the_command_acts(
    formulation, delay, age, estimated
):
    """Times are in ticks, ten to a period. The plant rests for a while before the first step."""
    mapping = cart(
        model=SPRING | {"delay": delay / 100, "operating_point": {"x": [3, 0], "u": [0.5]}},
        estimator={"offset_free": True} if estimated else None,
        reference={"y": [3.2]},
    )
    mpc = build(mapping, formulation)
    states, acting, starts = [np.zeros(2)] * 31, [np.zeros(1)] * delay, []
    for _ in range(12):
        measured = states[-1 - age] + [3, 0]
        result = mpc.step(measured[:1] if estimated else measured, age=age / 100)
        starts.append(result.x_plan[0] - [3, 0])
        acting += [result.u - 0.5] * 10
        for _ in range(10):
            states.append(flow(SPRING["A"], SPRING["B"], states[-1], acting.pop(0), 0.01))
    actual = states[30 + delay :: 10]
    assert np.abs(actual).max() > 0.1
    assert_allclose(starts[:9], actual[:9], atol=1e-8)


@pytest.mark.parametrize("delay", [4, 20, 26])
def test_a_previewed_disturbance_acts_during_the_delay(formulation, delay):
    mpc = build(cart(model=SPRING | {"E": [[1], [2]], "delay": delay / 100}), formulation)
    preview, x = np.array([[1.0], [-2.0], [0.5], [3.0]]), np.array([0.3, -0.1])
    result = mpc.step(x, u_prev=[0.4], d=preview)
    for tick in range(delay):
        x = flow(SPRING["A"], [[0, 1], [1, 2]], x, [0.4, preview[tick // 10, 0]], 0.01)
    assert_allclose(result.x_plan[0], x, atol=1e-9)


def test_stages_see_the_disturbance_of_their_own_time(formulation):
    mapping = {
        "dt": 1,
        "horizon": 3,
        "model": {"time": "continuous", "A": [[0]], "B": [[1]], "E": [[1]], "delay": 1.25},
        "cost": {"Q": 1, "R": 1e-8},
    }
    result = build(mapping, formulation).step([0], d=[[0], [0], [4], [8]])
    assert_allclose(result.u_plan[:, 0], [-1, -5, -8], atol=1e-5)


def test_what_was_really_sent_replaces_the_command_in_the_prediction(formulation):
    mpc = build(cart(model={"delay": 0.3}), formulation)
    mpc.step([1, 0])
    mpc.step([1, 0], u_prev=[0.5])
    fallback = mpc.step([np.nan, 0], u_prev=[0.25])
    mpc.note_input([-0.125])
    speed = mpc.step([1, 0]).x_plan[0, 1]
    assert speed == pytest.approx(0.1 * (0.25 + fallback.u[0] - 0.125))


def test_a_negative_age_counts_as_none(formulation):
    mpc = build(cart(), formulation)
    assert_allclose(mpc.step([1, 0.5], age=-0.02).x_plan[0], [1, 0.5], atol=1e-9)
