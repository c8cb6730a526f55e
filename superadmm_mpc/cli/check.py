"""`superadmm-mpc check`: say what a controller file will run, and whether that is sensible."""

import argparse
from typing import Any

from superadmm_mpc.cli import overrides


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "check",
        help="say what a file will run, and whether it is sensible",
        description="Report sizes, poles, settling time, the reference, the start and step times, "
        "and warn of likely slips.",
    )
    parser.add_argument("file", metavar="FILE", help="a controller file or example")
    overrides.add_option(parser, "override a key, such as cost.R=0.5")
    parser.add_argument("--strict", action="store_true", help="exit with 1 if there is a warning")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from superadmm_mpc.check.report import build, check, report

    mpc = build(args.file, overrides.one_value_each(args.set, "check"))
    found = check(mpc)
    print(report(mpc.spec, found))
    return 1 if args.strict and found.warnings else 0
