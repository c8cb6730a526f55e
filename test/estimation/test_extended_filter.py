"""The extended Kalman filter, in closed loops around plants that are written apart."""

import math
from functools import partial

import numpy as np
import pytest

from superadmm_mpc import Controller
from support.equation_models import PENDULUM, REACTOR, UNICYCLE, merged
from support.nonlinear_loops import interpreted, pendulum, reactor, run, unicycle  # noqa: F401


def controller(base, **sections):
    return Controller.from_dict(merged(base, **sections))


@pytest.mark.parametrize("kind", [True, "input", "output"])
def test_a_heavier_pendulum_is_held_without_offset(kind):
    estimator = {"measured": ["angle"], "offset_free": kind}
    mpc = controller(
        PENDULUM,
        model={"output_equations": {"angle": "angle"}},
        cost={"Q": [0, 1], "Qy": 50},
        estimator=estimator,
        reference={"y": 1},
    )
    loop = run(mpc, partial(pendulum, mass=2.2), [0.2, 0], 220, lambda k, x: x[:1])
    assert loop.states[-1, 0] == pytest.approx(1, abs=2e-3)
    if kind != "output":
        missing = -0.2 * 9.81 * 0.5 * math.sin(1)
        assert loop.results[-1].disturbance_estimate == pytest.approx([missing], abs=0.01)


def test_a_reactor_with_a_warmer_feed_reaches_a_concentration_that_has_no_sensor():
    estimator = {"measured": ["T"], "offset_free": "input", "process_noise": [1e-6, 1e-2]}
    mpc = controller(
        REACTOR, cost={"Q": 0, "Qy": [1000, 0]}, estimator=estimator, reference={"y": {"c": 0.6}}
    )
    loop = run(mpc, partial(reactor, feed=353), [0.877, 324.5], 150, lambda k, x: x[1:], 8)
    assert loop.statuses == {"solved"}
    assert loop.states[-1, 0] == pytest.approx(0.6, abs=2e-3)
    assert loop.results[-1].disturbance_estimate == pytest.approx([3 / 2.092], abs=0.02)


def test_a_rover_finds_its_heading_from_positions_alone():
    mpc = controller(
        UNICYCLE,
        horizon=15,
        estimator={
            "measured": ["x", "y"],
            "measurement_noise": 1e-4,
            "process_noise": [1e-6, 1e-6, 1e-4],
        },
    )

    def measure(k, x):
        mpc.set_reference(x=np.outer(k + np.arange(16), [0.02, 0, 0]), u=[0.4, 0])
        return x[:2]

    loop = run(mpc, unicycle, [0, 0, 0.7], 200, measure)
    np.testing.assert_allclose(loop.results[-1].x_estimate, loop.states[-2], atol=0.02)
    np.testing.assert_allclose(loop.states[-1], [4, 0, 0], atol=0.05)


def test_it_rides_out_wrapping_gaps_and_an_outlier():
    outputs = {"angle": "angle", "tip": "l * sin(angle)"}
    model = {"output_equations": outputs, "angles": ["angle"]}
    mpc = controller(
        PENDULUM,
        model=model,
        estimator={"measurement_noise": 1e-4, "process_noise": [1e-6, 1e-2]},
        reference={"x": [3.5, 0]},
    )

    def measure(k, x):
        y = np.array([math.remainder(x[0], math.tau), 0.5 * math.sin(x[0])])
        faults = {20: None, 21: None, 30: [np.nan, y[1]], 40: [y[0], 1e4]}
        return faults.get(k, y)

    loop = run(mpc, pendulum, [2.8, 0], 50, measure)
    estimates = np.array([result.x_estimate for result in loop.results[1:]])
    errors = np.abs(estimates - loop.states[:-1]).max(axis=1)
    assert errors[15:39].max() < 0.02 and errors[40:].max() < 0.02
