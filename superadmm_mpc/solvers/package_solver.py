"""What `sparse` and `condensed` share: everything in a step but the QP for the correction."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from dataclasses import fields

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.problem.natural_units import Scaling, natural_scaling, relaxed_penalties
from superadmm_mpc.problem.stages import StageProblem, StageVectors
from superadmm_mpc.qp.program import Penalties, QPStatus
from superadmm_mpc.qp.settings import Budget, Settings
from superadmm_mpc.solvers.correction import ACTIVE_MULTIPLIER, Correction, Formulation
from superadmm_mpc.solvers.outcomes import DoubtfulStep, is_plainly_solved
from superadmm_mpc.solvers.prestabilised import ClosedLoop
from superadmm_mpc.solvers.protocol import (
    HEADER,
    Method,
    Outcome,
    SolverOptions,
    WarmStart,
)
from superadmm_mpc.solvers.whole_plan import WholePlan

# The package centres the weights' range on rho_0, and weights above 1e6 lose accuracy here.
_DEFAULTS = Settings(eps_rel=1e-10, max_iter=4000, rho_0=0.01)
_LARGEST_STATE = 1e30  # anything beyond is a fault, not a measurement


class PackageSolver(ABC):
    """A StageSolver that hands the correction to a formulation."""

    @abstractmethod
    def formulate(
        self, loop: ClosedLoop, penalties: Penalties | None, settings: Settings
    ) -> Formulation:
        """Do the set-up work for these matrices."""

    def __init__(
        self, problem: StageProblem, options: SolverOptions, scaling: Scaling | None = None
    ) -> None:
        self._options = options
        given = {field.name: getattr(options, field.name) for field in fields(Settings)}
        self._settings = _DEFAULTS.but(**given)
        self._scaling = scaling or natural_scaling(problem)
        self._sides = _finite_sides(problem.vectors)  # those that the formulations have room for
        self.safeguarded_steps = 0  # those that needed our interior-point method
        self._last: Correction | None = None
        self._last_free = np.empty(0)  # the unconstrained plan that the last correction adds to
        self._shapes = (problem.state_origin.shape, problem.input_origin.shape)
        self._remembers_input = problem.states > len(problem.state_origin)
        self._load(problem)
        if options.relax and self._relaxable.any():
            self._relaxed()  # now, and not within the time limit of the first infeasible step

    def solve(self, x: Array, u_prev: Array, record: Array) -> int:
        budget = Budget(self._settings)
        if not (_is_vector(x, self._shapes[0]) and _is_vector(u_prev, self._shapes[1])):
            raise TypeError(f"x and u_prev must be float64 arrays of shapes {self._shapes}")
        if not math.hypot(*x.tolist(), *u_prev.tolist()) < _LARGEST_STATE:
            record[:HEADER] = 0, budget.elapsed, math.inf, math.inf, math.nan, 0, False, Method.NONE
            return Outcome.FAILED

        problem, loop = self._problem, self._loop
        state = x - problem.state_origin
        if self._remembers_input:
            u_prev = problem.limits.reachable(u_prev)
            state = np.concatenate([state, u_prev - problem.input_origin])
        response = self._response.dot(state)
        response += self._rest
        size, n = len(loop.unit), loop.states
        free, values = response[:size], response[size:-n]
        lower, upper = self._lower - values, self._upper - values

        last = self._last if self._options.warm_start else None
        outcome, step = Outcome.SOLVED, self._as_posed.solve(lower, upper, last, budget)
        if not is_plainly_solved(step, self._settings):
            outcome, step = self._settle(
                step, free, lambda: self._relaxed().solve(lower, upper, last, budget), budget
            )
        self.safeguarded_steps += budget.safeguarded
        cost, active = math.nan, 0
        if outcome <= Outcome.INACCURATE:
            m = len(u_prev)
            plan = record[HEADER + m :]
            if step.whole is None:
                np.multiply(step.plan, loop.unit, out=plan)
                plan += free
            else:
                np.multiply(step.whole, loop.unit, out=plan)
            u = plan[n : n + m] + problem.input_origin
            record[HEADER : HEADER + m] = problem.limits.clip(u, u_prev)
            cost = step.cost
            if self._has_soft_rows:
                cost += self._penalties.cost(self._violation(step, lower, upper))
            cost = cost * loop.cost_unit + state.dot(response[-n:]) + self._constant
            active = int(np.count_nonzero(np.abs(step.multipliers) > ACTIVE_MULTIPLIER))
            self._last, self._last_free = step, free
        warm = last is not None
        record[:HEADER] = (
            budget.iterations,
            budget.elapsed,
            step.primal,
            step.dual,
            cost,
            active,
            warm,
            step.method,
        )
        return outcome

    def set_vectors(self, vectors: StageVectors) -> None:
        if (_finite_sides(vectors) > self._sides).any():
            self._build(self._problem, self._dynamics, self._offset, vectors)
        else:
            self._load_vectors(vectors)

    def set_stages(self, problem: StageProblem) -> None:
        vectors = problem.vectors
        matrices = (problem.dynamics, problem.hessian, problem.rows, problem.terminal_rows)
        finite = (*matrices, vectors.gradient, vectors.offset)
        if not all(np.isfinite(values).all() for values in finite):
            raise ValueError("the stages must be finite")
        if np.isnan(vectors.lower).any() or np.isnan(vectors.upper).any():
            raise ValueError("each bound must be finite, or infinite where it is free")
        self._load(deepcopy(problem))

    def _load(self, problem: StageProblem) -> None:
        dynamics, vectors = problem.dynamics[problem.kind[:-1]], problem.vectors
        self._build(problem, dynamics, np.zeros_like(vectors.offset), vectors)

    def _load_vectors(self, vectors: StageVectors) -> None:
        loop = self._loop
        rest, gradient = loop.unconstrained(vectors, vectors.offset + self._offset)
        slope = loop.hessian @ rest
        linear = (slope + gradient) @ loop.from_state * loop.cost_unit / self._scaling.state
        self._rest = np.concatenate([rest * loop.unit, loop.rows @ rest, linear])
        self._constant = vectors.constant + loop.cost_unit * float((slope / 2 + gradient) @ rest)
        self._lower = vectors.lower[loop.bounded] / loop.row_unit
        self._upper = vectors.upper[loop.bounded] / loop.row_unit
        self._vectors = vectors

    def set_dynamics(self, A: Array, B: Array, c: Array) -> None:
        if not all(np.isfinite(values).all() for values in (A, B, c)):
            raise ValueError("A, B and c must be finite")
        problem = self._problem
        nx, n, held = len(problem.state_origin), problem.states, ~problem.moves
        dynamics = problem.dynamics[problem.kind[:-1]]
        dynamics[:, :nx, :nx] = A
        dynamics[problem.moves, :nx, n:] = B[problem.moves]
        if held.any():
            dynamics[held, :nx, nx:n] = B[held]
        offset = np.zeros_like(self._offset)
        offset[:, :nx] = c
        self._build(problem, dynamics, offset, self._vectors)

    def warm_start(self) -> WarmStart | None:
        if self._last is None:
            return None
        loop = self._loop
        multipliers = np.zeros_like(self._vectors.lower)
        multipliers[loop.bounded] = self._last.multipliers * loop.cost_unit / loop.row_unit
        plan = self._last_free + self._last.plan * loop.unit
        return WarmStart(plan.reshape(-1, loop.width), multipliers)

    def start_from(self, start: WarmStart | None) -> None:
        if start is None:
            self._last = None
            return
        loop, plan = self._loop, start.plan.ravel()
        self._last_free = (self._response @ plan[: loop.states] + self._rest)[: len(plan)]
        multipliers = start.multipliers[loop.bounded] * loop.row_unit / loop.cost_unit
        self._last = Correction(
            QPStatus.SOLVED, (plan - self._last_free) / loop.unit, multipliers, None
        )

    def _build(
        self, problem: StageProblem, dynamics: Array, offset: Array, vectors: StageVectors
    ) -> None:
        """Raises ValueError before it changes anything."""
        sides = _widened(self._sides, vectors, problem)
        with np.errstate(over="ignore", invalid="ignore"):
            loop = ClosedLoop(problem, self._scaling, dynamics, sides)
            # One product with the state gives the unconstrained plan, its rows and its cost.
            plan = loop.from_state / self._scaling.state
            curvature = plan.T @ (loop.hessian @ plan) * loop.cost_unit / 2
            response = np.vstack([plan * loop.unit[:, None], loop.rows @ plan, curvature])
        if not np.isfinite(response).all():
            raise ValueError("the dynamics make the plan overflow within the horizon")
        if self._last is not None:
            multipliers = np.zeros(sides.shape[1])
            multipliers[self._sides.any(axis=0)] = self._last.multipliers
            self._last = self._last._replace(multipliers=multipliers[loop.bounded])
        self._problem, self._dynamics, self._offset, self._sides = problem, dynamics, offset, sides
        self._loop, self._response = loop, response
        self._load_vectors(vectors)
        self._penalties = self._scaled(problem.linear, problem.quadratic)
        self._relaxed_penalties = self._scaled(*relaxed_penalties(problem, self._scaling))
        self._has_soft_rows = bool(np.isfinite(self._penalties.linear).any())
        self._relaxable = problem.spread(problem.relaxable.astype(float))[loop.bounded] > 0
        self._as_posed = self.formulate(
            loop, self._penalties if self._has_soft_rows else None, self._settings
        )
        self._softened: Formulation | None = None

    def _scaled(self, linear: Array, quadratic: Array) -> Penalties:
        loop, spread = self._loop, self._problem.spread
        return Penalties(
            spread(linear)[loop.bounded] * loop.row_unit / loop.cost_unit,
            spread(quadratic)[loop.bounded] * loop.row_unit**2 / loop.cost_unit,
        )

    def _relaxed(self) -> Formulation:
        if self._softened is None:
            self._softened = self.formulate(self._loop, self._relaxed_penalties, self._settings)
        return self._softened

    def _settle(
        self, step: Correction, free: Array, solve_relaxed: Callable[[], Correction], budget: Budget
    ) -> tuple[Outcome, Correction]:
        loop, vectors = self._loop, self._vectors
        gradient = vectors.gradient.ravel() * loop.unit / loop.cost_unit
        offset = ((vectors.offset + self._offset) / self._scaling.state).ravel()
        bounds = self._lower, self._upper
        doubtful = DoubtfulStep(
            WholePlan(loop, free / loop.unit, gradient, offset, *bounds, self._settings, budget),
            posed=self._penalties if self._has_soft_rows else None,
            relaxed=self._relaxed_penalties,
            relaxable=self._relaxable,
            may_relax=self._options.relax,
            solve_relaxed=solve_relaxed,
        )
        with np.errstate(all="ignore"):  # an iterate that overflows simply fails the check
            return doubtful.settle(step)

    def _violation(self, step: Correction, lower: Array, upper: Array) -> Array:
        values = self._loop.rows @ step.plan
        violation: Array = np.maximum(np.maximum(lower - values, values - upper), 0.0)
        return violation


def _finite_sides(vectors: StageVectors) -> Mask:
    return np.isfinite((vectors.lower, vectors.upper))


def _widened(sides: Mask, vectors: StageVectors, problem: StageProblem) -> Mask:
    """With room for these bounds. A row that needs more gets it at every stage at once."""
    row = problem.spread(np.arange(len(problem.linear), dtype=float))
    new = _finite_sides(vectors) > sides
    widened: Mask = sides | np.array([np.isin(row, row[side]) for side in new])
    return widened


def _is_vector(value: object, shape: tuple[int, ...]) -> bool:
    return isinstance(value, np.ndarray) and value.shape == shape and value.dtype == np.float64
