import math

import numpy as np
import pytest

from superadmm_mpc.runtime.screening import BadMessage, Fault
from support.carts import SAFE, cart
from support.manual_loop import MILLISECOND, ManualLoop
from support.oracle import Oracle

CONFIG = cart(ros={"trigger": "state"}, safety={"state_timeout": 100})


def steers_by(node, reference, config=CONFIG, x=(0.1, 0.0)):
    node.state(*x)
    exact = Oracle(config).solve(node.result.x_plan[0], [SAFE], None, reference)
    return node.sent[-1] == pytest.approx(exact.u, abs=1e-4)


def follow(node, points, name="position"):
    stamps = [node.stamp() + at * MILLISECOND for at in points]
    node.loop.references.follow([name], stamps, np.array(list(points.values()))[:, None])


@pytest.mark.parametrize(
    ("rows", "label", "reference"),
    [
        ([[0.3]], "", {"y": [0.3]}),
        ([[0.3, 0.1]], "", {"x": [0.3, 0.1]}),
        ([[0.0], [0.2]], "steps", {"y": [[0.0], [0.2]]}),
        ([[0.3, 0.5]], "y u", {"y": [0.3], "u": [0.5]}),
    ],
)
def test_an_array_is_told_by_its_length_or_its_label(rows, label, reference):
    node = ManualLoop(CONFIG)
    node.loop.references.set_array(np.array(rows), label)
    assert steers_by(node, reference)


@pytest.mark.parametrize(
    ("rows", "label", "fault"),
    [
        ([[]], "", Fault.EMPTY),
        ([[1, 2, 3]], "", Fault.WRONG_LENGTH),
        ([[1]], "x", Fault.WRONG_LENGTH),
        ([[math.nan]], "", Fault.NOT_FINITE),
        ([[1e20]], "", Fault.TOO_LARGE),
    ],
)
def test_a_bad_array_keeps_the_trajectory(rows, label, fault):
    node = ManualLoop(CONFIG)
    follow(node, {0: 0.0, 500: 0.5})
    with pytest.raises(BadMessage) as error:
        node.loop.references.set_array(np.array(rows, dtype=float), label)
    assert error.value.fault is fault
    assert steers_by(node, {"y": 0.05 * np.arange(11)[:, None]})


def test_what_a_map_leaves_out_keeps_the_files_reference():
    config = cart(ros={"trigger": "state"}, reference={"y": [0.4]})
    node = ManualLoop(config)
    node.loop.references.set_named(["speed"], [0.2])
    assert steers_by(node, {"x": [0.4, 0.2]}, config)


def test_a_trajectory_starts_from_the_present_reference_and_holds_its_end():
    node = ManualLoop(CONFIG)
    node.loop.references.set_array(np.array([[0.5]]))
    follow(node, {200: 0.1, 400: 0.3})
    preview = [0.5, 0.4, 0.3, 0.2, 0.1, 0.15, 0.2, 0.25, 0.3]
    assert steers_by(node, {"y": np.array(preview)[:, None]})
    node.wait(325)
    assert steers_by(node, {"y": [[0.225], [0.275], [0.3]]})
    node.wait(5000)
    assert steers_by(node, {"y": [0.3]})
    assert node.loop.references.following is None


def test_a_trajectory_is_sampled_from_when_the_command_will_act():
    node = ManualLoop(cart(ros={"trigger": "state"}, model={"delay": 0.1}))
    follow(node, {0: 0.0, 10_000: 1.0})
    node.state(0.0, 0.0)
    assert node.loop.controller.target.y == pytest.approx([0.01])


def test_a_ramp_is_followed_without_lag_since_rows_beyond_the_horizon_count():
    node, x = ManualLoop(cart(ros={"trigger": "state"}, model={"A": [[0, 1], [0, 0]]})), np.zeros(2)
    model = node.loop.controller.spec.model
    stamps = [node.stamp(), node.stamp() + 60_000 * MILLISECOND]
    node.loop.references.follow(["position", "speed"], stamps, np.array([[0, 1.0], [60, 1]]))
    for _ in range(200):
        node.state(*x)
        x = model.A @ x + model.B @ node.sent[-1]
        node.wait(50)
    assert x == pytest.approx([10, 1], abs=1e-3)


def test_an_angle_is_interpolated_the_short_way_round():
    node = ManualLoop(cart(ros={"trigger": "state"}, model={"angles": ["position"]}))
    follow(node, {-500: math.radians(179), 500: math.radians(-179)})
    node.state(math.pi, 0.0)
    assert math.cos(node.loop.controller.target.y[0]) == pytest.approx(-1)


@pytest.mark.parametrize("interrupt", [lambda n: n.loop.reset(), lambda n: n.jump(-1200)])
def test_a_reset_or_a_jump_back_holds_the_point_that_was_reached(interrupt):
    node = ManualLoop(CONFIG)
    follow(node, {0: 0.0, 1000: 1.0})
    node.jump(300)
    interrupt(node)
    node.jump(200)
    assert steers_by(node, {"y": [0.3]})


@pytest.mark.parametrize(
    ("points", "fault"),
    [
        ({500: 0.0, 100: 1.0}, Fault.OUT_OF_ORDER),
        ({0: 0.0, 100: math.inf}, Fault.NOT_FINITE),
        ({-900_000: 0.0, -800_000: 1.0}, Fault.TOO_OLD),
    ],
)
def test_a_bad_trajectory_keeps_the_reference(points, fault):
    node = ManualLoop(CONFIG)
    with pytest.raises(BadMessage) as error:
        follow(node, points)
    assert error.value.fault is fault
    assert steers_by(node, {"y": [0]})
