"""`bench ros` counts correctly and runs to its end. Its figures are not asserted."""

import json
import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("rclpy")

from superadmm_mpc.bench.ros_rig.trials import Samples


def bench(*arguments):
    command = [sys.executable, "-m", "superadmm_mpc", "bench", "ros", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


def test_a_skipped_period_is_missed_and_a_late_one_is_only_jitter():
    samples = Samples()
    samples.add_commands(np.array([0.0, 1.0, 2.7, 3.0, 6.0]), period=1.0)
    assert (samples.periods, samples.missed) == (7, 2)
    assert samples.times == pytest.approx([0.0, 0.7, 0.7, 2.0])


def test_a_quick_but_wrong_command_is_missed():
    program = """
import numpy as np
from superadmm_mpc.bench.ros_rig.rig import private_ros
from superadmm_mpc.bench.ros_rig.trials import Samples, Trial

states, answers, samples = np.array([[1.0], [2.0]]), np.array([[1.0], [5.0]]), Samples()
with private_ros():
    Trial("bench.ros_rig.echo", {}, states, answers, period=0.002, periods=20).latency(samples)
print(samples.periods, samples.missed, len(samples.times))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["20", "10", "20"], done.stderr


def test_a_short_run_measures_both_nodes(tmp_path):
    done = bench("--seconds", 1, "--periods", 100, "--output", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "times the echo's" in done.stdout
    results = json.loads((tmp_path / "ros.json").read_text())
    for node in ("echo", "mpc"):
        assert results["latency"][node]["periods"] == 500
        for figures in (results["latency"][node], results["jitter"][node]):
            assert figures["missed"] < figures["periods"]
            assert 0 < figures["p50"] <= figures["p99"] <= figures["max"]
            assert figures["cpu_share"] > 0
    memory = results["memory"]
    assert 1000 <= memory["first_period"] <= memory["last_period"] - 100
    assert memory["before"]["mpc"] > 10e6


def test_a_rate_that_no_node_can_keep_is_refused(tmp_path):
    done = bench("--rate", 10**9, "--output", tmp_path)
    assert done.returncode == 2
    assert "at most 10000 Hz" in done.stderr
