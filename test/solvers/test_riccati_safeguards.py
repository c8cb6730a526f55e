"""Loops that are kicked far outside their feasible sets, where the first method alone cycles."""

import numpy as np
import pytest

from superadmm_mpc import Controller
from superadmm_mpc.bench.exact import ExactSolver


def box(sizes):
    return {"min": -sizes, "max": sizes}


def rate_limited_plant(rng):
    """Its violations must be paid for through rate rows, which need the largest weights."""
    nx, nu = int(rng.integers(3, 9)), int(rng.integers(1, 4))
    A = rng.normal(size=(nx, nx))
    A *= rng.uniform(1.0, 1.2) / np.abs(np.linalg.eigvals(A)).max()
    mapping = {
        "dt": 0.1,
        "horizon": int(rng.choice([10, 20, 30])),
        "model": {"time": "discrete", "A": A, "B": rng.normal(size=(nx, nu))},
        "cost": {"Q": 10 ** rng.uniform(-1, 2, nx), "R": 10 ** rng.uniform(-3, 1)},
        "constraints": {
            "u": box(rng.uniform(0.3, 2, nu)),
            "du": box(rng.uniform(0.05, 0.5, nu)),
            "x": box(rng.uniform(1, 5, nx)),
        },
        "solver": {"formulation": "riccati"},
    }
    if rng.random() < 0.3:
        mapping["constraints"]["terminal"] = box(np.full(nx, 0.1))
    elif rng.random() < 0.4:
        mapping["control_horizon"] = 3
    return mapping


@pytest.mark.parametrize("seed", range(30))
def test_every_step_is_solved_or_relaxed(seed):
    rng = np.random.default_rng(seed)
    mapping = rate_limited_plant(rng)
    controller = Controller.from_dict(mapping)
    exact = ExactSolver(controller.problem)
    A, B = mapping["model"]["A"], mapping["model"]["B"]
    for kick in (3, 0.02, 1, 0.2):
        x, u = kick * rng.normal(size=len(A)), np.zeros(B.shape[1])
        for _ in range(4):
            result, expected = controller.step(x, u_prev=u), exact.first_input(x, u)
            assert result.status == ("relaxed" if expected is None else "solved")
            if expected is not None:
                np.testing.assert_allclose(result.u, expected, atol=1e-6)
            x, u = A @ x + B @ result.u + 1e-3 * rng.normal(size=len(A)), result.u


@pytest.mark.parametrize("on_infeasible", ["relax", "fallback"])
def test_a_loop_that_rides_its_bounds_stays_solved(on_infeasible):
    """The plan brakes onto the position bound exactly, so each step is only just feasible."""
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    controller = Controller.from_dict(
        {
            "dt": 0.1,
            "horizon": 40,
            "model": {"time": "discrete", "A": A, "B": B},
            "cost": {"Q": [100, 0], "R": 1e-3},
            "constraints": {"u": {"min": -1, "max": 1}, "x": {"max": [1, 1]}},
            "reference": {"x": [3, 0]},
            "safety": {"on_infeasible": on_infeasible},
            "solver": {"formulation": "riccati"},
        }
    )
    x = np.array([-1.0, 0.0])
    for _ in range(150):
        result = controller.step(x)
        assert result.status == "solved"
        x = A @ x + B @ result.u
        assert x.max() <= 1 + 1e-6
    assert x[0] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_rows_that_depend_on_each_other_exactly(seed):
    """Two full rate steps land on the input bound, so three rows hold two inputs."""
    rng = np.random.default_rng(seed)
    per_input, per_state = 10 ** rng.uniform(-6, 6, 2)
    B = np.array([[0.005], [0.1]]) * per_state / per_input
    controller = Controller.from_dict(
        {
            "dt": 0.1,
            "horizon": 20,
            "model": {"time": "discrete", "A": [[1, 0.1], [0, 1]], "B": B},
            "cost": {"Q": np.array([10, 1]) / per_state**2, "R": 0.1 / per_input**2},
            "constraints": {
                "u": box(per_input),
                "du": box(per_input / 2),
                "x": {"min": [None, -per_state / 2]},
            },
            "solver": {"formulation": "riccati", "max_iter": 200},
        }
    )
    for position in np.arange(-3, 3.5, 0.5):
        controller.reset()
        result = controller.step(per_state * np.array([position, -1]), u_prev=[0])
        assert result.status == "relaxed"
        assert result.u[0] == pytest.approx(per_input / 2, rel=1e-6)
