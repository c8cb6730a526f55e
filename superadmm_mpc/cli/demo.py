"""`demo`: both nodes over real DDS on loopback, then a summary and a plot."""

import argparse
import sys
from pathlib import Path
from typing import Any

from superadmm_mpc.ros import DEFAULT_EXAMPLE


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="run the MPC node and the plant node over DDS (needs ROS 2)",
        description="Run the MPC node and the plant node as two processes for simulation.duration. "
        "They talk on loopback, in a domain and a namespace of their own, and reach no robot.",
    )
    parser.add_argument(
        "file",
        nargs="?",
        default=DEFAULT_EXAMPLE,
        metavar="FILE_OR_EXAMPLE",
        help="default: %(default)s",
    )
    parser.add_argument("--plot", metavar="FILE", help="default: NAME-demo.png, in this folder")
    parser.add_argument(
        "--lockstep",
        action="store_true",
        help="run on simulated time, as fast as possible and with no missed period",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from superadmm_mpc.loading import load_spec
    from superadmm_mpc.output_files import check_destination, plot_path
    from superadmm_mpc.ros.availability import require_ros
    from superadmm_mpc.ros.demo_processes import DemoFailed, run_nodes
    from superadmm_mpc.simulation.reports.summary import summarise
    from superadmm_mpc.simulation.timing import duration, steps

    require_ros()
    spec = load_spec(args.file)
    assert spec.source.path is not None
    try:
        plot = plot_path(args.plot or f"{spec.source.path.stem}-demo.png")
    except ValueError as error:
        print(error, file=sys.stderr)
        return 2
    check_destination(plot, [spec.source.path])

    lockstep = args.lockstep or spec.config.ros.lockstep
    pace = "in lockstep" if lockstep else "in real time"
    hint = " (--lockstep is faster)" if duration(spec) > 30 and not lockstep else ""
    print(
        f"Running the MPC node and the plant node over DDS on loopback, for {duration(spec):g} s "
        f"{pace}{hint}.\n",
        flush=True,
    )
    try:
        with tqdm(total=steps(spec), unit="period", leave=False, disable=None) as bar:
            outcome = run_nodes(spec, lockstep, bar.update)
    except DemoFailed as error:
        print(error, file=sys.stderr)
        return 1
    print(summarise(outcome.run))
    print(f"{'Missed periods':<22}{outcome.missed_periods} of {len(outcome.run.time)}", flush=True)
    _save(outcome.run, plot)
    return 1 if outcome.run.diverged else 0


def _save(run: Any, plot: Path) -> None:
    from superadmm_mpc.simulation.reports.plot import save_plot

    save_plot([run], plot)
    print(f"\nSaved {plot}")
