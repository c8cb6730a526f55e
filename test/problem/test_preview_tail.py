"""Rows of a preview beyond the horizon, against a horizon that covers them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from superadmm_mpc import simulate
from support.loops import CART_A, CART_B, build, cart, merged, on_each_formulation, tanks

FREE = {"constraints": None, "horizon": 3}
RAMP = 0.1 * np.arange(10_000.0)[:, None]


@on_each_formulation
@pytest.mark.parametrize(
    "mapping",
    [
        cart(model={"E": [0, 0.1]}, cost={"Q": 0, "Qy": 10, "Rdu": 1}),
        tanks(model={"E": [0.1, 0], "D": [[0.3]], "F": [[0.2]], "delay": 1.5}),
    ],
)
@pytest.mark.parametrize("given", ["y", "xu", "yu"])
def test_a_short_horizon_does_what_a_long_one_does(formulation, mapping, given):
    rng, mapping = np.random.default_rng(0), merged(mapping, FREE)
    reference = {name: rng.normal(size=(25, 2 if name == "x" else 1)) for name in given}
    d, inputs = rng.normal(size=(18, 1)), []
    for horizon in (3, 24):
        mpc = build(mapping | {"horizon": horizon}, formulation)
        mpc.set_reference(**reference)
        inputs.append(mpc.step([0.2, -0.1], d=d).u_plan[:3])
    assert_allclose(*inputs, atol=1e-5)


@pytest.mark.parametrize("as_given", [np.asarray, np.ndarray.tolist, lambda y: {"y0": y[:, 0]}])
def test_a_ramp_that_costs_nothing_is_followed_without_lag(as_given):
    mpc, x = build(merged(cart(cost={"Q": 0, "Qy": 10}), FREE)), np.array([0.0, 1.0])
    for k in range(20):
        mpc.set_reference(y=as_given(RAMP[k:]))
        result = mpc.step(x)
        x = CART_A @ x + CART_B @ result.u
    assert x == pytest.approx([2, 1], abs=1e-6)
    assert result.cost == pytest.approx(0, abs=1e-9)


def test_the_simulator_previews_a_ramp_beyond_the_horizon():
    events = [{"time": 0, "reference": {"y": 30}, "ramp": 30}]
    section = {"events": events, "preview": True, "duration": 15}
    (run,) = simulate(merged(cart(simulation=section), FREE)).runs
    assert run.y[-1] == pytest.approx(run.y_ref[-1], abs=1e-6)


def test_repeating_the_last_row_changes_nothing():
    mpc, rows = build(merged(cart(), FREE)), np.array([[0, 1.0]] * 5 + [[1, 2]])
    plans = []
    for preview in (rows[:1], rows[:5], rows, np.r_[rows, [[1, 2]] * 40]):
        mpc.set_reference(x=preview)
        plans.append(mpc.step([0, 0]).u_plan)
    assert_allclose(plans[0], plans[1], atol=1e-12)
    assert_allclose(plans[2], plans[3], atol=1e-12)


@pytest.mark.parametrize(("terminal", "most"), [("stage", 4), ("dare", 400)])
def test_rows_too_far_ahead_to_matter_are_not_read(terminal, most):
    mpc = build(merged(cart(model={"E": CART_B}, cost={"terminal": terminal}), FREE))
    spoilt = np.where(np.arange(len(RAMP))[:, None] < most, RAMP, np.nan)
    mpc.set_reference(y=spoilt)
    assert mpc.step([0, 0], d=spoilt).status == "solved"
    with pytest.raises(ValueError, match="not finite"):
        mpc.set_reference(y=spoilt[most - mpc.preview_rows + 1 :])


def test_with_new_dynamics_only_the_horizon_counts():
    plans = []
    for rows in (4, 100):
        mpc = build(merged(cart(), FREE))
        mpc.set_reference(y=RAMP[:rows])
        mpc.update(B=2 * CART_B)
        plans.append(mpc.step([0, 0]).u_plan)
    assert_allclose(*plans, atol=1e-12)
