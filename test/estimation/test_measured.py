"""Outputs that are controlled and bounded, but have no sensor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from superadmm_mpc import Controller, simulate
from superadmm_mpc.loading import spec_from_dict
from support.controller_files import refusal
from support.loops import merged

POLES, GAINS = np.exp(-1 / np.array([8, 20])), np.array([1, 4])
# One input drives two lags, and only the quicker has a sensor.
INFERRED = {
    "dt": 1,
    "horizon": 20,
    "model": {
        "time": "continuous",
        "outputs": ["a", "b"],
        "transfer_function": [[{"num": 1, "den": [8, 1]}], [{"num": 4, "den": [20, 1]}]],
    },
    "cost": {"Qy": {"b": 1}, "Rdu": 0.1},
    "reference": {"y": {"b": 4}},
    "estimator": {"offset_free": True, "measured": ["a"]},
}


def outputs_under_a_load(mapping):
    mpc, y = Controller.from_dict(mapping), [np.zeros(2)]
    for k in range(400):
        y.append(POLES * y[-1] + (1 - POLES) * GAINS * (mpc.step(y[-1][:1]).u + 0.3 * (k > 100)))
    return np.array(y)


def test_an_output_without_a_sensor_reaches_its_set_point_under_a_load():
    assert_allclose(outputs_under_a_load(INFERRED)[-1], [1, 4], atol=1e-5)


def test_an_output_without_a_sensor_is_bounded():
    tracks_a = {"cost": {"Qy": [1, 0]}, "reference": {"y": [1, 4]}}
    y = outputs_under_a_load(merged(INFERRED, tracks_a | {"constraints": {"y": {"max": {"b": 3}}}}))
    assert y[:100, 1].max() < 3 + 1e-4
    assert y[-1, 1] == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("offset_free", [False, True, "input", "output"])
def test_the_estimate_is_that_of_a_model_with_only_the_measured_outputs(offset_free):
    random = np.random.default_rng(0)
    C, D, F = (random.normal(size=(3, columns)) for columns in (3, 2, 1))
    model = {"time": "discrete", "A": 0.4 * random.normal(size=(3, 3)), "delay": 0.15}
    model |= {"B": random.normal(size=(3, 2)), "E": [1, 0, 0]}

    def with_outputs(rows, **estimator):
        readout = {"C": C[rows], "D": D[rows], "F": F[rows], "operating_point": {"y": rows}}
        estimator |= {"offset_free": offset_free, "measurement_noise": [0.1, 0.3]}
        mapping = {"dt": 0.1, "horizon": 5, "model": model | readout, "cost": {"Q": 1, "R": 1}}
        return Controller.from_dict(mapping | {"estimator": estimator})

    some, only = with_outputs([0, 1, 2], measured=["y2", "y0"]), with_outputs([2, 0])
    for k in range(12):
        y = None if k == 7 else random.normal(size=2) + np.array([0, np.nan if k in (0, 4) else 0])
        given = {"u_prev": random.normal(size=2), "d": random.normal(size=1)}
        found, expected = some.step(y, **given), only.step(y, **given)
        assert_allclose(found.x_estimate, expected.x_estimate, atol=1e-9)
        assert_allclose(found.disturbance_estimate, expected.disturbance_estimate, atol=1e-9)
    with pytest.raises(ValueError, match=r"has 3 values, but needs 2 values \(y2, y0\)"):
        some.step([0, 0, 0])


def test_the_simulated_plant_gives_only_the_measured_outputs():
    events = [{"time": 30, "dropout": 3, "channels": "a"}, {"time": 50, "input_disturbance": 0.3}]
    simulation = {"events": events, "duration": 300, "noise": {"measurement": [1e-5]}}
    run = simulate(merged(INFERRED, {"simulation": simulation})).runs[0]
    assert_allclose(run.y[-1], [1, 4], atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"estimator": {"measured": ["aa"]}}, "estimator.measured has 'aa' (did you mean a?)"),
        ({"estimator": {"measured": ["a", "a"]}}, "has a more than once"),
        ({"estimator": {"measured": []}}, "at least one output needs a sensor"),
        ({"estimator": {"measurement_noise": [1, 1]}}, "the estimator has 1 measured output"),
        ({"simulation": {"noise": {"measurement": {"b": 1}}}}, "the measured outputs are a"),
        ({"simulation": {"events": {"time": 1, "dropout": 1, "channels": "b"}}}, "outputs are a"),
        ({"ros": {"state": {"fields": {"b": "data[0]"}}}}, "measured outputs are a"),
        (
            {"model": {"transfer_function": [[1], [{"num": 1, "den": [1, 0]}]]}},
            "estimator.measured does not show the marginal mode",
        ),
    ],
)
def test_mistakes(changes, words):
    assert words in refusal(merged(INFERRED, changes))


def test_the_disturbances_are_named_after_where_they_act():
    both = {"measured": ["b", "a"], "disturbance_noise": {"u0": 7}}
    default = spec_from_dict(INFERRED, {"estimator.measured": ["b", "a"]}).estimator
    noise = spec_from_dict(INFERRED, {"estimator": both}).estimator.disturbance_noise
    assert_allclose(noise, np.diag([7, default.disturbance_noise[1, 1]]))
