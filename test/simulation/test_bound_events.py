"""Events that move bounds: in the loop, the metrics, the CSV file and the plot."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from superadmm_mpc import ConfigError, simulate
from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.simulation.schedule import Schedule
from support.scenarios import mass

WALL = [{"time": 3, "bounds": {"y_max": 0.5}}, {"time": 6, "bounds": {}}]


def scenario(events, preview=False, **changes):
    return mass(simulation={"events": events, "preview": preview, "duration": 11}, **changes)


def test_a_previewed_wall_is_kept_while_it_stands():
    (run,) = simulate(scenario(WALL, preview=True, horizon=30)).runs
    assert run.y[30:60].max() == pytest.approx(0.5, abs=1e-6)
    assert run.y[-1] == pytest.approx(1, abs=1e-3)
    limit = run.metrics.limits["y.position"]
    assert (limit.upper, limit.moves, limit.violation) == (0.5, True, 0)
    assert limit.steps_at_limit


def test_a_wall_that_is_not_previewed_is_violated_by_as_much_as_it_moved():
    (run,) = simulate(scenario(WALL)).runs
    assert run.status[29:31] == ("solved", "relaxed")
    assert run.metrics.violation == pytest.approx(run.y[30:60].max() - 0.5)
    assert run.metrics.limits["y.position"].steps_outside == np.sum(run.y[30:60] > 0.5 + 1e-5)


def test_bounds_ramp_from_the_files_and_step_from_none():
    events = [{"time": 0.1, "bounds": {"u_max": 0.6, "x_min": {"speed": -2}}, "ramp": 0.4}]
    mapping = scenario(events, constraints={"x": {"min": [-7, None]}})
    bounds = Schedule(spec_from_dict(mapping)).moved_bounds(0.1 * np.arange(7))
    assert_allclose(bounds["u_max"][:, 0], [1, 1, 0.9, 0.8, 0.7, 0.6, 0.6])
    assert_array_equal(bounds["x_min"], [[-7, -np.inf]] + [[-7, -2]] * 6)


@pytest.mark.parametrize("preview", [False, True])
def test_a_delayed_command_is_judged_by_the_bounds_that_it_was_given(preview):
    events = [{"time": 0.5, "bounds": {"u_max": 0.2}}]
    mapping = scenario(events, preview, model={"delay": 0.2}, reference={"y": [500]})
    (run,) = simulate(mapping).runs
    assert_allclose(run.u[:8, 0], np.where(np.arange(8) < (3 if preview else 5), 1, 0.2))
    assert run.metrics.limits["u.force"].steps_at_limit == len(run.time)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"u_min": 2}, r"events\[0\]\.bounds cannot be met: u_min is 2 for force, above u_max, 1"),
        ({"x_max": [1, 2, 3]}, r"events\[0\]\.bounds\.x_max has 3 entries"),
        ({"x_max": {"sped": 1}}, "did you mean speed"),
        ({"xmax": 1}, "x_max"),
    ],
)
def test_a_mistake_in_an_events_bounds_is_named(bounds, message):
    with pytest.raises(ConfigError, match=message):
        simulate(scenario([{"time": 1, "bounds": bounds}]))


def test_moving_bounds_are_written_and_drawn(tmp_path):
    simulation = simulate(scenario(WALL), csv=tmp_path / "run.csv")
    wall = np.where((np.arange(110) >= 30) & (np.arange(110) < 60), 0.5, np.nan)
    with (tmp_path / "run.csv").open() as stream:
        written = [float(row["y_max.position"] or "nan") for row in csv.DictReader(stream)]
    assert_array_equal(written, wall)
    assert "at most 0.5 (moves)" in str(simulation)

    compared = simulate(scenario(WALL), compare={"simulation.preview": [False, True]})
    for figure in (simulation.figure(), compared.figure()):
        (axes,) = (axes for axes in figure.axes if axes.get_ylabel() == "position")
        assert any(np.array_equal(line.get_ydata(), wall, equal_nan=True) for line in axes.lines)


def test_the_adaptive_cruise_control_follows_keeps_its_limits_and_resumes():
    (run,) = simulate("adaptive_cruise").runs
    speed, spare_gap = run.y.T
    assert set(run.status) == {"solved"}
    assert run.metrics.violation == 0
    assert speed[[200, 700, -1]] == pytest.approx([22, 25, 30], abs=0.1)
    assert speed.max() < 30 + 1e-6
    assert spare_gap.min() >= 10 and spare_gap[330:750].min() >= 25 - 1e-6
