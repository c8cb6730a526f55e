"""Each failure of the reference table, on the wire."""

import itertools
import math
import signal
import time

import numpy as np
import pytest

from support.carts import SAFE, cart
from support.oracle import Oracle

pytest.importorskip("rclpy")

from rclpy.duration import Duration
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState

from superadmm_mpc.msg import Prediction
from support.wire import PATIENCE, PATIENT, altered, array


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
    assert health.values["command subscribers"] == "1"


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
    turns = itertools.cycle(bad.values())

    def send():
        message = next(turns)
        for publisher in publishers.values():
            publisher.publish(message)

    started = time.monotonic()
    wire.every(0.01, send)
    wire.diagnosis(lambda health: all(int(health.values.get(key, 0)) >= 5 for key in keys))
    assert wire.diagnosis(lambda health: "dropped a message" in health.message).level == "WARN"
    lines = mpc.output.count("dropped a message")
    assert len(keys) <= lines <= len(keys) * (1 + (time.monotonic() - started) / 5)
    exact = Oracle(config).solve([0.1, 0], [SAFE]).u[0]
    assert [command.data[0] for command in commands] == pytest.approx(
        [exact] * len(commands), abs=1e-4
    )


def ends_with_the_safe_input(wire, mpc, commands):
    wire.until(lambda: not mpc.running and commands[-1].data[0] == SAFE)
    return commands[-2].data[0] != SAFE


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_delivers_the_safe_input_last(wire, name):
    commands = wire.listen("command")
    # The node would inherit what nohup, around the tests, had made of SIGHUP.
    default = "import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL)"
    mpc = wire.start("node", cart(safety=PATIENT), program=altered(default))
    wire.stream("state", array(1, 0))
    wire.next(commands)
    mpc.popen.send_signal(getattr(signal, name))
    assert ends_with_the_safe_input(wire, mpc, commands)
    assert mpc.popen.returncode == 0
    assert "Traceback" not in mpc.output


FAULTY_STEP = """
import gc, threadpoolctl
from superadmm_mpc.control.controller import Controller

def step(self, x, *rest, sound=Controller.step):
    if x[0] == 13:
        threads = {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
        raise RuntimeError(f"with BLAS threads {threads} and the collector at {gc.isenabled()}")
    return sound(self, x, *rest)

Controller.step = step
"""


def test_an_exception_in_the_loop_delivers_the_safe_input_last(wire):
    commands, state = wire.listen("command"), array(1, 0)
    wire.environment["OPENBLAS_NUM_THREADS"] = "2"
    mpc = wire.start("node", cart(safety=PATIENT), program=altered(FAULTY_STEP))
    wire.stream("state", state)
    wire.next(commands)
    state.data[0] = 13
    assert ends_with_the_safe_input(wire, mpc, commands)
    assert mpc.popen.returncode == 1
    assert "with BLAS threads {1} and the collector at False" in mpc.output


FAULTY_REPORTS = """
from superadmm_mpc.ros import telemetry
telemetry.write_stamp = lambda *_: 1 / 0
"""


def test_reports_are_built_only_for_a_subscriber_and_cannot_hold_back_the_safe_input(wire):
    commands = wire.listen("command")
    config = cart(safety=PATIENT, ros={"path": {"x": "position"}})
    mpc = wire.start("node", config, program=altered(FAULTY_REPORTS))
    wire.stream("state", array(1, 0))
    wire.until(lambda: len(commands) > 30)  # which outlasts a period of the diagnostics
    wire.statuses()
    assert ends_with_the_safe_input(wire, mpc, commands)
    assert mpc.popen.returncode == 1
    assert "ZeroDivisionError" in mpc.output


# The step for the position 13 lasts until the test lets it end.
HELD_STEP = """
import pathlib, time
from superadmm_mpc.control.controller import Controller

def step(self, x, *rest, sound=Controller.step, hold=pathlib.Path({!r})):
    if x[0] == 13:
        hold.touch()
        while hold.exists():
            time.sleep(0.01)
    return sound(self, x, *rest)

Controller.step = step
"""


@pytest.mark.parametrize("trigger", ["timer", "state"])
def test_a_flood_of_state_leaves_no_backlog(wire, trigger):
    fields = {"position": "a.position", "speed": "a.velocity"}
    # Reliable, so that the probe can tell when the node has all of a burst in its queue.
    topic = {"type": "sensor_msgs/JointState", "fields": fields, "qos": {"reliability": "reliable"}}
    config = cart(dt=0.1, ros={"trigger": trigger, "state": topic}, safety=PATIENT)
    commands, statuses, hold = wire.listen("command"), wire.statuses(), wire.folder / "hold"
    wire.start("node", config, program=altered(HELD_STEP.format(str(hold))))
    publisher = wire.publisher("state", JointState)

    def send(position):
        publisher.publish(JointState(name=["a"], position=[position], velocity=[0.0]))

    flood = wire.every(0.01, lambda: send(0.1))
    wire.until(lambda: len(statuses) > 10 and commands)
    if trigger == "timer":
        first, last = (s.stamp.sec + 1e-9 * s.stamp.nanosec for s in (statuses[0], statuses[-1]))
        assert len(statuses) <= (last - first) / 0.1 + 2
    else:
        wire.diagnosis(lambda health: "set ros.trigger to timer" in health.message)
    flood.cancel()

    send(13.0)
    wire.until(hold.exists)
    for position in [0.2] * 30 + [-0.1]:
        send(position)
    assert publisher.wait_for_all_acked(Duration(seconds=PATIENCE))
    hold.unlink()
    newest, older = (Oracle(config).solve([x, 0], [SAFE]).u[0] for x in (-0.1, 0.2))
    wire.next(commands, lambda command: abs(command.data[0] - newest) < 1e-4)
    assert all(abs(command.data[0] - older) > 1e-4 for command in commands)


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
    wire.until(lambda: min(len(commands), len(statuses)) > 5)
    assert wire.diagnosis(lambda health: "overruns" in health.message).level != "OK"
    assert all(status.overrun for status in statuses)
    assert {status.status for status in statuses} & {"inaccurate", "fallback", "safe"}
    assert all(-5 <= command.data[0] <= 5 for command in commands)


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
