"""Lifecycle, parameters, services and simulated time, on the wire."""

import math

import pytest

from support.carts import SAFE, cart
from support.oracle import Oracle

pytest.importorskip("rclpy")

from lifecycle_msgs.msg import Transition
from rosgraph_msgs.msg import Clock

from support.wire import PATIENT, altered, array

STATE = [0.1, 0.0]


def settles_on(wire, commands, config):
    exact = Oracle(config).solve(STATE, [SAFE]).u[0]
    wire.next(commands, lambda command: abs(command.data[0] - exact) < 1e-4)
    return wire.next(commands).data[0] == pytest.approx(exact, abs=1e-4)


def test_the_lifecycle_sends_the_safe_input_and_then_nothing(wire):
    config = cart(safety=PATIENT)
    commands = wire.listen("command")
    wire.stream("state", array(*STATE))
    mpc = wire.start("node", config)
    assert settles_on(wire, commands, config)
    assert wire.lifecycle_state() == "active"
    assert not wire.transition(number=Transition.TRANSITION_CONFIGURE)

    assert wire.transition("deactivate")
    wire.until(lambda: commands[-1].data[0] == SAFE)
    count = len(commands)
    wire.diagnosis(lambda health: "inactive" in health.message)
    wire.spin(0.2)
    assert len(commands) == count
    assert wire.transition("activate")
    assert settles_on(wire, commands, config)

    assert wire.transition("deactivate") and wire.transition("cleanup")
    wire.write(cart(horizon=-1))
    assert not wire.transition("configure")
    assert wire.lifecycle_state() == "unconfigured"
    assert "horizon" in wire.diagnosis(lambda health: health.level == "ERROR").message
    assert not wire.call("reload").success

    rewired = cart(safety=PATIENT, cost={"R": 1}, ros={"command": "other"})
    others = wire.listen("other")
    wire.write(rewired)
    assert wire.transition("configure") and wire.transition("activate")
    assert settles_on(wire, others, rewired)
    assert wire.transition("shutdown")
    wire.until(lambda: others[-1].data[0] == SAFE)
    assert mpc.running and "Traceback" not in mpc.output


def test_weights_and_bounds_change_live_and_a_bad_value_changes_nothing(wire):
    commands = wire.listen("command")
    wire.stream("state", array(*STATE))
    wire.start("node", cart(safety=PATIENT), {"cost.R": 2})
    assert settles_on(wire, commands, cart(cost={"R": 2}))
    assert wire.parameter("cost.Q") == [10, 1]
    assert wire.parameter("constraints.x.max") == [math.inf] * 2

    tuned = cart(cost={"R": 0.5, "Q": [[20, 1], [1, 2]]})
    assert wire.set_parameters({"cost.R": 0.5, "cost.Q": "[20 1; 1 2]"}).successful
    assert settles_on(wire, commands, tuned)
    for name, value, reason in [
        ("cost.R", -1.0, "cost.R"),
        ("cost.Q", [1.0, 2.0, 3.0], "3"),
        ("cost.Q", math.nan, "cost.Q"),
        ("cost.Q", "[1, ", "[1,"),
        ("cost.Q", True, "cost.Q"),
        ("constraints.u.min", 6, "constraints.u"),
        ("cost.r", 1.0, "did you mean cost.R?"),
        ("horizon", 5, "editing the file and calling ~/reload"),
        ("cost.R", None, "cannot be deleted"),
    ]:
        result = wire.set_parameters({name: value})
        assert not result.successful and reason in result.reason, result.reason
    assert wire.parameter("cost.R") == 0.5
    assert settles_on(wire, commands, tuned)

    assert wire.set_parameters({"constraints.u.min": [-0.01]}).successful
    wire.next(commands, lambda command: command.data[0] == pytest.approx(-0.01, abs=1e-5))


