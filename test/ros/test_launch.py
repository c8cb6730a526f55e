"""The installed launch file, under the genuine `ros2 launch`."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="`ros2` is not on the PATH")


@contextmanager
def launched(wire, *arguments, parent=None):
    """The launch's process, and a function that gives its output so far.

    `parent` is the body of a launch file that is run in place of ours.
    """
    target = ["superadmm_mpc", "mpc.launch.py"]
    if parent is not None:
        target = [wire.folder / "parent.launch.xml"]
        target[0].write_text(f"<launch>{parent}</launch>")
    prefixes = [os.environ.get("AMENT_PREFIX_PATH"), sys.prefix]  # colcon's install, or pip's
    environment = wire.environment | {"AMENT_PREFIX_PATH": os.pathsep.join(filter(None, prefixes))}
    log = wire.folder / "launch.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            ["ros2", "launch", *target, *arguments],
            env=environment | {"PYTHONUNBUFFERED": "1"},
            cwd=wire.folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        yield process, log.read_text
    finally:
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGINT)  # a killed node leaves its shared memory behind
            process.wait(10)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        print(log.read_text())


def include(**arguments):
    given = "".join(f'<arg name="{name}" value="{value}"/>' for name, value in arguments.items())
    path = "$(find-pkg-share superadmm_mpc)/launch/mpc.launch.py"
    return f'<include file="{path}">{given}</include>'


def parameter_file(wire, sections):
    return wire.write({name: {"ros__parameters": p} for name, p in sections.items()}, "params.yaml")


def running(wire, output, count):
    """By each node's full name, the example that it says it runs, once `count` nodes have said."""
    greeting = re.compile(r"\[([\w.]+)\]: (\w+): (?:\w+ every|at rest)")
    wire.until(lambda: len(greeting.findall(output())) >= count)
    return {"/" + name.replace(".", "/"): example for name, example in greeting.findall(output())}


def test_without_arguments_the_aircraft_reaches_its_reference_and_ctrl_c_ends_it(wire):
    states = wire.listen("/state")
    with launched(wire) as (process, output):
        wire.next(states, lambda message: abs(message.data[3] - 10) < 0.1)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 0
        assert output().count("process has finished cleanly") == 2


def test_the_arguments_reach_the_node(wire):
    arguments = ["config:=quadcopter", "plant:=false", "use_sim_time:=true"]
    with launched(wire, *arguments, f"namespace:={wire.namespace}") as (_, output):
        wire.until(lambda: wire.lifecycle_state() == "active")
        assert wire.parameter("config") == "quadcopter"
        assert wire.parameter("use_sim_time") is True
        assert "plant_node" not in output()


def test_a_bad_file_is_explained_and_ends_the_launch(wire):
    (wire.folder / "my cart.yaml").write_text("horizont: 10\n")
    with launched(wire, "config:=my cart.yaml") as (process, output):
        assert process.wait(120) == 1
        assert "my cart.yaml:1" in output()
        assert "Traceback" not in output()


@pytest.mark.parametrize(
    "name", ["plant", "use_sim_time", "autostart", "params_file", "shutdown_on_exit"]
)
def test_a_bad_argument_leaves_no_node_running(wire, name):
    with launched(wire, f"{name}:=maybe") as (process, output):
        assert process.wait(120) == 1
        assert "maybe" in output()
        with pytest.raises(ProcessLookupError):
            os.killpg(process.pid, 0)


@pytest.mark.parametrize("section", ["/**", "mpc"])
def test_both_nodes_run_the_file_that_a_parents_parameters_name(wire, section):
    path = parameter_file(wire, {section: {"config": "vehicle"}})
    parent = f'<set_parameters_from_file filename="{path}"/>{include()}'
    with launched(wire, parent=parent) as (_, output):
        assert running(wire, output, 2) == {"/mpc": "vehicle", "/plant": "vehicle"}


def test_a_section_that_misses_the_namespace_starts_nothing(wire):
    path = parameter_file(wire, {"mpc": {"config": "vehicle"}})
    parent = f'<set_parameters_from_file filename="{path}"/>{include(namespace="r1")}'
    with launched(wire, parent=parent) as (process, output):
        wire.until(lambda: process.poll() is not None or "process started" in output())
        assert "/r1/mpc" in output()
        assert process.poll() == 1


