"""`bench convergence`: both sides of the edge of the feasible set, on one warm solver."""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from superadmm_mpc.bench import measure, output, plots
from superadmm_mpc.bench.exact import ExactSolver
from superadmm_mpc.bench.families import edge_plant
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
    parser.add_argument(
        "--plants", type=measure.count, default=500, help="random plants (default: %(default)s)"
    )
    parser.add_argument(
        "--directions",
        type=measure.count,
        default=5,
        help="directions for each plant, with four states along each (default: %(default)s)",
    )
    parser.add_argument("--formulation", choices=FORMULATIONS, default="riccati")
    add_common_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Exits with 1 if any step was wrong."""
    measure.require("daqp")
    trials: list[Trial] = []
    for plant in output.progress(range(args.plants), "plants"):
        with measure.one_thread():
            trials += plant_trials(args.formulation, args.seed, plant, args.directions)
    accuracy = ACCURACY[args.formulation]
    by_distance = {
        distance: [trial for trial in trials if trial.distance == distance]
        for distance in DISTANCES
    }
    rows = [_row(distance, group, accuracy) for distance, group in by_distance.items()]
    print(output.table([key.replace("_", " ") for key in rows[0]], ([*r.values()] for r in rows)))
    wrong = [trial for trial in trials if not trial.is_right(accuracy)]
    print(
        f"\n{len(wrong)} of {len(trials)} steps were wrong. A feasible step must be solved within"
    )
    print(f"{accuracy:g} of DAQP's input, and an infeasible one relaxed.\n")
    methods = Counter(trial.method for trial in trials)
    print(f"Methods: {output.shares(methods)}.\n")
    histogram = {
        distance: dict(sorted(Counter(trial.iterations for trial in group).items()))
        for distance, group in by_distance.items()
    }
    results = {"seed": args.seed, "formulation": args.formulation, "results": rows}
    details = {
        "methods": methods,
        "histogram": histogram,
        "wrong": [asdict(trial) for trial in wrong],
    }
    output.write_json(args.output / "convergence.json", results | details)
    _plot(histogram, args.formulation, args.output / "convergence.png")
    return 1 if wrong else 0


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


def _row(distance: float, trials: Sequence[Trial], accuracy: float) -> dict[str, Any]:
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
