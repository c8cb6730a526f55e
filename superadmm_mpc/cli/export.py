"""`superadmm-mpc export`: write a controller as a folder of plain C."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from superadmm_mpc.cli import overrides

if TYPE_CHECKING:
    from superadmm_mpc.export.exporter import Export
    from superadmm_mpc.specification import Spec

_UNITS = {"": 1, "k": 1000, "m": 1000**2, "ki": 1024, "mi": 1024**2}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "export",
        help="write a controller as plain C, for a real-time loop or a microcontroller",
        description="Write a linear controller as a folder of C that needs no heap, no I/O and "
        "only libm, with a header, a CMake target and an example.",
    )
    parser.add_argument("file", metavar="FILE", help="a controller file or example")
    parser.add_argument(
        "--out", required=True, type=_folder, metavar="DIR", help="the folder to write"
    )
    parser.add_argument("--name", help="the prefix of the C names (default: the controller's name)")
    parser.add_argument(
        "--memory",
        type=_size,
        metavar="SIZE",
        help="the most for static data and stack together, such as 64kB; less is slower",
    )
    parser.add_argument(
        "--movable",
        action="append",
        default=[],
        metavar="CHANNEL",
        help="one that the file leaves free, to be bounded at run time: x.NAME, y.NAME, x or y",
    )
    overrides.add_option(parser, "override a key, such as solver.max_iter=100")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from superadmm_mpc.export.c_text import as_name
    from superadmm_mpc.export.destination import write_folder
    from superadmm_mpc.export.exporter import export
    from superadmm_mpc.loading import load_spec

    spec = load_spec(args.file, overrides.one_value_each(args.set, "export"))
    name = as_name(spec.name) if args.name is None else args.name
    exported = export(spec, name, args.memory, args.movable)
    write_folder(args.out, name, exported.files)
    print(f"Wrote {len(exported.files)} files to {args.out}. Start with {name}.h.")
    print("\n".join([*_memory(exported, name), *_notes(spec, exported, name)]))
    return 0


def _memory(exported: "Export", name: str) -> list[str]:
    build = exported.build
    parts = {
        f"{name}_controller": build.controller,
        "constants": build.constants,
        "stack": build.stack,
    }
    lines = [f"  {size:>11,}  {part}" for part, size in parts.items()]
    return [f"Memory: {build.total:,} bytes at most, without the code", *lines]


def _notes(spec: "Spec", exported: "Export", name: str) -> list[str]:
    build, full, solver = exported.build, exported.full, spec.config.solver
    notes = [f"A step takes at most {build.settings['max_iter']} iterations (solver.max_iter)."]
    if build.small:
        notes.append("To fit, it has the small solver, which is much slower at active constraints.")
    elif build.total < full.total:
        notes.append(f"To fit, it tabulates less. At its quickest it takes {full.total:,} bytes.")
    if build.preview_rows < full.preview_rows:
        notes.append(
            f"To fit, {build.preview_rows} rows of a preview count, not {full.preview_rows}."
        )
    if solver.formulation in ("sparse", "condensed"):
        notes.append(f"solver.formulation is {solver.formulation}, but the export solves in C.")
    if solver.time_limit is not None:
        notes.append(f"solver.time_limit holds only with a clock: see {name}_init_with_clock.")
    return notes


def _folder(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("expected a folder's name")
    return Path(text).expanduser()


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?) ?((?:[km]i?)?)b?", text.strip().lower())
    if not match:
        raise argparse.ArgumentTypeError(
            f"expected bytes, or a size such as 64kB, 64KiB or 1.5MB, not {text!r}"
        )
    return round(float(match[1]) * _UNITS[match[2]])
