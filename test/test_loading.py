"""Mappings, defaults, limits and revisions."""

import copy
import math
import types

import numpy as np
import pytest
import scipy.sparse

from superadmm_mpc import Controller
from superadmm_mpc.config.reading import parse_value
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.loading import revise, spec_from_dict
from support.controller_files import (
    CART,
    assert_is_cart,
    cart,
    edited,
    load_text,
    refusal,
    values_of,
    with_model,
)

A = [[1, 0.1], [0, 1]]
INF = math.inf


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("model.A", np.asfortranarray(A)),
        ("model.A", np.array(A, dtype=object)),
        ("model.A", scipy.sparse.csr_matrix(A)),
        ("model.A", scipy.sparse.coo_array(A)),
        ("model.A", ((1, 0.1), (0, 1))),
        ("model.A", list(np.array(A))),
        ("model.A", "[1 0.1; 0 1]"),
        ("model.C", np.array([1, 0], dtype=np.int8)),
        ("model.states", np.array(["position", "speed"])),
        ("horizon", np.int64(10)),
        ("dt", np.array(0.05)),
        ("cost.Q", scipy.sparse.diags([50.0, 1.0])),
        ("cost.Q", [np.float32(50), np.array(1)]),
        ("constraints.x.max", np.array([2, None])),
        ("constraints.x.max", np.array([[2], [np.inf]])),
        ("constraints.u", types.MappingProxyType({"min": -1, "max": 1})),
    ],
)
def test_python_values(key, value):
    assert_is_cart(spec_from_dict(cart(), {key: value}))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("dt", True, "dt must be a number, but is true"),
        ("cost.Q", [True, 1], "cost.Q[0] must be a number, but is true"),
        ("model.states", [True, "b"], "model.states[0] must be a name, but is true: put it in"),
        ("model.A", np.broadcast_to(0.0, (10**6, 10**6)), "but the limit is 4,000,000 entries"),
        ("model.A", scipy.sparse.eye(10**5), "but the limit is 4,000,000 entries"),
        ("model.B", np.ones((2, 2001)), "model.B gives 2,001 inputs, but the limit is 2,000"),
        ("model.delay", 1e6, "model.delay is 2e+07 periods, but the limit is 10,000"),
        ("model.A", np.ma.masked_equal(A, 0), "model.A[1][0] must be"),
    ],
)
def test_wrong_python_values(key, value, message):
    assert message in refusal(cart(), {key: value})


def test_a_mapping_that_holds_itself_is_refused():
    mapping = cart()
    mapping["model"]["A"] = mapping
    assert "nesting is too deep" in refusal(mapping)
    assert "but this is a list" in refusal([cart()])


def test_the_callers_data_is_neither_changed_nor_shared():
    mapping = cart()
    mapping["model"]["A"], mapping["cost"]["Q"] = np.array(A), np.diag([50.0, 1.0])
    before = copy.deepcopy(mapping)
    spec = spec_from_dict(mapping, {"constraints.u.max": 1})
    np.testing.assert_equal(mapping, before)
    mapping["model"]["A"][:] = mapping["cost"]["Q"][:] = 7
    mapping["model"]["B"][1][0] = mapping["constraints"]["u"]["min"] = 7
    assert_is_cart(spec)
    assert_is_cart(revise(spec, {}))


def test_defaults():
    spec = spec_from_dict(with_model({"time": "discrete", "A": 0.5, "B": 1}))
    assert (spec.cost.terminal, spec.move_blocks) == ("dare", (1,) * 10)
    assert values_of(spec.reference) == {"x": None, "y": None, "u": None}
    assert values_of(spec.safety) == {
        "on_infeasible": "relax",
        "fallback_steps": 5,
        "safe_input": [0],
        "initial_input": [0],
        "state_timeout": 0.5,
    }


def test_the_default_safe_input_is_the_operating_input_inside_the_bounds():
    safety = spec_from_dict(cart(), {"model.operating_point.u": 3}).safety
    assert (safety.safe_input.tolist(), safety.initial_input.tolist()) == ([1], [1])
    safety = spec_from_dict(cart(), {"constraints.u.min": 0.2, "safety.initial_input": 0}).safety
    assert (safety.safe_input.tolist(), safety.initial_input.tolist()) == ([0.2], [0])


def test_control_horizon_holds_the_last_move():
    assert spec_from_dict(cart(), {"control_horizon": 3}).move_blocks == (1, 1, 8)


