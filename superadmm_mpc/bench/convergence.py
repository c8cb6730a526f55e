"""`bench convergence`: is each status true, at the edge of feasibility and on hard plants?"""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from superadmm_mpc.bench import judge, measure, output, plots
from superadmm_mpc.bench.exact import ExactSolver
from superadmm_mpc.bench.families import edge_plant
from superadmm_mpc.bench.hard_plants import KINDS
from superadmm_mpc.bench.hard_steps import HardStep, hard_steps, summary
from superadmm_mpc.bench.output import Row
from superadmm_mpc.bench.replay import FORMULATIONS, add_common_arguments
from superadmm_mpc.control.controller import Controller

DISTANCES = (0.5, 0.9, 0.99, 1.05)  # as shares of the distance to the edge
ACCURACY = {"riccati": 1e-6, "sparse": 1e-4, "condensed": 1e-4}


@dataclass(frozen=True)
class Trial:
    plant: int
    distance: float
    status: str
    method: str
    iterations: int
    microseconds: float
    error: float  # as a share of the largest input bound; NaN where DAQP has no answer

    def is_right(self, accuracy: float) -> bool:
        if self.distance > 1:
            return self.status == "relaxed"
        return self.status == "solved" and not self.error > accuracy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = ["edge", *KINDS]
    parser.add_argument(
        "--kinds",
        nargs="+",
        choices=kinds,
        default=kinds,
        metavar="KIND",
        help=f"any of {', '.join(kinds)} (default: all)",
    )
    parser.add_argument(
        "--plants",
        type=measure.count,
        default=100,
        help="random plants of each kind (default: %(default)s)",
    )
    parser.add_argument(
        "--directions",
        type=measure.count,
        default=5,
        help="directions for each plant, with four steps for each (default: %(default)s)",
    )
    parser.add_argument("--formulation", choices=FORMULATIONS, default="riccati")
    add_common_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Exits with 1 if any step was wrong."""
    measure.require("daqp", "piqp")
    results: Row = {"seed": args.seed, "formulation": args.formulation}
    if "edge" in args.kinds:
        results |= _run_edge(args)
    if kinds := [kind for kind in KINDS if kind in args.kinds]:
        results["hard"] = _run_hard(args, kinds)
    output.write_json(args.output / "convergence.json", results)
    if "histogram" in results:
        _plot(results["histogram"], args.formulation, args.output / "convergence.png")
    return 1 if results.get("wrong") or (kinds and results["hard"]["wrong"]) else 0


def _run_edge(args: argparse.Namespace) -> Row:
    trials: list[Trial] = []
    for plant in output.progress(range(args.plants), "edge"):
        with measure.one_thread():
            trials += plant_trials(args.formulation, args.seed, plant, args.directions)
    accuracy = ACCURACY[args.formulation]
    by_distance = {
        distance: [trial for trial in trials if trial.distance == distance]
        for distance in DISTANCES
    }
    rows = [_row(distance, group, accuracy) for distance, group in by_distance.items()]
    wrong = [asdict(trial) for trial in trials if not trial.is_right(accuracy)]
    methods = Counter(trial.method for trial in trials)
    _print(rows, len(wrong), methods)
    print(f"A feasible step must be solved within {accuracy:g} of DAQP, and any other relaxed.\n")
    histogram = {
        distance: dict(sorted(Counter(trial.iterations for trial in group).items()))
        for distance, group in by_distance.items()
    }
    return {"results": rows, "methods": methods, "histogram": histogram, "wrong": wrong}


def _run_hard(args: argparse.Namespace, kinds: Sequence[str]) -> Row:
    rows, wrong, methods = [], [], Counter[str]()
    for kind in kinds:
        steps: list[HardStep] = []
        for plant in output.progress(range(args.plants), kind):
            with measure.one_thread():
                steps += hard_steps(args.formulation, kind, args.seed, plant, args.directions)
        rows.append(summary(kind, steps))
        wrong += [asdict(step) for step in steps if step.fault]
        methods.update(step.method for step in steps)
    _print(rows, len(wrong), methods)
    for fault, count in Counter(step["fault"] for step in wrong).most_common():
        print(f"  {count} {fault}")
    print(f"A solved input must be within {judge.ACCURACY:g} of PIQP's, or of the 200-digit one.")
    print("A step is undecided where neither these nor the linear program gave an answer.\n")
    return {"results": rows, "methods": methods, "wrong": wrong}


def _print(rows: Sequence[Row], wrong: int, methods: Counter[str]) -> None:
    print(output.table([key.replace("_", " ") for key in rows[0]], ([*r.values()] for r in rows)))
    print(f"\nMethods: {output.shares(methods)}.")
    print(f"{wrong} of {methods.total()} steps were wrong.")


def plant_trials(formulation: str, seed: int, plant: int, directions: int) -> Iterator[Trial]:
    """One random plant's states in random order, so that each warm start is a misleading one."""
    rng = np.random.default_rng([seed, plant])
    controller = Controller.from_dict(edge_plant(rng) | {"solver": {"formulation": formulation}})
    problem = controller.problem
    exact, rest = ExactSolver(problem), np.zeros(problem.inputs)
    rays = rng.normal(size=(directions, problem.states))
    edges = [exact.distance_to_edge(ray) * ray for ray in rays]
    states = [(edge, share) for edge in edges if np.isfinite(edge).all() for share in DISTANCES]
    for index in rng.permutation(len(states)):
        edge, distance = states[index]
        result = controller.step(distance * edge, u_prev=rest)
        u = exact.first_input(distance * edge, rest) if distance < 1 else None
        error = np.nan if u is None else np.abs(result.u - u).max() / problem.limits.upper.max()
        time = result.solve_time * 1e6
        yield Trial(
            plant,
            distance,
            str(result.status),
            result.method,
            result.iterations,
            time,
            float(error),
        )


def _row(distance: float, trials: Sequence[Trial], accuracy: float) -> Row:
    iterations = measure.summarise([trial.iterations for trial in trials])
    errors = [trial.error for trial in trials if np.isfinite(trial.error)]
    return {
        "distance": distance,
        "steps": len(trials),
        "solved": sum(trial.status == "solved" for trial in trials),
        "relaxed": sum(trial.status == "relaxed" for trial in trials),
        "wrong": sum(not trial.is_right(accuracy) for trial in trials),
        "compared": len(errors),
        "error": measure.summarise(errors)["max"],
        **{f"{figure}_iterations": iterations[figure] for figure in ("p50", "p99", "max")},
        "p99_us": measure.summarise([trial.microseconds for trial in trials])["p99"],
    }


def _plot(histogram: dict[float, dict[int, int]], formulation: str, path: Path) -> None:
    figure, panels = plots.new_figure(len(histogram))
    most = max(max(counts, default=0) for counts in histogram.values())
    edges = np.arange(-0.5, most + 1 + most // 100, 1 + most // 100).tolist()
    for axes, (distance, counts) in zip(panels, histogram.items(), strict=True):
        colour = plots.colour(formulation)
        axes.hist(list(counts), edges, weights=list(counts.values()), log=True, color=colour)
        title = f"{formulation} at {distance:g} of the distance to the edge"
        axes.set(title=title, xlabel="iterations", ylabel="steps")
    plots.save(figure, path)
