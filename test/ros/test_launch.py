"""The installed launch file, under the genuine `ros2 launch`."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="`ros2` is not on the PATH")


@contextmanager
def launched(wire, *arguments):
    """The launch's process, and a function that gives its output so far."""
    prefixes = [os.environ.get("AMENT_PREFIX_PATH"), sys.prefix]  # colcon's install, or pip's
    environment = wire.environment | {"AMENT_PREFIX_PATH": os.pathsep.join(filter(None, prefixes))}
    log = wire.folder / "launch.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            ["ros2", "launch", "superadmm_mpc", "mpc.launch.py", *arguments],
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
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        print(log.read_text())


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


@pytest.mark.parametrize("argument", ["plant:=maybe", "use_sim_time:=maybe"])
def test_a_bad_argument_leaves_no_node_running(wire, argument):
    with launched(wire, argument) as (process, output):
        assert process.wait(120) == 1
        assert "maybe" in output()
        with pytest.raises(ProcessLookupError):
            os.killpg(process.pid, 0)
