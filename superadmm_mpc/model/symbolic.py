"""From a model's expressions to CasADi functions. The user's names stay outside CasADi."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from superadmm_mpc.arrays import Mask
from superadmm_mpc.config.expression import ARITHMETIC, FUNCTIONS, Expression, Operations
from superadmm_mpc.model.equation_names import Formulas
from superadmm_mpc.model.equations import Equations, Functions, lean_function
from superadmm_mpc.model.integrators import Integrator
from superadmm_mpc.model.state_space import Axes


def _power(base: ca.SX, exponent: ca.SX) -> ca.SX:
    """A root has no slope at zero, where a vehicle rests under drag v·sqrt(v²). It gets 0."""
    if exponent.is_constant() and not 0 < float(exponent) < 1:
        return base**exponent
    singular = ca.logic_and(base == 0, ca.logic_and(exponent > 0, exponent < 1))
    return (1 - singular) * (base + singular) ** exponent


def _sqrt(value: ca.SX) -> ca.SX:
    zero = value == 0
    return (1 - zero) * ca.sqrt(value + zero)


def _atan2(y: ca.SX, x: ca.SX) -> ca.SX:
    origin = ca.logic_and(x == 0, y == 0)
    return (1 - origin) * ca.atan2(y, x + origin)


_CASADI_NAMES = {"abs": "fabs", "min": "fmin", "max": "fmax", "pow": "power"}
_ON_SYMBOLS: Operations = {
    **ARITHMETIC,
    **{name: getattr(ca, _CASADI_NAMES.get(name, name)) for name in FUNCTIONS},
    "pow": _power,
    "sqrt": _sqrt,
    "hypot": lambda x, y: _sqrt(x**2 + y**2),
    "atan2": _atan2,
}


def symbolic_equations(formulas: Formulas, axes: Axes, dt: float, continuous: bool) -> Equations:
    """A continuous model starts with the simplest integrator."""
    states, inputs, disturbances = axes.states.names, axes.inputs.names, axes.disturbances.names
    parameters = tuple(formulas.parameters)
    groups = {"x": states, "u": inputs, "d": disturbances, "p": parameters}
    arguments = [ca.SX.sym(letter, len(names)) for letter, names in groups.items()]
    values = {
        name: symbols[index]
        for symbols, names in zip(arguments, groups.values(), strict=True)
        for index, name in enumerate(names)
    }
    for name, expression in formulas.definitions.items():
        values[name] = expression.evaluate(values, _ON_SYMBOLS, ca.SX)

    def function(name: str, expressions: Sequence[Expression]) -> ca.Function:
        rows = [expression.evaluate(values, _ON_SYMBOLS, ca.SX) for expression in expressions]
        return lean_function(name, arguments, ca.vertcat(*rows))

    functions = Functions(
        dt,
        function("dynamics", formulas.dynamics),
        function("output", formulas.outputs),
        Integrator() if continuous else None,
    )
    numbers = np.array(list(formulas.parameters.values()), dtype=np.float64)
    return Equations(
        states, inputs, axes.outputs.names, disturbances, parameters, numbers, functions
    )


def curved_outputs(equations: Equations) -> Mask:
    """The outputs that no fixed matrices give: not affine in x, u and d, or with a parameter."""
    *signals, parameters = arguments = equations.output.sx_in()
    y, variables = equations.output(*arguments), ca.vertcat(*signals)
    slopes = ca.jacobian(y, variables)
    affine = [
        not ca.depends_on(slopes[row, :], variables) and not ca.depends_on(y[row], parameters)
        for row in range(y.numel())
    ]
    # sign() has the slope 0 everywhere, and is not affine either.
    tangent = ca.substitute(y, variables, ca.SX.zeros(variables.shape)) + slopes @ variables
    gap = ca.Function("gap", arguments, [y - tangent])
    probe = [np.linspace(0.3, 0.9, each.numel()) for each in arguments]
    return np.array(~np.array(affine) | ~(np.abs(gap(*probe).full().ravel()) < 1e-9))
