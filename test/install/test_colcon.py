"""The colcon route on Jazzy's wheels, with the oldest Python packages that we allow."""

import copy
import re
import runpy
import sys

import pytest

from support.domains import private_domain
from support.environments import COLCON, Environment
from support.pins import dependencies, lowest_versions

pytestmark = pytest.mark.install

LOWEST_HAVE_WHEELS = sys.version_info < (3, 12)
NOT_THE_LIBRARY = ["bench", "cli", "docs", "export", "install", "ros"]

# Finds the executables as `ros2 run` does, and waits for the loop that they close.
RUN_NODES = """
import subprocess, time
import rclpy
from ament_index_python import get_package_prefix
from rclpy.qos import qos_profile_sensor_data
from superadmm_mpc.msg import SolverStatus

folder = get_package_prefix("superadmm_mpc") + "/lib/superadmm_mpc/"
arguments = ["--ros-args", "-p", "config:=afti16"]
nodes = [subprocess.Popen([folder + name, *arguments]) for name in ("mpc_node", "plant_node")]
try:
    rclpy.init()
    listener, heard = rclpy.create_node("listener"), []
    listener.create_subscription(
        SolverStatus, "/mpc/solver_status", heard.append, qos_profile_sensor_data
    )
    deadline = time.monotonic() + 120
    while sum((m.status, m.formulation) == ("solved", "riccati") for m in heard) < 10:
        assert time.monotonic() < deadline and all(n.poll() is None for n in nodes), heard
        rclpy.spin_once(listener, timeout_sec=0.1)
finally:
    for node in nodes:
        node.terminate()
assert [node.wait(60) for node in nodes] == [0, 0]
"""


@pytest.fixture(scope="module")
def ros(source, tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("ros"))
    generators = runpy.run_path(source / "tools/build_backend.py")["MESSAGE_GENERATORS"]
    lowest = ["-c", source / "tools/jazzy_constraints.txt", *lowest_versions().values()]
    environment.install(
        *("-r", source / "requirements.txt", *(lowest if LOWEST_HAVE_WHEELS else [])),
        *dependencies("ros", "bench", "test"),
        *generators,
        *COLCON,
    )
    return environment


@pytest.fixture(scope="module")
def copied(ros, source, tmp_path_factory):
    return ros.workspace(source, tmp_path_factory.mktemp("copied"))


@pytest.fixture(scope="module")
def linked(ros, source, tmp_path_factory):
    return ros.workspace(source, tmp_path_factory.mktemp("linked"), "--symlink-install")


@pytest.mark.parametrize("kind", ["copied", "linked"])
def test_the_installed_library_and_nodes_run(kind, source, request):
    workspace = request.getfixturevalue(kind)
    prefix = workspace.folder / "install/superadmm_mpc"
    workspace.assert_controls("riccati", prefix)
    workspace.assert_exports()
    launch_files = {path.name for path in prefix.glob("share/superadmm_mpc/launch/*")}
    assert launch_files == {path.name for path in source.glob("launch/*.py")}
    with private_domain() as environment:
        isolation = {name: value for name, value in environment.items() if name.startswith("ROS_")}
        workspace.run("python", "-c", RUN_NODES, **isolation)


def test_a_symlink_install_follows_the_sources(linked, source):
    (module,) = linked.folder.glob("install/**/superadmm_mpc/__init__.py")
    assert module.resolve() == (source / "superadmm_mpc/__init__.py").resolve()
    assert "Controller" in module.read_text()


def test_the_kernel_is_optimised_for_any_processor_without_a_build_type(copied):
    flags = (copied.folder / "build/superadmm_mpc/CMakeFiles/_kernel.dir/flags.make").read_text()
    assert "-O3" in flags
    assert " -m" not in flags


def test_our_modules_are_installed_after_all_that_ament_installs(copied):
    """From Lyrical on, that includes rosidl's empty __init__.py."""
    script = (copied.folder / "build/superadmm_mpc/cmake_install.cmake").read_text()
    assert script.rindex("/package.xml") < script.rindex("/superadmm_mpc/__init__.py")


def test_colcon_test_runs_tests(copied):
    unsourced = copy.copy(copied)
    unsourced.wrapper = []
    unsourced.run("colcon", "test")
    summary = unsourced.run("colcon", "test-result", "--verbose")
    counts = re.search(r"(\d+) tests, 0 errors, 0 failures, (\d+) skipped", summary)
    assert int(counts[1]) - int(counts[2]) > 40


@pytest.mark.skipif(not LOWEST_HAVE_WHEELS, reason="they have no wheels after Python 3.11")
def test_the_library_passes_its_tests_on_the_lowest_versions(copied, source):
    assert "numpy==1.26.0" in copied.run("pip", "freeze")
    ignored = [f"--ignore={source / 'test' / name}" for name in NOT_THE_LIBRARY]
    copied.run("python", "-m", "pytest", "-q", "--tb=short", source / "test", *ignored)
