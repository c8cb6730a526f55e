"""Full nonlinear MPC by IPOPT: the same equations, integrator, cost and input bounds."""

import casadi as ca
import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.specification import Spec

_OPTIONS = {
    "expand": True,
    "print_time": False,
    "record_time": True,
    "show_eval_warnings": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-6,
        "max_iter": 300,
        "warm_start_init_point": "yes",
        "warm_start_bound_push": 1e-6,
        "warm_start_slack_bound_push": 1e-6,
        "warm_start_mult_bound_push": 1e-6,
        "mu_init": 1e-6,
    },
}


class Ipopt:
    """For files with Q, R, Rdu, `terminal: stage`, and bounds on u and du.

    It starts from its last solution and multipliers, moved on by a stage.
    """

    def __init__(self, spec: Spec) -> None:
        assert spec.equations is not None
        self._spec, model, cost, N = spec, spec.model, spec.cost, spec.horizon
        nx, m, rates = model.nx, model.nu, spec.constraints.du
        # Column k holds u_k and x_k+1.
        plan, wanted = ca.MX.sym("plan", m + nx, N), ca.MX.sym("wanted", m + nx, N)
        start, previous = ca.MX.sym("start", nx), ca.MX.sym("previous", m)
        u, x = plan[:m, :], plan[m:, :]
        before = ca.horzcat(start, x[:, :-1])
        after = spec.equations.step.map(N)(before, u, model.d_op, spec.equations.parameters)
        du, error = u - ca.horzcat(previous, u[:, :-1]), plan - wanted
        terms = ((cost.R, error[:m, :]), (cost.Q, error[m:, :]), (cost.Rdu, du))
        limited = np.flatnonzero(np.isfinite(rates.lower) | np.isfinite(rates.upper)).tolist()
        problem = {
            "x": ca.vec(plan),
            "p": ca.vertcat(start, previous, ca.vec(wanted)),
            "f": sum(ca.dot(r, ca.sparsify(ca.DM(weight)) @ r) for weight, r in terms),
            "g": ca.vec(ca.vertcat(after - x, du[limited, :])),
        }
        self._solver = ca.nlpsol("ipopt", "ipopt", problem, _OPTIONS)
        inputs, free = spec.constraints.u, np.full(nx, np.inf)
        self._bounds = {
            "lbx": np.tile(np.append(inputs.lower, -free), N),
            "ubx": np.tile(np.append(inputs.upper, free), N),
            "lbg": np.tile(np.append(np.zeros(nx), rates.lower[limited]), N),
            "ubg": np.tile(np.append(np.zeros(nx), rates.upper[limited]), N),
        }
        self._start: dict[str, Array] = {}

    def reset(self) -> None:
        self._start = {}

    def step(
        self, x: Array, u_prev: Array, x_ref: Array, u_ref: Array
    ) -> tuple[Array, float, bool]:
        """The input, the seconds inside the solver, and whether it converged."""
        N, inputs = self._spec.horizon, self._spec.constraints.u
        start = self._start or {"x0": np.tile(np.append(u_ref[0], x), N)}
        given = np.concatenate([x, u_prev, np.hstack([u_ref[:-1], x_ref[1:]]).ravel()])
        solution = self._solver(p=given, **start, **self._bounds)
        stages = {name: solution[name].full().reshape(N, -1) for name in ("x", "lam_x", "lam_g")}
        self._start = {
            f"{name}0": np.vstack([rows[1:], rows[-1]]).ravel() for name, rows in stages.items()
        }
        statistics = self._solver.stats()
        u = np.clip(stages["x"][0, : len(u_prev)], inputs.lower, inputs.upper)
        return u, statistics["t_wall_total"], statistics["success"]
