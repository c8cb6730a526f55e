"""Parse the command line, run one subcommand, and turn its failures into messages."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module, metadata

from superadmm_mpc.errors import ConfigError

PROGRAM = "superadmm-mpc"
COMMAND_MODULES = ("init", "check", "simulate", "export", "demo", "node", "bench", "schema")

# The shell's convention for an end by signal: 128 + SIGINT, and 128 + SIGPIPE.
INTERRUPTED, READER_GONE = 130, 141

EXTRAS = {
    "ros": ("rclpy",),
    "bench": ("daqp", "osqp", "piqp", "qpalm"),
    "mujoco": ("mujoco",),
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=PROGRAM,
        description="Linear and nonlinear model predictive control from one YAML file.",
        epilog=f"Start with `{PROGRAM} simulate afti16`, or `{PROGRAM} init` for your own plant.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {_version()}")
    parser.set_defaults(run=None, passthrough=False)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in COMMAND_MODULES:
        import_module(f"superadmm_mpc.cli.{name}").add_parser(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    _tolerate_narrow_encodings()
    parser = build_parser()
    args, rest = parser.parse_known_args(argv)
    if rest and not args.passthrough:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if args.run is None:
        parser.print_help(sys.stderr)
        return 2
    args.rest = rest
    try:
        code: int = args.run(args)
        sys.stdout.flush()
        return code
    except ConfigError as error:
        print(error, file=sys.stderr)
    except ImportError as error:
        print(f"{PROGRAM}: {_missing(error)}", file=sys.stderr)
    except KeyboardInterrupt:
        print(f"\n{PROGRAM}: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more as it exits, and would report the same error there.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return READER_GONE
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        print(f"{PROGRAM}: {cause}", file=sys.stderr)
    except MemoryError:
        print(f"{PROGRAM}: out of memory", file=sys.stderr)
    return 1


def _missing(error: ImportError) -> str:
    for extra, modules in EXTRAS.items():
        if error.name and any(f"{error.name}.".startswith(f"{name}.") for name in modules):
            return f'this command needs {error.name}: run `pip install ".[{extra}]"` in a clone'
    return str(error)


def _version() -> str:
    try:
        return metadata.version("superadmm_mpc")
    except metadata.PackageNotFoundError:
        return "(not installed by pip)"


def _tolerate_narrow_encodings() -> None:
    """Reports hold µ and the users' own names, which an ASCII terminal cannot show."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
