"""`node` and `plant`: the two ROS 2 nodes, without the `ros2` tool."""

import argparse
from importlib import import_module
from typing import Any

_COMMANDS = {
    "node": ("mpc_node", "run the MPC node"),
    "plant": ("plant_node", "run the simulated plant as a node"),
}


def add_parser(subparsers: Any) -> None:
    for name, (module, summary) in _COMMANDS.items():
        parser = subparsers.add_parser(
            name,
            help=f"{summary} (needs ROS 2)",
            usage="%(prog)s [FILE_OR_EXAMPLE] [--ros-args -p config:=FILE -r FROM:=TO ...]",
            description=f"{summary[0].upper()}{summary[1:]} until it is interrupted. Any key of "
            "the file can be overridden as a parameter, as in -p ros.trigger:=state.",
            allow_abbrev=False,
        )
        parser.set_defaults(run=run, passthrough=True, node_module=module)


def run(args: argparse.Namespace) -> int:
    from superadmm_mpc.ros.availability import require_ros
    from superadmm_mpc.ros.children import text_parameter

    require_ros()
    arguments = list(args.rest)
    if arguments and not arguments[0].startswith("-") and ":=" not in arguments[0]:
        arguments[:1] = ["--ros-args", *text_parameter("config", arguments[0]), "--"]
    code: int = import_module(f"superadmm_mpc.ros.{args.node_module}").main(arguments)
    return code
