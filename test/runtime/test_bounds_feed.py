"""Bounds from a topic, against the exact solution for a file that has those bounds."""

import math

import numpy as np
import pytest

from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.runtime.preparation import prepare
from superadmm_mpc.runtime.screening import BadMessage
from support.carts import SAFE, cart
from support.manual_loop import MILLISECOND, ManualLoop
from support.oracle import Oracle

X, INF = (0.5, 0.0), math.inf
ROS = {"trigger": "state", "bounds": {"timeout": 1}}
CONFIG = cart(ros=ROS, safety={"state_timeout": 100})
SLOW = {"x": {"min": [None, -0.1]}}


def steers_within(node, constraints):
    node.state(*X)
    exact = Oracle(cart(constraints=constraints)).solve(X, [SAFE])
    return node.sent[-1] == pytest.approx(exact.u, abs=1e-4)


def test_the_bounds_of_these_tests_matter():
    assert not steers_within(ManualLoop(CONFIG), SLOW)


@pytest.mark.parametrize(
    ("row", "label", "constraints"),
    [
        ([-INF, -0.1, INF, INF], "", SLOW),
        ([-INF, -0.1], "x_min", SLOW),
        ([9, -0.3], "y_max u_min", {"u": {"min": -0.3}}),
    ],
)
def test_an_array_is_told_by_its_length_or_its_label(row, label, constraints):
    node = ManualLoop(CONFIG)
    node.loop.bounds.set_array(np.array([row]), label)
    assert steers_within(node, constraints)


def test_named_bounds_outlive_a_reload_but_not_their_timeout():
    node = ManualLoop(CONFIG)
    node.loop.bounds.set_named(["speed.min", "force.max"], [-0.1, INF])
    node.loop.replace(prepare(spec_from_dict(CONFIG)))
    assert steers_within(node, SLOW)
    node.wait(1001)
    assert steers_within(node, {})


def test_a_name_that_is_both_takes_the_softness_of_the_files_bound():
    node = ManualLoop(cart(ros=ROS, constraints={"y": {"max": 9, "soft": {"linear": 10}}}))
    node.loop.bounds.set_named(["position.max"], [0.1])
    node.state(*X)
    assert node.result.status == "solved" and list(node.result.violations) == ["y.position"]


def follow(node, names, points):
    stamps = [node.stamp() + at * MILLISECOND for at in points]
    node.loop.bounds.follow(names, stamps, np.array(list(points.values()), dtype=float))


@pytest.mark.parametrize(
    "send",
    [
        lambda node: node.loop.bounds.set_named(["speed.min"], [math.nan]),
        lambda node: node.loop.bounds.set_named(["speed.min", "speed.max"], [1, 0]),
        lambda node: node.loop.bounds.set_named(["force.min"], [6]),
        lambda node: node.loop.bounds.set_array(np.zeros((1, 3))),
        lambda node: node.loop.bounds.set_array(np.zeros((1, 0))),
        lambda node: node.loop.bounds.set_array(np.zeros((1, 2)), "x_mx"),
        lambda node: follow(node, ["force.min"], {0: [0], 9000: [0], 9500: [6]}),
    ],
)
def test_bad_bounds_are_refused_and_the_old_ones_stay(send):
    node = ManualLoop(CONFIG)
    node.loop.bounds.set_named(["speed.min"], [-0.1])
    with pytest.raises(BadMessage):
        send(node)
    assert steers_within(node, SLOW)


def test_timed_bounds_are_previewed_and_an_empty_message_ends_them():
    node = ManualLoop(CONFIG)
    follow(node, ["force.min"], {0: [0], 2000: [-1]})
    node.wait(200)
    node.state(*X)
    assert node.result.u_plan[:4, 0] == pytest.approx([-0.1, -0.125, -0.15, -0.175], abs=1e-5)
    node.loop.bounds.stop([])
    assert steers_within(node, {})
