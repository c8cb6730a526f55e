"""A plant given by equations, as CasADi functions in absolute units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import casadi as ca
import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.config.wording import listed, shown, suggestion
from superadmm_mpc.model.integrators import Integrator


def lean_function(name: str, arguments: Sequence[ca.SX], value: ca.SX) -> ca.Function:
    """Computes a repeated term once, unless there are so many terms that finding it takes long."""
    return ca.Function(name, arguments, [ca.densify(value)], {"cse": ca.n_nodes(value) < 3_000})


@dataclass(frozen=True, eq=False)
class Functions:
    """What does not depend on the parameters' values. Each function takes (x, u, d, p)."""

    dt: float
    dynamics: ca.Function
    output: ca.Function
    integrator: Integrator | None  # None where the dynamics give the next state

    def __eq__(self, other: object) -> bool:
        """By structure, so that what was derived from them can outlive a reload."""
        return isinstance(other, Functions) and self._structure == other._structure

    def __hash__(self) -> int:
        return hash(self._structure)

    @cached_property
    def _structure(self) -> tuple[object, ...]:
        return self.dt, self.integrator, self.dynamics.serialize(), self.output.serialize()

    @cached_property
    def partial_step(self) -> ca.Function:
        arguments, seconds = self.dynamics.sx_in(), ca.SX.sym("seconds")
        x = arguments[0]
        if self.integrator is None:
            after = x + seconds / self.dt * (self.dynamics(*arguments) - x)
        else:
            after = self.integrator.advance(self.dynamics, arguments, seconds)
        return ca.Function("partial_step", [*arguments, seconds], [ca.densify(after)])

    @cached_property
    def step(self) -> ca.Function:
        if self.integrator is None:
            return self.dynamics
        arguments = self.dynamics.sx_in()
        after = self.integrator.advance(self.dynamics, arguments, self.dt)
        return lean_function("step", arguments, after)

    @cached_property
    def drift(self) -> ca.Function:
        if self.integrator is not None:
            return self.dynamics
        arguments = self.dynamics.sx_in()
        return ca.Function(
            "drift", arguments, [(self.dynamics(*arguments) - arguments[0]) / self.dt]
        )

    @cached_property
    def curved_states(self) -> Mask:
        """Those in which the dynamics are not affine."""
        x, u, *_ = arguments = self.dynamics.sx_in()
        curved = ca.which_depends(self.dynamics(*arguments), ca.vertcat(x, u), 2, False)
        return np.array(curved[: x.numel()], dtype=bool)

    @cached_property
    def linearisation(self) -> ca.Function:
        """[drift; output], and its Jacobian by [x; u; d]."""
        arguments = self.dynamics.sx_in()
        values = ca.vertcat(self.drift(*arguments), self.output(*arguments))
        jacobian = ca.jacobian(values, ca.vertcat(*arguments[:3]))
        return ca.Function("linearisation", arguments, [values, jacobian])


@dataclass(frozen=True, eq=False)
class Equations:
    """Its functions are symbolic, and take (x, u, d, p), where p stands for the parameters."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    parameter_names: tuple[str, ...]
    parameters: Array
    functions: Functions

    @property
    def dt(self) -> float:
        return self.functions.dt

    @property
    def continuous(self) -> bool:
        return self.functions.integrator is not None

    @property
    def dynamics(self) -> ca.Function:
        """As written: the rates of a continuous model, or the next state of a discrete one."""
        return self.functions.dynamics

    @property
    def output(self) -> ca.Function:
        return self.functions.output

    @property
    def step(self) -> ca.Function:
        """The state a period later, with u and d held."""
        return self.functions.step

    @property
    def partial_step(self) -> ca.Function:
        """Takes the seconds, up to dt, as well. A discrete model is interpolated linearly."""
        return self.functions.partial_step

    @property
    def drift(self) -> ca.Function:
        """The state's change in a second, which is zero at an equilibrium."""
        return self.functions.drift

    def linearised(self, x: Array, u: Array, d: Array) -> tuple[Array, Array]:
        """[drift; output] at a point, and its Jacobian by [x; u; d]."""
        values, jacobian = self.functions.linearisation(x, u, d, self.parameters)
        return values.full().ravel(), jacobian.full()

    def dependence(self) -> Mask:
        """Which of [drift; output] can depend on which of [x; u; d], anywhere."""
        pattern = self.functions.linearisation.sparsity_out(1)
        return np.array(ca.DM.ones(pattern).full() != 0)

    def outputs_at(self, x: Array, u: Array, d: Array) -> Array:
        """One row for each row of the arguments."""
        columns = (rows.T if rows.size else ca.DM(0, 1) for rows in map(np.atleast_2d, (x, u, d)))
        return np.array(self.output(*columns, self.parameters).full().T)

    def with_parameters(self, values: Mapping[str, object]) -> "Equations":
        """The same functions with other values. Raises ValueError for a wrong name or value."""
        names, parameters = self.parameter_names, self.parameters.copy()
        for name, value in values.items():
            if name not in names:
                known = f"The parameters are {listed(names, 'and')}" if names else "There are none"
                raise ValueError(
                    f"{name} is not a parameter with a number of its own"
                    f"{suggestion(str(name), names)}. {known}"
                )
            if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(f"parameter {name} must be a finite number, but is {shown(value)}")
            parameters[names.index(name)] = value
        return replace(self, parameters=parameters)
