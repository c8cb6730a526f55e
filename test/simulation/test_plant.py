"""The simulated plant, against solutions in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import logm

from superadmm_mpc.simulation.integration import Nonlinear
from support.scenarios import DT, drive, lag, mass, plant_of

TIME = DT * np.arange(30)
ONES, ZEROS = np.ones(30), np.zeros(30)
OUTPUT_FEEDBACK = {"measurement_noise": 1e-2}


def rise(time, rate=1.0):
    return 1 - np.exp(-rate * np.maximum(time, 0))


@pytest.mark.parametrize("delay", [0, 0.03, 0.1, 0.3, 0.47])
@pytest.mark.parametrize("derivative", [None, lambda x, u: 2 * u - x], ids=["matrices", "function"])
def test_each_command_acts_after_the_delay(delay, derivative):
    inputs = np.random.default_rng(0).normal(size=30)
    mapping = lag(simulation={"model": {"delay": delay}})
    states, _ = drive(plant_of(mapping, nonlinear=Nonlinear(derivative)), inputs)
    steps = np.diff(inputs, prepend=0)
    assert_allclose(states[:, 0], 2 * rise(TIME[:, None] - TIME - delay) @ steps, atol=1e-7)


def test_the_true_model_replaces_only_the_keys_that_it_gives():
    mapping = lag(model={"delay": 0.2}, simulation={"model": {"A": [[-4]]}})
    states, _ = drive(plant_of(mapping), ONES)
    assert_allclose(states[:, 0], 0.5 * rise(TIME - 0.2, rate=4), atol=1e-12)


def test_behind_an_estimator_the_plant_may_have_more_states():
    true = {"A": [[-1, 2], [0, -3]], "B": [0, 3], "C": [1, 0]}
    plant = plant_of(lag(estimator=OUTPUT_FEEDBACK, simulation={"model": true}))
    _, measured = drive(plant, ONES)
    assert_allclose(measured[:, 0], 2 - 3 * np.exp(-TIME) + np.exp(-3 * TIME), atol=1e-12)


def test_a_command_is_saturated_then_scaled_then_disturbed():
    section = {
        "saturation": {"max": 0.5},
        "input_gain": 1.2,
        "events": [{"time": 0, "input_disturbance": 0.3}],
    }
    plant = plant_of(lag(simulation=section))
    states, _ = drive(plant, ONES)
    assert plant.applied == [0.5]
    assert_allclose(states[:, 0], 2 * (1.2 * 0.5 + 0.3) * rise(TIME), atol=1e-12)


def test_values_are_absolute_around_an_operating_point():
    model = {"C": [3], "D": [0.5], "operating_point": {"x": [10], "u": [4], "y": [70]}}
    plant = plant_of(lag(model=model, estimator=OUTPUT_FEEDBACK, simulation={"input_gain": 2}))
    states, measured = drive(plant, 5 * ONES)
    assert_allclose(states[:, 0], 10 + 4 * rise(TIME))
    # A measurement is taken before that period's command.
    assert_allclose(measured[:, 0], 70 + 12 * rise(TIME) + 0.5 * 2 * (TIME > 0))


def test_noise_has_its_standard_deviation_and_sensor_noise_leaves_the_state_alone():
    noise = {"process": 0.2, "measurement": 0.05}
    states, measured = drive(plant_of(lag(simulation={"noise": noise})), np.zeros(2000))
    kicks, errors = states[1:, 0] - np.exp(-DT) * states[:-1, 0], (measured - states)[1:, 0]
    assert (kicks.std(), errors.std()) == pytest.approx((0.2, 0.05), rel=0.06)
    assert abs(np.corrcoef(kicks, errors)[0, 1]) < 0.08
    unseen, _ = drive(plant_of(lag(simulation={"noise": {"process": 0.2}})), ZEROS)
    assert_array_equal(unseen, states[:30])


def test_the_seed_decides_the_run():
    def measured(seed):
        section = {"noise": {"process": 0.1, "measurement": 0.1}, "model_error": 0.2, "seed": seed}
        return drive(plant_of(lag(simulation=section)), ONES)[1]

    assert_array_equal(measured(3), measured(3))
    assert (measured(3) != measured(4)).all()


def test_a_run_does_not_depend_on_how_time_is_divided():
    mapping = mass(model={"delay": 0.13}, simulation={"noise": {"process": 0.1, "measurement": 1}})
    whole, parts = plant_of(mapping), plant_of(mapping)
    for u in np.sin(np.arange(10)):
        whole.command(u)
        whole.advance()
        parts.command(u)
        for seconds in (0.01, 0.05, 0.04):
            parts.measure()
            parts.advance(seconds)
    assert parts.time == whole.time == pytest.approx(1)
    assert_allclose(parts.measure(), whole.measure(), atol=1e-12)


def test_model_error_fills_its_range_and_keeps_the_structure():
    mapping = mass(simulation={"model_error": {"B": 0.2}})
    models = [plant_of(mapping, seed=seed).model for seed in range(60)]
    gains = [model.B[1, 0] / DT for model in models]
    assert 0.8 <= min(gains) < 0.83 and 1.17 < max(gains) <= 1.2
    assert_allclose(models[0].A, [[1, DT], [0, 1]])

    rates = logm(plant_of(mass(simulation={"model_error": 0.2})).model.A).real / DT
    assert 1e-3 < abs(rates[0, 1] - 1) <= 0.2
    assert_allclose(rates * [[1, 0], [1, 1]], 0, atol=1e-9)


def test_model_error_leaves_a_slow_discrete_pole_stable():
    mapping = lag(model={"time": "discrete", "A": [[0.99]]}, simulation={"model_error": 0.5})
    poles = [plant_of(mapping, seed=seed).model.A[0, 0] for seed in range(20)]
    assert 0.985 <= min(poles) < 0.99 < max(poles) <= 0.995


def test_model_error_does_not_build_up_along_a_dead_time():
    A = np.eye(7, k=1) + np.diag([0.5, *[0] * 6])
    mapping = lag(
        model={"time": "discrete", "A": A, "B": np.eye(7)[6]}, simulation={"model_error": 0.2}
    )
    model = plant_of(mapping).model
    assert_array_equal(model.A[1:], A[1:])
    assert model.B[6] == 1 and model.A[0, 0] != 0.5


def test_a_measured_angle_wraps_but_the_state_does_not():
    plant = plant_of(mass(model={"angles": ["position"]}, simulation={"x0": [3, 1]}))
    states, measured = drive(plant, ZEROS)
    assert_allclose(states[:, 0], 3 + TIME)
    assert_allclose(measured[:, 0], np.angle(np.exp(1j * (3 + TIME))))


@pytest.mark.parametrize(("u", "cause"), [([1, 2], "2 values, expected 1"), (np.nan, "not finite")])
def test_a_bad_command_is_refused_and_leaves_the_last_one(u, cause):
    plant = plant_of(lag())
    plant.command(1)
    with pytest.raises(ValueError, match=cause):
        plant.command(u)
    plant.advance()
    assert plant.state == pytest.approx(2 * rise(DT))


def test_a_nonlinear_plant_follows_its_equation():
    functions = Nonlinear(derivative=lambda x, u: u - x**2, output=lambda x, u: x**3)
    states, measured = drive(plant_of(lag(estimator=OUTPUT_FEEDBACK), nonlinear=functions), ONES)
    assert_allclose(states[:, 0], np.tanh(TIME), atol=1e-7)
    assert_allclose(measured, states**3)


def test_a_map_is_given_the_measured_disturbance_and_may_work_in_place():
    def next_state(x, u, d):
        x += u * d
        return x

    mapping = lag(model={"E": [1]}, simulation={"events": [{"time": 0, "disturbance": 3}]})
    states, _ = drive(plant_of(mapping, nonlinear=Nonlinear(next_state=next_state)), ONES)
    assert_array_equal(states[:, 0], 3 * np.arange(30))


@pytest.mark.filterwarnings("ignore")
def test_a_solution_that_escapes_in_finite_time_has_diverged():
    plant = plant_of(lag(simulation={"x0": [4]}), nonlinear=Nonlinear(lambda x, u: x**2))
    plant.advance(0.2)
    assert plant.state == pytest.approx(1 / (0.25 - 0.2))
    plant.advance(0.2)
    assert plant.diverged


@pytest.mark.parametrize(("delay", "back"), [(0, 1), (0.5, 1), (1, 2), (1.5, 2), (3, 4)])
def test_with_feedthrough_a_measurement_comes_before_the_input_switches(delay, back):
    model = {"B": [[0]], "C": [[1]], "D": [[1]], "delay": delay * DT}
    plant = plant_of(lag(model=model, estimator=OUTPUT_FEEDBACK))
    for period in range(8):
        expected = max(period - back + 1, 0)
        assert plant.measure() == [expected]
        plant.command([period + 1])
        assert plant.measure() == [expected]
        plant.advance()
