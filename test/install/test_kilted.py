"""The colcon route and the node's main tests on Kilted's wheels, with the newest NumPy."""

from pathlib import Path

import pytest

from support.environments import COLCON, Environment
from support.pins import dependencies, lowest_versions

pytestmark = pytest.mark.install

NODE_TESTS = ["closed_loop", "failures", "operation", "robot_messages"]


@pytest.fixture(scope="module")
def kilted(source, tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("kilted"))
    environment.install(
        *("-r", source / "requirements.txt", "-r", Path(__file__).with_name("kilted.txt")),
        *dependencies("bench", "test"),
        *COLCON,
        lowest_versions()["threadpoolctl"],  # it must know the newest NumPy's OpenBLAS too
    )
    assert "ros-rclpy==9." in environment.run("pip", "freeze")
    return environment.workspace(source, tmp_path_factory.mktemp("workspace"))


def test_the_node_passes_its_main_tests(kilted, source):
    kilted.assert_controls("riccati", kilted.folder / "install")
    kilted.run("python", "-c", "import rclpy, superadmm_mpc.msg")  # else the tests would skip
    tests = [source / f"test/ros/test_{name}.py" for name in NODE_TESTS]
    kilted.run("python", "-m", "pytest", "-q", "--tb=short", *tests)


def test_the_lowest_threadpoolctl_limits_the_newest_blas(kilted, source):
    kilted.run("python", "-m", "pytest", source / "test/runtime/test_interpreter.py")
