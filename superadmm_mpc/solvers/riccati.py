"""The `riccati` formulation: hands the stage problem to the C kernel."""

import math
import os

import numpy as np
from numpy.typing import NDArray

from superadmm_mpc._kernel import Kernel, instruction_sets
from superadmm_mpc.arrays import Array
from superadmm_mpc.problem.natural_units import natural_scaling, relaxed_penalties
from superadmm_mpc.problem.stages import StageProblem, StageVectors
from superadmm_mpc.solvers.protocol import USABLE_RESIDUAL, SolverOptions, WarmStart

# Tolerances are in the problem's natural units, and weights in units of each row's own stiffness.
DEFAULTS = {
    "eps_abs": 1e-9,
    "eps_rel": 1e-12,
    "max_iter": 4000,
    "time_limit": math.inf,
    "alpha": 500.0,
    "sigma": 0.0,
    "tau": 0.1,
    "rho_0": 1e5,
    "bound": 1e18,
}


class RiccatiSolver:
    """The environment variable SUPERADMM_MPC_ISA selects a slower instruction set than the best."""

    def __init__(self, problem: StageProblem, options: SolverOptions) -> None:
        scaling = natural_scaling(problem)
        linear, quadratic = relaxed_penalties(problem, scaling)
        limits = problem.limits
        arrays = {
            "dynamics": problem.dynamics,
            "hessian": problem.hessian,
            "rows": problem.rows,
            "terminal_rows": problem.terminal_rows,
            "linear": linear,
            "quadratic": quadratic,
            "row_unit": scaling.row,
            "compliance": scaling.compliance,
            "variable_unit": np.concatenate([scaling.state, scaling.input]),
            "origin": np.concatenate([problem.state_origin, problem.input_origin]),
            "limits": np.array([limits.lower, limits.upper, limits.rate_lower, limits.rate_upper]),
        }
        given = {name: getattr(options, name) for name in DEFAULTS}
        self.instruction_set = os.environ.get("SUPERADMM_MPC_ISA") or instruction_sets()[0]
        self._kernel = Kernel(
            sizes=(
                len(problem.state_origin),
                problem.states,
                problem.inputs,
                problem.horizon,
                *problem.rows.shape[:2],
                len(problem.terminal_rows),
            ),
            kind=problem.kind.astype(np.intc),
            moves=problem.moves.astype(np.intc),
            variable=_bounded_variables(problem),
            relaxable=problem.relaxable.astype(np.intc),
            cost_unit=scaling.cost,
            usable_residual=USABLE_RESIDUAL,
            warm_start=options.warm_start,
            relax=options.relax,
            instruction_set=self.instruction_set,
            **{name: np.ascontiguousarray(array, dtype=float) for name, array in arrays.items()},
            **{name: DEFAULTS[name] if value is None else value for name, value in given.items()},
        )
        self._plan_shape = problem.vectors.gradient.shape
        self._bound_count = len(problem.vectors.lower)
        self.set_vectors(problem.vectors)
        # The kernel's own methods, so that a step passes through no Python here.
        self.solve = self._kernel.solve
        self.set_dynamics = self._kernel.set_dynamics
        self.factor_seconds = self._kernel.factor_seconds

    @property
    def memory(self) -> int:
        """Bytes that the kernel has allocated."""
        return self._kernel.memory()

    def set_vectors(self, vectors: StageVectors) -> None:
        self._kernel.set_vectors(
            vectors.gradient, vectors.offset, vectors.lower, vectors.upper, vectors.constant
        )

    def warm_start(self) -> WarmStart | None:
        start = WarmStart(np.empty(self._plan_shape), np.empty(self._bound_count))
        return start if self._kernel.get_start(start.plan, start.multipliers) else None

    def start_from(self, start: WarmStart | None) -> None:
        if start is None:
            self._kernel.forget_start()
        else:
            plan, multipliers = map(np.ascontiguousarray, (start.plan, start.multipliers))
            self._kernel.set_start(plan, multipliers)


def _bounded_variables(problem: StageProblem) -> NDArray[np.intc]:
    """For each row, the variable that it bounds and no earlier row does; -1 for a general row."""
    count = problem.rows.shape[1]
    bounded = np.isfinite(problem.vectors.lower) | np.isfinite(problem.vectors.upper)
    applies = bounded[: (problem.horizon + 1) * count].reshape(problem.horizon + 1, count)
    variables = np.full(len(problem.linear), -1, dtype=np.intc)
    for row in range(count):
        forms: Array = problem.rows[np.unique(problem.kind[applies[:, row]]), row]
        used = np.flatnonzero(forms.any(axis=0))
        if len(used) == 1 and (forms[:, used] == 1).all() and used[0] not in variables:
            variables[row] = used[0]
    return variables
