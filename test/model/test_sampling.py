"""Zero-order hold, and steps over a part of a period, against closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import cont2discrete

from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.model.sampling import periods
from support.controller_files import refusal, with_model

MASS = {"time": "continuous", "A": [[0, 1], [0, 0]], "B": [0, 1], "E": [1, 0]}


def model_of(**keys):
    return spec_from_dict(with_model(keys)).model


def assert_steps_like_a_mass(matrices, t):
    expected = ([[1, t], [0, 1]], [[t * t / 2], [t]], [[t], [0]])
    for found, wanted in zip(matrices, expected, strict=True):
        assert_allclose(found, wanted, atol=1e-13)


@pytest.mark.parametrize("seconds", [0, 0.03, 0.1])
def test_a_part_of_a_period_is_exact_for_continuous_and_sampled_models(seconds):
    continuous = model_of(**MASS)
    sampled = model_of(time="discrete", A=continuous.A, B=continuous.B, E=continuous.E)
    assert_steps_like_a_mass(continuous.transition(seconds), seconds)
    assert_steps_like_a_mass(sampled.transition(seconds), seconds)


@pytest.mark.parametrize("pole", [0.0, -0.5])
def test_a_model_that_samples_nothing_is_interpolated(pole):
    A, B, _ = model_of(time="discrete", A=pole, B=2).transition(0.025)
    assert_allclose([A[0, 0], B[0, 0]], [0.75 + 0.25 * pole, 0.5])


def test_sampling_is_as_accurate_in_any_units():
    rng = np.random.default_rng(0)
    for _ in range(10):
        A, B = rng.normal(size=(4, 4)), rng.normal(size=(4, 2))
        x, u = 10.0 ** rng.uniform(-6, 6, (4, 1)), 10.0 ** rng.uniform(-6, 6, 2)
        model = model_of(time="continuous", A=A * x / x.T, B=B * x / u)
        expected = cont2discrete((A, B, np.eye(4), np.zeros((4, 2))), 0.1)
        assert_allclose(model.A / x * x.T, expected[0], atol=1e-13)
        assert_allclose(model.B / x * u, expected[1], atol=1e-13)


def test_a_very_stiff_pole_settles():
    model = model_of(time="continuous", A=[[-1e9, 0], [1, -1]], B=[1e9, 0])
    assert_allclose(model.B[:, 0], [1, 1 - math.exp(-0.1)], rtol=1e-6)


def test_a_model_that_overflows_in_one_period_is_refused():
    message = refusal(with_model({"time": "continuous", "A": 1e5, "B": 1}))
    assert message.startswith("model.A overflows within one period")


@pytest.mark.parametrize(("delay", "whole", "rest"), [(0.3, 3, 0), (0.25, 2, 0.05), (0.7, 7, 0)])
def test_the_delay_in_periods_ignores_rounding(delay, whole, rest):
    assert periods(delay, 0.1) == (whole, pytest.approx(rest, rel=1e-9, abs=0))
