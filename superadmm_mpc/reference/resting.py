"""The reference of `hold`: the steady state that is nearest to where the plant is."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from superadmm_mpc.arrays import Array
from superadmm_mpc.reference.targets import Targets
from superadmm_mpc.specification import Reference, Spec

_ROUNDING = 1e-7


class RestingPlace:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.held = spec.holds  # the reference is where the plant was found, or will be
        self.wanted = spec.holds  # the next state that is known decides the reference

    def find(self, x: Array, e: Array) -> Reference:
        """For the state x, under the disturbances e. A moving plant keeps its position."""
        spec, model = self.spec, self.spec.model
        if spec.relinearizes:
            x, y = _rest_of_equations(spec, x, model.d_op + e[: len(model.d_op)])
        else:
            parameters = np.concatenate([x - model.x_op, e])[None]
            x = self.targets.steady_states(parameters)[0, : model.nx] + model.x_op
            y = self.targets.references(parameters)[0, model.nx : -model.nu] + model.y_op
        # An offset that an estimator finds later must not move the outputs.
        return Reference(x=x[None]) if spec.estimator is None else Reference(y=y[None])

    @cached_property
    def targets(self) -> Targets:
        return Targets(self.spec, self.spec.plant, ("x",))


def _rest_of_equations(spec: Spec, x: Array, d: Array) -> tuple[Array, Array]:
    """The state and the outputs. What an equilibrium leaves free, such as a position, stays."""
    # Imported on use: only files that have equations load CasADi.
    from superadmm_mpc.model.equilibrium import Point, find_equilibrium

    model, equations = spec.model, spec.equations
    assert equations is not None
    free = Point(np.nan * x, np.nan * model.u_op, np.nan * model.y_op, d)
    rest, _ = find_equilibrium(equations, free, Point(x, model.u_op, model.y_op, d))
    jacobian = equations.linearised(rest.x, rest.u, d)[1][: model.nx, : model.nx + model.nu]
    if np.isfinite(jacobian).all():
        along = null_space(jacobian, rcond=_ROUNDING)[: model.nx]
        is_position = np.linalg.norm(along, axis=1) > _ROUNDING
        in_place = replace(free, x=np.where(is_position, x, np.nan))
        unmoved, found = find_equilibrium(equations, in_place, rest)
        rest = unmoved if found else rest
    return rest.x, rest.y
