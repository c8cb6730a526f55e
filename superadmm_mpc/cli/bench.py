"""`superadmm-mpc bench`: chooses a benchmark, and imports only that one."""

import argparse
import importlib

BENCHMARKS = {
    "mpc": "time Controller.step beside other QP solvers, on recorded closed loops",
    "live": "time set_reference, set_bounds and update on a running controller",
    "scaling": "time and memory of the kernel on long horizons and large plants",
    "convergence": "whether each status is true, on hard problems",
    "nonlinear": "cost and step time of nonlinear models, beside IPOPT",
    "paths": "errors and step times on paths, beside IPOPT",
    "paper": "the experiments of the SuperADMM paper, through solve_qp",
    "qps": "solve_qp on a folder of QP files",
    "ros": "latency and jitter of the node, beside a bare echo node",
}


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    listing = "\n".join(f"  {name:<13}{summary}" for name, summary in BENCHMARKS.items())
    parser = subparsers.add_parser(
        "bench",
        help="run a benchmark",
        description=f"benchmarks:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("benchmark", choices=BENCHMARKS)
    parser.add_argument(
        "options", nargs=argparse.REMAINDER, help="see `superadmm-mpc bench BENCHMARK --help`"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    module = importlib.import_module(f"superadmm_mpc.bench.{args.benchmark}")
    parser = argparse.ArgumentParser(
        prog=f"superadmm-mpc bench {args.benchmark}", description=BENCHMARKS[args.benchmark]
    )
    module.add_arguments(parser)
    options = parser.parse_args(args.options)
    # A folder that cannot be made should stop the run before its minutes are spent.
    if getattr(options, "output", None) is not None:
        options.output.mkdir(parents=True, exist_ok=True)
    return int(module.run(options))
