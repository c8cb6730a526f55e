"""On a ROS that is too old, each command that would talk to it refuses first."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from superadmm_mpc.ros.isolation import loopback_environment

pytestmark = pytest.mark.skipif(not find_spec("rclpy"), reason="needs rclpy")


@pytest.mark.parametrize("command", ["node", "plant", "demo"])
def test_an_rclpy_that_lacks_what_humbles_lacks_is_refused_before_its_import(command, tmp_path):
    (tmp_path / "rclpy").mkdir()
    for path in Path(find_spec("rclpy").origin).parent.iterdir():
        if path.name not in ("event_handler.py", "__pycache__"):
            (tmp_path / "rclpy" / path.name).symlink_to(path)
    search_path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    finished = subprocess.run(
        [sys.executable, "-m", "superadmm_mpc", command],
        env=loopback_environment() | {"PYTHONPATH": search_path, "PYTHONPROFILEIMPORTTIME": "1"},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    *imports, message = finished.stderr.splitlines()
    assert finished.returncode == 1
    assert "needs ROS 2 Jazzy or later" in message
    assert any("superadmm_mpc" in line for line in imports)
    assert not any("rclpy" in line for line in imports)
