import json
import os
import re
import subprocess
import sys

import pytest

from superadmm_mpc import simulate
from superadmm_mpc.ros.isolation import loopback_environment
from support.carts import cart


def command(folder, *arguments, program=("-m", "superadmm_mpc"), **environment):
    return subprocess.run(
        [sys.executable, *program, *arguments],
        cwd=folder,
        env=loopback_environment() | environment,
        capture_output=True,
        text=True,
        timeout=300,
    )


def test_nothing_of_the_users_network_settings_is_passed_on(monkeypatch):
    settings = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "ROS_STATIC_PEERS": "127.0.0.1",
        "ROS_DISCOVERY_SERVER": "127.0.0.1",
        "FASTRTPS_DEFAULT_PROFILES_FILE": "robot.xml",
        "CYCLONEDDS_URI": "robot.xml",
        "RMW_IMPLEMENTATION": "rmw_zenoh_cpp",
        "ROS_DOMAIN_ID": "42",
    }
    monkeypatch.setattr(os, "environ", {**settings, "PATH": "kept"})
    for _ in range(300):
        environment = loopback_environment()
        assert not settings.items() & environment.items()
    assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert environment["PATH"] == "kept"


def test_the_demo_runs_in_real_time_and_saves_its_plot(tmp_path):
    pytest.importorskip("rclpy")
    config = cart(ros={"trigger": "state"}, simulation={"x0": [1, 0], "duration": 1})
    (tmp_path / "my: cart.yaml").write_text(json.dumps(config))
    # Either of these would stop a node that saw it.
    done = command(tmp_path, "demo", "my: cart.yaml", ROS_DOMAIN_ID="x", RMW_IMPLEMENTATION="none")
    assert done.returncode == 0, done.stderr
    for line in (
        "Tracking error",
        "Constraint violation",
        r"Statuses +solved \d+",
        "p50.*p99.*max",
    ):
        assert re.search(line, done.stdout)
    assert re.search(r"Missed periods +\d+ of 20", done.stdout)
    assert (tmp_path / "my: cart-demo.png").read_bytes().startswith(b"\x89PNG")


def test_in_lockstep_the_demo_is_the_offline_run_whatever_the_wiring(tmp_path):
    pytest.importorskip("rclpy")
    from superadmm_mpc.ros.demo_processes import run_nodes

    joint = {
        "topic": "/joints",
        "type": "sensor_msgs/JointState",
        "fields": {"position": "a.position"},
    }
    ros = {
        "state": [joint, {"topic": "~/v", "fields": {"speed": "data.1"}}],
        "command": {"type": "geometry_msgs/TwistStamped", "fields": {"force": "twist.linear.x"}},
        "reference": {"type": "nav_msgs/Path", "fields": {"position": "pose.position.x"}},
        "applied_input": {**joint, "fields": {"force": "a.effort"}},
        "disturbance": {**joint, "fields": {"load": "b.effort"}},
    }
    events = [
        {"time": 0, "reference": {"y": [1]}},
        {"time": 0.2, "bounds": {"u_min": [-0.4]}, "ramp": 0.3},
        {"time": 0.5, "disturbance": [0.3]},
        {"time": 1, "dropout": 0.1},
    ]
    model = {"E": [[0], [1]], "disturbances": ["load"]}
    config = cart(model=model, ros=ros, simulation={"duration": 2, "events": events})
    path = tmp_path / "cart.yaml"
    path.write_text(json.dumps(config))
    offline, progress = simulate(path, progress=False).runs[0], []
    outcome = run_nodes(offline.spec, True, progress.append)
    assert (outcome.missed_periods, sum(progress)) == (0, 40)
    assert offline.u[10:].min() == pytest.approx(-0.4)
    assert outcome.run.status == offline.status and "fallback" in offline.status
    for name in ("x", "u", "y_ref"):
        assert getattr(outcome.run, name) == pytest.approx(getattr(offline, name), abs=1e-5)


def test_a_node_that_cannot_start_ends_the_demo_with_its_message(tmp_path):
    pytest.importorskip("rclpy")
    ros = {"command": {"type": "geometry_msgs/Twist", "fields": {"force": "linear.w"}}}
    (tmp_path / "cart.yaml").write_text(json.dumps(cart(ros=ros)))
    done = command(tmp_path, "demo", "cart.yaml")
    assert done.returncode == 1
    assert "ros.command.fields has linear.w" in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.glob("*.png"))


@pytest.mark.parametrize("arguments", [("-p", "config:=cartpole"), ("--ros-args", "-p", "config")])
def test_wrong_arguments_never_start_the_default_example(tmp_path, arguments):
    pytest.importorskip("rclpy")
    done = command(tmp_path, "node", *arguments)
    assert done.returncode == 2
    assert "cannot start the node" in done.stderr and "Traceback" not in done.stderr
