"""Steady-state targets against answers worked out by hand, and against SciPy."""

import daqp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

from superadmm_mpc import simulate
from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.reference.targets import Targets
from support.loops import cart, merged


def targets(mapping, *given):
    spec = spec_from_dict(mapping)
    return Targets(spec, spec.plant, given)


def lags(gain, **changes):
    """A plant that rests at x = gain u."""
    model = {"time": "discrete", "A": 0.5 * np.eye(len(gain)), "B": 0.5 * np.array(gain)}
    return merged({"dt": 1, "horizon": 3, "model": model, "cost": {"Qy": 1, "R": 1}}, changes)


@pytest.mark.parametrize("seed", range(12))
def test_unreachable_set_points_get_the_bounded_least_squares_fit(seed):
    rng = np.random.default_rng(seed)
    inputs = rng.integers(1, 6)
    gain = rng.normal(size=(inputs + rng.integers(0, 3), inputs))
    lower = rng.uniform(-1, 0.2, inputs)
    upper = lower + rng.uniform(0.1, 2, inputs)
    wanted = rng.normal(0, 2, (25, len(gain)))
    found = targets(lags(gain, constraints={"u": {"min": lower, "max": upper}}), "y")

    expected = [lsq_linear(gain, y, (lower, upper), method="bvls", tol=1e-14).x for y in wanted]
    expected = np.c_[expected @ gain.T, expected]
    assert_allclose(found.steady_states(wanted), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [(1.0, [0.2, 0.4]), (2.0, [1.0, 0.5]), (1.5, [0.5, 0.5]), (9.0, [1.0, 0.5]), (0.0, [0, 0])],
)
@pytest.mark.parametrize("before", [-9.0, 0.0, 9.0])
def test_spare_inputs_share_the_work_and_take_over_from_a_saturated_one(wanted, expected, before):
    found = targets(lags([[1, 2]], constraints={"u": {"min": 0, "max": [1, 0.5]}}), "y")
    found.steady_states(np.array([[before]]))
    assert_allclose(found.steady_states(np.array([[wanted]]))[0, 1:], expected, atol=1e-9)


def test_a_channel_without_a_cost_does_not_pull_the_target():
    found = targets(lags([[1], [3]], cost={"Qy": [1, 0]}), "y")
    assert_allclose(found.steady_states(np.array([[2.0, 0.0]])), [[2, 6, 2]], atol=1e-12)


def test_a_state_that_cannot_rest_is_projected_onto_those_that_can():
    found = targets(cart(), "x")
    assert_allclose(found.steady_states(np.array([[2.0, 1.0]])), [[2, 0, 0]], atol=1e-12)


def test_an_integrator_that_the_bounds_keep_moving_gets_the_slowest_drift():
    found = targets(cart(constraints={"u": {"min": 0.25}}), "y")
    position, _, u = found.steady_states(np.array([[2.0]]))[0]
    assert (position, u) == pytest.approx((2, 0.25))


@pytest.mark.parametrize("dt", [1e-5, 1e-2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_the_target_does_not_depend_on_units_or_the_period(dt, seed):
    """A motor's angle, speed and current under a load, which the current must balance."""
    rng = np.random.default_rng(seed)
    x, (u, d) = 10 ** rng.uniform(-6, 6, 3), 10 ** rng.uniform(-6, 6, 2)
    A = np.array([[0, 1, 0], [0, -0.1, 2], [0, -2, -40]]) * x[:, None] / x
    model = {"time": "continuous", "A": A, "B": [0, 0, 20 * x[2] / u], "E": [0, -x[1] / d, 0]}
    mapping = {
        "dt": dt,
        "horizon": 3,
        "model": model | {"C": [1, 0, 0]},
        "cost": {"Qy": x[0] ** -2, "R": u**-2},
    }
    found = targets(mapping, "y").steady_states(np.array([[3 * x[0], d]]))[0]
    assert_allclose(found / [*x, u], [3, 0, 0.5, 1], atol=1e-6)


SUPPLY = {"u": [[1, 1, 0]], "max": [0.3]}


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        ({"polytopes": [SUPPLY]}, [0, 0.3, 0.8]),
        ({"polytopes": [SUPPLY | {"soft": {"linear": 10}}]}, [0, 0.3, 0.8]),
        ({"x": {"max": [None, 0.1, None]}}, [0.64, 0.1, 0.32]),
        ({"x": {"max": [None, 0.1, None], "soft": {"quadratic": 10}}}, [0.64, 0.1, 0.32]),
        ({"y": {"max": [None, 0.1]}}, [0.64, 0.1, 0.32]),
        ({"terminal": {"max": [None, 0.1, None]}}, [0.64, 0.1, 0.32]),
    ],
)
def test_a_set_point_is_reached_by_the_inputs_that_the_constraints_leave(constraints, expected):
    mapping = lags(
        np.eye(3),
        model={"C": [[1, 2, 0.5], [0, 1, 0]]},
        cost={"Qy": [1, 0]},
        constraints={"u": {"min": 0, "max": 2}} | constraints,
        reference={"y": [1, 0.4]},
    )
    (run,) = simulate(mapping).runs
    assert [run.y[-1, 0], *run.u[-1]] == pytest.approx([1, *expected], abs=1e-6)


@pytest.mark.parametrize(("soft", "expected"), [(None, [0.5, 2]), ({"linear": 1}, [1, 2])])
def test_a_hard_bound_goes_before_the_set_point_and_a_soft_one_after_it(soft, expected):
    constraints = {"y": {"max": [0.5, None], "soft": soft}}
    found = targets(lags([[1, 1], [0, 1]], constraints=constraints), "y")
    assert_allclose(found.steady_states(np.array([[1.0, 2.0]]))[0, :2], expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_a_target_in_a_polytope_of_many_faces_is_daqps(seed):
    rng = np.random.default_rng(seed)
    gain, faces = rng.normal(size=(4, 4)), rng.normal(size=(60, 4))
    polytope = {"u": faces, "max": np.linalg.norm(faces, axis=1)}
    found = targets(lags(gain, constraints={"polytopes": [polytope]}), "y")
    for y in rng.normal(0, 3, (5, 4)):
        u = daqp.solve(gain.T @ gain, -gain.T @ y, faces, polytope["max"], primal_tol=1e-12)[0]
        assert_allclose(found.steady_states(y[None])[0, 4:], u, atol=1e-7)
