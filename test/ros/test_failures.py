"""Each failure of the reference table, on the wire."""

import math
import signal
import time

import numpy as np
import pytest

from support.carts import SAFE, cart
from support.oracle import Oracle

pytest.importorskip("rclpy")

from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from superadmm_mpc.msg import Prediction
from support.wire import array

PATIENT = {"state_timeout": 100}


def test_nothing_is_sent_before_a_state_and_then_a_best_effort_one_is_solved(wire):
    config = cart(safety=PATIENT)
    commands, statuses = wire.listen("command"), wire.statuses()
    predictions = wire.listen("mpc/prediction", Prediction)
    wire.start("node", config)
    health = wire.diagnosis()
    assert health.level == "WARN"
    assert f"no state yet on {wire.namespace}/state (nobody publishes it)" in health.message
    wrong = wire.publisher("state", JointState)
    wire.diagnosis(
        lambda health: "its publisher sends sensor_msgs/msg/JointState" in health.message
    )
    wire.node.destroy_publisher(wrong)
    assert not commands and not statuses

    wire.stream("state", array(1, 0), qos=qos_profile_sensor_data)
    exact = Oracle(config).solve([1, 0], [SAFE])
    assert list(wire.next(commands).data) == pytest.approx(exact.u, abs=1e-4)
    status, plan = wire.next(statuses), wire.next(predictions)
    assert status.status == "solved"
    assert status.cost == pytest.approx(exact.cost, rel=1e-4)
    assert status.active_constraints == np.sum(np.abs(exact.u_plan) > 5 - 1e-6) > 0
    assert 0 < status.solve_time < status.cycle_time
    assert (plan.dt, plan.horizon, plan.state_names) == (0.05, 10, ["position", "speed"])
    np.testing.assert_allclose(np.reshape(plan.states, (11, 2)), exact.x_plan, atol=1e-4)
    np.testing.assert_allclose(plan.inputs, exact.u_plan.ravel(), atol=1e-3)
    health = wire.diagnosis(lambda health: health.level == "OK")
    assert float(health.values["solve time p99 (ms)"]) > 0


def test_each_bad_message_is_dropped_counted_and_logged_once(wire):
    config = cart(safety=PATIENT)
    commands = wire.listen("command")
    mpc = wire.start("node", config)
    publishers = {topic: wire.publisher(topic) for topic in ("state", "reference")}
    wire.repeat(lambda: publishers["state"].publish(array(0.1, 0)), lambda: commands)
    bad = {
        "empty": array(),
        "wrong length": array(1, 2, 3),
        "not finite": array(math.nan, 0),
        "too large": array(1e300, 0),
    }
    keys = [
        f"dropped on {wire.namespace}/{topic}: {fault}" for topic in publishers for fault in bad
    ]
    turns = iter(list(bad.values()) * 10_000)

    def send():
        message = next(turns)
        for publisher in publishers.values():
            publisher.publish(message)

    started = time.monotonic()
    wire.every(0.01, send)
    health = wire.diagnosis(lambda h: all(int(h.values.get(key, 0)) >= 5 for key in keys))
    assert health.level == "WARN"
    assert "dropped a message" in health.message
    lines = mpc.output.count("dropped a message")
    assert len(keys) <= lines <= len(keys) * (1 + (time.monotonic() - started) / 5)
    exact = Oracle(config).solve([0.1, 0], [SAFE]).u[0]
    assert [command.data[0] for command in commands] == pytest.approx(
        [exact] * len(commands), abs=1e-4
    )


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_delivers_the_safe_input_last(wire, name):
    commands = wire.listen("command")
    mpc = wire.start("node", cart(safety=PATIENT))
    wire.stream("state", array(1, 0))
    wire.next(commands)
    mpc.popen.send_signal(getattr(signal, name))
    wire.until(lambda: not mpc.running)
    wire.spin(0.2)
    assert [command.data[0] == SAFE for command in commands[-2:]] == [False, True]
    assert mpc.popen.returncode == 0
    assert "Traceback" not in mpc.output


