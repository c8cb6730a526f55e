"""`superadmm-mpc simulate`: run the loop offline, print the report, write the CSV and the plot."""

import argparse
import shlex
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from superadmm_mpc.cli import overrides
from superadmm_mpc.output_files import plot_path

if TYPE_CHECKING:
    from superadmm_mpc.simulation.study import Simulation

EXAMPLES = """examples:
  superadmm-mpc simulate afti16
  superadmm-mpc simulate cart.yaml --set cost.R=0.01,0.1,1
  superadmm-mpc simulate cart.yaml --runs 200 --set simulation.model_error=0.2
"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "simulate",
        help="run the closed loop offline, without ROS",
        description="Run the closed loop offline: print a report, write a CSV file and a plot.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a controller file or example; several are overlaid",
    )
    overrides.add_option(parser, "override a key; several values (cost.R=0.1,1) are overlaid")
    parser.add_argument(
        "--runs", type=_count, default=1, metavar="N", help="repeat over noise and model error"
    )
    parser.add_argument("--seed", type=int, help="the first run's seed (default: the file's)")
    parser.add_argument("--csv", type=Path, metavar="PATH", help="default: FILE_simulation.csv")
    parser.add_argument(
        "--plot", type=_picture, metavar="PATH", help="default: FILE_simulation.png"
    )
    parser.add_argument("--no-csv", action="store_true", help="write no CSV file")
    parser.add_argument("--no-plot", action="store_true", help="draw no plot")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from superadmm_mpc.simulation.study import simulate

    values = overrides.values_by_key(args.set)
    if args.seed is not None:
        values["simulation.seed"] = [args.seed]
    stem = f"{Path(args.files[0]).stem}_simulation"
    csv = None if args.no_csv else args.csv or Path(f"{stem}.csv")
    plot = None if args.no_plot else args.plot or Path(f"{stem}.png")
    with _signals_as_interrupts():
        simulation = simulate(
            *args.files,
            overrides={key: each[0] for key, each in values.items() if len(each) == 1},
            compare={key: each for key, each in values.items() if len(each) > 1},
            runs=args.runs,
            csv=csv,
            plot=plot,
        )
    print(simulation)
    if len(simulation.runs) == args.runs > 1:
        print(f"\nReplay the worst run with:\n  {_replay(args, simulation)}")
    if csv or plot:
        print(f"\nWrote {' and '.join(str(path) for path in (csv, plot) if path)}")
    return 0


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """`kill` and a closed terminal unwind as Ctrl-C does, which removes a half-written file."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    fatal = [each for each in numbers if signal.getsignal(each) == signal.SIG_DFL]  # not with nohup
    for number in fatal:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _replay(args: argparse.Namespace, simulation: "Simulation") -> str:
    from superadmm_mpc.simulation.study import DEFAULT_MODEL_ERROR

    settings = [f"{key}={value}" for key, value in args.set]
    if simulation.notes:
        settings.append(f"simulation.model_error={DEFAULT_MODEL_ERROR}")
    words = ["superadmm-mpc", "simulate", *args.files]
    words += [word for setting in settings for word in ("--set", setting)]
    return shlex.join([*words, "--seed", str(simulation.worst.seed)])


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def _picture(text: str) -> Path:
    try:
        return plot_path(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
