"""Without a pin, a ros-* wheel is a later distribution's, and does not work with Jazzy's."""

from importlib import metadata

import pytest

from support.pins import requirements


@pytest.mark.skipif(
    not list(metadata.distributions(name="ros-jazzy-rclpy")), reason="needs the ros extra"
)
def test_every_ros_wheel_that_the_extra_brings_is_held_to_a_minor_version():
    needed, held = set(), set()
    waiting = requirements("superadmm_mpc", "ros")
    while waiting:
        wheel = waiting.pop()
        if not wheel.name.startswith("ros-"):
            continue
        if any(s.operator in ("==", "~=") and s.version.count(".") == 2 for s in wheel.specifier):
            held.add(wheel.name)
        if wheel.name not in needed:
            needed.add(wheel.name)
            waiting += requirements(wheel.name)
    assert "ros-rcl" in needed
    assert needed == held