def test_soft_rows_polytopes_and_terminal_bounds():
    changes = {
        "x.soft": {"linear": [5, INF], "quadratic": 2},
        "polytopes": [
            {"x": [1, 2], "u": 0, "max": 3, "name": "wall"},
            {"u": [1, -1], "min": [0, None], "soft": {"quadratic": 4}},
        ],
        "terminal": {"min": [0, None]},
    }
    found = values_of(spec_from_dict(cart(), {"constraints": changes}).constraints)
    assert (found["x"]["linear"], found["x"]["quadratic"]) == ([5, INF], [2, 0])
    assert found["terminal"]["lower"] == [0, -INF]
    wall, other = found["polytopes"]
    assert (wall["name"], wall["x"], wall["u"]) == ("wall", [[1, 2]], [[0]])
    assert (other["x"], other["u"]) == ([[0, 0], [0, 0]], [[1], [-1]])
    soft = {"lower": [0, -INF], "upper": [INF, INF], "linear": [0, 0], "quadratic": [4, 4]}
    assert other["bounds"] == soft


@pytest.mark.parametrize(
    ("value", "rows"),
    [(1, [[1, 1]]), ("[1; 2]", [[1, 2]]), ([[1, 2], [3, 4], [5, 6]], [[1, 2], [3, 4], [5, 6]])],
)
def test_references(value, rows):
    assert spec_from_dict(cart(), {"reference.x": value}).reference.x.tolist() == rows


def test_a_large_plant_with_a_long_horizon_loads_and_a_far_larger_one_does_not():
    rng = np.random.default_rng(0)
    A = np.eye(300) + rng.normal(size=(300, 300)) / 100
    mapping = with_model({"time": "discrete", "A": A, "B": rng.normal(size=(300, 100))})
    assert spec_from_dict(mapping, {"horizon": 1000}).model.A.tolist() == A.tolist()
    assert "makes the problem too large" in refusal(mapping, {"horizon": 10_000})


def test_a_revision_merges_removes_and_leaves_the_old_spec(tmp_path):
    old = load_text(tmp_path, CART)
    new = revise(
        old, {"constraints": {"u": {"max": 3}, "x": None}, "cost.Q[1]": parse_value("2e0")}
    )
    assert (new.constraints.u.lower[0], new.constraints.u.upper[0]) == (-1, 3)
    assert new.constraints.x.upper.tolist() == [INF, INF]
    assert np.diag(new.cost.Q).tolist() == [50, 2]
    assert_is_cart(old)
    assert_is_cart(revise(old, {}))


def test_a_change_does_not_reach_through_an_anchor(tmp_path):
    text = edited("u: {min: -1, max: 1}", "u: &both {min: -1, max: 1}\n  du: *both")
    constraints = revise(load_text(tmp_path, text), {"constraints.du.max": 0.1}).constraints
    assert (constraints.u.upper[0], constraints.du.upper[0]) == (1, 0.1)


def test_a_change_replaces_the_other_way_of_saying_it():
    spec = spec_from_dict(cart(), {"control_horizon": 3, "reference.x": [1, 2]})
    assert spec.reference.y is None
    assert revise(spec, {"move_blocks": [5, 5]}).move_blocks == (5, 5)
    assert "only one" in refusal(cart(), {"control_horizon": 3, "move_blocks": [5, 5]})


def test_a_wrong_change_is_not_blamed_on_a_line_of_the_file(tmp_path):
    spec = load_text(tmp_path, CART)
    for changes, message in [
        ({"cost.R": -1}, "cart.yaml: cost.R must be positive semidefinite"),
        ({"cost.RR": 1}, "cart.yaml: cost.RR is not a known key"),
        ({"cost.Q.5": 1}, "cart.yaml:11: cost.Q has 2 entries, so there is no entry 5"),
        ({"constraints.u.max": -2}, "cart.yaml:15: constraints.u.min is -1 for u0"),
    ]:
        with pytest.raises(ConfigError, match=message):
            revise(spec, changes)


def test_sections_with_arrays_can_be_compared():
    first, same, other = (
        spec_from_dict(cart(), {"simulation.x0": x0}).config for x0 in ([1, 2], "[1 2]", [1, 3])
    )
    assert first == same
    assert first != other


@pytest.mark.parametrize("formulation", ["riccati", "sparse", "condensed"])
def test_a_proximal_weight_of_zero_gives_the_same_input(formulation):
    def first_input(**settings):
        mpc = Controller.from_yaml("double_integrator")
        mpc.update(solver={"formulation": formulation, **settings})
        result = mpc.step([0.95, 0])
        assert result.status == "solved"
        return result.u

    assert first_input(sigma=0) == pytest.approx(first_input(), abs=1e-6)
