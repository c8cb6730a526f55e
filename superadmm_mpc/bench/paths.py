"""Errors and step times on paths, with plants that the controller does not know.

The errors are to the straight lines between the path's points. Our time is of the whole `step`.
IPOPT is handed the same states and stage references, and its time is that of its own clock.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy.spatial import cKDTree

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench import measure, output
from superadmm_mpc.bench.ipopt import Ipopt
from superadmm_mpc.config.examples import find_example
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.loading import load_spec
from superadmm_mpc.simulation.closed_loop import record_loop
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.specification import Spec

_COLUMNS = {
    "path": "path",
    "rms_mm": "RMS, mm",
    "max_mm": "most, mm",
    "goal_mm": "at the goal, mm",
    "seconds": "lap or trip, s",
    "mean_us": "mean step, µs",
    "ipopt_mean_us": "IPOPT's",
    "speedup": "times as fast",
}
_TIMED_STEPS = 300
_MODEL_SCALE_WIDTH = 5.0  # metres: a wider track is of full size, and is driven at 1:10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "tracks", nargs="*", type=Path, help="more tracks for the car; full-size ones go at 1:10"
    )
    parser.add_argument("--replays", type=measure.count, default=3, help="default: %(default)s")
    output.add_output_argument(parser)


def run(options: argparse.Namespace) -> int:
    with measure.one_thread():
        rows = [
            {"path": name, **_drive(spec, options.replays)}
            for name, spec in output.progress(list(_specs(options.tracks)), "paths")
        ]
    print(output.table(list(_COLUMNS.values()), ([row[key] for key in _COLUMNS] for row in rows)))
    output.write_json(options.output / "paths.json", {"rows": rows})
    return 0


def _specs(tracks: list[Path]) -> Iterator[tuple[str, Spec]]:
    turn = 3 + 0.5j + 0.5 * np.exp(1j * np.linspace(-math.pi / 2, math.pi / 2, 32))
    u_turn = np.concatenate([np.linspace(0, 2.95, 60), turn, np.linspace(2.95, 0, 60) + 1j])
    only_the_file = {"simulation.events": None, "simulation.x0": None, "simulation.duration": 20}
    rover, car = find_example("rover"), find_example("race_car")
    points = np.column_stack([u_turn.real, u_turn.imag])
    yield "rover, U-turn", load_spec(rover, only_the_file | {"path.file": points})
    yield "race_car", load_spec(car)
    for track in tracks:
        changes: dict[str, object] = {"path.file": track.absolute(), "simulation.duration": None}
        spec = load_spec(car, changes)
        if _table(spec)[0, 2:].sum() > _MODEL_SCALE_WIDTH:
            spec = load_spec(car, changes | {"path.scale": 0.1})
        yield track.stem, spec


def _table(spec: Spec) -> Array:
    section = spec.config.path
    assert section is not None and section.file is not None
    rows = np.vstack([section.file, section.file[: int(section.closed)]])
    return section.scale * rows


def _drive(spec: Spec, replays: int) -> output.Row:
    mpc = Controller(spec)
    driven = record_loop(mpc, Plant(spec, spec.config.simulation.seed))
    path = driven.metrics.path
    assert path is not None
    seconds = path.lap_times[0] if path.lap_times else path.time_to_goal
    judged = driven.time <= (path.lap_times[0] if path.lap_times else math.inf)
    errors = 1e3 * _distances(driven.x[judged, :2], _table(spec)[:, :2])
    ours, theirs = _times(mpc, driven.x[:_TIMED_STEPS, : spec.model.nx], driven.u, replays)
    return {
        "rms_mm": float(np.sqrt(np.mean(errors**2))),
        "max_mm": float(errors.max()),
        "goal_mm": None if path.distance_to_goal is None else 1e3 * path.distance_to_goal,
        "seconds": seconds,
        "mean_us": ours,
        "ipopt_mean_us": theirs,
        "speedup": theirs / ours,
    }


def _distances(points: Array, corners: Array) -> Array:
    knots = np.concatenate([[0.0], np.hypot(*np.diff(corners, axis=0).T).cumsum()])
    millimetres = np.arange(0.0, knots[-1], 1e-3)
    dense = np.column_stack([np.interp(millimetres, knots, column) for column in corners.T])
    found: Array = cKDTree(dense).query(points)[0]
    return found


def _times(mpc: Controller, states: Array, inputs: Array, replays: int) -> tuple[float, float]:
    """Our mean step and IPOPT's, in µs, with each period the least of its replays."""
    spec, follower, ipopt = mpc.spec, mpc.follower, Ipopt(mpc.spec)
    assert follower is not None
    wanted = follower.motion.references
    previous = np.vstack([spec.safety.initial_input, inputs])
    seconds = np.zeros((replays, 2, len(states)))
    for ours, theirs in seconds:
        mpc.reset()
        for k, x in enumerate(np.ascontiguousarray(states)):
            started = perf_counter()
            mpc.step(x)
            ours[k] = perf_counter() - started
        mpc.reset()
        ipopt.reset()
        for k, x in enumerate(states):
            follower.fill(x, previous[k])
            wanted.x[:, 2] += math.tau * round((x[2] - wanted.x[0, 2]) / math.tau)
            theirs[k] = ipopt.step(x, previous[k], wanted.x, wanted.u)[1]
    ours, theirs = 1e6 * seconds.min(axis=0).mean(axis=1)
    return float(ours), float(theirs)
