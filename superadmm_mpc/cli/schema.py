"""`schema`: print the JSON Schema of the controller file."""

import argparse
import json
from typing import Any


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "schema",
        help="print the controller file's JSON Schema, for editors",
        description="Print the controller file's JSON Schema. Save it as mpc.schema.json and start "
        "a controller file with `# yaml-language-server: $schema=mpc.schema.json` to get "
        "completion and checks in an editor.",
    )
    parser.set_defaults(run=run)


def run(_args: argparse.Namespace) -> int:
    from superadmm_mpc.config.schema.json_schema import json_schema

    print(json.dumps(json_schema(), indent=2))
    return 0
