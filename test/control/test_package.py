"""What `import superadmm_mpc` gives, and what it leaves alone."""

import subprocess
import sys

import pytest

import superadmm_mpc
from superadmm_mpc import Controller
from support.loops import cart


def test_every_public_name_is_there_and_no_other():
    for name in superadmm_mpc.__all__:
        assert getattr(superadmm_mpc, name).__name__ == name
        assert name in dir(superadmm_mpc)
    assert not hasattr(superadmm_mpc, "Controler")


def test_the_import_is_light_and_a_step_loads_no_ros():
    script = """
import sys, superadmm_mpc
assert not {"scipy", "pydantic"} & set(sys.modules)
assert superadmm_mpc.Controller.from_yaml("cartpole").step([0, 0, 0, 0]).status == "solved"
assert not {"rclpy", "control", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_constructor_points_to_the_two_ways_in():
    with pytest.raises(TypeError, match=r"from_yaml or Controller\.from_dict"):
        Controller(cart())