def test_a_parents_use_sim_time_holds(wire):
    parent = '<set_parameter name="use_sim_time" value="true"/>'
    with launched(wire, parent=parent + include(namespace=wire.namespace, plant="false")):
        assert wire.parameter("use_sim_time") is True


def test_an_argument_wins_over_each_section_of_a_parents_parameters(wire):
    values = {"config": "vehicle", "use_sim_time": False}
    path = parameter_file(wire, {f"{wire.namespace}/mpc": values, "/**": values})
    ours = include(
        namespace=wire.namespace, plant="false", config="quadcopter", use_sim_time="True"
    )
    with launched(wire, parent=f'<set_parameters_from_file filename="{path}"/>{ours}'):
        assert wire.parameter("config") == "quadcopter"
        assert wire.parameter("use_sim_time") is True


def test_a_second_include_inherits_nothing_from_the_first(wire):
    parent = include(namespace="r1", config="vehicle", plant="false") + include(namespace="r2")
    with launched(wire, parent=parent) as (_, output):
        wire.until(lambda: "[r2.mpc]" in output())
        assert output().count("process started") == 3
        examples = running(wire, output, 3)
        assert examples == {"/r1/mpc": "vehicle", "/r2/mpc": "afti16", "/r2/plant": "afti16"}


def test_each_include_shares_its_parents_own_arguments_and_leaves_them_as_they_were(wire):
    parent = (
        '<arg name="config" default="vehicle"/><arg name="plant" default="false"/>'
        + include(namespace="r1", config="quadcopter")
        + include(namespace="r2")
        + '<arg name="namespace" default="mine"/><log message="$(var config) in $(var namespace)"/>'
    )
    with launched(wire, parent=parent) as (_, output):
        assert running(wire, output, 2) == {"/r1/mpc": "quadcopter", "/r2/mpc": "vehicle"}
        assert output().count("process started") == 2
        assert "vehicle in mine" in output()


def test_a_namespace_that_the_parent_pushes_counts_once(wire):
    push = '<push_ros_namespace namespace="$(var namespace)"/>'
    parent = f'<arg name="namespace"/><group>{push}{include(plant="false")}</group>'
    with launched(wire, "namespace:=r1", parent=parent) as (_, output):
        assert running(wire, output, 1) == {"/r1/mpc": "afti16"}


def test_the_parent_may_outlive_the_node(wire):
    parent = '<executable cmd="sleep 300"/>'
    parent += include(config="absent.yaml", plant="false", shutdown_on_exit="false")
    with launched(wire, parent=parent) as (process, output):
        wire.until(lambda: "process has died" in output())
        wire.spin(1)
        assert process.poll() is None
        assert "SIGINT" not in output()


def test_without_autostart_a_lifecycle_manager_brings_the_node_up(wire):
    with launched(wire, f"namespace:={wire.namespace}", "autostart:=false", "plant:=false"):
        assert wire.lifecycle_state() == "unconfigured"
        # By number, as Nav2's manager asks: configure, activate, deactivate, clean up.
        for number, state in [(1, "inactive"), (3, "active"), (4, "inactive"), (2, "unconfigured")]:
            assert wire.transition(number=number)
            assert wire.lifecycle_state() == state


def test_a_params_file_reaches_the_node_with_its_substitutions_made(wire):
    path = wire.folder / "params.yaml"
    path.write_text(
        '# The robot\'s "own" file.\n/**/mpc:\n  ros__parameters:\n    cost.R: 0.25\n'
        "    config: $(find-pkg-share superadmm_mpc)/config/double_integrator.yaml\n"
    )
    with launched(wire, f"namespace:={wire.namespace}", f"params_file:={path}") as (_, output):
        assert set(running(wire, output, 2).values()) == {"double_integrator"}
        assert wire.parameter("cost.R") == pytest.approx([0.25])


def test_a_parents_own_autostart_leaves_a_managed_node_waiting(wire):
    path = parameter_file(wire, {"/**/mpc": {"autostart": False}})
    parent = f'<arg name="autostart" default="true"/><set_parameters_from_file filename="{path}"/>'
    with launched(wire, parent=parent + include(namespace=wire.namespace, plant="false")):
        assert wire.lifecycle_state() == "unconfigured"
