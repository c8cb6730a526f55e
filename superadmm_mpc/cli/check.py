"""`superadmm-mpc check`: say what a controller file will run, and whether that is sensible."""

import argparse
from typing import Any

from superadmm_mpc.cli import overrides
from superadmm_mpc.errors import ConfigError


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

    values = overrides.values_by_key(args.set)
    for key, each in values.items():
        if len(each) > 1:
            raise ConfigError(
                f"{key} is set to {len(each)} values, but check takes one (a list is [1, 2])"
            )
    mpc = build(args.file, {key: each[0] for key, each in values.items()})
    found = check(mpc)
    print(report(mpc.spec, found))
    return 1 if args.strict and found.warnings else 0
