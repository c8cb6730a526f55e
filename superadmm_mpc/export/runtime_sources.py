"""The kernel's sources, with one controller's prefix on each file and symbol."""

import re
from pathlib import Path

from superadmm_mpc.errors import ConfigError

# Choosing these at run time would take the compiler's global table of the processor's features.
_LEFT_OUT = ("isa_avx2.c", "isa_avx512.c")
_DEFINES = {"isa_portable.c": "#define SMPC_ONLY_PORTABLE\n"}


def runtime_files(name: str, small: bool) -> dict[str, str]:
    """The text of each file by its name: the period, one of the two solvers, and the licence."""
    kernel, licence = _locate()
    solver = ("small/*.[ch]", "src/common.[ch]") if small else ("src/*.[ch]",)
    paths = [
        path
        for pattern in ("include/*.h", "period/*.[ch]", *solver)
        for path in sorted(kernel.glob(pattern))
        if path.name not in _LEFT_OUT
    ]
    headers = {path.name: _file_name(name, path) for path in paths if path.suffix == ".h"}
    files = {"LICENSE": licence.read_text(encoding="utf-8")}
    for path in paths:
        text = _DEFINES.get(path.name, "") + path.read_text(encoding="utf-8")
        parts = re.split(r'(?<=#include ")(?:[\w.]+/)*([\w.]+)(?=")', text)
        parts[::2] = (re.sub(r"\bsmpc_", f"{name}_smpc_", part) for part in parts[::2])
        parts[1::2] = (headers[included] for included in parts[1::2])
        files[_file_name(name, path)] = "".join(parts)
    return files


def _file_name(name: str, path: Path) -> str:
    part = path.parent.name
    return f"{name}_{path.name}" if part == "include" else f"{name}_smpc_{part}_{path.name}"


def _locate() -> tuple[Path, Path]:
    """The folder of the sources, and their licence: in a source tree, or as installed."""
    parents = Path(__file__).absolute().parents
    installed = (prefix / "share" / "superadmm_mpc" / "kernel" for prefix in parents)
    places = [(parents[2] / "kernel", parents[2]), *((folder, folder) for folder in installed)]
    for kernel, beside in places:
        if (kernel / "include" / "smpc.h").is_file():
            return kernel, beside / "LICENSE"
    raise ConfigError(
        "the C sources in share/superadmm_mpc/kernel are not installed: install the package again"
    )
