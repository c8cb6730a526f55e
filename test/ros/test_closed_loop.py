"""Both nodes as processes, against the offline simulation."""

import numpy as np
import pytest

from superadmm_mpc import simulate
from support.carts import SAFE, cart

pytest.importorskip("rclpy")

from rclpy.qos import HistoryPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from superadmm_mpc.msg import SolverStatus

LOCKSTEP = {"ros.lockstep": True}

BUSY = cart(
    model={"E": [[0], [1]], "disturbances": ["wind"], "delay": 0.07},
    cost={"Rdu": 0.1},
    constraints={"du": {"min": -1, "max": 1}},
    estimator={"offset_free": True},
    simulation={
        "duration": 4,
        "noise": {"measurement": 0.002},
        "preview": True,
        "events": [
            {"time": 0.5, "reference": {"y": [1], "u": [0]}, "ramp": 0.5},
            {"time": 1.5, "disturbance": [0.5]},
            {"time": 2.5, "dropout": 0.15},
        ],
    },
)


def values(messages):
    return np.array([message.data for message in messages])


def without_repeats(messages):
    rows = values(messages)
    return rows[np.r_[True, np.diff(rows, axis=0).any(axis=1)]]


@pytest.mark.parametrize("config", ["afti16", BUSY], ids=["afti16", "every feature"])
def test_the_trajectory_on_the_wire_is_the_offline_one(wire, config):
    path = wire.write(config) if isinstance(config, dict) else config
    offline = simulate(path, progress=False).runs[0]
    steps = len(offline.time)
    everything = QoSProfile(history=HistoryPolicy.KEEP_ALL)  # the loop may outrun the probe
    states, commands = (wire.listen(topic, qos=everything) for topic in ("state", "command"))
    statuses = wire.listen("mpc/solver_status", SolverStatus, everything)
    wire.start("node", path, LOCKSTEP)
    # Each deactivation sends a command and a status, so these show when the probe is heard.
    wire.until(
        lambda: all(map(wire.transition, ("deactivate", "activate"))) and commands and statuses
    )
    assert wire.transition("deactivate")
    wire.start("plant", path, LOCKSTEP)
    wire.until(lambda: len(states) > 5)  # the plant repeats itself until it is answered
    commands.clear()
    statuses.clear()
    assert wire.transition("activate")
    wire.until(lambda: min(len(commands), len(statuses)) >= steps)

    np.testing.assert_allclose(values(commands[:steps]), offline.u, rtol=0, atol=1e-4)
    assert tuple(status.status for status in statuses[:steps]) == offline.status
    stamps = [status.stamp.sec + 1e-9 * status.stamp.nanosec for status in statuses[:steps]]
    np.testing.assert_allclose(stamps, offline.time, atol=1e-9)
    if config == "afti16":
        wire.until(lambda: len(without_repeats(states)) >= steps)
        np.testing.assert_allclose(without_repeats(states)[:steps], offline.x, rtol=0, atol=1e-4)


def test_lockstep_survives_a_restart_of_either_node(wire):
    config = cart(ros={"lockstep": True}, simulation={"x0": [1, 0]})
    ticks, states = wire.listen("clock", Clock, qos=1), wire.listen("state", qos=1)
    plant, mpc = wire.start("plant", config), wire.start("node", config)
    wire.next(ticks, lambda tick: tick.clock.sec > 5)

    mpc.kill()
    wire.until(lambda: ticks[-3:] == [ticks[-1]] * 3)  # the plant waits, and repeats itself
    waiting = ticks[-1].clock.sec
    wire.start("node", config)
    wire.next(ticks, lambda tick: tick.clock.sec > waiting + 5)

    plant.kill()
    wire.start("plant", config)
    wire.diagnosis(lambda health: health.values["clock jumps"] == "1")
    wire.next(states, lambda state: abs(state.data[0]) < 1e-6)


@pytest.mark.parametrize("trigger", ["timer", "state"])
def test_control_resumes_cold_after_the_plant_is_killed_and_restarted(wire, trigger):
    config = cart(
        ros={"trigger": trigger}, simulation={"x0": [1, 0]}, constraints={"u": {"max": 1}}
    )
    commands, statuses = wire.listen("command"), wire.statuses()
    plant, mpc = wire.start("plant", config), wire.start("node", config)
    wire.next(statuses, lambda status: status.status == "solved")

    plant.kill()
    cause = f"sending the safe input: stale state on {wire.namespace}/state"
    assert wire.diagnosis(lambda health: cause in health.message).level == "ERROR"
    wire.until(lambda: values(commands[-3:]).tolist() == [[SAFE]] * 3)
    wire.next(statuses, lambda status: status.status == "safe" and status.state_age > 1)
    wire.until(lambda: "[ERROR]" in mpc.output and cause in mpc.output)

    wire.start("plant", config)
    resumed = wire.next(statuses, lambda status: status.status != "safe")
    assert (resumed.status, resumed.warm_start) == ("solved", False)
    states = wire.listen("state")
    wire.next(states, lambda state: abs(state.data[0]) < 0.3)


def test_the_plant_applies_the_safe_input_while_the_node_is_dead(wire):
    # The speed follows the input within a period, so the state shows which input acts.
    config = cart(
        model={"time": "discrete", "A": [[1, 0.05], [0, 0]]},
        reference={"y": [1000]},
        ros={"command_timeout": 0.3},
    )
    states = wire.listen("state")
    plant, mpc = wire.start("plant", config), wire.start("node", config)
    wire.next(states, lambda state: state.data[1] > 4.99)

    mpc.kill()
    wire.next(states, lambda state: state.data[1] == SAFE)
    wire.until(lambda: "the command has timed out" in plant.output)

    wire.start("node", config)
    wire.next(states, lambda state: state.data[1] > 4.99)


def test_two_namespaced_loops_run_side_by_side(wire):
    goals = {"left": -1.0, "right": 2.0}
    states = {name: wire.listen(f"{name}/state", qos=1) for name in goals}
    for name, goal in goals.items():
        path = wire.write(cart(reference={"y": [goal]}, ros={"lockstep": True}), f"{name}.yaml")
        for command in ("plant", "node"):
            wire.start(command, path, below=f"/{name}")
    for name, goal in goals.items():
        wire.next(states[name], lambda state, goal=goal: abs(state.data[0] - goal) < 1e-6)
        wire.diagnosis(lambda health, name=name: health.name.endswith(f"/{name}/mpc: controller"))
