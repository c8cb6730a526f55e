"""Each shipped example does what its first lines say."""

import numpy as np
import pytest

from superadmm_mpc import simulate
from superadmm_mpc.ros import DEFAULT_EXAMPLE

# The formulation, the final outputs, and how near they must be.
GOALS = {
    "double_integrator": ("riccati", [1], 1e-3),
    "afti16": ("riccati", [0, 10], 1e-3),
    "cartpole": ("sparse", [1, 0], 1e-3),
    "quadcopter": ("riccati", np.eye(12)[2], 3e-3),
    "heated_tank": ("condensed", [50], 0.05),  # its thermometer's noise is 0.02
    "vehicle": ("riccati", [0], 1e-3),
}


def run_of(name, changes=None):
    return simulate(name, overrides=changes).runs[0]


@pytest.mark.parametrize("name", GOALS)
def test_an_example_reaches_its_goal_along_its_limits(name):
    formulation, goal, tolerance = GOALS[name]
    run = run_of(name)
    assert run.formulation == formulation
    assert set(run.status) == {"solved"}
    assert run.y[-1] == pytest.approx(goal, abs=tolerance)
    assert run.metrics.violation == 0
    assert any(limit.steps_at_limit for limit in run.metrics.limits.values())


def test_the_default_is_an_unstable_plant_on_the_kernel():
    run = run_of(DEFAULT_EXAMPLE)
    assert run.formulation == "riccati"
    assert np.abs(np.linalg.eigvals(run.spec.model.A)).max() > 1.1


def test_the_tank_has_an_offset_only_without_offset_free():
    quiet = {"simulation.noise": None, "simulation.duration": 1200}
    assert run_of("heated_tank", quiet).y[-1] == pytest.approx(50, abs=1e-4)
    plain = {"estimator.offset_free": False}
    assert abs(run_of("heated_tank", {**quiet, **plain}).y[-1] - 50) > 1


def test_the_vehicle_keeps_its_lane_only_with_preview():
    in_the_bends = slice(80, None)
    assert np.abs(run_of("vehicle").y[in_the_bends]).max() < 0.02
    assert np.abs(run_of("vehicle", {"simulation.preview": False}).y).max() > 0.5


def test_the_cartpole_balances_the_nonlinear_pole():
    cart, bob, length, g = 1.0, 0.2, 0.5, 9.81

    def cartpole(x, u):
        _, speed, angle, rate = x
        sin, cos = np.sin(angle), np.cos(angle)
        push = (u[0] + bob * sin * (length * rate**2 - g * cos)) / (cart + bob * sin**2)
        return [speed, push, rate, (g * sin - push * cos) / length]

    (run,) = simulate("cartpole", derivative=cartpole).runs
    assert run.y[-1] == pytest.approx([1, 0], abs=1e-3)
    assert np.abs(run.y - run_of("cartpole").y).max() < 0.02
