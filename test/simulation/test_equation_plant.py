"""The simulated plant, where the controller or `simulation.model` has equations."""

import math

import numpy as np
import pytest

from superadmm_mpc import ConfigError, simulate
from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.simulation.plant import Plant
from support.equation_models import PENDULUM, STIFF_MOTOR, UNICYCLE, merged

LINEARISED = merged(PENDULUM, model={"linearize": "operating_point"})
MATRICES = {
    **PENDULUM,
    "model": {
        "time": "continuous",
        "states": ["angle", "rate"],
        "inputs": ["torque"],
        "A": [[0, 1], [-19.62, -0.2]],
        "B": [0, 2],
    },
}


def driven(file, u, periods, seed=None, **simulation):
    plant = Plant(spec_from_dict(merged(file, simulation=simulation)), seed)
    for _ in range(periods):
        plant.command(u)
        plant.advance()
    return plant


def test_a_unicycle_drives_its_circle_after_the_delay_and_its_heading_is_measured_wrapped():
    plant = driven(merged(UNICYCLE, model={"delay": 0.07}), [0.5, 1.25], 60)
    yaw = 1.25 * (3 - 0.07)
    circle = [0.4 * math.sin(yaw), 0.4 * (1 - math.cos(yaw))]
    assert plant.state == pytest.approx([*circle, yaw], abs=1e-7)
    assert plant.measure() == pytest.approx([*circle, yaw - 2 * math.pi], abs=1e-7)


def test_a_stiff_plant_settles_where_the_torques_balance():
    file = merged(STIFF_MOTOR, dt=5, model={"linearize": "operating_point"})
    assert driven(file, [0.5], 14).state == pytest.approx([math.pi / 6, 0, 0.25], abs=1e-7)


def test_dry_friction_stops_the_plant_and_not_the_integrator():
    model = {"equations": {"rate": "torque - 2 * sign(rate)"}}
    plant = driven(PENDULUM, [0], 14, model=model, x0=[0, 1])
    assert plant.state == pytest.approx([0.25, 0], abs=1e-3)


def test_equations_that_run_away_or_give_no_number_count_as_diverged():
    for rate in ("1 + rate^2 * 1000", "sqrt(0.01 - angle) + 1"):
        assert driven(PENDULUM, [0], 5, model={"equations": {"rate": rate}}).diverged


def test_the_plant_takes_other_parameters_and_the_controller_keeps_its_own():
    plant = driven(PENDULUM, [2], 300, model={"parameters": {"m": 1, "b": 1}})
    assert plant.state == pytest.approx([math.asin(2 / (9.81 * 0.5)), 0], abs=1e-7)


@pytest.mark.parametrize("states", [None, ["felt", "angle", "rate"]])
def test_added_states_start_at_rest_and_are_hidden_from_the_controller(states):
    lag = {"rate": "felt / inertia - g/l * sin(angle)", "felt": "(torque - felt) / lag"}
    model = {"states": states, "parameters": {"lag": 0.02}, "equations": lag}
    file = merged(LINEARISED, model={"operating_point": {"x": [0.5, 0]}})
    file = merged(file, constraints={"x": {"max": [None, 9]}})
    run = simulate(merged(file, simulation={"model": model, "x0": [0.4, 0]})).runs[0]
    holding = 9.81 * math.sin(0.5)
    for row, angle in ((run.x[0], 0.4), (run.x[-1], 0.5)):
        expected = {"angle": angle, "rate": 0, "felt": holding}
        assert dict(zip(run.states, row, strict=True)) == pytest.approx(expected, abs=1e-5)
    assert run.metrics.limits["x.rate"].highest == run.x[:, run.states.index("rate")].max()
    errors = run.y - [0.5, 0]
    cost = np.sum(errors**2 * [10, 1]) + 0.01 * np.sum((run.u - holding) ** 2)
    assert run.metrics.cost == pytest.approx(cost)


def test_matrices_may_control_equations_and_equations_matrices():
    start = {"x0": [2, 0], "duration": 1}
    own = {key: PENDULUM["model"][key] for key in ("parameters", "definitions", "equations")}
    linear = {key: MATRICES["model"][key] for key in "AB"}
    runs = [
        simulate(merged(file, simulation={**start, "model": plant})).runs[0].x
        for file, plant in (
            (LINEARISED, None),
            (MATRICES, own),
            (MATRICES, None),
            (LINEARISED, linear),
        )
    ]
    assert runs[1] == pytest.approx(runs[0], abs=1e-5)
    assert runs[3] == pytest.approx(runs[2], abs=1e-5)
    assert np.abs(runs[0] - runs[2]).max() > 0.1


def test_runs_draw_the_parameters_that_are_named_or_else_all():
    def draws(error):
        plants = [driven(PENDULUM, [0], 0, seed, model_error=error) for seed in range(4)]
        return np.array([plant.model.equations.parameters for plant in plants]) / [
            9.81,
            0.5,
            2,
            0.1,
        ]

    named, every = draws({"parameters": {"m": 0.3}}), draws(0.1)
    assert (named[:, [0, 1, 3]] == 1).all()
    assert 0.1 < np.abs(named[:, 2] - 1).max() <= 0.3
    assert len(np.unique(every)) == 16
    assert np.abs(every - 1).max() <= 0.1
    runs = simulate(merged(LINEARISED, simulation={"x0": [1, 0], "duration": 0.5}), runs=2).runs
    assert runs[0].metrics.cost != runs[1].metrics.cost


@pytest.mark.parametrize(
    ("simulation", "message"),
    [
        ({"model": {"parameters": {"M": 3}}}, r"parameters\.M is new, .*did you mean m\?"),
        ({"model": {"states": ["angle", "rate", "felt"]}}, "has none for felt"),
        ({"model": {"equations": {"rate": "speed"}}}, r"simulation\.model\.equations\.rate uses"),
        ({"model_error": {"parameters": {"M": 0.1}}}, r"is no parameter \(did you mean m\?"),
        ({"model_error": {"parameters": 1}}, "below 1"),
        ({"model_error": {"B": 0.1}}, "is for matrices"),
    ],
)
def test_mistakes(simulation, message):
    with pytest.raises(ConfigError, match=message):
        spec_from_dict(merged(PENDULUM, simulation=simulation))
