"""A problem loads where it is well posed, and is refused with its cause where it is not."""

import numpy as np
import pytest

from superadmm_mpc import Controller
from superadmm_mpc.loading import spec_from_dict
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


def test_an_unstable_mode_is_refused_if_it_reaches_a_weighted_state():
    assert "cannot move the unstable mode" in refusal(with_idle_mode(1.2, 0.1, Q=[1, 0]))


def test_a_continuous_mode_is_named_in_s_and_a_pair_once():
    model = {"time": "continuous", "A": [[1, 2, 0], [-2, 1, 0], [0, 0, -1]], "B": [0, 0, 1]}
    message = refusal(with_model(model))
    assert "s = 1 ± 2j (z = 1.08314 ± 0.219564j) in x0 and x1" in message
    assert "\n" not in message


@pytest.mark.parametrize(("weights", "coupling"), [([1, 1], 0), ([1, 1], 0.1)])
def test_a_marginal_mode_that_costs_for_ever_is_refused_only_with_dare(weights, coupling):
    message = refusal(with_idle_mode(1, coupling, Q=weights))
    assert "the marginal mode z = 1 in idle" in message
    assert "Set cost.terminal to stage" in message
    assert first_input(with_idle_mode(1, coupling, Q=weights, terminal="stage"), [1, 0]) < 0


@pytest.mark.parametrize("pole", [1, -1, 0.999, 1.2])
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


def least_cost_of_a_change(A, B, C, D, cost, blocks):
    """The smallest singular value of the weighted errors, written out over the whole horizon."""
    moves = np.split(np.eye(len(blocks) * B.shape[1]), len(blocks))
    x, before, rows = np.zeros((len(A), moves[0].shape[1])), 0, []
    for u in np.repeat(moves, blocks, axis=0):
        terms = {"Q": x, "Qy": C @ x + D @ u, "R": u, "Rdu": u - before}
        rows += [cost[name][:, None] * term for name, term in terms.items()]
        x, before = A @ x + B @ u, u
    rows.append(cost["terminal"][:, None] * x)
    return np.linalg.svd(np.vstack(rows), compute_uv=False)[-1]


def test_exactly_the_costs_with_a_free_direction_are_refused_in_any_units():
    rng, seen = np.random.default_rng(0), {True: 0, False: 0}
    for _ in range(250):
        n, m, p = rng.integers(1, [6, 4, 4])
        A, B, C, D = (
            rng.integers(-9, 10, shape) * (rng.random(shape) < share) / 10
            for shape, share in [((n, n), 0.6), ((n, m), 0.7), ((p, n), 0.7), ((p, m), 0.1)]
        )
        A /= max(1, 1.1 * np.abs(np.linalg.eigvals(A)).max())
        x, u, y = (10.0 ** rng.uniform(-5, 5, size) for size in (n, m, p))
        units = {"Q": x, "Qy": y, "R": u, "Rdu": u, "terminal": x}
        shares = {"Q": 0.2, "Qy": 0.6, "R": 0.2, "Rdu": 0.2, "terminal": 0.6}
        cost = {name: 1.0 * (rng.random(len(units[name])) < shares[name]) for name in units}
        blocks = rng.choice([1, 1, 1, 2, 6], rng.integers(1, 7)).tolist()
        least = least_cost_of_a_change(A, B, C, D, cost, blocks)
        if 1e-14 < least < 1e-7:
            continue
        model = {"A": A / x, "B": B / u, "C": C / x, "D": D / u}
        model = {name: (x if name in "AB" else y)[:, None] * model[name] for name in model}
        mapping = with_model(
            {"time": "discrete", **model},
            cost={name: cost[name] / units[name] ** 2 for name in cost},
            horizon=sum(blocks),
            move_blocks=blocks,
        )
        seen[least > 1e-7] += 1
        if least > 1e-7:
            spec_from_dict(mapping)
        else:
            assert "no unique optimum" in refusal(mapping)
    assert min(seen.values()) > 50


def test_with_dare_each_input_needs_an_output_of_its_own_or_a_weight():
    model = {"time": "discrete", "A": np.diag([0.5, 0.8]), "B": np.eye(2), "C": [1, 1]}
    assert "some change of u0 and u1 costs" in refusal(with_model(model, cost={"Qy": 1}))
    assert first_input(with_model(model, cost={"Qy": 1, "R": [0, 1]}), [1, 0]) == pytest.approx(
        -0.5
    )
