"""Models of equations: their functions, their operating point and their linearisation."""

import math
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from superadmm_mpc import ConfigError, Controller
from superadmm_mpc.loading import revise, spec_from_dict
from superadmm_mpc.model.wrapping import angle_channels
from support.equation_models import PENDULUM, REACTOR, STIFF_MOTOR, UNICYCLE, merged


def once(file, **point):
    return merged(file, model={"linearize": "operating_point", "operating_point": point})


def step(equations, x, u):
    return equations.step(x, u, [], equations.parameters).full().ravel()


def reactor_rates(x, jacket):
    reaction = 7.2e10 * math.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - reaction, 350 - x[1] + 5e4 / 239 * (reaction + (jacket - x[1]) / 100)]


def test_linearising_once_gives_the_controller_of_the_matrices_derived_by_hand():
    angle = 2.5
    matrices = {
        "time": "continuous",
        "A": [[0, 1], [-9.81 / 0.5 * math.cos(angle), -0.1 / 0.5]],
        "B": [0, 1 / 0.5],
        "operating_point": {"x": [angle, 0], "u": 2 * 9.81 * 0.5 * math.sin(angle)},
    }
    features = {"estimator": {"offset_free": "input"}, "control_horizon": 5}
    by_hand = Controller.from_dict({**PENDULUM, "model": matrices, **features})
    found = Controller.from_dict(merged(once(PENDULUM, x={"angle": angle}), **features))
    for y in ([2.4, 0], [2.3, 0.5], [1.5, -1]):
        assert found.step(y).u == pytest.approx(by_hand.step(y).u, abs=1e-6)


@pytest.mark.parametrize(
    "point", [{"x": [None, 350]}, {"x": {"T": 350}}, {"y": {"T": 350}}, {"x": {"c": 0.50001701}}]
)
def test_the_equilibrium_is_found_from_any_part_of_it(point):
    model = spec_from_dict(once(REACTOR, **point)).model
    assert model.x_op[1] == pytest.approx(350, abs=1e-5)
    assert reactor_rates(model.x_op, model.u_op[0]) == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.parametrize("bracket", [(320, 330), (345, 355), (365, 375)])
def test_of_several_equilibria_the_one_near_the_reference_is_taken(bracket):
    def heating(T):
        return reactor_rates([1 / (1 + 7.2e10 * math.exp(-8750 / T)), T], 300)[1]

    expected = brentq(heating, *bracket)
    near = [1 / (1 + 7.2e10 * math.exp(-8750 / (expected + 1))), expected + 1]
    model = spec_from_dict(merged(once(REACTOR, u=300), reference={"x": near})).model
    assert model.x_op[1] == pytest.approx(expected, abs=1e-7)


def test_with_nothing_given_the_inputs_hold_the_state_at_zero():
    equations = {"angle": "rate", "rate": "torque / inertia - g/l * cos(angle)"}
    model = spec_from_dict(merged(PENDULUM, model={"equations": equations})).model
    assert [*model.x_op, *model.u_op] == pytest.approx([0, 0, 2 * 9.81 * 0.5])


def test_a_textbooks_rounded_equilibrium_is_accepted_and_a_wrong_one_is_not():
    spec_from_dict(once(REACTOR, x=[0.5, 350], u=300))
    with pytest.raises(ConfigError, match=r"no equilibrium.*T still changes by 20\.9"):
        spec_from_dict(once(REACTOR, x=[0.5, 350], u=310))


def test_only_linearising_once_needs_an_equilibrium_or_a_stabilisable_one():
    spec_from_dict(UNICYCLE)
    with pytest.raises(ConfigError, match=r"model\.equations cannot move .* not stabilisable"):
        spec_from_dict(once(UNICYCLE))
    clock = merged(UNICYCLE, model={"equations": {"x": "v", "yaw": "w", "time": 1}})
    assert not spec_from_dict(clock).model.at_equilibrium
    with pytest.raises(ConfigError, match="time still changes by 1 a second"):
        spec_from_dict(once(clock))


@pytest.mark.parametrize(
    "term", ["x * sqrt(x^2 + y^2)", "x * hypot(x, y)", "x * (x^2 + y^2)^0.5", "x * atan2(y, x)"]
)
def test_roots_and_bearings_have_a_slope_at_rest(term):
    equations = {"x": f"v - {term}", "y": "w", "yaw": "-yaw"}
    model = spec_from_dict(merged(UNICYCLE, model={"equations": equations})).model
    assert not model.x_op.any()
    assert model.generator[0].tolist() == [0, 0, 0, 1, 0]


def test_a_model_that_is_singular_at_rest_is_linearised_where_the_simulation_starts():
    tyre = {"x": "speed", "speed": "v", "yaw": "w", "slip": "-50 * atan((slip + 0.1) / speed)"}
    file = merged(UNICYCLE, model={"equations": tyre}, cost={"Q": 1})
    plant = {"equations": {"gear": 0}}
    spec = spec_from_dict(merged(file, simulation={"x0": {"speed": 10, "gear": 2}, "model": plant}))
    assert spec.model.x_op.tolist() == [0, 10, 0, 0]
    assert spec.safety.safe_input.tolist() == [0, 0]
    assert not spec.model.at_equilibrium