def test_reload_takes_a_good_file_and_keeps_the_controller_on_a_bad_one(wire):
    commands, statuses = wire.listen("command"), wire.statuses()
    wire.stream("state", array(*STATE))
    wire.start("node", cart(safety=PATIENT))
    wire.until(lambda: commands and statuses)

    better = cart(safety=PATIENT, horizon=25, cost={"R": 1}, reference={"y": [0.5]})
    wire.write(better)
    assert wire.call("reload").success
    assert settles_on(wire, commands, better)
    assert wire.parameter("cost.R") == [1]

    for broken, reason in [
        (cart(cost={"R": "much"}), "cost.R"),
        (cart(ros={"state": "elsewhere"}), "ros differs from the running controller's"),
    ]:
        wire.write(broken)
        response = wire.call("reload")
        assert not response.success and reason in response.message
    (wire.folder / "controller.yaml").unlink()
    assert not wire.call("reload").success
    assert settles_on(wire, commands, better)
    assert {status.status for status in statuses} == {"solved"}


def test_commands_go_on_while_a_reload_is_held_up(wire):
    commands = wire.listen("command")
    wire.stream("state", array(*STATE))
    release = wire.folder / "release"
    wire.start("node", cart(safety=PATIENT), program=altered(SLOW_RELOAD.format(str(release))))
    wire.next(commands)
    start = None

    def release_after_commands():
        nonlocal start
        if release.with_suffix(".asked").exists():
            start = start or len(commands)
            if len(commands) > start + 5:
                release.touch()

    wire.every(0.02, release_after_commands)
    assert wire.call("reload").success


# Every load but the first computes until the test lets it go on.
SLOW_RELOAD = """
import pathlib
from superadmm_mpc.ros.wiring import ControllerFile

def load(self, loads=[], quick=ControllerFile.load, release=pathlib.Path({!r})):
    if loads:
        release.with_suffix(".asked").touch()
        while not release.exists():
            sum(range(10_000))
    loads.append(1)
    return quick(self)

ControllerFile.load = load
"""


def test_reset_forgets_the_warm_start_and_keeps_the_rate_limit(wire):
    config = cart(safety=PATIENT, constraints={"du": {"min": -0.5, "max": 0.5}})
    commands, statuses = wire.listen("command"), wire.statuses()
    wire.stream("state", array(50, 0))
    wire.start("node", config)
    wire.next(commands, lambda command: command.data[0] < -4.99)
    assert wire.next(statuses).warm_start
    first_status, first_command = len(statuses), len(commands)
    assert wire.call("reset").success
    wire.until(lambda: not all(status.warm_start for status in statuses[first_status:]))
    wire.next(commands)
    assert all(command.data[0] < -4.4 for command in commands[first_command:])


def test_simulated_time_may_pause_and_jump(wire):
    statuses, tick = wire.statuses(), Clock()
    mpc = wire.start("node", cart(dt=1.0, safety={"state_timeout": 5}), {"use_sim_time": True})
    state = wire.publisher("state")
    wire.diagnosis(lambda health: f"no time yet on {wire.namespace}/clock" in health.message)
    tick.clock.sec = 100
    wire.stream("clock", tick)

    def run():
        state.publish(array(*STATE))
        tick.clock.sec += 1

    def solved_between(low, high):
        return statuses and low < statuses[-1].stamp.sec < high and statuses[-1].status == "solved"

    wire.repeat(run, lambda: solved_between(103, 10_000))
    wire.diagnosis(lambda health: "the clock is paused" in health.message)
    count = len(statuses)
    wire.spin(0.3)
    assert len(statuses) == count

    tick.clock.sec = 1_000_000
    assert wire.next(statuses).status == "safe"
    wire.spin(0.2)
    assert len(statuses) == count + 1  # the periods in between are not made up for
    wire.repeat(run, lambda: solved_between(1_000_000, 2_000_000))

    wire.diagnosis(lambda health: "the clock is paused" in health.message)
    tick.clock.sec = 10
    assert wire.next(statuses, lambda status: status.stamp.sec == 10).status == "safe"
    wire.repeat(run, lambda: solved_between(10, 10_000))

    assert wire.set_parameters({"use_sim_time": False}).successful
    wire.repeat(lambda: state.publish(array(*STATE)), lambda: solved_between(1e9, math.inf))
    assert mpc.running
