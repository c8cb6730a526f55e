"""The colcon route, on ROS from wheels and with the NumPy and SciPy that Jazzy ships."""

import copy
import runpy
import sys

import pytest

from superadmm_mpc.ros.isolation import loopback_environment
from support.environments import Environment
from support.pins import dependencies

pytestmark = pytest.mark.install

HAS_JAZZY_NUMPY = sys.version_info < (3, 13)
NOT_THE_LIBRARY = ["bench", "cli", "docs", "install", "ros"]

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
    constraints = ["-c", source / "tools/jazzy_constraints.txt"] if HAS_JAZZY_NUMPY else []
    environment.install(
        *("-r", source / "requirements.txt", *constraints),
        *dependencies("ros", "bench", "test"),
        *generators,
        "matplotlib==3.6.*; python_version < '3.12'",  # Ubuntu 24.04's, where it has a wheel
        *("colcon-ros", "colcon-recursive-crawl"),
    )
    prefix = str(environment.prefix)
    environment.variables.update(AMENT_PREFIX_PATH=prefix, CMAKE_PREFIX_PATH=prefix)
    return environment


def build_and_source(ros, source, folder, *options):
    workspace = copy.copy(ros)
    workspace.folder = folder
    (folder / "src").mkdir()
    (folder / "src/superadmm_mpc").symlink_to(source)
    workspace.run("colcon", "build", *options)
    workspace.wrapper = ["sh", "-c", '. install/setup.sh && exec "$@"', "sh"]
    return workspace


@pytest.fixture(scope="module")
def copied(ros, source, tmp_path_factory):
    return build_and_source(ros, source, tmp_path_factory.mktemp("copied"))


@pytest.fixture(scope="module")
def linked(ros, source, tmp_path_factory):
    return build_and_source(ros, source, tmp_path_factory.mktemp("linked"), "--symlink-install")


@pytest.mark.parametrize(("kind", "domain"), [("copied", 60), ("linked", 61)])
def test_the_installed_library_and_nodes_run(kind, domain, request):
    workspace = request.getfixturevalue(kind)
    prefix = workspace.folder / "install/superadmm_mpc"
    workspace.assert_controls("riccati", prefix)
    assert (prefix / "share/superadmm_mpc/launch/mpc.launch.py").is_file()
    isolation = {k: v for k, v in loopback_environment(domain).items() if k.startswith("ROS_")}
    workspace.run("python", "-c", RUN_NODES, **isolation)


def test_a_symlink_install_follows_the_sources(linked, source):
    (module,) = linked.folder.glob("install/**/superadmm_mpc/__init__.py")
    assert module.resolve() == (source / "superadmm_mpc/__init__.py").resolve()
    assert "Controller" in module.read_text()


def test_the_kernel_is_optimised_for_any_processor_without_a_build_type(copied):
    flags = (copied.folder / "build/superadmm_mpc/CMakeFiles/_kernel.dir/flags.make").read_text()
    assert "-O3" in flags
    assert " -m" not in flags


@pytest.mark.skipif(not HAS_JAZZY_NUMPY, reason="NumPy 1.26 has no wheels after Python 3.12")
def test_the_library_passes_its_tests_on_jazzys_numpy_and_scipy(copied, source):
    versions = copied.run("pip", "freeze")
    assert "numpy==1.26." in versions
    assert "scipy==1.11." in versions
    ignored = [f"--ignore={source / 'test' / name}" for name in NOT_THE_LIBRARY]
    copied.run("python", "-m", "pytest", "-q", "--tb=short", source / "test", *ignored)
