"""Detectability, and the disturbance model that `offset_free` chooses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.controller_files import refusal, with_model

from superadmm_mpc.spec.load import spec_from_dict

MASS = {"time": "continuous", "A": [[0, 1], [0, 0]], "B": [0, 1], "states": ["place", "speed"]}
LAGS = {"time": "discrete", "A": [[0.9, 0.1], [0, 0.8]], "B": np.eye(2)}
WASHOUT = {"time": "continuous", "transfer_function": {"num": [1, 0], "den": [1, 3, 2]}}


def test_an_undetectable_mode_is_named_only_where_there_is_an_estimator():
    model = {**MASS, "C": [0, 1]}
    assert spec_from_dict(with_model(model)).estimator is None
    assert refusal(with_model(model, estimator={})).startswith(
        "model.C does not show the marginal mode s = 0 (z = 1) in place: the model is not detectable"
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
        (LAGS, {"disturbance_noise": 1}, "has no effect without offset_free"),
        (LAGS, {"offset_free": True, "disturbance_noise": 0}, "must be positive definite"),
        (LAGS, {"offset_free": True, "disturbance_noise": [1]}, "has 2 disturbances"),
    ],
)
def test_mistakes(model, estimator, words):
    assert words in refusal(with_model(model, estimator=estimator))


def test_the_disturbance_model_and_its_noise_follow_the_units():
    def estimator_in(x, u, y):
        A, B = np.array([[1, 0.1], [0, 1]]) * x[:, None] / x, np.array([0.005, 0.1]) * x / u
        model = {"time": "discrete", "A": A, "B": B, "C": np.diag(y / x)}
        noise = {"process_noise": 1e-4 * x**2, "measurement_noise": 1e-2 * y**2}
        return spec_from_dict(with_model(model, estimator={**noise, "offset_free": True})).estimator

    plain = estimator_in(np.ones(2), 1.0, np.ones(2))
    scaled = estimator_in(np.array([1e5, 1e-3]), 1e-4, np.array([1e-6, 1e7]))
    assert scaled.into_output.tolist() == plain.into_output.tolist() == [[0, 0], [0, 1]]
    assert_allclose(scaled.disturbance_noise, plain.disturbance_noise * [1e-8, 1e14], rtol=1e-9)
