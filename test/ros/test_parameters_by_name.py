"""Weights and bounds by name, as parameters of the node."""

import pytest

from support.carts import SAFE, cart
from support.oracle import Oracle

pytest.importorskip("rclpy")

from support.wire import PATIENT, array


def test_an_entry_or_a_mapping_changes_the_command_and_the_other_parameters(wire):
    def commands_as(Q):
        exact = Oracle(cart(cost={"Q": Q})).solve([0.1, 0.2], [SAFE]).u[0]
        return wire.next(commands, lambda command: abs(command.data[0] - exact) < 1e-4)

    commands = wire.listen("command")
    wire.stream("state", array(0.1, 0.2))
    wire.start("node", cart(safety=PATIENT), {"cost.Q.speed": 3})
    assert commands_as([10, 3]) and wire.parameter("cost.Q") == [10, 3]

    assert wire.set_parameters({"cost.Q.position": 20.0, "cost.Q.speed": 0.5}).successful
    assert commands_as([20, 0.5]) and wire.parameter("cost.Q") == [20, 0.5]

    assert wire.set_parameters({"cost.Q": "{position: 4}"}).successful
    assert commands_as([4, 0]) and wire.parameter("cost.Q.speed") == 0
    assert wire.set_parameters({"cost.Q.position": 5}).successful

    result = wire.set_parameters({"constraints.x.max.sped": 1.0})
    assert not result.successful and "did you mean speed?" in result.reason
    assert commands_as([5, 0])
