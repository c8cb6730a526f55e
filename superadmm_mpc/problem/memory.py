"""How much memory a controller needs while it is built, and how much this process can get."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from superadmm_mpc.config import limits
from superadmm_mpc.config.progress import note_size
from superadmm_mpc.config.schema.controller_file import Config
from superadmm_mpc.config.source import Report
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.state_space import Axes
from superadmm_mpc.specification import Constraints

_CONDENSED_ENTRIES = 2_000_000  # of the rows that `condensed` works out at set-up
_TABLE_STAGES, _TABLE_BYTES = 32, 48 << 20  # the kernel's table of responses, and its limit
_SURELY_FITS = 20e6  # bytes, for which it is not worth asking the system


def check_size(
    config: Config,
    axes: Axes,
    model: DiscreteModel | None,
    constraints: Constraints,
    report: Report,
) -> bool:
    """False, with a mistake in the report, where the problem is too large to be built."""
    horizon, width = config.horizon, (axes.states.size or 0) + (axes.inputs.size or 0)
    size = horizon * width * (width + sum(len(polytope.x) for polytope in constraints.polytopes))
    needed = needed_bytes(config, model, constraints) if model else 0
    causes = []
    if size > limits.PROBLEM_SIZE:
        causes.append(f"its size is {size:,}, and the limit is {limits.PROBLEM_SIZE:,}")
    if needed > _SURELY_FITS and (needed > (available := available_bytes()) or causes):
        causes.append(
            f"it needs about {_spelled(needed)} of memory, and {_spelled(available)} is free"
        )
    if causes:
        cause = f"with {width:,} states and inputs {'; '.join(causes)}"
        report.add("horizon", f"is {horizon:,}, which makes the problem too large: {cause}")
    note_size(width)
    return not causes


def needed_bytes(config: Config, model: DiscreteModel, constraints: Constraints) -> float:
    """The peak: the factors are fitted to the resident size of processes that load and step."""
    horizon, formulation, m = config.horizon, config.solver.formulation, model.nu
    parts = (constraints.u, constraints.du, constraints.x, constraints.y)
    bounded = [int(np.isfinite([b.lower, b.upper]).any(axis=0).sum()) for b in parts]
    # With any of these, a stage's state holds the previous input too.
    remembers = bounded[1] or config.move_blocks or config.control_horizon
    width = model.nx + (2 * m if remembers or config.cost.Rdu is not None else m)
    polytope_rows = sum(len(polytope.x) for polytope in constraints.polytopes)
    rows = polytope_rows + sum(bounded)
    entries = int(np.count_nonzero(model.A) + np.count_nonzero(model.B)) + polytope_rows * width
    once = 400 * width**2  # the Riccati equation's pencil
    if formulation == "auto":
        formulation = "riccati" if find_spec("superadmm_mpc._kernel") else "sparse"
    if formulation == "riccati":
        once += min(8 * min(horizon, _TABLE_STAGES) ** 2 * rows * (width + rows), _TABLE_BYTES)
        each_stage = 30 * width**2 + 27 * m * width + 180 * width + 950 * rows
    elif formulation == "sparse":
        each_stage = 85 * width**2 + 65 * entries + 1800 * width + 2500 * rows
    else:
        once += 25 * width * min(horizon**2 * rows, _CONDENSED_ENTRIES // m)
        each_stage = 55 * width**2 + 150 * entries + 3000 * rows
    return float(once + horizon * each_stage)


def available_bytes() -> float:
    """The least of the machine's free memory, a container's limit and the process's own limits."""
    machine, process = _sizes(Path("/proc/meminfo")), _sizes(Path("/proc/self/status"))
    rooms = [limit - process.get("VmRSS", 0) for limit in _container_limits()]
    if "MemAvailable" in machine:
        rooms.append(machine["MemAvailable"] + machine.get("SwapFree", 0))
    with suppress(AttributeError, ImportError, OSError, ValueError):  # these are Unix's
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms.append(limit - process.get(used, 0))
        if not machine:
            rooms.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return max(min(rooms, default=math.inf), 0)


def _spelled(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _sizes(path: Path) -> dict[str, int]:
    """Bytes, from lines such as `VmRSS: 120 kB`."""
    lines = (line.split() for line in _read(path).splitlines() if line.endswith(" kB"))
    return {words[0].rstrip(":"): 1024 * int(words[1]) for words in lines if words[1].isdecimal()}


def _container_limits() -> Iterator[int]:
    """Those of this process's control group and its parents, in version 1 or 2."""
    for line in _read(Path("/proc/self/cgroup")).splitlines():
        _, controller, group = line.split(":", 2)
        if controller in ("", "memory"):
            name = "memory.limit_in_bytes" if controller else "memory.max"
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                limit = _read(Path("/sys/fs/cgroup", controller, folder, name)).strip()
                if limit.isdecimal():
                    yield int(limit)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
