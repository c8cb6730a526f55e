"""How much memory an exported controller takes, and the quickest one that fits a limit."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from superadmm_mpc._kernel import memory_sizes
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.export.c_text import array_bytes

# In bytes. No call's stack depends on the problem's size. The tests on Arm measure both.
_STACK, _SMALL_STACK = 16_000, 3_000
# The structs of the design and the settings, the controller's pointers, and libm's variables.
_FIXED = 1_600
_DOUBLE, _POINTER, _CACHE_LINE, _LANES = 8, 8, 64, 2


@dataclass(frozen=True)
class Build:
    """What is written out. Sizes are in bytes, and hold for 32-bit and 64-bit processors."""

    design: dict[str, Any]  # an smpc_design
    settings: dict[str, Any]  # an smpc_settings
    names: tuple[str, ...]  # of all channels
    small: bool = False  # whether the solver is that of kernel/small

    @cached_property
    def _of_kernel(self) -> tuple[int, int, int]:
        return memory_sizes(self.design, self.settings | {"instruction_set": "portable"})

    @property
    def solver(self) -> int:
        return _small_solver(self.design["problem"]) if self.small else self._of_kernel[0]

    @property
    def period(self) -> int:
        return self._of_kernel[1]

    @property
    def past_commands(self) -> int:
        """A part of `period`."""
        inputs = self.design["problem"]["size"]["m"]
        return _DOUBLE * int(self.design["motion"]["commands"] * inputs)

    @property
    def record_length(self) -> int:
        return self._of_kernel[2]

    @property
    def dynamics(self) -> int:
        """smpc_dynamics_size, which the exported `init` checks this against."""
        size = self.design["problem"]["size"]
        nx, n, m, horizon = (int(size[key]) for key in ("plant_states", "n", "m", "horizon"))
        if self.small:
            return _DOUBLE * (horizon * nx * (nx + m + 1) + 1)
        return 2 * _DOUBLE * horizon * (n * _padded(n + m) + (n + m) * _padded(n)) + _CACHE_LINE

    @property
    def controller(self) -> int:
        return self.solver + self.period + self.dynamics + _DOUBLE * self.record_length

    @property
    def constants(self) -> int:
        names = sum(len(name.encode(errors="replace")) + 2 * _POINTER for name in self.names)
        return array_bytes(self.design) + names + _FIXED

    @property
    def stack(self) -> int:
        return _SMALL_STACK if self.small else _STACK

    @property
    def total(self) -> int:
        return self.controller + self.constants + self.stack

    @property
    def preview_rows(self) -> int:
        return int(self.design["problem"]["size"]["horizon"] + 1 + self.design["tail"]["rows"])

    def with_tables(self, size: int) -> "Build":
        return replace(self, settings=self.settings | {"table_bytes": size})

    def with_tail(self, rows: int) -> "Build":
        return replace(self, design=self.design | {"tail": self.design["tail"] | {"rows": rows}})


def fit(full: Build, limit: int) -> Build:
    """Gives up speed first, and then the far end of previews. Raises ConfigError if none fits."""
    lean = replace(full, design=full.design | {"block": 1, "pieces": 1})
    for build in (full, lean):
        sizes = range(full.settings["table_bytes"] + 1)
        if count := bisect_right(sizes, limit, key=lambda size: build.with_tables(size).total):
            return build.with_tables(sizes[count - 1])
    for build in _small_builds(full, lean):
        if build.total <= limit:
            return build

    tail = full.design["tail"]["rows"]
    rows = range(min(tail, max(0, tail - full.preview_rows + _rows_in_file(full))), tail + 1)
    if count := bisect_right(rows, limit, key=lambda each: build.with_tail(each).total):
        return build.with_tail(rows[count - 1])
    least = build.with_tail(rows[0]).total
    advice = "A shorter horizon or fewer bounded channels would take less"
    if 4 * full.past_commands > least:
        advice += (
            f". The past commands take {full.past_commands:,}, and there is one for each period of "
            "model.delay and safety.state_timeout"
        )
    raise ConfigError(
        f"--memory is {limit:,} bytes, but this controller needs at least {least:,}. {advice}"
    )


def _small_builds(*builds: Build) -> Iterator[Build]:
    return (replace(build.with_tables(0), small=True) for build in builds)


def _rows_in_file(build: Build) -> int:
    return max((int(each["rows"]) for each in build.design["reference"].values()), default=0)


def _small_solver(problem: dict[str, Any]) -> int:
    """smpc_memory_size of kernel/small, whose smpc_init refuses less."""
    size = problem["size"]
    n, m, horizon, rows = size["n"], size["m"], size["horizon"], size["stage_rows"]
    width, stages = n + m, horizon + 1
    repeats = np.repeat([stages, 1], [rows, size["terminal_rows"]])
    kinked = (problem["linear"] > 0) & np.isfinite(problem["linear"])
    by_bound = 12 * repeats.sum() + 8 * repeats[kinked].sum()
    by_stage = 3 * stages * width + horizon * (n + m * width)
    matrices = (size["kinds"] + 2) * width**2 + (n + 2) * width
    return _DOUBLE * int(65 + by_bound + by_stage + matrices)


def _padded(count: int) -> int:
    return -(-count // _LANES) * _LANES
