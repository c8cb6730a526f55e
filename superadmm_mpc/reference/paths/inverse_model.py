"""The states and inputs with which the model moves in a given way, for any ground vehicle.

Given a heading, a forward speed v and a turn rate ω, the *trim* is the yaw, the other states and
the inputs at which the pose moves so while the other states are steady: ω = v tan(steer) / L gives
a car its steering, and a tyre model its slip. The inputs are then corrected so that those states
move from one stage's trim to the next, which gives accelerations and steering rates.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.graph import dependence
from superadmm_mpc.specification import Spec

_NEWTON_STEPS = 3  # the speed, then what turns in proportion to it, then that law's curvature
_STEADY = 1e-2  # the weight of "the other states are steady": an odometer never is
_YAW_DAMPING = 1e-6  # a vehicle that can move sideways still faces along the path

Symbols = Any  # casadi.SX or casadi.MX


class Roles(NamedTuple):
    """Indices into the states, and for the speed into the states followed by the inputs."""

    x: int
    y: int
    yaw: int
    speed: int | None


class InverseModel:
    """CasADi functions, whose last two arguments take `constants`.

    Those are the model's live parameters, then d and the origin and the bounds of [x; u].
    """

    def __init__(self, spec: Spec, roles: Roles, parameters: Array) -> None:
        equations, model, x, u = spec.equations, spec.model, spec.constraints.x, spec.constraints.u
        assert equations is not None
        self._equations, self.roles = equations, roles
        # The pose is the path's, wherever its bounds are.
        pose = np.isin(np.arange(model.nx), roles[:3])
        lower, upper = np.where(pose, -np.inf, x.lower), np.where(pose, np.inf, x.upper)
        values = [model.d_op, model.x_op, model.u_op, lower, u.lower, upper, u.upper]
        self.constants = parameters, np.concatenate(values)
        self.nx, self._nu = nx, nu = len(equations.states), len(equations.inputs)
        self._others = [index for index in range(nx) if index not in roles[:3]]
        self._p, fixed = self._constants = [ca.SX.sym("c", len(each)) for each in self.constants]
        ends = np.cumsum([0, model.nd, *[nx + nu] * 3]).tolist()
        self._d, self._origin, self._lower, self._upper = ca.vertsplit(fixed, ends)
        self.trim = self._trim()
        self.transition = self._transition()

    def pose_rates(self) -> ca.Function:
        """From x and u to the rates of the position and the yaw."""
        x, u = ca.SX.sym("x", self.nx), ca.SX.sym("u", self._nu)
        rates = self._rates(ca.vertcat(x, u))[list(self.roles[:3])]
        return ca.Function("pose_rates", [x, u, *self._constants], [rates])

    def steering_drift(self, trims: Array) -> Array:
        """For each column, the fastest rate among the other states that the pose depends on."""
        affects = dependence(self._equations.dependence()[: self.nx, : self.nx].astype(float))
        steers = [index for index in self._others if affects[self.roles[:3], index].any()]
        parameters, fixed = self.constants
        d = fixed[: self._d.numel()]
        rates = self._equations.drift(trims[: self.nx], trims[self.nx :], d, parameters).full()
        return np.asarray(np.abs(rates[steers]).max(axis=0, initial=0.0))

    def _rates(self, point: Symbols) -> Symbols:
        return self._equations.drift(point[: self.nx], point[self.nx :], self._d, self._p)

    def _trim(self) -> ca.Function:
        """From [x; y; heading; v; ω] to [x; u], its excess over the bounds, and its error."""
        roles, size = self.roles, self.nx + self._nu
        motion, point = ca.SX.sym("motion", 5), ca.SX.sym("point", size)
        heading, speed, turn_rate = motion[2], motion[3], motion[4]
        rates = self._rates(point)
        wanted = ca.vertcat(speed * ca.cos(heading), speed * ca.sin(heading), turn_rate)
        miss = rates[list(roles[:3])] - wanted
        residual = ca.vertcat(miss, *(_STEADY * rates[index] for index in self._others))
        free = [roles.yaw, *self._others, *range(self.nx, size)]
        step = _least_squares(ca.jacobian(residual, point[free]), residual, _YAW_DAMPING)
        newton = ca.Function("newton", [point, motion, *self._constants], [step, miss])

        trim = ca.SX(self._origin)
        trim[list(roles[:3])] = motion[:3]
        if roles.speed is not None:
            trim[roles.speed] = speed
        for _ in range(_NEWTON_STEPS):
            unbounded = ca.SX(trim)
            unbounded[free] -= newton(trim, motion, *self._constants)[0]
            trim = self._clip(unbounded)
        error = ca.norm_1(newton(trim, motion, *self._constants)[1])
        outputs = [trim, ca.norm_1(trim - unbounded), error]
        return ca.Function("trim", [motion, *self._constants], outputs, {"cse": True})

    def _transition(self) -> ca.Function:
        """From two stages' trims to the input between them, and how far that passed a bound."""
        nx, size = self.nx, self.nx + self._nu
        now, later = ca.SX.sym("now", size), ca.SX.sym("later", size)
        point = ca.SX.sym("point", size)
        rates, change = self._rates(point), (later - now) / self._equations.dt
        # The pose keeps the rates that it has halfway, and the other states reach the next trim.
        halfway = (now + later) / 2
        by_input = ca.substitute(ca.jacobian(rates, point[nx:]), point, halfway)
        residual = ca.SX.zeros(nx)
        for index in self._others:
            by_input[index, :] *= _STEADY
            residual[index] = _STEADY * (self._rates(halfway)[index] - change[index])
        unbounded = ca.SX(halfway)
        unbounded[nx:] -= _least_squares(by_input, residual)
        bounded = self._clip(unbounded)
        outputs = [bounded[nx:], ca.norm_1(bounded - unbounded)]
        return ca.Function("transition", [now, later, *self._constants], outputs, {"cse": True})

    def _clip(self, point: Symbols) -> Symbols:
        return ca.fmin(ca.fmax(point, self._lower), self._upper)


def _least_squares(matrix: Symbols, residual: Symbols, first_damping: float = 0.0) -> Symbols:
    """Damped just enough that what has no effect, such as steering at rest, does not move."""
    normal = matrix.T @ matrix
    damping = 1e-14 + 1e-10 * ca.densify(ca.diag(normal))
    damping[0] += first_damping
    step = ca.ldl_solve(matrix.T @ residual, *ca.ldl(normal + ca.diag(damping)))
    return ca.if_else(ca.norm_1(step) < ca.inf, step, 0)  # a model may be singular at rest
