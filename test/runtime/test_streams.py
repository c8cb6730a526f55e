"""References and disturbances that stop coming."""

import numpy as np
import pytest

from superadmm_mpc.runtime.health import Health, Level, Sources
from superadmm_mpc.runtime.screening import BadMessage, Drops
from support.carts import SAFE, cart
from support.manual_loop import ManualLoop
from support.oracle import Oracle

X = (0.1, 0.0)
TOPICS = {"reference": "/goal", "disturbance": "/wind"}


def watched(**ros):
    config = cart(model={"E": [[0], [1]]}, reference={"y": [0.2]}, ros={"trigger": "state", **ros})
    node = ManualLoop(config)
    sources = Sources(["/state"] * 2, TOPICS)
    return config, node, Health(node.loop, Drops(node.warn), sources, node.warn, node.seconds)


def run(node, cycles, reference=None, disturbance=None):
    for _ in range(cycles):
        if reference is not None:
            node.loop.references.set_array(np.array([[reference]]))
        if disturbance is not None:
            node.loop.disturbances.set_rows(np.array([[disturbance]]))
        node.state(*X)
        node.wait(50)


def exact(config, reference, disturbance):
    return pytest.approx(
        Oracle(config).solve(X, [SAFE], [disturbance], {"y": [reference]}).u, abs=1e-4
    )


def test_a_stream_that_falls_silent_is_named_and_its_last_value_stays():
    config, node, health = watched()
    run(node, 20, 0.4, 0.5)
    assert health.diagnose().level is Level.OK
    run(node, 39)
    causes = [
        "no reference on /goal for 2.0 s: keeping the last",
        "no disturbance on /wind for 2.0 s: keeping the last",
    ]
    diagnosis = health.diagnose()
    assert (diagnosis.level, diagnosis.message) == (Level.WARN, "; ".join(causes))
    assert node.sent[-1] == exact(config, 0.4, 0.5)
    run(node, 20, 0.4, 0.5)
    assert health.diagnose().level is Level.OK and node.events == causes


def test_single_goals_are_no_stream():
    _, node, health = watched()
    for pause in (1, 1, 100, 60, 60, 60, 60, 400):
        run(node, 1, 0.4, 0.5)
        run(node, pause)
        assert health.diagnose().level is Level.OK


def test_a_timeout_brings_back_the_files_reference_and_the_operating_point():
    config, node, health = watched(reference={"timeout": 0.3}, disturbance={"timeout": 0.5})
    run(node, 1, 0.4, 0.5)
    run(node, 6)
    assert node.sent[-1] == exact(config, 0.4, 0.5)
    with pytest.raises(BadMessage):
        run(node, 1, np.nan)
    run(node, 1)
    assert node.sent[-1] == exact(config, 0.2, 0.5)
    run(node, 4)
    assert node.sent[-1] == exact(config, 0.2, 0)
    assert health.diagnose().message == (
        "no reference on /goal for 0.6 s: back to the file's; "
        "no disturbance on /wind for 0.6 s: back to the operating point's"
    )
    run(node, 1, 0.3, 0.1)
    assert node.sent[-1] == exact(config, 0.3, 0.1) and health.diagnose().level is Level.OK


def test_a_timeout_ends_a_trajectory_and_outlives_a_jump_of_the_clock():
    config, node, _ = watched(reference={"timeout": 0.3})
    node.loop.references.follow(["position"], [node.stamp() + 10**10], np.array([[9.0]]))
    run(node, 8)
    assert node.sent[-1] == exact(config, 0.2, 0)
    run(node, 1, 0.4)
    node.jump(-1000)
    run(node, 8)
    assert node.sent[-1] == exact(config, 0.2, 0)
