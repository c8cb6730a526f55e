"""Detectability, and the disturbance model that `offset_free` chooses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from superadmm_mpc import Controller
from superadmm_mpc.loading import spec_from_dict
from support.controller_files import refusal, with_model

MASS = {"time": "continuous", "A": [[0, 1], [0, 0]], "B": [0, 1], "states": ["place", "speed"]}
LAGS = {"time": "discrete", "A": [[0.9, 0.1], [0, 0.8]], "B": np.eye(2)}
WASHOUT = {"time": "continuous", "transfer_function": {"num": [1, 0], "den": [1, 3, 2]}}


def test_an_undetectable_mode_is_named_only_where_there_is_an_estimator():
    model = {**MASS, "C": [0, 1]}
    assert spec_from_dict(with_model(model)).estimator is None
    assert refusal(with_model(model, estimator={})).startswith(
        "model.C does not show the marginal mode s = 0 (z = 1) in place: "
        "the model is not detectable"
    )


def test_a_hidden_stable_mode_is_harmless():
    estimator = spec_from_dict(with_model({**LAGS, "C": [0, 1]}, estimator={})).estimator
    assert_allclose(estimator.process_noise, 1e-4 * np.eye(2))
    assert estimator.into_state.shape == (2, 0)


@pytest.mark.parametrize(
    ("model", "at_inputs"),
    [({**MASS, "C": [1, 0]}, 1), (MASS, 1), (LAGS, 2), ({**LAGS, "C": [1, 0]}, 1), (WASHOUT, 0)],
)
def test_true_gives_one_detectable_disturbance_for_each_output(model, at_inputs):
    spec = spec_from_dict(with_model(model, estimator={"offset_free": True}))
    model, estimator = spec.model, spec.estimator
    test = np.block(
        [[model.A - np.eye(model.nx), estimator.into_state], [model.C, estimator.into_output]]
    )
    assert test.shape[1] == np.linalg.matrix_rank(test, 1e-6) == model.nx + model.ny
    assert estimator.into_state.any(axis=0).sum() == at_inputs


@pytest.mark.parametrize(
    ("model", "estimator", "words"),
    [
        ({**MASS, "C": [1, 0]}, {"offset_free": "Output"}, "at y0 is not detectable"),
        (WASHOUT, {"offset_free": "input"}, "at u0 is not detectable"),
        ({**LAGS, "C": [1, 0]}, {"offset_free": "input"}, "1 output cannot tell 2 disturbances"),
        (LAGS, {"offset_free": "both"}, "must be true, false, input or output, but is 'both'"),
        (LAGS, {"measurement_noise": [1, 0]}, "leaves x1 with no noise"),
        ({**LAGS, "B": [1e-300, 0]}, {"offset_free": "input"}, "too far apart for a default"),
        (MASS, {"process_noise": [1, 0]}, "no noise on the marginal mode s = 0 (z = 1) in speed"),
        (LAGS, {"disturbance_noise": 1}, "has no effect without offset_free"),
        (LAGS, {"offset_free": True, "disturbance_noise": 0}, "must be positive definite"),
        (LAGS, {"offset_free": True, "disturbance_noise": [1]}, "has 2 disturbances"),
    ],
)
def test_mistakes(model, estimator, words):
    assert words in refusal(with_model(model, estimator=estimator))


@pytest.mark.parametrize(
    ("A", "estimator"),
    [
        (MASS["A"], {"process_noise": [0, 1e-2]}),
        (MASS["A"], {"process_noise": 0, "offset_free": True}),
        ([[0, 1], [-1, -2]], {"process_noise": 0}),
        ([[0, 1], [1, 0]], {"process_noise": 0}),
    ],
)
def test_a_wrong_first_estimate_is_corrected_where_some_states_have_no_noise(A, estimator):
    spec = spec_from_dict(with_model({**MASS, "A": A, "C": [1, 0]}, estimator=estimator))
    mpc, model, x = Controller(spec), spec.model, np.array([0, 0.5])
    for _ in range(300):
        x = model.A @ x + model.B @ mpc.step(x[:1]).u
    assert_allclose(x, 0, atol=1e-6)


def test_the_disturbance_model_and_its_noise_follow_the_units():
    def estimator_in(x, u, y):
        A, B = np.array([[1, 0.1], [0, 1]]) * x[:, None] / x, np.array([0.005, 0.1]) * x / u
        model = {"time": "discrete", "A": A, "B": B, "C": np.diag(y / x)}
        noise = {"process_noise": 1e-4 * x**2, "measurement_noise": 1e-2 * y**2}
        return spec_from_dict(with_model(model, estimator={**noise, "offset_free": True})).estimator

    plain = estimator_in(np.ones(2), 1.0, np.ones(2))
    scaled = estimator_in(np.array([1e5, 1e-3]), 1e-4, np.array([1e-6, 1e7]))
    assert scaled.into_output.tolist() == plain.into_output.tolist() == [[0, 0], [0, 1]]
    units = np.outer([1e-4, 1e7], [1e-4, 1e7])
    assert_allclose(scaled.disturbance_noise, plain.disturbance_noise * units, rtol=1e-7)


def lag(gain, seconds, delay=0):
    return {"num": gain, "den": [seconds, 1], "delay": delay}


# The model, dt, the horizon and the cost.
PLANTS = {
    "mass": ({**MASS, "C": [1, 0]}, 0.1, 30, {"Qy": 10, "Q": [0, 1], "R": 0.1}),
    "unstable": ({"A": [[0, 1], [9, 0]], "B": [0, 1], "C": [1, 0]}, 0.02, 30, {"Qy": 1e4, "R": 1}),
    "undamped": ({"A": [[0, 1], [-1, 0]], "B": [0, 1], "C": [1, 0]}, 0.25, 16, {"Qy": 1, "R": 1}),
    "long horizon": ({"A": -1, "B": 1}, 0.1, 100, {"Qy": 1, "R": 0.1}),
    "slow lags": ({"transfer_function": {"num": 4, "den": [900, 75, 1]}}, 5, 30, None),
    "inverse response": ({"transfer_function": {"num": [-2, 1], "den": [3, 4, 1]}}, 0.3, 30, None),
    "dead times": (
        {"transfer_function": [[lag(13, 17), lag(-19, 21, 2)], [lag(7, 11, 6), lag(-19, 14, 2)]]},
        *(1, 40, None),
    ),
    "ill-conditioned": (
        {"A": -np.eye(2) / 75, "B": np.array([[88, -86], [108, -110]]) / 75},
        *(2, 30, None),
    ),
}


@pytest.mark.parametrize("measurement_noise", [None, 1e-5])
@pytest.mark.parametrize("gain", [0.8, 1.2])
@pytest.mark.parametrize("plant", PLANTS)
def test_the_default_noise_removes_an_offset_in_good_time(plant, gain, measurement_noise):
    model, dt, horizon, cost = PLANTS[plant]
    spec = spec_from_dict(
        {
            "dt": dt,
            "horizon": horizon,
            "model": {"time": "continuous", **model},
            "cost": cost or {"Qy": 1, "Rdu": 1},
            "estimator": {"offset_free": True, "measurement_noise": measurement_noise},
        }
    )
    mpc, true, x, errors = Controller(spec), spec.model, np.zeros(spec.model.nx), []
    for _ in range(250):
        errors.append(np.abs(true.C @ x).max())
        x = true.A @ x + true.B @ (gain * mpc.step(true.C @ x).u + 1)
    assert max(errors[200:]) < 0.01 * max(errors)


def nearly_twin_inputs():
    """Two lagging actuators on an unstable plant, with almost the same steady effect."""
    A = np.diag([0.5, -1, -20, -20, -30, -30]) + np.diag([1, 1, 20, 20], k=2)
    A[0, 3], A[1, 2] = 1, 0.9999
    return {"A": A, "B": 30 * np.eye(6)[:, 4:], "C": np.eye(2, 6)}


SIX_LAGS = {"A": np.eye(6, k=1) - np.eye(6), "B": np.eye(6)[5], "C": np.eye(6)[0]}


@pytest.mark.parametrize("dt", [1e-5, 1e-4, 1e-3])
@pytest.mark.parametrize("model", [nearly_twin_inputs(), SIX_LAGS])
def test_the_default_noise_gives_an_accurate_filter_at_a_short_period(model, dt):
    mapping = {"dt": dt, "horizon": 20, "model": {"time": "continuous", **model}}
    mapping |= {"cost": {"Q": 1, "R": 1}, "estimator": {"offset_free": True}}
    mpc = Controller.from_dict(mapping)
    true, load = mpc.spec.model, np.ones(mpc.spec.model.nu)
    x = np.linalg.solve(np.eye(true.nx) - true.A, true.B @ load)  # at rest under the load
    for _ in range(500):
        result = mpc.step(true.C @ x)
        x = true.A @ x + true.B @ (result.u + load)
    assert_allclose(result.disturbance_estimate, load, atol=1e-2)
