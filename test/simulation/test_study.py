"""`simulate` as one call in Python."""

import copy
import io
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are

from superadmm_mpc import ConfigError, Controller, simulate
from superadmm_mpc.simulation import study
from superadmm_mpc.simulation.reports.summary import report
from support.scenarios import DT, lag, mass

A, B = np.array([[1, DT], [0, 1]]), np.array([[DT**2 / 2], [DT]])
SHORT = {"duration": 1}


@pytest.mark.parametrize("formulation", ["riccati", "sparse", "condensed"])
def test_without_constraints_the_run_is_the_lqr_loop(formulation):
    (run,) = simulate(mass(constraints=None, solver={"formulation": formulation})).runs
    P = solve_discrete_are(A, B, np.diag([10, 0]), 0.1)
    K = np.linalg.solve(0.1 + B.T @ P @ B, B.T @ P @ A)
    errors = np.array([np.linalg.matrix_power(A - B @ K, k) @ [-1, 0] for k in range(60)])
    assert run.formulation == formulation
    assert_allclose(run.time, DT * np.arange(60))
    assert_allclose(run.x, np.add(errors, [1, 0]), atol=1e-5)
    assert_allclose(run.u, -errors @ K.T, atol=1e-4)
    assert run.metrics.cost == pytest.approx(P[0, 0])


@pytest.mark.parametrize("ros", [{}, {"applied_input": "applied"}], ids=["untold", "told"])
def test_saturation_is_reported_to_the_controller_only_if_the_node_would_hear_of_it(ros):
    mapping = mass(cost={"Rdu": 5}, simulation={"saturation": {"max": 0.3}}, ros=ros)
    (run,) = simulate(mapping).runs
    mpc, x, applied = Controller.from_dict(mapping), np.zeros(2), None
    for recorded in run.u:
        u = mpc.step(x, u_prev=applied if ros else None).u
        assert_allclose(recorded, u, atol=1e-6)
        applied = np.minimum(u, 0.3)
        x = A @ x + B @ applied
    assert run.applied.max() == 0.3 < run.u.max()


def test_every_combination_is_run_under_its_own_label():
    mapping = mass(simulation=SHORT)
    before = copy.deepcopy(mapping)
    compare = {"cost.R": [0.1, 2], "reference.y": [[1], [-2]]}
    runs = simulate(mapping, overrides={"constraints.u.min": -9}, compare=compare).runs
    assert [run.label for run in runs] == [
        f"cost.R={R}, reference.y=[{y}]" for R in (0.1, 2) for y in (1, -2)
    ]
    alone = mass(
        cost={"R": 2}, reference={"y": [-2]}, constraints={"u": {"min": -9}}, simulation=SHORT
    )
    assert_allclose(runs[3].u, simulate(alone).runs[0].u, atol=1e-6)
    assert mapping == before


def test_sources_of_one_name_stay_apart():
    simulation = simulate(mass(simulation=SHORT), mass(simulation=SHORT, dt=0.05))
    assert [(run.label, len(run.time)) for run in simulation.runs] == [
        ("mass", 10),
        ("mass (2)", 20),
    ]


def test_a_wide_comparison_numbers_its_columns():
    lines = str(simulate(mass(simulation=SHORT), compare={"constraints.u.max": range(1, 6)}))
    assert "(5) constraints.u.max=5" in lines
    assert max(map(len, lines.splitlines())) <= 100


def test_the_worst_of_many_runs_can_be_replayed_from_its_seed():
    section = {"duration": 2, "seed": 40, "model_error": 0.3, "noise": {"measurement": 0.01}}
    simulation = simulate(mass(simulation=section), runs=8)
    assert [run.seed for run in simulation.runs] == list(range(40, 48))
    costs = [10 * np.sum((run.y - 1) ** 2) + 0.1 * np.sum(run.u**2) for run in simulation.runs]
    assert len(set(costs)) == 8
    seed = 40 + int(np.argmax(costs))
    assert f"Worst run             seed {seed}," in str(simulation)
    (replay,) = simulate(mass(simulation={**section, "seed": seed})).runs
    assert_array_equal(replay.u, simulation.worst.u)


def test_repeats_of_a_file_with_nothing_random_get_model_error_and_say_so():
    simulation = simulate(mass(simulation=SHORT), runs=2)
    assert not np.array_equal(simulation.runs[0].y, simulation.runs[1].y)
    assert "these runs used simulation.model_error=0.05" in str(simulation)


def test_a_run_that_overflows_ends_early_and_is_the_worst():
    mapping = lag(constraints={"u": {"min": -1, "max": 1}}, simulation={"x0": [1]})
    simulation = simulate(mapping, compare={"simulation.model.A": [-1, 40]})
    calm, wild = simulation.runs
    assert (calm.diverged, wild.diverged) == (False, True)
    assert len(wild.time) == 18  # e^(4 k) passes 1e30 at k = 18
    assert simulation.worst is wild
    assert "simulation.model.A=40: DIVERGED" in str(simulation)


def test_a_nonlinear_plant_closes_the_loop():
    mapping = lag(
        reference={"y": [1]}, estimator={"offset_free": True}, simulation={"duration": 25}
    )
    (run,) = simulate(mapping, derivative=lambda x, u: 2 * u - x - x**3).runs
    assert (run.y[-1, 0], run.u[-1, 0]) == pytest.approx((1, 1), abs=1e-3)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"runs": 0}, ValueError, "at least 1"),
        ({"runs": 10**9}, ConfigError, "too many to record"),
        ({"compare": {"cost.R": 1}}, ValueError, "must be a list of values"),
        ({"overrides": {"cost.Rd": 1}}, ConfigError, "cost.Rd is not a known key"),
        ({"derivative": "pendulum"}, TypeError, "must be a function"),
        ({"derivative": min, "next_state": min}, ValueError, "not both"),
        ({"derivative": lambda x, u: u}, ValueError, "returned 1 values, but the model needs 2"),
        (
            {"derivative": np.add, "runs": 2, "overrides": {"simulation.model_error": 0.1}},
            ValueError,
            "every run would be the same",
        ),
        ({"plot": "picture.bmp"}, ValueError, "must end in .png"),
    ],
)
def test_a_bad_argument_is_named(keywords, error, message):
    with pytest.raises(error, match=message):
        simulate(mass(), **keywords)


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, True, True), (True, False, False), (False, True, False)],
)
def test_the_progress_bar_shows_only_on_a_terminal(terminal, progress, shown, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(study, "BAR_DELAY", 0)
    simulate(mass(simulation=SHORT), runs=3, progress=progress)
    assert ("/30 " in stream.getvalue()) == shown


def test_a_plant_that_starts_at_its_reference_is_told_what_to_set():
    assert "Nothing moved" in str(simulate(lag(reference={"y": [0]})))
    assert "Nothing moved" not in str(simulate(lag(reference={"y": [1]})))


def test_the_methods_are_counted_for_each_run_and_side_by_side():
    mapping = mass(simulation=SHORT, solver={"formulation": "sparse"})
    (run,) = simulate(mapping).runs
    assert run.metrics.methods == {"admm": len(run.time)}
    assert f"Methods admm {len(run.time)}" in " ".join(report([run]).split())
    (other,) = simulate(mass(simulation=SHORT, constraints=None, name="free")).runs
    assert f"method active_set 0 {len(other.time)}" in " ".join(report([run, other]).split())
