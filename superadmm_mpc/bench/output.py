"""How every benchmark reports: a table on the terminal, and JSON that names the machine."""

import argparse
import json
import math
import os
import platform
import sys
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from superadmm_mpc.output_files import atomic_write

Item = TypeVar("Item")
Row = dict[str, Any]

_PACKAGES = ("superadmm_mpc", "numpy", "scipy", "superadmm", "daqp", "osqp", "piqp", "qpalm")


def add_output_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output",
        "-o",
        type=Path,
        default=Path("bench-results"),
        metavar="FOLDER",
        help="where the JSON and the plots go (default: %(default)s)",
    )


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """A progress bar on a terminal, and nothing in a log."""
    bar: Iterable[Item] = tqdm(items, desc=label, total=total, leave=False, disable=None)
    return bar


def grouped(rows: Iterable[Row], *keys: str) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table with aligned columns. Floats get three digits; None and NaN a dash."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def shares(counts: Mapping[str, int]) -> str:
    """Such as "active_set 97.5%, interior_point 2.5%", the largest first."""
    total = sum(counts.values())
    ranked = sorted(counts.items(), key=lambda item: -item[1])
    return ", ".join(f"{name} {100 * count / total:.3g}%" for name, count in ranked)


def write_json(path: Path, results: Mapping[str, object]) -> None:
    """Write the results after the command and the machine. Numbers not finite become null."""
    document = {"command": sys.argv[1:], "machine": machine(), **results}
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as stream:
        stream.write(f"{json.dumps(_plain(document), indent=1)}\n".encode())
    print(f"wrote {path}")


def machine() -> dict[str, object]:
    return {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "system": platform.platform(),
        "python": platform.python_version(),
        "packages": {
            name: found.version for name in _PACKAGES for found in metadata.distributions(name=name)
        },
    }


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
    return str(value)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
