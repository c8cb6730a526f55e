"""A problem loads where it is well posed, and is refused with its cause where it is not."""

import numpy as np
import pytest

from superadmm_mpc import Controller
from superadmm_mpc.spec.load import spec_from_dict
from support.controller_files import refusal, with_model

MASS = {"time": "continuous", "A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}


def with_idle_mode(pole, coupling=0.0, **cost):
    A = [[0.5, coupling], [0, pole]]
    model = {"time": "discrete", "A": A, "B": [1, 0], "states": ["driven", "idle"]}
    return with_model(model, cost={"R": 1, **cost})


def first_input(mapping, x):
    result = Controller.from_dict(mapping).step(x)
    assert result.status == "solved"
    return result.u[0]


@pytest.mark.parametrize("terminal", ["dare", "stage", "none"])
def test_an_unstable_mode_that_no_input_moves_is_named(terminal):
    assert refusal(with_idle_mode(1.2, Q=1, terminal=terminal)) == (
        "model.B cannot move the unstable mode z = 1.2 in idle: the model is not stabilisable"
    )


def test_a_continuous_mode_is_named_in_s_and_a_pair_once():
    model = {"time": "continuous", "A": [[1, 2, 0], [-2, 1, 0], [0, 0, -1]], "B": [0, 0, 1]}
    message = refusal(with_model(model))
    assert "s = 1 ± 2j (z = 1.08314 ± 0.219564j) in x0 and x1" in message
    assert "\n" not in message


@pytest.mark.parametrize(("weights", "coupling"), [([1, 1], 0), ([1, 0], 0.1)])
def test_a_marginal_mode_that_costs_for_ever_is_refused_only_with_dare(weights, coupling):
    message = refusal(with_idle_mode(1, coupling, Q=weights))
    assert "the marginal mode z = 1 in idle" in message
    assert "Set cost.terminal to stage" in message
    assert first_input(with_idle_mode(1, coupling, Q=weights, terminal="stage"), [1, 0]) < 0


@pytest.mark.parametrize("pole", [1, -1, 0.999])
def test_a_mode_that_costs_nothing_leaves_the_controller_as_it_was(pole):
    alone = with_model({"time": "discrete", "A": 0.5, "B": 1})
    found = first_input(with_idle_mode(pole, Q=[1, 0]), [1, 5])
    assert found == pytest.approx(first_input(alone, [1]), rel=1e-6)


def test_a_free_integrator_does_not_excuse_a_weighted_one():
    model = {"time": "discrete", "A": np.eye(3), "B": [[1, 0], [0, 1], [0, 0]]}
    assert "z = 1 in x2" in refusal(with_model(model, cost={"Q": [1, 0, 1], "R": 1}))


@pytest.mark.parametrize(
    ("cost", "keys"),
    [
        ({}, {}),
        ({"Q": 1, "terminal": "none"}, {}),
        ({"Q": 1, "terminal": [0, 0]}, {}),
        ({"Q": 0, "R": 0}, {"control_horizon": 2}),
    ],
)
def test_a_cost_with_no_unique_optimum(cost, keys):
    message = refusal(with_model(MASS, cost=cost, **keys))
    assert message.startswith("cost has no unique optimum: some change of u0 costs nothing")


def test_twin_inputs_need_a_weight_of_their_own():
    model = {**MASS, "B": [[0, 0, 1], [1, 2, 0]], "inputs": ["a", "b", "c"]}
    assert "change of a and b costs" in refusal(with_model(model, cost={"Q": 1}))
    assert spec_from_dict(with_model(model, cost={"Q": 1, "Rdu": [1, 0, 0]})).cost.Rdu[0, 0] == 1


@pytest.mark.parametrize(
    ("cost", "keys"),
    [
        ({"Q": 1}, {}),
        ({"Qy": 1, "terminal": "stage"}, {}),
        ({"Qy": 1, "terminal": "none"}, {"control_horizon": 3}),
        ({"Qy": 1, "Rdu": 1, "terminal": "none"}, {}),
    ],
)
def test_no_input_weight_is_needed_where_every_move_shows(cost, keys):
    assert first_input(with_model(MASS, cost=cost, **keys), [1, 0]) < 0


def test_weights_are_judged_in_any_units():
    units = np.outer([1e8, 1e-6], [1e8, 1e-6])
    for correlation, loads in [(0.999, True), (1.0, True), (1.001, False)]:
        Q = np.array([[1, correlation], [correlation, 1]]) * units
        mapping = with_model(MASS, cost={"Q": Q, "R": 1e-20})
        if loads:
            assert spec_from_dict(mapping).cost.Q.tolist() == Q.tolist()
        else:
            assert "indefinite" in refusal(mapping)


def test_rounding_error_in_a_computed_weight_is_forgiven():
    Q = spec_from_dict(with_model(MASS, cost={"Q": [[4, 1e-17], [-2e-17, -1e-17]], "R": 1})).cost.Q
    assert Q.tolist() == [[4, 0], [0, 0]]
