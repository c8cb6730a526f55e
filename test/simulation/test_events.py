"""Timed events, and the mistakes that a `simulation` section can hold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from superadmm_mpc import ConfigError, simulate
from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.simulation.schedule import Schedule
from support.scenarios import DT, drive, lag, mass, plant_of


@pytest.mark.parametrize(("time", "period"), [(0, 0), (0.3, 3), (0.301, 4), (0.7, 7), (1.1, 11)])
def test_an_event_falls_in_the_first_period_from_its_time(time, period):
    plant = plant_of(mass(simulation={"events": [{"time": time, "push": [1, 0]}]}))
    states, _ = drive(plant, np.zeros(15))
    assert_array_equal(states[:, 0], np.arange(15) >= period)


def test_a_later_event_cuts_a_ramp_short_whatever_their_order():
    events = [
        {"time": 0.6, "disturbance": 0, "ramp": 0.2},
        {"time": 0.2, "disturbance": 10, "ramp": 1},
    ]
    (run,) = simulate(lag(model={"E": [1]}, simulation={"events": events, "duration": 1})).runs
    assert_allclose(run.d[:, 0], [0, 0, 0, 1, 2, 3, 4, 2, 0, 0], atol=1e-12)


def test_an_output_disturbance_moves_the_output_but_not_the_state():
    section = {"events": [{"time": 0.2, "output_disturbance": 4}]}
    states, measured = drive(plant_of(lag(estimator={}, simulation=section)), np.zeros(4))
    assert not states.any()
    assert measured[:, 0].tolist() == [0, 0, 4, 4]


def test_a_dropout_silences_its_channels_for_its_time():
    events = [{"time": 0.1, "dropout": 0.2, "channels": ["speed"]}, {"time": 0.4, "dropout": 0.01}]
    _, measured = drive(plant_of(mass(simulation={"events": events})), np.zeros(6))
    assert_array_equal(np.isnan(measured).T, [[0, 0, 0, 0, 1, 0], [0, 1, 1, 0, 1, 0]])


def test_the_loop_rides_out_a_dropout():
    (run,) = simulate(mass(simulation={"events": [{"time": 0.5, "dropout": 0.7}]})).runs
    assert run.status[4:13] == ("solved", *["fallback"] * 5, "safe", "safe", "solved")
    assert run.y[-1] == pytest.approx(1, abs=1e-3)


def test_a_previewed_reference_is_shifted_by_the_delay_and_a_disturbance_is_not():
    section = {"preview": True, "events": [{"time": 1, "reference": {"y": 5}, "disturbance": 7}]}
    schedule = Schedule(spec_from_dict(lag(model={"E": [1], "delay": 0.3}, simulation=section)))
    assert_array_equal(schedule.reference(0.2)["y"][:, 0], [0] * 5 + [5] * 6)
    assert_array_equal(schedule.disturbance(0.2)[:, 0], [0] * 8 + [7] * 6)


@pytest.mark.parametrize("preview", [False, True])
def test_only_with_preview_does_the_loop_move_before_the_step(preview):
    section = {"preview": preview, "events": [{"time": 3, "reference": {"y": 1}}], "duration": 9}
    (run,) = simulate(mass(reference={"y": [0]}, simulation=section)).runs
    assert_array_equal(run.y_ref[:, 0], np.arange(90) >= 30)
    assert run.y[30, 0] > 0.2 if preview else run.y[30, 0] == 0
    assert run.y[-1] == pytest.approx(1, abs=1e-3)


def test_without_a_duration_the_run_outlasts_the_last_event():
    section = {"duration": None, "events": [{"time": 20, "reference": {"x": [2, 0]}}]}
    (run,) = simulate(mass(simulation=section)).runs
    assert len(run.time) == round(20 / DT) + 100
    assert run.y[-1] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"x0": [1, 2, 3]}, "x0 has 3 entries, but the model has 2 states"),
        ({"noise": 0.1}, "noise is 0.1, but must say which noise"),
        ({"noise": {"process": -1}}, "noise.process must not be negative"),
        ({"model_error": 20}, "must be below 1"),
        ({"model_error": {"A": [[0.1]] * 3}}, "model_error.A is "),
        ({"saturation": {"min": 1, "max": 0}}, "saturation leaves force no value"),
        ({"duration": 1e300}, "duration"),
        ({"model": {"B": [[0, 0], [1, 1]], "inputs": ["a", "b"]}}, "has 2 inputs, but model has 1"),
        ({"events": [{"time": 1}]}, "events[0] does nothing"),
        ({"events": [{"time": 1, "reference": {}}]}, "has an empty reference"),
        ({"events": [{"time": 1, "reference": {"y": None}}]}, "has an empty reference"),
        ({"events": [{"time": 1, "push": 1, "ramp": 1}]}, "has a ramp, but no"),
        ({"events": [{"time": 1, "disturbance": 1}]}, "use input_disturbance"),
        ({"events": [{"time": 1, "channels": ["speed"]}]}, "no dropout"),
        ({"events": [{"time": 1, "dropout": 1, "channels": ["sped"]}]}, "did you mean speed"),
    ],
)
def test_a_mistake_is_named(section, message):
    with pytest.raises(ConfigError) as caught:
        spec_from_dict(mass(simulation=section))
    assert message in str(caught.value)
