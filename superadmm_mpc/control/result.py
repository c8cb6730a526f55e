"""What a step returns."""

import math
from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.problem.stages import StageVectors
from superadmm_mpc.problem.transcription import Transcription
from superadmm_mpc.reference.paths.status import PathStatus
from superadmm_mpc.solvers import protocol


class Linearization(NamedTuple):
    """How well a period's linearisation predicted. Errors are in the states' own units.

    An error is the largest gap between a planned state and where the equations take the one before.
    """

    error: float  # of a whole step; inf if that left the equations' domain
    remaining_error: float  # of the plan that was returned
    solves: int  # how many QPs the period took
    step_length: float  # the share of the last step that was taken; below 1 if it was damped


class PlanReport(NamedTuple):
    """What a period of `linearize: plan` knows beside its record."""

    linearization: Linearization | None
    path: Any
    trial: Array  # starts with the plan: [x; u_prev; u] for each stage, in absolute units
    violations: Callable[[Array, bool], dict[str, float]]  # from `trial`, and whether relaxed


# What gives a record its meaning: the problem, its vectors at that step, the estimate [x; w], and
# the report of a nonlinear plan.
Context = tuple[Transcription, StageVectors, Array | None, PlanReport | None]

_METHODS = {method.value: method.name.lower() for method in protocol.Method}


class Status(str, Enum):
    """Where an input came from. Each compares equal to its string."""

    SOLVED = "solved"
    RELAXED = "relaxed"
    INACCURATE = "inaccurate"
    FALLBACK = "fallback"
    SAFE = "safe"

    def __str__(self) -> str:
        return self.value


class StepResult:
    """The input `u` to apply and its `status`. The rest is worked out when it is read.

    No later step changes a result, and changing its arrays does not affect the controller.
    """

    __slots__ = ("_context", "_record", "status", "u")

    # Whoever makes a result sets these: a constructor would add a tenth to the quickest steps.
    u: Array
    status: Status
    _record: Array
    _context: Context

    def __repr__(self) -> str:
        return f"StepResult(u={self.u}, status='{self.status}', iterations={self.iterations})"

    @property
    def method(self) -> str:
        """Which method finished the solve, such as "active_set"; "none" if `u` is from no solve."""
        return _METHODS[int(self._record[protocol.METHOD])]

    @property
    def iterations(self) -> int:
        return int(self._record[protocol.ITERATIONS])

    @property
    def solve_time(self) -> float:
        """Seconds spent in the solver."""
        return float(self._record[protocol.SOLVE_TIME])

    @property
    def primal_residual(self) -> float:
        return float(self._record[protocol.PRIMAL_RESIDUAL])

    @property
    def dual_residual(self) -> float:
        return float(self._record[protocol.DUAL_RESIDUAL])

    @property
    def cost(self) -> float:
        """The plan's cost, with the penalties of soft rows but not of relaxed ones."""
        # A sum of squares, but expanded: near the reference, rounding can take it below zero.
        return max(float(self._record[protocol.COST]), 0.0)

    @property
    def active_constraints(self) -> int:
        """How many rows are at a bound, over the whole horizon."""
        return int(self._record[protocol.ACTIVE_ROWS])

    @property
    def warm_started(self) -> bool:
        return bool(self._record[protocol.WARM])

    @property
    def x_plan(self) -> Array:
        """(N+1, nx), from the moment that `u` takes effect."""
        return self._states_and_inputs()[0]

    @property
    def u_plan(self) -> Array:
        """(N, nu), inside the input bounds."""
        inputs, limits = self._states_and_inputs()[1], self._context[0].problem.limits
        return np.minimum(np.maximum(inputs, limits.lower), limits.upper)

    @property
    def violations(self) -> dict[str, float]:
        """The constraints that the plan breaks, each with its largest violation."""
        transcription, vectors, _, report = self._context
        relaxed = self.status is not Status.SOLVED
        if report is not None:
            return report.violations(report.trial, relaxed)
        return transcription.violations(self._plan(), vectors, relaxed)

    @property
    def linearization(self) -> Linearization | None:
        """How far off the linearisation was; None unless `linearize: plan` made this plan."""
        report = self._context[3]
        return None if report is None else report.linearization

    @property
    def path(self) -> PathStatus | None:
        """The progress along the path; None where the references do not come from a `path`."""
        report = self._context[3]
        return None if report is None else report.path

    @property
    def x_estimate(self) -> Array | None:
        """The estimator's state at the time of the measurement; None without one."""
        estimate, nx = self._estimate(), len(self._context[0].layout.state)
        return None if estimate is None else estimate[:nx].copy()

    @property
    def disturbance_estimate(self) -> Array | None:
        """The disturbances that `offset_free` estimates; None without an estimator."""
        estimate, nx = self._estimate(), len(self._context[0].layout.state)
        return None if estimate is None else estimate[nx:].copy()

    def _estimate(self) -> Array | None:
        return self._context[2]

    def _states_and_inputs(self) -> tuple[Array, Array]:
        transcription, _, _, report = self._context
        problem, nx = transcription.problem, len(transcription.layout.state)
        if report is None:
            states, inputs = transcription.layout.split(self._plan())
            return states + problem.state_origin, inputs + problem.input_origin
        stages, width = problem.horizon + 1, nx + 2 * problem.inputs
        plan = report.trial[: stages * width].reshape(stages, width)
        return plan[:, :nx].copy(), plan[:-1, -problem.inputs :]

    def _plan(self) -> Array:
        problem = self._context[0].problem
        start, gradient = protocol.HEADER + problem.inputs, problem.vectors.gradient
        return self._record[start : start + gradient.size].reshape(gradient.shape)


class UnsolvedResult(StepResult):
    """A `fallback` or `safe` step, whose plan does not come from its own solve."""

    __slots__ = ("_inputs", "_states")

    def __init__(
        self, status: Status, states: Array, inputs: Array, record: Array, context: Context
    ) -> None:
        self.u, self.status, self._record, self._context = inputs[0].copy(), status, record, context
        self._states, self._inputs = states, inputs

    @property
    def method(self) -> str:
        return _METHODS[protocol.Method.NONE]

    @property
    def cost(self) -> float:
        return math.nan

    @property
    def x_plan(self) -> Array:
        return self._states.copy()

    @property
    def u_plan(self) -> Array:
        return self._inputs.copy()

    @property
    def violations(self) -> dict[str, float]:
        return {}
