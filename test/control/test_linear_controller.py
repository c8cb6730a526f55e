"""`linear_controller` against the running controller."""

import subprocess
import sys

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from superadmm_mpc import Controller
from support.loops import CART_A, CART_B, cart, merged

RANDOM = np.random.default_rng(0)
PLANT = {
    "dt": 0.1,
    "horizon": 6,
    "model": {
        "time": "continuous",
        **{
            key: RANDOM.normal(size=shape)
            for key, shape in zip("ABCD", [(3, 3), (3, 2), (2, 3), (2, 2)], strict=True)
        },
        "E": [1, 0, 0],
        "operating_point": {"x": [1, 2, 3], "u": [4, 5], "y": [6, 7], "d": [8]},
    },
    "cost": {"Qy": 1, "Q": 0.1, "R": 0.1},
    "constraints": {"u": {"min": -1e3, "max": 1e3}, "du": {"max": 1e3}},
}
OFFSET_FREE = {"estimator": {"offset_free": True}}
VARIANTS = {
    "state feedback": {},
    "rate weight": {"cost": {"Rdu": 1, "terminal": "stage"}, "move_blocks": [1, 2, 3]},
    "whole delay": {"model": {"delay": 0.2}},
    "part of a period": {"model": {"delay": 0.03}, "cost": {"Rdu": 1}},
    "filter": {"estimator": {}},
    "offset-free": OFFSET_FREE,
    "state reference": OFFSET_FREE | {"reference": {"x": [1, 2, 3]}},
    "filter and delay": OFFSET_FREE | {"model": {"delay": 0.25}, "cost": {"Rdu": 1}},
    "filter and whole delay": {"estimator": {"offset_free": "output"}, "model": {"delay": 0.1}},
    "one sensor": {"estimator": {"offset_free": True, "measured": ["y1"]}},
}


def assert_same_inputs(mpc):
    spec, law = mpc.spec, mpc.linear_controller()
    origin = spec.model.y_op[spec.estimator.measured] if spec.estimator else spec.model.x_op
    measurements = 0.01 * np.random.default_rng(1).normal(size=(12, len(origin)))
    measurements[0] = 0  # the filter starts from its first measurement
    inputs = [mpc.step(origin + y).u - spec.model.u_op for y in measurements]
    response = control.forced_response(law, U=measurements.T, squeeze=False)
    assert np.abs(inputs).max() > 1e-3
    assert_allclose(response.outputs.T, inputs, atol=1e-8)


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_gives_the_inputs_that_step_gives(variant):
    assert_same_inputs(Controller.from_dict(merged(PLANT, VARIANTS[variant])))


def test_it_follows_updates_and_leaves_the_controller_as_it_was():
    mpc = Controller.from_dict(merged(PLANT, VARIANTS["filter and delay"]))
    mpc.update(cost={"R": 3})
    mpc.update(A=[mpc.spec.model.A * (1 - 0.01 * k) for k in range(1, 7)])
    mpc.set_reference(x=[1, 2, 3], u=[4, 5])
    assert_same_inputs(mpc)


def test_state_feedback_is_the_lqr_gain_even_on_a_limit():
    mpc = Controller.from_dict(cart(reference={"y": [100]}))
    assert mpc.step([0, 0]).u == pytest.approx(1)
    law = mpc.linear_controller()
    assert (law.dt, law.nstates, law.input_labels) == (0.1, 0, ["position", "speed"])
    assert_allclose(law.D, -control.dlqr(CART_A, CART_B, np.diag([10, 1]), 0.1)[0], rtol=1e-8)


def test_a_name_may_hold_a_dot():
    law = Controller.from_dict(cart(model={"inputs": ["wheel.left"]})).linear_controller()
    assert law.output_labels == ["wheel_left"]


def test_check_does_without_the_slow_import():
    program = "import sys, superadmm_mpc.check.report; sys.exit('control' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
