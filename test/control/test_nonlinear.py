"""`linearize: plan` on nonlinear plants, against plants and optima that are worked out apart."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

from superadmm_mpc import ConfigError, Controller
from superadmm_mpc.loading import load_spec
from superadmm_mpc.model.flow import Flow
from support.equation_models import PENDULUM, REACTOR, UNICYCLE, merged
from support.nonlinear_loops import advance, interpreted, pendulum, reactor, run, unicycle  # noqa: F401

GRAVITY_TORQUE = 2 * 9.81 * 0.5
TANK = {
    "dt": 1,
    "horizon": 10,
    "model": {
        "time": "continuous",
        "inputs": ["flow"],
        "equations": {"level": "flow - 0.1 * sqrt(level)"},
        "operating_point": {"x": 1},
    },
    "cost": {"Q": 1, "R": 0.1},
    "constraints": {"u": {"min": 0, "max": 0.5}},
    "safety": {"fallback_steps": 2},
}


def controller(base, **sections):
    return Controller.from_dict(merged(base, **sections))


@pytest.mark.parametrize("formulation", ["riccati", "sparse", "condensed"])
def test_the_plan_converges_to_the_optimum_with_a_weight_and_a_bound_on_curved_outputs(formulation):
    outputs = {"height": "-l * cos(angle)", "sideways": "l * cos(angle) * rate"}
    file = merged(
        PENDULUM,
        model={"output_equations": outputs},
        cost={"Q": [0, 0.1], "Qy": [200, 0], "terminal": "stage"},
        constraints={"y": {"max": {"sideways": 0.8}}},
        reference={"x": [1, 0], "u": 8},
        solver={"formulation": formulation},
        horizon=8,
    )
    mpc, start = Controller.from_dict(file), np.array([0.3, 0.0])

    def states(inputs):
        x = [start]
        for u in inputs:
            x.append(advance(pendulum, x[-1], [u], 0.05))
        return np.array(x).T

    def cost(inputs):
        angle, rate = states(inputs)
        height = 0.5 * (np.cos(angle) - math.cos(1))
        return np.sum(200 * height**2 + 0.1 * rate**2) + 0.01 * np.sum((inputs - 8) ** 2)

    def room(inputs):
        angle, rate = states(inputs)
        return 0.8 - 0.5 * np.cos(angle[1:]) * rate[1:]

    best = minimize(
        cost, np.full(8, 5.0), bounds=[(-12, 12)] * 8, constraints={"type": "ineq", "fun": room},
        method="SLSQP", tol=1e-10,
    )  # fmt: skip
    result = mpc.step(start)
    assert result.status == "solved" and room(best.x).min() < 1e-6
    assert result.cost == pytest.approx(best.fun, rel=1e-3)
    assert room(result.u_plan[:, 0]).min() > -2e-3
    np.testing.assert_allclose(result.u, best.x[:1], atol=0.05)


@pytest.mark.parametrize("angle", [0.5, math.pi / 2, 2.5, math.pi])
def test_the_input_that_a_reference_leaves_out_holds_the_pose(angle):
    mpc = controller(PENDULUM, reference={"x": [angle, 0]})
    loop = run(mpc, pendulum, [0, 0], 70)
    assert loop.statuses == {"solved"}
    np.testing.assert_allclose(loop.states[-1], [angle, 0], atol=1e-3)
    np.testing.assert_allclose(mpc.target.u, GRAVITY_TORQUE * math.sin(angle), atol=1e-6)


def test_the_state_comes_from_a_curved_output_on_the_side_that_the_plant_is_on():
    outputs = {"output_equations": {"height": "-l * cos(angle)"}}
    for side in (-1, 1):
        mpc = controller(
            PENDULUM, model=outputs, cost={"Q": [0, 1], "Qy": 500}, reference={"y": -0.25}
        )
        loop = run(mpc, pendulum, [0.4 * side, 0], 60)
        np.testing.assert_allclose(mpc.target.x, [side * math.pi / 3, 0], atol=1e-6)
        assert loop.states[-1, 0] == pytest.approx(side * math.pi / 3, abs=1e-3)


def test_each_row_of_a_preview_has_its_own_steady_input():
    mpc = controller(PENDULUM, cost={"Q": [1e-9, 0], "R": 1, "terminal": "none"})
    angles = np.linspace(-3, 3, 21)
    mpc.set_reference(x=np.column_stack([angles, 0 * angles]))
    expected = GRAVITY_TORQUE * np.sin(angles[:-1])
    np.testing.assert_allclose(mpc.step([0, 0]).u_plan[:, 0], expected, atol=1e-5)


def test_a_weak_motor_swings_the_pendulum_up():
    weak = {"u": {"min": -6, "max": 6}}
    mpc = controller(PENDULUM, horizon=40, constraints=weak, reference={"x": [math.pi, 0]})
    np.testing.assert_allclose(run(mpc, pendulum, [0, 0], 110).states[-1], [math.pi, 0], atol=1e-3)


def test_a_reactor_goes_to_its_unstable_equilibrium():
    mpc = controller(REACTOR, reference={"x": [0.5, 350.006]})
    loop = run(mpc, reactor, [0.877, 324.5], 90, substeps=8)
    assert loop.statuses == {"solved"}
    np.testing.assert_allclose(loop.states[-1], [0.5, 350.006], rtol=2e-3)


@pytest.mark.parametrize("goal", [(1.5, 0.8, 0), (0, 1, 0), (-0.5, 0, 2)])
def test_a_unicycle_at_rest_drives_off_with_the_default_terminal_cost(goal):
    mpc = controller(UNICYCLE)
    assert not run(mpc, unicycle, [0, 0, 0], 3).inputs.any()
    mpc.set_reference(x=goal)
    np.testing.assert_allclose(run(mpc, unicycle, [0, 0, 0], 170).states[-1], goal, atol=0.06)


def test_far_from_its_path_a_rover_does_not_chatter():
    mpc = controller(UNICYCLE, cost={"R": [0.1, 0.01], "terminal": "stage"})

    def measure(k, x):
        mpc.set_reference(x=np.outer(k + np.arange(41), [0.025, 0, 0]), u=[0.5, 0])
        return x

    loop = run(mpc, unicycle, [0, 2, 0], 120, measure)
    # One whole step a period turns from limit to limit, which adds up to over 200.
    assert np.abs(np.diff(loop.inputs[:, 1])).sum() < 15 and abs(loop.states[-1, 1]) < 0.1


def test_wrapped_angles_and_map_coordinates_change_nothing():
    def circle(origin, wrap):
        mpc = controller(UNICYCLE)

        def measure(k, x):
            yaw = 2.5 + 0.05 * (k + np.arange(41))
            poses = np.column_stack([0.5 * np.sin(yaw), -0.5 * np.cos(yaw), wrap(yaw)])
            mpc.set_reference(x=poses + origin, u=[0.5, 1])
            return np.append(x[:2], wrap(x[2])) + origin

        return run(mpc, unicycle, [0.3, 0.45, 2.4], 30, measure)

    plain = circle(np.zeros(3), lambda yaw: yaw)
    moved = circle(np.array([5e5, 5e6, 0]), lambda yaw: (yaw + math.pi) % math.tau - math.pi)
    assert plain.states[-1, 2] > 3.8 and moved.statuses == {"solved"}
    np.testing.assert_allclose(moved.inputs, plain.inputs, atol=1e-4)


def test_a_delay_is_bridged_by_the_equations():
    mpc = controller(PENDULUM, model={"delay": 0.08}, reference={"x": [2, 0]})
    older, newer = (mpc.step([1.0, 0.5]).u for _ in range(2))
    expected = advance(pendulum, advance(pendulum, np.array([1.2, 1]), older, 0.05), newer, 0.05)
    np.testing.assert_allclose(mpc.step([1.2, 1], age=0.02).x_plan[0], expected, atol=1e-3)


class TestQuadrotor:
    @pytest.fixture
    def fly(self):
        def flight(goal, steps, **changes):
            mpc = Controller(load_spec("mujoco_quadrotor", changes))
            plant, x, states, results = Flow(mpc.spec.equations), mpc.spec.model.x_op, [], []
            for k in range(steps):
                mpc.set_reference(y=goal(k))
                results.append(mpc.step(x))
                states.append(x := plant.after(x, results[-1].u, np.zeros(0), 0.02))
            return np.array(states), results

        return flight

    @pytest.mark.parametrize("goal", [(3, 0, 1, 0), (6, -5, 3, 2)])
    def test_a_long_step_arrives_and_the_result_tells_of_the_misprediction(self, fly, goal):
        states, results = fly(lambda k: goal, 140)
        np.testing.assert_allclose(states[-1, [0, 1, 2, 5]], goal, atol=0.03)
        assert np.abs(states[:, 4]).max() < 1.35
        first, last = results[0].linearization, results[-1].linearization
        assert first.solves > 1 and first.error > 2 * first.remaining_error
        assert (last.solves, last.step_length) == (1, 1) and last.error < 1e-4

    def test_the_terminal_cost_turns_with_the_yaw(self, fly):
        states, _ = fly(lambda k: (0.5 * (k > 60), 0, 1, 3), 170, horizon=4)
        np.testing.assert_allclose(states[-1, [0, 1, 2, 5]], (0.5, 0, 1, 3), atol=0.01)

    def test_without_time_for_another_qp_the_step_is_damped_and_inaccurate(self, fly):
        changes = {"solver.time_limit": 1e-3}  # less than an interpreted linearisation takes
        _, (result,) = fly(lambda k: (6, -5, 3, 2), 1, **changes)
        assert result.status != "solved"
        assert result.linearization is None or result.linearization.solves == 1


@pytest.mark.parametrize("formulation", ["riccati", "sparse", "condensed"])
def test_an_equation_without_a_value_leads_to_fallback_and_then_to_safe(formulation):
    mpc = controller(TANK, solver={"formulation": formulation}, reference={"x": 2})
    plan = mpc.step([1.0]).u_plan
    results = [mpc.step([level]) for level in (-1.0, -1.0, -1.0, 1.0)]
    assert [result.status for result in results] == ["fallback", "fallback", "safe", "solved"]
    np.testing.assert_allclose([result.u for result in results[:2]], plan[1:3])
    assert results[0].linearization is None


def test_a_plan_stays_within_the_domain_of_its_equations():
    mpc = controller(TANK, reference={"x": 0.01})
    loop = run(mpc, lambda x, u: [u[0] - 0.1 * math.sqrt(max(x[0], 0))], [0.6], 40)
    assert loop.statuses == {"solved"} and loop.states[-1, 0] == pytest.approx(0.01, abs=1e-4)


class TestParameters:
    def test_they_change_without_a_rebuild_and_outlive_one(self):
        mpc = controller(PENDULUM, model={"delay": 0.05}, reference={"x": [1, 0]})
        heavy = merged(PENDULUM["model"], parameters={"m": 2.5}, delay=0.05)
        fresh, solver = controller(PENDULUM, model=heavy, reference={"x": [1, 0]}), mpc.solver
        mpc.update(parameters={"m": 2.5})
        assert mpc.solver is solver
        for rebuild in ({}, {"solver": {"max_iter": 999}}):
            mpc.update(**rebuild)
            ours, theirs = ([each.step([1, 0]) for _ in range(15)][-1] for each in (mpc, fresh))
            np.testing.assert_allclose(ours.u_plan, theirs.u_plan, atol=1e-3)
            assert mpc.target.u[0] == pytest.approx(2.5 * 9.81 * 0.5 * math.sin(1))

    def test_a_bound_that_is_written_with_one_follows_it(self):
        mpc = controller(PENDULUM, constraints={"u": {"max": "2 * m"}}, reference={"x": [1, 0]})
        mpc.update(parameters={"m": 3})
        assert mpc.step([0, 0]).u[0] == pytest.approx(6)

    @pytest.mark.parametrize(
        ("values", "message"),
        [
            ({"mm": 1}, "did you mean m"),
            ({"l": 1, "m": math.nan}, "finite"),
            ({"m": "2"}, "number"),
        ],
    )
    def test_a_bad_one_changes_nothing(self, values, message):
        mpc = controller(PENDULUM, reference={"x": [1, 0]})
        with pytest.raises(ConfigError, match=message):
            mpc.update(parameters=values)
        assert mpc.target.u[0] == pytest.approx(GRAVITY_TORQUE * math.sin(1))


def test_what_needs_one_linear_model_is_refused():
    with pytest.raises(ConfigError, match="operating_point"):
        controller(PENDULUM, constraints={"terminal": "invariant"})
    with pytest.raises(ConfigError, match="come from the equations"):
        controller(PENDULUM).update(A=np.eye(2))


def test_an_absurd_state_or_reference_leaves_no_trace():
    mpc, x = controller(REACTOR, reference={"x": [0.5, 350]}), np.array([0.6, 340])
    expected = mpc.step(x).u
    mpc.step(1e5 * x)
    mpc.set_reference(x=1e20 * x)
    mpc.step(x)
    mpc.set_reference(x=[0.5, 350])
    result = [mpc.step(x) for _ in range(3)][-1]
    assert result.status == "solved" and result.u == pytest.approx(expected, abs=0.5)


def test_a_steady_state_is_found_for_tanks_that_start_empty_where_a_root_has_no_slope():
    levels = {
        "upper": "flow - 0.1 * sqrt(max(upper, 0))",
        "lower": "0.1 * sqrt(max(upper, 0)) - 0.2 * sqrt(max(lower, 0))",
    }
    model = {"time": "continuous", "inputs": ["flow"], "outputs": ["lower"], "equations": levels}
    file = {"dt": 2, "horizon": 20, "model": model, "cost": {"Qy": 1, "R": 1}}
    mpc = controller(file, constraints={"u": {"min": 0, "max": 0.5}}, reference={"y": 1})

    def tanks(x, u):
        upper, lower = np.sqrt(x.clip(0)) * [0.1, 0.2]
        return [u[0] - upper, upper - lower]

    loop = run(mpc, tanks, [0, 0], 80)
    assert [*loop.states[-1], *loop.inputs[-1]] == pytest.approx([4, 1, 0.2], abs=1e-3)


def test_a_boat_makes_way_to_a_goal_far_beyond_its_horizon():
    def boat(x, thrust):
        (_, _, yaw, u, v, r), (left, right) = x, thrust
        return [
            u * math.cos(yaw) - v * math.sin(yaw),
            u * math.sin(yaw) + v * math.cos(yaw),
            r,
            (left + right + 33 * v * r - 2 * u - 5 * abs(u) * u) / 25,
            (-25 * u * r - 7 * v - 30 * abs(v) * v) / 33,
            (0.3 * (left - right) - 8 * u * v - 2 * r - abs(r) * r) / 2.8,
        ]

    equations = {
        "x": "u * cos(yaw) - v * sin(yaw)",
        "y": "u * sin(yaw) + v * cos(yaw)",
        "yaw": "r",
        "u": "(left + right + 33 * v * r - 2 * u - 5 * abs(u) * u) / 25",
        "v": "(-25 * u * r - 7 * v - 30 * abs(v) * v) / 33",
        "r": "(0.3 * (left - right) - 8 * u * v - 2 * r - abs(r) * r) / 2.8",
    }
    mpc = controller(
        {"dt": 0.2, "horizon": 40, "cost": {"Q": {"x": 1, "y": 1}, "R": 0.01}},
        model={"time": "continuous", "inputs": ["left", "right"], "equations": equations},
        constraints={"u": {"min": -10, "max": 15}},
        reference={"x": {"x": 300, "y": 200}},
    )
    loop = run(mpc, boat, np.zeros(6), 75)
    gained = math.hypot(300, 200) - math.dist(loop.states[-1, :2], [300, 200])
    assert gained > 15  # of the 34 m that its top speed would cover, without turning or speeding up
    assert np.mean([result.linearization.solves for result in loop.results]) < 5
