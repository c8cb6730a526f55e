"""A model's parameters, as parameters of the node."""

import math

import pytest

from support.equation_models import PENDULUM, merged
from support.nonlinear_loops import interpreted  # noqa: F401

pytest.importorskip("rclpy")

from support.wire import PATIENT, array


def test_a_new_mass_changes_the_torque_that_holds_the_pose(wire):
    def holds(mass):
        torque = mass * 9.81 * 0.5 * math.sin(1)
        return wire.next(commands, lambda command: abs(command.data[0] - torque) < 1e-4)

    commands = wire.listen("command")
    wire.stream("state", array(1.0, 0.0))
    wire.start("node", merged(PENDULUM, reference={"x": [1, 0]}, safety=PATIENT))
    assert holds(2) and wire.parameter("model.parameters.m") == 2

    assert wire.set_parameters({"model.parameters.m": 2.5}).successful
    assert holds(2.5) and wire.parameter("model.parameters.m") == 2.5

    result = wire.set_parameters({"model.parameters.mm": 1.0})
    assert not result.successful and "did you mean m" in result.reason
    assert wire.set_parameters({"cost.R": 0.1}).successful and holds(2.5)
    assert wire.set_parameters({"cost.R": 0.2, "model.parameters.m": 1}).successful and holds(1)
