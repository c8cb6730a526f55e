"""The terminal cost and the invariant set, against the LQR loop simulated step by step."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from superadmm_mpc import ConfigError
from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.problem import invariant
from superadmm_mpc.problem.terminal import lqr
from superadmm_mpc.problem.transcription import transcribe
from support.loops import CART_A, CART_B, build, cart, merged, on_each_formulation, tanks

BOXED = cart(
    model={"E": CART_B},
    constraints={"x": {"min": [-2, -0.6], "max": [2, 0.8]}, "terminal": "invariant"},
)


@on_each_formulation
@pytest.mark.parametrize(
    "mapping",
    [
        cart(),
        cart(cost={"R": 0, "Rdu": 2}),
        cart(cost={"Q": [0, 1]}),  # the cost ignores an integrator
        cart(cost={"Q": [0, 1], "R": 0, "Rdu": 1}),
        cart(model={"B": [[0.005, 0.01], [0.1, 0.2]]}, cost={"R": 0, "Rdu": 1}),
        cart(model={"A": [[1, 0], [0, 0.9]], "B": [[0], [1]]}, cost={"Q": [0, 1]}),
        tanks(model={"D": [[0.5]]}, cost={"R": 0}),
        tanks(model={"D": [[0.5]]}, cost={"Rdu": 1}, reference={"y": [1]}),
    ],
)
def test_dare_makes_one_step_as_good_as_a_long_horizon(formulation, mapping):
    mapping = merged(mapping, {"constraints": None})
    short = build(merged(mapping, {"horizon": 1}), formulation)
    long = build(merged(mapping, {"horizon": 150, "cost": {"terminal": "none"}}), formulation)
    x, u_prev = [1, -0.5], np.full(np.shape(mapping["model"]["B"])[1], 0.3)
    result, expected = short.step(x, u_prev), long.step(x, u_prev)

    assert result.status == expected.status == "solved"
    assert_allclose(result.u, expected.u, atol=1e-5)
    assert result.cost == pytest.approx(expected.cost, rel=1e-5)


def membership(rate):
    """For each target, which sampled states are in the set, in it a step later, and admissible."""
    spec = spec_from_dict(merged(BOXED, {"constraints": {"du": {"min": -rate, "max": rate}}}))
    transcription, gain = transcribe(spec), lqr(spec).gain
    T, rng = transcription.problem.terminal_rows, np.random.default_rng(0)
    for position, wind in [(0, 0), (1.9, 0), (-1.99, 0.5), (0.4, -0.9)]:
        parameters = np.array([position, wind], dtype=float)
        vectors = transcription.vectors(transcription.targets(("y",)), parameters)
        lowest, highest = vectors.lower[-len(T) :], vectors.upper[-len(T) :]
        target = np.array([position, 0, -wind])
        errors = rng.normal(size=(3000, 3)) * 10 ** rng.uniform(-3.5, 0, (3000, 1))
        inside, admissible = [], np.ones(len(errors), dtype=bool)
        for step in range(120):
            if step < 2:
                values = (target + errors)[:, : T.shape[1]] @ T.T
                inside.append(((lowest <= values) & (values <= highest)).all(axis=1))
            u, x = errors @ gain.T, errors[:, :2] + target[:2]
            admissible &= ((x >= [-2, -0.6]) & (x <= [2, 0.8])).all(axis=1)
            admissible &= (np.abs(u[:, 0] - wind) <= 1) & (np.abs(u[:, 0] - errors[:, 2]) <= rate)
            errors = np.c_[errors[:, :2] @ CART_A.T + u @ CART_B.T, u]
        assert 100 < inside[0].sum() < 2900
        yield *inside, admissible


@pytest.mark.parametrize("rate", [np.inf, 0.3])
def test_the_set_holds_exactly_the_states_from_which_the_lqr_loop_keeps_its_bounds(rate):
    for inside, _, admissible in membership(rate):
        assert (inside == admissible).all()


def test_a_set_too_large_for_all_targets_is_exact_for_the_first_and_safe_for_others(monkeypatch):
    monkeypatch.setattr(invariant, "MAX_FACES_FOR_ALL_TARGETS", 0)
    (inside, _, admissible), *others = membership(0.3)
    assert (inside == admissible).all()
    for inside, still_inside, admissible in others:
        assert (admissible & still_inside)[inside].all()
        assert inside.sum() < admissible.sum()


def test_no_row_of_the_set_is_redundant():
    # Only u is bounded, and at rest it is zero: the set has the same shape for every target.
    problem = transcribe(spec_from_dict(cart(constraints={"terminal": "invariant"}))).problem
    T, count = problem.terminal_rows, len(problem.terminal_rows)
    normals = np.r_[T, -T]
    bounds = np.r_[problem.vectors.upper[-count:], -problem.vectors.lower[-count:]]
    assert count > 2
    for row, loosened in enumerate(bounds + np.eye(2 * count)):
        assert -linprog(-normals[row], normals, loosened, bounds=(None, None)).fun > bounds[row]


def test_without_constraints_the_set_is_everything():
    mapping = cart(constraints={"u": None, "terminal": "invariant"})
    assert transcribe(spec_from_dict(mapping)).problem.terminal_rows.shape == (0, 2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"reference": {"y": [2]}}, r"on or beyond the bound of x\.position"),
        ({"reference": {"y": [-3]}}, r"on or beyond the bound of x\.position"),
        ({"constraints": {"u": {"min": 0}}}, r"on or beyond the bound of u\.u0"),
    ],
)
def test_a_target_without_room_around_it_is_refused(changes, cause):
    with pytest.raises(ConfigError, match=rf"^constraints\.terminal .*{cause}"):
        build(merged(BOXED, changes))


def test_a_set_that_is_not_finitely_determined_is_refused():
    # An undamped oscillation that no input reaches must stay in a box: the set is a disc.
    A = np.diag([0.5, np.cos(1), np.cos(1)]) + np.sin(1) * np.array(
        [[0, 0, 0], [0, 0, 1], [0, -1, 0]]
    )
    mapping = {
        "dt": 1,
        "horizon": 3,
        "model": {"time": "discrete", "A": A, "B": [1, 0, 0]},
        "cost": {"Q": [1, 0, 0], "R": 1},
        "constraints": {"x": {"max": [None, 1, None]}, "terminal": "invariant"},
    }
    with pytest.raises(ConfigError, match="not finitely determined"):
        build(mapping)
