"""The node and the plant node, where one output has no sensor."""

import pytest

from support.carts import cart

pytest.importorskip("rclpy")

from std_msgs.msg import Float64


def test_the_topics_carry_only_the_measured_output(wire):
    config = cart(
        model={"C": [[0, 1], [1, 0]], "outputs": ["speed", "position"]},
        reference={"y": {"position": 1}},
        estimator={"measured": ["position"], "offset_free": True},
        simulation={"duration": 8, "events": {"time": 0.5, "input_disturbance": {"force": 0.5}}},
        ros={
            "lockstep": True,
            "state": {"type": "std_msgs/Float64", "fields": {"position": "data"}},
        },
    )
    positions, commands = wire.listen("state", Float64), wire.listen("command")
    wire.start("node", config)
    wire.start("plant", config)
    wire.until(lambda: len(commands) > 100 and abs(commands[-1].data[0] + 0.5) < 1e-3)
    assert wire.next(positions).data == pytest.approx(1, abs=1e-2)