FAULTY = """
import sys
from superadmm_mpc.cli.main import main
from superadmm_mpc.control.controller import Controller

def step(self, x, *rest, sound=Controller.step):
    return 1 / 0 if x[0] == 13 else sound(self, x, *rest)

Controller.step = step
sys.exit(main())
"""


def test_an_exception_in_the_loop_delivers_the_safe_input_last(wire):
    commands, state = wire.listen("command"), array(1, 0)
    mpc = wire.start("node", cart(safety=PATIENT), program=("-c", FAULTY))
    wire.stream("state", state)
    wire.next(commands)
    state.data[0] = 13
    wire.until(lambda: not mpc.running)
    wire.spin(0.2)
    assert [command.data[0] == SAFE for command in commands[-2:]] == [False, True]
    assert mpc.popen.returncode == 1
    assert "ZeroDivisionError" in mpc.output


@pytest.mark.parametrize("trigger", ["timer", "state"])
def test_a_flood_of_state_leaves_no_backlog(wire, trigger):
    config = cart(dt=0.1, ros={"trigger": trigger}, safety=PATIENT)
    commands, statuses, state = wire.listen("command"), wire.statuses(), array(0.1, 0)
    wire.start("node", config)
    flood = wire.stream("state", state, seconds=0.01)
    wire.until(lambda: len(statuses) > 10)
    if trigger == "timer":
        first, last = (s.stamp.sec + 1e-9 * s.stamp.nanosec for s in (statuses[0], statuses[-1]))
        assert len(statuses) <= (last - first) / 0.1 + 2
    else:
        wire.diagnosis(lambda health: "set ros.trigger to timer" in health.message)

    # A node that was held up must answer the newest state, and not work through the older ones.
    node = wire.processes[0].popen
    node.send_signal(signal.SIGSTOP)
    wire.spin(0.3)
    state.data[0] = 0.2
    wire.spin(0.3)
    state.data[0] = -0.1
    wire.spin(0.05)
    first = len(commands)
    node.send_signal(signal.SIGCONT)
    newest, older = (Oracle(config).solve([x, 0], [SAFE]).u[0] for x in (-0.1, 0.2))
    wire.next(commands, lambda command: abs(command.data[0] - newest) < 1e-4)
    flood.cancel()
    assert sum(abs(command.data[0] - older) < 1e-4 for command in commands[first:]) < 10


def test_a_solver_that_overruns_is_reported_and_still_commands(wire):
    # No machine solves this in the 20 µs that it is given, by default, of a period of 30 µs.
    config = cart(
        model={"time": "discrete", "A": [[1, 0.05], [0, 1]], "B": [[0], [0.05]]},
        dt=3e-5,
        horizon=400,
        constraints={"x": {"min": [None, -0.3]}},
        solver={"time_limit": None},
        safety=PATIENT,
        ros={"trigger": "state"},
    )
    commands, statuses = wire.listen("command"), wire.statuses()
    wire.start("node", config)
    wire.stream("state", array(5, 0))
    health = wire.diagnosis(lambda health: int(health.values["overruns"]) > 5)
    assert health.level != "OK"
    assert "overruns" in health.message
    assert statuses and all(status.overrun for status in statuses)
    assert {status.status for status in statuses} & {"inaccurate", "fallback", "safe"}
    assert commands and all(-5 <= command.data[0] <= 5 for command in commands)


BAD_MAP = {"type": "nav_msgs/Odometry", "fields": {"position": "pose.pos", "speed": "twist"}}


@pytest.mark.parametrize(
    ("command", "config", "expected"),
    [
        ("node", cart(cost={"Rr": 1}), "cost.Rr"),
        ("node", cart(ros={"state": BAD_MAP}), "no field 'pos' (did you mean pose?)"),
        ("plant", cart(ros={"state": BAD_MAP}), "no field 'pos' (did you mean pose?)"),
        ("node", "absent.yaml", "absent.yaml"),
    ],
)
def test_a_bad_file_ends_the_node_with_a_message(wire, command, config, expected):
    process = wire.start(command, config)
    wire.until(lambda: not process.running)
    assert process.popen.returncode == 1
    assert expected in process.output
    assert "Traceback" not in process.output
    assert isinstance(config, str) or "controller.yaml:" in process.output
