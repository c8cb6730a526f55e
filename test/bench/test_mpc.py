"""The MPC benchmarks run to their end, and every entrant solves the same problem."""

import json

import numpy as np
import pytest

from superadmm_mpc._kernel import instruction_sets
from superadmm_mpc.bench.convergence import Trial
from superadmm_mpc.bench.mpc import time_ratios
from superadmm_mpc.cli.main import main


def bench(folder, name, *arguments):
    assert main(["bench", name, *arguments, "-o", str(folder)]) == 0
    return json.loads((folder / f"{name}.json").read_text())["results"]


def test_every_solver_gives_the_exact_inputs(tmp_path):
    workloads = ["spacecraft", "masses-6x5", "masses-6x10", "masses-12x10"]
    rows = bench(tmp_path, "mpc", *workloads, "--steps", "12", "--replays", "1")
    solvers = {"riccati", "sparse", "condensed", "daqp", "osqp", "piqp", "superadmm"}
    assert {(row["workload"], row["solver"]) for row in rows} == {
        (workload, solver) for workload in workloads for solver in solvers
    }
    assert all(row["error"] < 1e-3 for row in rows)
    assert all(row["failures"] == 0 for row in rows if row["solver"] == "riccati")
    for row in rows:
        is_ours = row["solver"] in ("riccati", "sparse", "condensed")
        assert sum(row["methods"].values()) == (12 if is_ours else 0)
    assert (tmp_path / "mpc_states.png").exists()
    assert (tmp_path / "mpc_horizon.png").exists()


def test_whole_periods_give_the_same_inputs_in_c_and_in_python(tmp_path):
    arguments = ["periods", "--steps", "8", "--replays", "1", "-o", str(tmp_path)]
    assert main(["bench", "mpc", *arguments]) == 0
    rows = json.loads((tmp_path / "mpc.json").read_text())["periods"]
    assert {"vehicle", "heated_tank", "diff_drive"} < {row["workload"] for row in rows}
    assert all(row["difference"] < 1e-6 for row in rows)


def test_a_ratio_is_the_geometric_mean_of_the_peers_time_over_ours():
    times = [("riccati", 1), ("daqp", 2), ("riccati", 10), ("daqp", 80)]
    rows = [
        {"group": "plants", "solver": solver, "mean_us": time, "p99_us": 1, "worst_us": 1 / time}
        | {"solver_mean_us": time**2, "solver_worst_us": 1}
        for solver, time in times
    ]
    (ratio,) = time_ratios(rows)
    assert [ratio["mean"], ratio["p99"], ratio["worst"]] == pytest.approx([4, 1, 0.25])
    assert [ratio["least_mean"], ratio["solver_mean"]] == pytest.approx([2, 16])


def test_every_solver_follows_the_references_of_a_saturated_loop(tmp_path):
    solvers = ["riccati", "daqp", "piqp", "osqp", "superadmm"]
    rows = bench(
        tmp_path, "mpc", "quad_ride_20", "--steps", "4", "--replays", "2", "--solvers", *solvers
    )
    assert [row["solver"] for row in rows] == solvers
    assert all(row["error"] < 1e-3 for row in rows)
    assert all(0 < row["solver_mean_us"] < row["mean_us"] for row in rows)


def test_the_convergence_run_meets_both_sides_of_the_edge(tmp_path):
    rows = bench(tmp_path, "convergence", "--kinds", "edge", "--plants", "3", "--directions", "2")
    assert [(row["solved"], row["relaxed"]) for row in rows] == [(6, 0)] * 3 + [(0, 6)]


@pytest.mark.parametrize(
    ("distance", "status", "error"),
    [(0.9, "relaxed", 0.0), (0.9, "solved", 1e-5), (1.05, "solved", np.nan)],
)
def test_the_convergence_run_notices_a_wrong_step(distance, status, error):
    assert not Trial(0, distance, status, "admm", 1, 1.0, error).is_right(1e-6)


def test_the_scaling_run_covers_each_instruction_set_and_agrees_with_piqp(tmp_path):
    sizes = ["--horizons", "5", "10", "--states", "6", "--workloads", "masses-6x5"]
    parts = bench(tmp_path, "scaling", *sizes)
    assert [row["instruction_set"] for row in parts["instruction-sets"]] == instruction_sets()
    assert parts["cold"][-1]["input_difference"] < 1e-4  # PIQP stops at 1e-8 in the cost
    assert all(row["failures"] == 0 for row in parts["horizon"] + parts["instruction-sets"])
    assert [(row["failures"], row["error"] < 1e-6) for row in parts["update"]] == [(0, True)]
