"""Linear equations under `linearize: plan` act as the same matrices do, with every feature."""

import numpy as np
import pytest

from superadmm_mpc import Controller
from support.loops import merged
from support.nonlinear_loops import interpreted  # noqa: F401

NAMES = {"states": ["p", "v"], "inputs": ["a"], "outputs": ["sum", "pos"], "disturbances": ["wind"]}
A, B, E = np.array([[1, 0.1], [-0.02, 0.95]]), np.array([[0.005], [0.1]]), np.array([[0], [0.1]])
C, D = np.array([[1, 0.5], [1, 0]]), np.array([[0.1], [0]])
MATRICES = {"A": A, "B": B, "E": E, "C": C, "D": D}
EQUATIONS = {
    "equations": {"p": "p + 0.1*v + 0.005*a", "v": "-0.02*p + 0.95*v + 0.1*a + 0.1*wind"},
    "output_equations": {"sum": "p + 0.5*v + 0.1*a", "pos": "p"},
}
BASE = {
    "dt": 0.1,
    "horizon": 12,
    "model": {"time": "discrete", **NAMES, "operating_point": {"x": 0, "u": 0}},
    "cost": {"Q": [10, 1], "R": 0.1},
    "constraints": {"u": {"min": -2, "max": 2}},
    "reference": {"x": [1, 0]},
}
SOFT = {"linear": 5, "quadratic": 20}
RATES = {"du": {"min": -0.4, "max": 0.4}}
FILES = {
    "plain": {},
    "rates": {"cost": {"Rdu": 1}, "constraints": RATES},
    "outputs": {"cost": {"Q": 0, "Qy": [3, 5]}, "reference": {"x": None, "y": [1, 1]}},
    "stage": {"cost": {"Qy": [3, 5], "terminal": "stage"}, "reference": {"y": [1, 1]}},
    "weight": {"cost": {"terminal": [[30, 4], [4, 3]]}},
    "soft": {"constraints": {"y": {"max": [1.05, None], "soft": SOFT}}},
    "hard": {"constraints": {"x": {"max": [None, 0.5]}}},
    "relaxed": {"constraints": {"x": {"min": [0.3, None]}}},
    "infeasible": {
        "constraints": {"x": {"min": [0.3, None]}},
        "safety": {"on_infeasible": "fallback"},
    },
    "polytope": {"constraints": {"polytopes": [{"x": [[0, 1]], "u": [[0.5]], "max": [0.9]}]}},
    "terminal box": {"constraints": {"terminal": {"min": [0.7, -0.1], "max": [None, 0.1]}}},
    "blocks": {"move_blocks": [1, 2, 4, 5], "cost": {"Rdu": 1}, "constraints": RATES},
    "delay": {"model": {"delay": 0.2}},
    "filter": {"estimator": {"measured": ["pos"]}},
    "offsets": {"estimator": {"measured": ["pos"], "offset_free": True}, "model": {"delay": 0.1}},
    "sparse": {
        "solver": {"formulation": "sparse"},
        "constraints": {**RATES, "y": {"max": 1.05, "soft": SOFT}},
    },
    "condensed": {
        "solver": {"formulation": "condensed"},
        "constraints": {"x": {"max": [None, 0.5]}},
    },
}


def agree(changes, before=lambda mpc, k: {}, steps=20):
    file = merged(BASE, changes)
    twins = [
        Controller.from_dict(merged(file, {"model": model})) for model in (MATRICES, EQUATIONS)
    ]
    x, seen = np.zeros(2), set()
    for k in range(steps):
        arguments = [
            {"x": x[:1] if "estimator" in file else x} | (before(mpc, k) or {}) for mpc in twins
        ]
        linear, planned = (mpc.step(**given) for mpc, given in zip(twins, arguments, strict=True))
        assert planned.status == linear.status
        np.testing.assert_allclose(planned.u_plan, linear.u_plan, atol=2e-5)
        np.testing.assert_allclose(planned.u, linear.u, atol=2e-5)
        np.testing.assert_allclose(planned.x_plan, linear.x_plan, atol=2e-5)
        assert planned.cost == pytest.approx(linear.cost, rel=1e-4, abs=1e-5, nan_ok=True)
        assert planned.violations == pytest.approx(linear.violations, abs=1e-5)
        np.testing.assert_allclose(twins[1].target.u, twins[0].target.u, atol=1e-6)
        x = A @ x + B @ linear.u + 0.1 * E[:, 0] * (k > 3)
        seen.add(str(linear.status))
    return seen


@pytest.mark.parametrize("name", FILES)
def test_the_loop_is_the_same(name):
    statuses = agree(FILES[name])
    assert {"relaxed": "relaxed", "infeasible": "safe"}.get(name, "solved") in statuses


@pytest.mark.parametrize("rows", [5, 13, 60])
@pytest.mark.parametrize("name", ["plain", "rates", "delay", "outputs"])
def test_previews(name, rows):
    def before(mpc, k):
        times = k + np.arange(rows)[:, None]
        ramp = np.hstack([0.03 * times, 0.3 + 0 * times])
        mpc.set_reference(**{"y": ramp @ C.T} if name == "outputs" else {"x": ramp})
        return {"d": np.sin(times / 4)}

    agree(FILES[name], before, steps=8)


def test_old_and_missing_measurements():
    def before(mpc, k):
        return {"x": [np.nan, 0]} if 4 < k < 7 or 9 < k < 18 else {"age": 0.1 * (k % 3)}

    assert agree({"safety": {"fallback_steps": 3}}, before) == {"solved", "fallback", "safe"}


@pytest.mark.parametrize("name", ["plain", "blocks"])
def test_bounds_that_move_and_updates(name):
    def before(mpc, k):
        if k == 2:
            mpc.set_bounds(x_max={"v": np.linspace(0.8, 0.4, 9)}, y_max={"sum": 1.2})
        if k == 7:
            mpc.set_bounds(u_max=np.array([[1.0]] * 2 + [[-0.3]] * 3 + [[1.0]]))
        if k == 10:
            mpc.update(cost={"R": 1}, constraints={"u": {"min": -1}})
        if k == 14:
            mpc.set_bounds()

    agree(FILES[name], before)
