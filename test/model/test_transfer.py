"""Transfer functions with dead time, against their step responses in continuous time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from superadmm_mpc.loading import spec_from_dict
from support.controller_files import refusal, with_model


def entry(num, den, delay=0.0):
    return {"num": num, "den": den, "delay": delay}


def mapping_of(rows, time="continuous", **keys):
    return with_model({"time": time, "transfer_function": rows, **keys}, estimator={})


def model_of(rows, **keys):
    return spec_from_dict(mapping_of(rows, **keys)).model


def step_response(model, steps):
    """(steps, outputs, inputs and disturbances), without the model's delay."""
    B, D = np.hstack([model.B, model.E]), np.hstack([model.D, model.F])
    x, outputs = np.zeros_like(B), []
    for _ in range(steps):
        outputs.append(model.C @ x + D)
        x = model.A @ x + B
    return np.array(outputs)


def exact_response(one, times):
    late = times - one["delay"] + 1e-12
    system = (one["num"], one["den"])
    return [signal.step(system, T=[0, t])[1][1] if t > 0 else 0.0 for t in late]


def assert_responds_as_written(model, rows):
    response = step_response(model, 14)
    for i, row in enumerate(rows):
        for j, one in enumerate(row):
            times = 0.1 * np.arange(14) + model.delay * (j < model.nu)
            assert_allclose(response[:, i, j], exact_response(one, times), atol=1e-9)


def test_one_dead_time_becomes_the_delay():
    one = entry([2], [10, 1], 0.25)
    model = model_of(one, delay=0.1)
    assert (model.nx, model.delay) == (1, pytest.approx(0.35))
    assert_responds_as_written(model, [[{**one, "delay": 0.35}]])


@pytest.mark.parametrize("delay", [0.05, 0.1, 0.3, 0.35])
def test_a_gain_with_dead_time_alone(delay):
    one = entry([2], [1], delay)
    model = model_of(one)
    assert model.nx == 1
    late = 0.1 * np.arange(3) + model.delay
    assert step_response(model, 3).ravel().tolist() == (2 * (late > delay - 1e-9)).tolist()


def test_random_matrices_with_fractional_dead_times():
    rng = np.random.default_rng(0)
    for _ in range(8):
        rows = [
            [
                entry(
                    rng.normal(size=rng.integers(1, 3)),
                    3 * np.poly(-rng.uniform(0.5, 5, rng.integers(1, 4))),
                    rng.choice([0.1, 0.3, rng.uniform(0.1, 0.6)]),
                )
                for _ in range(3)
            ]
            for _ in range(2)
        ]
        model = model_of(rows, disturbances=["feed"])
        assert (model.nu, model.nd, model.ny) == (2, 1, 2)
        assert model.delay >= 0.1
        assert_responds_as_written(model, rows)


@pytest.mark.parametrize("delay", [0.0, 0.15])
@pytest.mark.parametrize("pole", [0, 0.5])
@pytest.mark.parametrize("shape", [(1, 2), (2, 1)])
def test_entries_share_an_integrator_or_an_unstable_pole(shape, pole, delay):
    both = [entry([1], [1, -pole]), entry([3], np.poly([pole, -2]), delay)]
    rows = np.reshape(both, shape).tolist()
    model = model_of(rows)
    assert np.sum(np.abs(np.linalg.eigvals(model.A)) > 0.99) == 1
    assert_responds_as_written(model, rows)


def test_a_discrete_transfer_function_and_plain_gains():
    model = model_of([[entry([1], [1, -0.5], 0.2), 0], [0, 4]], time="discrete")
    response = step_response(model, 5)
    assert_allclose(response[:, 0, 0], [0, 0, 0, 1, 1.5])
    assert_allclose(response[:, 1], [[0, 4]] * 5)


@pytest.mark.parametrize(
    ("rows", "keys", "words"),
    [
        (entry([1, 0, 0], [1, 1]), {}, "model.transfer_function.num has degree 2, but den has"),
        ([[1, entry([1], [0])]], {}, "model.transfer_function[0][1].den is zero"),
        ([[1, 1], [1]], {}, "model.transfer_function[1] has 1 entry, but the first row has 2"),
        (entry([1], [1, 1], 1e9), {}, "periods, but the limit is 10,000"),
        ([[entry([1], [1, 1], 500), 1]], {}, "gives 5,001 states, but the limit is 2,000"),
        (entry([1], [1, 1]), {"A": 1}, "replaces the matrices, but model also has A"),
        (entry([1], [1, 1]), {"disturbances": "d"}, "gives 0 inputs"),
        (entry([1], [1e-300, 1e99]), {}, "den starts with 1e-300, which is too small"),
        (2, {}, "gives 0 states"),
        ([entry([1], [1, 1]), 2], {"disturbances": "d"}, "write [[first, second]] for one output"),
        ({"num": [1], "den": [1, 1], "dead_time": 1}, {}, "did you mean delay?"),
    ],
)
def test_mistakes(rows, keys, words):
    assert words in refusal(mapping_of(rows, **keys))