def test_without_an_equilibrium_the_inputs_still_balance_what_they_can():
    equations = {"height": "climb", "climb": "torque - g", "clock": 1}
    model = {"states": None, "equations": equations, "definitions": None}
    assert spec_from_dict(merged(PENDULUM, model=model, cost={"Q": 1})).model.u_op[
        0
    ] == pytest.approx(9.81)


def test_a_discrete_model_gives_the_next_state():
    model = {"time": "discrete", "inputs": ["u"], "equations": {"n": "3 * n * (1 - n) + u"}}
    spec = spec_from_dict(once({**PENDULUM, "model": model, "cost": {"R": 1}}, x=0.25))
    assert (spec.model.u_op[0], spec.model.A[0, 0]) == pytest.approx((0.25 - 0.5625, 1.5))
    assert step(spec.equations, 0.5, 0.1) == pytest.approx([0.85])
    assert float(spec.equations.partial_step(0.5, 0.1, [], [], 0.01)) == pytest.approx(0.57)


def test_outputs_may_be_states_definitions_or_expressions_and_only_copies_wrap():
    outputs = {
        "outputs": ["height", "angle", "inertia"],
        "output_equations": {"height": "sin(angle)"},
        "angles": ["angle"],
    }
    spec = spec_from_dict(merged(PENDULUM, model=outputs))
    y = spec.equations.outputs_at(np.array([1.0, 0]), np.zeros(1), np.zeros(0))
    assert y[0] == pytest.approx([math.sin(1), 1, 0.5])
    assert angle_channels(spec.model)[1].tolist() == [False, True, False]


def test_parameters_change_without_new_functions_and_carry_those_derived_from_them():
    file = merged(PENDULUM, model={"definitions": {}})
    file["model"]["parameters"]["inertia"] = "m * l^2"
    spec = spec_from_dict(file)
    quick = spec.equations.with_parameters({"l": 1})
    rebuilt = revise(spec, {"model.parameters.l": 1}).equations
    assert quick.functions is spec.equations.functions
    assert rebuilt.functions == quick.functions
    assert float(quick.dynamics([0, 0], 1, [], quick.parameters)[1]) == 0.5
    for values in ({"L": 1}, {"l": math.nan}, {"l": "1"}, {"inertia": 1}):
        with pytest.raises(ValueError, match="parameter"):
            quick.with_parameters(values)


def test_a_stiff_model_gets_an_implicit_integrator_that_is_accurate():
    def rates(_, x):
        return [x[1], 20 * x[2] - x[1] / 2 - 10 * np.sin(x[0]), (9 - 2 * x[2] - x[1] / 10) / 4e-5]

    equations, x = spec_from_dict(STIFF_MOTOR).equations, [1.0, -3.0, 2.0]
    exact = solve_ivp(rates, (0, 0.01), x, "Radau", rtol=1e-10, atol=1e-12).y[:, -1]
    assert equations.functions.integrator.method == "rosenbrock"
    assert step(equations, x, 9) - x == pytest.approx(exact - x, rel=1e-3)
    assert str(spec_from_dict(UNICYCLE).equations.functions.integrator) == "rk4 in 1 substep"


@pytest.mark.parametrize(("method", "order"), [("rk4", 4), ("rosenbrock", 3)])
def test_each_integrator_has_its_order(method, order):
    x = [0.6, 355.0]
    run = solve_ivp(lambda _, x: reactor_rates(x, 290), (0, 0.05), x, rtol=1e-13, atol=1e-13)
    errors = []
    for substeps in (8, 16):
        file = merged(REACTOR, model={"integrator": method, "substeps": substeps})
        errors.append(np.abs(step(spec_from_dict(file).equations, x, 290) - run.y[:, -1]).max())
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


def test_no_name_from_the_file_reaches_casadi_or_its_c_source():
    model = {"time": "continuous", "inputs": ["zebra_u"], "parameters": {"zebra_p": 1}}
    model |= {"equations": {"zebra_x": "zebra_p * zebra_u"}, "output_equations": {"zebra*/": 1}}
    equations = spec_from_dict({**PENDULUM, "model": model, "cost": {"R": 1}}).equations
    for function in (equations.step, equations.output):
        generator = ca.CodeGenerator("source")
        generator.add(function)
        assert "zebra" not in generator.dump() + str(function(*function.sx_in()))


def test_a_model_of_matrices_does_not_import_casadi():
    program = (
        "import sys, superadmm_mpc as mpc, superadmm_mpc.check.report;"
        "mpc.simulate('double_integrator', overrides={'simulation.duration': 0.2, 'cost.R': 1});"
        "sys.exit('casadi' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
