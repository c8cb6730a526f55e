"""Defaults, names and the operating point; python-control systems; the true plant."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from superadmm_mpc.loading import revise, spec_from_dict
from support.controller_files import refusal, with_model

PLANT = {"time": "discrete", "A": [[0.5, 0.1], [0, 0.9]], "B": [0, 1]}
SYSTEM = ([[0, 1], [-2, -3]], [[0], [1]], [[1, 0]], [[0]])


def model_of(model, **keys):
    return spec_from_dict(with_model(model, **keys)).model


def test_defaults():
    model = model_of(PLANT)
    assert model.C.tolist() == [[1, 0], [0, 1]]
    assert (model.D.tolist(), model.E.shape, model.F.shape) == ([[0], [0]], (2, 0), (2, 0))
    assert (model.states, model.inputs, model.outputs) == (("x0", "x1"), ("u0",), ("x0", "x1"))


def test_flat_lists_take_the_only_shape_that_fits():
    model = model_of({"time": "discrete", "A": 0.5, "B": [1, 2], "C": [3, 4, 5], "F": [6, 7, 8]})
    assert (model.B.tolist(), model.C.tolist()) == ([[1, 2]], [[3], [4], [5]])
    assert (model.E.tolist(), model.F.tolist()) == ([[0]], [[6], [7], [8]])
    model = model_of({**PLANT, "B": np.eye(2), "C": [1, 0], "D": [2, 3], "E": [4, 5], "F": 6})
    assert (model.D.tolist(), model.E.tolist(), model.F.tolist()) == ([[2, 3]], [[4], [5]], [[6]])


def test_a_number_is_not_spread_over_a_matrix():
    assert refusal(with_model({**PLANT, "D": 1})).startswith("model.D is a single number, but")


def test_the_operating_output_follows_from_the_rest_unless_it_is_given():
    plant = {**PLANT, "C": [1, 2], "D": 3, "F": 4}
    point = {"x": [1, 10], "u": 100, "d": 1000}
    assert model_of({**plant, "operating_point": point}).y_op.tolist() == [4321]
    assert model_of({**plant, "operating_point": {**point, "y": 7}}).y_op.tolist() == [7]


def test_an_output_that_is_an_angle_state_wraps_too():
    model = model_of({**PLANT, "C": [[1, 0], [2, 0], [1, 1], [0, 1]], "angles": "x0"})
    assert model.state_angles.tolist() == [True, False]
    assert model.output_angles.tolist() == [True, False, False, False]


@pytest.mark.parametrize("system", [control.ss(*SYSTEM), control.tf([1], [1, 3, 2])])
def test_a_python_control_system(system):
    expected = control.ss(system).sample(0.1)
    for given in (system, system.sample(0.1)):
        model = model_of(given)
        found = control.ss(model.A, model.B, model.C, model.D, 0.1)
        assert_allclose(found(0.3 + 0.4j), expected(0.3 + 0.4j), rtol=1e-9)
    assert_allclose(model_of(system).A, expected.A, atol=1e-12)


def test_a_python_control_matrix_of_transfer_functions():
    model = model_of(control.tf([[[2], [0]], [[1], [3, 1]]], [[[1, 1], [1]], [[1, 4], [1, 2]]]))
    gain = model.C @ np.linalg.solve(np.eye(model.nx) - model.A, model.B) + model.D
    assert_allclose(gain, [[2, 0], [0.25, 0.5]], atol=1e-12)


def test_a_sum_of_python_control_transfer_functions_keeps_one_integrator():
    s = control.tf("s")
    system = 1 / s + 2 / s / (s + 1)
    model = model_of(system, estimator={})
    found = control.ss(model.A, model.B, model.C, model.D, 0.1)
    assert model.nx == 2
    assert_allclose(found(0.3 + 0.4j), system.sample(0.1)(0.3 + 0.4j), rtol=1e-8)


def test_a_systems_last_inputs_are_the_disturbances_named_beside_it():
    system = control.ss(0.5, [[1, 2, 3]], 1, [[4, 5, 6]], 0.1, inputs=["a", "b", "wind"])
    model = model_of({"system": system, "disturbances": "wind"})
    assert (model.inputs, model.B.tolist(), model.D.tolist()) == (("a", "b"), [[1, 2]], [[4, 5]])
    assert (model.E.tolist(), model.F.tolist()) == ([[3]], [[6]])
    model = model_of({"system": system, "disturbances": "rain", "E": 7})
    assert (model.nu, model.E.tolist()) == (3, [[7]])


def test_a_system_brings_its_names_and_takes_keys_beside_it():
    system = control.ss(*SYSTEM, inputs=["force"], outputs=["height"])
    spec = spec_from_dict(with_model({"system": system, "delay": 0.2, "outputs": ["z"]}))
    assert (spec.model.inputs, spec.model.outputs, spec.model.delay) == (("force",), ("z",), 0.2)
    system.A[:] = 0
    assert_allclose(revise(spec, {"model.delay": 0}).model.A, spec.model.A)
    discrete = control.ss(0.5, 1, 1, 0, 0.1)
    swapped = revise(spec, {"model": discrete}).model
    assert (swapped.A.tolist(), swapped.delay) == ([[0.5]], 0.2)
    assert revise(revise(spec, {"model": discrete}), {"model": control.ss(*SYSTEM)}).model.nx == 2


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (control.ss(*SYSTEM, 0.2), "model.dt is 0.2, but the controller's dt is 0.1"),
        ({"system": control.ss(*SYSTEM), "A": 1}, "has both a system and A"),
        ({"system": control.ss(*SYSTEM), "time": "discrete"}, "but its system is continuous"),
        ({"system": "plant"}, "where a python-control one is expected"),
        (control.tf([1, 0, 0], [1, 1]), "proper"),
        (control.frd([1, 2], [1, 2]), "must be a StateSpace or a TransferFunction"),
    ],
)
def test_a_system_that_does_not_fit(model, words):
    assert words in refusal(with_model(model))


def test_the_true_plant_takes_what_it_leaves_out_from_the_model():
    model = {**PLANT, "states": ["a", "b"], "operating_point": {"x": [1, 2], "u": 3}}
    true = {"B": [0, 1.2], "delay": 0.1, "operating_point": {"u": 4}}
    spec = spec_from_dict(with_model(model, simulation={"model": true}))
    plant = spec.true_model
    assert (plant.A.tolist(), plant.B.tolist()) == (PLANT["A"], [[0], [1.2]])
    assert (plant.states, plant.x_op.tolist(), plant.u_op.tolist()) == (("a", "b"), [1, 2], [4])
    assert (spec.model.B.tolist(), spec.model.delay) == ([[0], [1]], 0)


def test_the_true_plant_may_have_other_states_only_behind_an_estimator():
    model = {**PLANT, "C": [1, 0], "states": ["a", "b"], "operating_point": {"x": [7, 0]}}
    true = {"transfer_function": {"num": 1, "den": [1, 0, 0, 0.1]}}
    mapping = with_model(model, simulation={"model": true})
    assert refusal(mapping) == "simulation.model has 3 states, but model has 2"
    plant = spec_from_dict(mapping, {"estimator": {}}).true_model
    assert (plant.x_op.tolist(), plant.y_op.tolist()) == ([0, 0, 0], [7])


def test_matrices_are_not_inherited_across_continuous_and_discrete():
    mapping = with_model(PLANT, simulation={"model": {"time": "continuous", "B": [0, 1]}})
    assert refusal(mapping) == "simulation.model.A is required, but is missing"
