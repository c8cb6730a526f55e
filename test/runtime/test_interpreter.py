"""The thread limit, asked of each OpenBLAS itself: threadpoolctl omits one it does not know."""

import json
import os
import subprocess
import sys

import pytest

REPORT = """
import ctypes, json, re, sys
import numpy, scipy.linalg, superADMM
from superadmm_mpc.runtime.interpreter import use_one_blas_thread

def threads(path):
    library = ctypes.CDLL(path)
    names = [f"{a}openblas_get_num_threads{b}" for a in ("", "scipy_") for b in ("", "64_")]
    return next(getattr(library, name)() for name in names if hasattr(library, name))

paths = set(re.findall(r"/.*/lib\\w*openblas[^/\\n]*", open("/proc/self/maps").read()))
before = {path: threads(path) for path in paths}
use_one_blas_thread()
json.dump([before, {path: threads(path) for path in paths}], sys.stdout)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_every_blas_that_is_loaded_ends_on_one_thread():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    output = subprocess.check_output([sys.executable, "-c", REPORT], env=environment)
    before, after = json.loads(output)
    if 2 not in before.values():
        pytest.skip("needs OpenBLAS and two cores")
    assert after == dict.fromkeys(before, 1)
