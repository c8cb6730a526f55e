"""The exported examples on emulated Arm processors. Emulation says nothing about speed."""

import re

import numpy as np
import pytest

from superadmm_mpc.export.exporter import export
from superadmm_mpc.loading import load_spec
from support.c_programs import PROGRAMS, Target, run
from support.recorded_loops import eventful_loop

pytestmark = pytest.mark.arm

AARCH64 = Target(("aarch64-linux-gnu-gcc", "-O2"), ("-static",), ("qemu-aarch64",))
CORTEX_M7 = Target(
    compiler=(
        *("arm-none-eabi-gcc", "-O2", "-mcpu=cortex-m7", "-mfpu=fpv5-d16", "-mfloat-abi=hard"),
        *("-ffunction-sections", "-fdata-sections"),
    ),
    linking=(
        *(PROGRAMS / "cortex_m7.c", "-T", PROGRAMS / "cortex_m7.ld", "-nostartfiles"),
        *("--specs=nano.specs", "-Wl,--gc-sections"),
    ),
    emulator=(
        *("qemu-system-arm", "-machine", "mps2-an500", "-nodefaults", "-display", "none"),
        *("-semihosting", "-kernel"),
    ),
)
# The example's own limit on the angle is soft, and no state is infeasible for that.
HARD = {"constraints.y.soft": None}
# An example, changes to it, --memory, and a knock that takes the state beyond its bounds.
CASES = {
    "cartpole, 64 kB": ("cartpole", {}, 64_000, [0, 0, 0.25, 0]),
    "hard cartpole, 64 kB": ("cartpole", HARD, 64_000, [0, 0, 0.25, 0]),
    "hard cartpole, 900 kB": ("cartpole", HARD, 900_000, [0, 0, 0.25, 0]),
    "quadcopter, 192 kB": ("quadcopter", {}, 192_000, -3 * np.eye(12)[5]),
    "quadcopter, 400 kB": ("quadcopter", {}, 400_000, -3 * np.eye(12)[5]),
}
# These have what the others lack: estimators, delays, disturbances and angles.
OTHERS = ("diff_drive", "heated_tank", "vehicle")


def recorded(case):
    if case in OTHERS:
        spec = load_spec(case)
        return export(spec, "mpc", 900_000, ["y"]), eventful_loop(spec, seed=1, scale=0.05)
    example, changes, memory, knock = CASES[case]
    spec = load_spec(example, changes)
    recording = eventful_loop(spec, seed=1, scale=0.05, knock=knock, calm_steps=40)
    relaxed = {"relaxed"} if spec.name == "quadcopter" or changes else set()
    assert set(recording.statuses) == {"solved", "fallback", "safe"} | relaxed
    return export(spec, "mpc", memory), recording


@pytest.mark.xdist_group("aarch64")
@pytest.mark.parametrize("case", [*CASES, *OTHERS])
def test_aarch64_gives_the_inputs_of_python(case, tmp_path, cache):
    exported, recording = recorded(case)
    recording.assert_replayed_by(AARCH64.replay(exported, recording, tmp_path, cache))
    if not exported.build.small:
        (vector_code,) = (o for o in AARCH64.runtime(tmp_path, cache) if "portable" in o.name)
        listing = run("aarch64-linux-gnu-objdump", "-d", vector_code)
        assert re.search(r"fmla\s+v\d+\.2d", listing), "no NEON multiply-add"


@pytest.mark.xdist_group("cortex-m7")
@pytest.mark.parametrize("case", [*CASES, *OTHERS])
def test_cortex_m7_gives_the_inputs_of_python_in_the_stated_memory(case, tmp_path, cache):
    exported, recording = recorded(case)
    output = CORTEX_M7.replay(exported, recording, tmp_path, cache).splitlines(keepends=True)
    lines = [line for line in output if not line.startswith("qemu-system-arm: warning")]
    recording.assert_replayed_by("".join(lines[:-2]))

    static, stack = map(int, lines[-2:])
    print(f"{case}: {static:,} bytes of static data and {stack:,} of stack")
    assert stack <= exported.build.stack
    assert 0.9 * exported.build.total <= static + stack <= exported.build.total
    if case in CASES:
        assert exported.build.total <= CASES[case][2]

    # No library routine stands in for double-precision hardware.
    assert not re.search(r"__aeabi_d(mul|div)", run("arm-none-eabi-nm", tmp_path / "program"))
