"""Loops whose target is not at rest: modes that no cost sees, and modes that no input moves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from superadmm_mpc import ConfigError, Controller, simulate
from support.loops import merged


def continuous(A, B, cost, x0, **sections):
    model = {"time": "continuous", "A": A, "B": B} | sections.pop("model", {})
    base = {"dt": 0.1, "horizon": 10, "model": model, "cost": cost}
    return merged(base | {"simulation": {"x0": x0, "duration": 40}}, sections)


def run_of(mapping):
    return simulate(mapping, progress=False).runs[0]


def in_other_coordinates(mapping, seed):
    """The same plant with mixed states in units of their own. Its cost must be on outputs."""
    rng, model = np.random.default_rng(seed), dict(mapping["model"])
    n = len(model["A"])
    T = 10 ** rng.uniform(-2, 2, (n, 1)) * (np.eye(n) + 0.3 * rng.normal(size=(n, n)))
    model |= {key: T @ model[key] for key in "ABE" if key in model}
    model |= {key: model[key] @ np.linalg.inv(T) for key in "AC"}
    return merged(mapping, {"model": model, "simulation": {"x0": T @ mapping["simulation"]["x0"]}})


# States: gap, speed. The car has drag, so its input is 0.2 times its speed.
CRUISE = continuous(
    [[0, -1], [0, -0.2]],
    [[0], [1]],
    {"Qy": [1, 0], "R": 1},
    [60, 25],
    model={"E": [[1], [0]], "C": [[0, 1], [1, -1.4]]},
    constraints={"y": {"min": [None, 10]}},
    reference={"y": [30, 0]},
    simulation={"events": [{"time": 0, "disturbance": [40]}]},
)
# States: height, speed, g.
LIFT = continuous(
    [[0, 1, 0], [0, 0, 1], [0, 0, 0]],
    [[0], [0.5], [0]],
    {"Qy": 10, "R": 0.1},
    [0, 0, -9.81],
    model={"C": [[1, 0, 0]]},
    constraints={"u": {"min": 0, "max": 40}},
    reference={"y": [1]},
)


@pytest.mark.parametrize("seed", [None, 0, 1])
@pytest.mark.parametrize("lead", [40, 20])
def test_a_cruise_control_holds_its_speed_or_that_of_a_slower_car(lead, seed):
    mapping = merged(CRUISE, {"simulation": {"events": [{"time": 0, "disturbance": [lead]}]}})
    run = run_of(mapping if seed is None else in_other_coordinates(mapping, seed))
    assert run.y[-1, 0] == pytest.approx(min(lead, 30), abs=1e-5)


@pytest.mark.parametrize("terminal", ["dare", "stage"])
@pytest.mark.parametrize("reference", [{"y": [2]}, {"x": [0, 2]}])
def test_a_motor_holds_a_speed_although_its_angle_is_a_state(reference, terminal):
    cost = {"Qy": 1, "R": 1, "terminal": terminal}
    mapping = continuous(
        [[0, 1], [0, -3]], [0, 1], cost, [0, 0], model={"C": [[0, 1]]}, reference=reference
    )
    run = run_of(mapping)
    assert (run.y[-1, 0], run.u[-1, 0]) == pytest.approx((2, 6), abs=1e-6)


def test_a_chain_of_unseen_integrators_may_accelerate():
    A = [[0, 1, 0], [0, 0, 1], [0, 0, -2]]
    mapping = continuous(A, [0, 0, 2], {"Q": [0, 0, 1], "R": 1}, 0, reference={"x": [0, 0, 0.5]})
    assert run_of(mapping).x[-1, 2] == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"cost": {"Rdu": 1}},
        {"cost": {"terminal": "stage"}},
        {"model": {"delay": 0.25}, "safety": {"initial_input": 19.62}},
        {"estimator": {"process_noise": 1}},
        {"cost": {"Qy": None, "Q": [10, 1, 0]}, "reference": {"y": None, "x": [1, 0, -9.81]}},
        # g is taken from the state, whatever the reference says.
        {"cost": {"Qy": None, "Q": [10, 1, 0]}, "reference": {"y": None, "x": [1, 0, 0]}},
        {"reference": {"y": None, "x": [1, 0, -9.81]}, "constraints": {"terminal": "invariant"}},
    ],
)
def test_gravity_as_a_constant_state_leaves_no_offset(changes):
    run = run_of(merged(LIFT, changes))
    assert (run.y[-1, 0], run.u[-1, 0]) == pytest.approx((1, 19.62), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_gravity_as_a_state_acts_as_it_would_as_a_measured_disturbance(seed):
    model = {"A": [[0, 1], [0, 0]], "B": [0, 0.5], "E": [0, 1], "C": [[1, 0]]}
    section = {"x0": [0, 0], "events": [{"time": 0, "disturbance": -9.81}]}
    expected = run_of(merged(LIFT, {"model": model, "simulation": section}))
    assert_allclose(run_of(in_other_coordinates(LIFT, seed)).u, expected.u, atol=1e-5)


def test_a_lead_car_in_the_state_is_followed_at_the_set_distance():
    # States: our position and speed, and the lead car's. Ours has drag.
    A = [[0, 1, 0, 0], [0, -0.5, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
    model, cost = {"C": [[-1, 0, 1, 0]]}, {"Qy": 1, "R": 1}
    run = run_of(continuous(A, [0, 1, 0, 0], cost, [0, 0, 9, 4], model=model, reference={"y": [5]}))
    assert (run.y[-1, 0], run.u[-1, 0]) == pytest.approx((5, 2), abs=1e-6)


def test_with_a_wave_in_the_state_one_step_is_as_good_as_a_long_horizon():
    A = [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 2], [0, 0, -2, 0]]
    mapping = continuous(A, [0, 1, 0, 0], {"Qy": 5, "R": 1}, 0, model={"C": [[1, 0, -0.5, 0]]})
    short = Controller.from_dict(mapping | {"horizon": 1})
    long = Controller.from_dict(merged(mapping, {"horizon": 300, "cost": {"terminal": "none"}}))
    x = [0.3, 0, 1, -0.5]
    assert_allclose(short.step(x).u, long.step(x).u, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_mode_that_grows_unmoved_and_unseen_changes_nothing(seed):
    A, short = np.diag([0, 0, 0, 0.8]), merged(LIFT, {"simulation": {"duration": 3}})
    A[:3, :3] = LIFT["model"]["A"]
    model = {"A": A, "B": [[0], [0.5], [0], [0]], "C": [[1, 0, 0, 0]]}
    mapping = merged(short, {"model": model, "simulation": {"x0": [0, 0, -9.81, 1]}})
    assert_allclose(run_of(in_other_coordinates(mapping, seed)).u, run_of(short).u, atol=1e-5)


def test_a_weight_on_gravity_itself_is_refused():
    with pytest.raises(ConfigError, match=r"z = 1\) in x2, and the cost weighs it"):
        Controller.from_dict(merged(LIFT, {"cost": {"Q": 1}}))
