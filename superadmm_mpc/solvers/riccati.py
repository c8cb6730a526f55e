"""The `riccati` formulation: hands the stage problem to the C kernel."""

import math
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from superadmm_mpc._kernel import Kernel, instruction_sets
from superadmm_mpc.arrays import Array
from superadmm_mpc.problem.natural_units import Scaling, natural_scaling, relaxed_penalties
from superadmm_mpc.problem.riccati_recursion import FlatCostError, held_growth
from superadmm_mpc.problem.stages import StageProblem, StageVectors
from superadmm_mpc.solvers.protocol import USABLE_RESIDUAL, SolverOptions, WarmStart

Fields = dict[str, Any]  # of a C struct, by name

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

    def __init__(
        self, problem: StageProblem, options: SolverOptions, scaling: Scaling | None = None
    ) -> None:
        self.instruction_set = os.environ.get("SUPERADMM_MPC_ISA") or instruction_sets()[0]
        self._moves, self._scaling = problem.moves, scaling or natural_scaling(problem)
        given = {name: getattr(options, name) for name in DEFAULTS}
        # These fields and the problem's are those of kernel/include/smpc.h.
        self.settings: Fields = {
            **{name: DEFAULTS[name] if value is None else value for name, value in given.items()},
            "usable_residual": USABLE_RESIDUAL,
            "warm_start": options.warm_start,
            "relax": options.relax,
            "instruction_set": self.instruction_set,
        }
        self._plan_shape = problem.vectors.gradient.shape
        self._bound_count = len(problem.vectors.lower)
        self._build(problem, _bounded_variables(problem))

    def _build(self, problem: StageProblem, variables: NDArray[np.intc]) -> None:
        self.problem = _problem_fields(problem, self._scaling, variables)
        self.kernel = Kernel(self.problem, self.settings)
        self._variables = variables
        self.set_vectors(problem.vectors)
        # The kernel's own methods, so that a step passes through no Python here.
        self.solve = self.kernel.solve
        self.factor_seconds = self.kernel.factor_seconds

    @property
    def memory(self) -> int:
        """Bytes that the kernel has allocated."""
        return self.kernel.memory()

    def set_vectors(self, vectors: StageVectors) -> None:
        self.kernel.set_vectors(
            vectors.gradient, vectors.offset, vectors.lower, vectors.upper, vectors.constant
        )

    def set_dynamics(self, A: Array, B: Array, c: Array) -> None:
        try:
            self.kernel.set_dynamics(A, B, c)
        except ValueError:
            # The kernel cannot tell why it has too few digits.
            if np.isfinite(A).all():
                error = FlatCostError(0, held_growth(A, self._moves))
                if error.is_growth:
                    raise error from None
            raise

    def set_stages(self, problem: StageProblem) -> None:
        vectors = problem.vectors
        fits = self.kernel.set_stages(
            problem.dynamics,
            problem.hessian,
            problem.rows,
            problem.terminal_rows,
            vectors.gradient,
            vectors.offset,
            vectors.lower,
            vectors.upper,
            vectors.constant,
        )
        if not fits:
            # Some row only looked like a bound on one variable, as sin θ does at θ = 0.
            start, variables = self.warm_start(), _bounded_variables(problem)
            self._build(problem, np.where(variables == self._variables, variables, np.intc(-1)))
            self.start_from(start)
            self.set_stages(problem)  # raises if the cost is flat

    def warm_start(self) -> WarmStart | None:
        start = WarmStart(np.empty(self._plan_shape), np.empty(self._bound_count))
        return start if self.kernel.get_start(start.plan, start.multipliers) else None

    def start_from(self, start: WarmStart | None) -> None:
        if start is None:
            self.kernel.forget_start()
        else:
            plan, multipliers = map(np.ascontiguousarray, (start.plan, start.multipliers))
            self.kernel.set_start(plan, multipliers)


def _problem_fields(problem: StageProblem, scaling: Scaling, variables: NDArray[np.intc]) -> Fields:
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
        "variable_unit": np.concatenate([scaling.state, scaling.input]),
        "origin": np.concatenate([problem.state_origin, problem.input_origin]),
        "limits": np.array([limits.lower, limits.upper, limits.rate_lower, limits.rate_upper]),
    }
    return {
        "size": {
            "plant_states": len(problem.state_origin),
            "n": problem.states,
            "m": problem.inputs,
            "horizon": problem.horizon,
            "kinds": len(problem.rows),
            "stage_rows": problem.rows.shape[1],
            "terminal_rows": len(problem.terminal_rows),
        },
        "kind": problem.kind.astype(np.intc),
        "moves": problem.moves.astype(np.intc),
        "variable": variables,
        "relaxable": problem.relaxable.astype(np.intc),
        "cost_unit": scaling.cost,
        **{name: np.ascontiguousarray(array, dtype=float) for name, array in arrays.items()},
    }


def _bounded_variables(problem: StageProblem) -> NDArray[np.intc]:
    """For each row, the variable that it is and no earlier row is; -1 for a general row."""
    n, m = problem.states, problem.inputs
    # forms[kind, i] is variable i as a row. A held input is in the state, and stage N has none.
    forms = np.eye(n + m)[None].repeat(len(problem.rows), axis=0)
    held = problem.kind[:-1][~problem.moves]
    forms[problem.kind[-1], n:] = 0
    free = np.ones(n + m, dtype=bool)
    if len(held):
        forms[held, n:] = np.eye(m, n + m, n - m)
        free[n - m : n] = False

    variables = np.full(len(problem.linear), -1, dtype=np.intc)
    largest = problem.rows[problem.kind[0]].argmax(axis=1)
    matches = (problem.rows == forms[:, largest]).all(axis=(0, 2))
    for row, variable in enumerate(largest.tolist()):
        if free[variable] and matches[row]:
            variables[row], free[variable] = variable, False
    return variables
