"""A problem that would not fit is refused with what it needs, and the estimate is near."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

PROGRAM = """
import resource, numpy as np
from superadmm_mpc import ConfigError, Controller
from superadmm_mpc.problem.memory import needed_bytes

def size(name):
    return 1024 * int(open("/proc/self/status").read().split(name + ":")[1].split()[0])

def chain(n, horizon):
    A = 0.9 * np.eye(n) + 0.04 * (np.eye(n, k=1) + np.eye(n, k=-1))
    return Controller.from_dict({
        "dt": 1, "horizon": horizon, "model": {"time": "discrete", "A": A, "B": np.ones((n, 2))},
        "cost": {"Q": 1, "R": 1}, "constraints": {"u": {"max": 1}, "du": {"max": 1}},
    })

chain(3, 3)
before = size("VmRSS")
spec = chain(40, 1500).spec
print(needed_bytes(spec.config, spec.model, spec.constraints) / (size("VmHWM") - before))
resource.setrlimit(resource.RLIMIT_AS, (size("VmSize") + 500_000_000,) * 2)
try:
    chain(100, 10_000)
except ConfigError as error:
    print(error)
"""


def test_the_need_is_estimated_and_compared_with_what_is_free():
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True
    )
    share, refusal = done.stdout.splitlines()
    assert 0.7 < float(share) < 1.4
    assert refusal.startswith("horizon is 10,000, which makes the problem too large")
    assert " GB of memory, and " in refusal and refusal.endswith(" MB is free")
