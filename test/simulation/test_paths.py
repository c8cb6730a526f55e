"""Paths in the simulator: its events, its figures and its view from above."""

import math

import numpy as np
import pytest

from superadmm_mpc import ConfigError, simulate
from superadmm_mpc.cli.main import main
from support.ground_vehicles import ROVER, arcs, distances
from support.loops import merged


def test_the_rover_takes_its_plan_and_stops_at_the_goal_and_its_heading():
    study = simulate("rover")
    (run,) = study.runs
    plan = run.spec.config.simulation.events[0].path
    assert np.abs(run.u[run.time < 0.5]).max() < 1e-9
    assert distances(run.x[:, :2], plan).max() < 0.07  # the grid's own steps are 0.05
    assert run.x[-1, :3] == pytest.approx([*plan[-1], 0], abs=0.05)
    assert run.metrics.path.distance_to_goal == pytest.approx(math.dist(run.x[-1, :2], plan[-1]))
    assert "Distance to the goal" in str(study)


def test_the_race_car_laps_its_track_and_the_plot_shows_it():
    study = simulate("race_car")
    (run,) = study.runs
    errors = distances(run.x[:, :2], run.spec.config.path.file[:, :2], closed=True)
    assert errors.max() < 0.22
    assert run.metrics.path.largest_error == pytest.approx(errors.max(), abs=0.02)
    (crossing,) = np.flatnonzero((run.x[1:-1, 0] < 0) & (run.x[2:, 0] >= 0) & (run.x[2:, 1] < 1))
    assert run.metrics.path.lap_times == pytest.approx([run.time[crossing + 1]], abs=0.06)

    (line,) = study.figure().axes[0].collections
    np.testing.assert_array_equal([each[0] for each in line.get_segments()], run.x[:-1, :2])
    assert np.asarray(line.get_array()) == pytest.approx(run.x[:-1, 3], abs=0.1)


def test_it_starts_on_the_scaled_path_and_runs_long_enough_for_a_lap():
    circle = arcs((math.tau * 10, 0.1), start=(30, 40, 2), spacing=0.5)
    section = {"file": circle, "scale": 0.1, "closed": True}
    (run,) = simulate(merged(ROVER, {"path": section})).runs
    assert run.x[0] == pytest.approx([3, 4, 2], abs=1e-3)
    assert run.metrics.path.lap_times == pytest.approx([math.tau / 0.5 + 0.5, math.tau / 0.5], 0.01)


def test_an_empty_path_stops_the_vehicle():
    events = [{"time": 0, "path": [[0, 0], [9, 0]]}, {"time": 3, "path": []}]
    (run,) = simulate(merged(ROVER, {"simulation": {"events": events, "duration": 6}})).runs
    assert run.x[-1] == pytest.approx([3 * 0.5, 0, 0], abs=0.05)  # it brakes as it set off


@pytest.mark.parametrize(
    ("event", "changes", "message"),
    [
        ({"path": [[1, 1]]}, {}, r"events\[0\].path cannot be followed"),
        ({"path": [[0, 0], [1, 1]]}, {"path": None}, "has no path section"),
        ({"final_yaw": 1}, {}, "has final_yaw, but no path"),
    ],
)
def test_a_bad_event_is_refused(event, changes, message):
    with pytest.raises(ConfigError, match=message):
        simulate({**ROVER, **changes, "simulation": {"events": [{"time": 1, **event}]}})


def test_init_brings_the_examples_track_along_or_writes_nothing(tmp_path):
    (tmp_path / "race_track.csv").write_text("mine")
    assert main(["init", str(tmp_path / "car.yaml"), "--example", "race_car"]) != 0
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("race_track.csv", "mine")
    ]
    assert main(["init", str(tmp_path / "rover.yaml"), "--example", "rover"]) == 0
    assert simulate(tmp_path / "rover.yaml", overrides={"simulation.duration": 3}).runs[0].u.any()
