"""`init`: write a commented controller file to start from."""

import argparse
import errno
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

STARTER = Path(__file__).with_name("starter.yaml")
EQUATIONS_STARTER = STARTER.with_name("starter_equations.yaml")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "init",
        help="write a commented controller file to start from",
        description="Write a commented controller file to start from. No file is ever replaced.",
    )
    parser.add_argument(
        "file",
        nargs="?",
        default="controller.yaml",
        help="the file to create, or - to print it (default: %(default)s)",
    )
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "--equations", action="store_true", help="start from equations, in place of matrices"
    )
    start.add_argument("--example", metavar="NAME", help="start from this shipped example")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from superadmm_mpc.config.examples import find_example

    starter = EQUATIONS_STARTER if args.equations else STARTER
    source = starter if args.example is None else find_example(args.example)
    text = source.read_bytes()
    if args.file == "-":
        sys.stdout.write(text.decode())
        return 0
    path = Path(args.file)
    path = path / "controller.yaml" if path.is_dir() else path
    tables = {
        path.with_name(table.name): table.read_bytes()
        for table in source.parent.glob("*.csv")
        if table.name.encode() in text
    }
    needed = {to: data for to, data in tables.items() if not to.exists() or to.read_bytes() != data}
    with ExitStack() as undo:
        for target, content in {path: text, **needed}.items():
            _create(target, content)
            undo.callback(target.unlink)
        undo.pop_all()
    name = shlex.quote(str(path))
    print(f"Wrote {path}. Put your plant in it, then run:")
    print(f"  superadmm-mpc check {name}\n  superadmm-mpc simulate {name}")
    return 0


def _create(path: Path, text: bytes) -> None:
    try:
        file = path.open("xb")
    except FileExistsError:
        cause = "already exists, and is left as it is: give another name"
        raise FileExistsError(errno.EEXIST, cause, str(path)) from None
    try:
        with file:
            file.write(text)
    except BaseException:
        path.unlink()
        raise
