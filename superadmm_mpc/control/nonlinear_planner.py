"""The planner of `linearize: plan`: each period linearises the equations along the last plan."""

import math
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.control.moved_inputs import MovedInputs
from superadmm_mpc.control.planner import Observed, Planner
from superadmm_mpc.control.result import Context, Linearization, PlanReport
from superadmm_mpc.control.solver_setup import build_solver
from superadmm_mpc.control.sqp import Sqp
from superadmm_mpc.estimation.motion import Schedule
from superadmm_mpc.model.equations import Equations
from superadmm_mpc.problem.natural_units import natural_scaling
from superadmm_mpc.problem.nonlinear.stage_channels import stage_channels
from superadmm_mpc.problem.nonlinear.step_problem import (
    StepProblem,
    shift_cells,
    step_cells,
)
from superadmm_mpc.problem.nonlinear.terminal_weight import TerminalWeight
from superadmm_mpc.problem.nonlinear.workspace import Workspace
from superadmm_mpc.problem.transcription import Transcription, transcribe
from superadmm_mpc.reference.moving_bounds import MovedBounds
from superadmm_mpc.reference.nonlinear_preview import NonlinearPreview, Tail
from superadmm_mpc.reference.plan_turns import angle_centres, in_plans_turn
from superadmm_mpc.reference.preview import Target
from superadmm_mpc.reference.stage_references import Edges, ReferenceSource
from superadmm_mpc.solvers.protocol import HEADER, Outcome
from superadmm_mpc.specification import Reference, Spec

_INACCURATE, _FAILED = int(Outcome.INACCURATE), int(Outcome.FAILED)
_STIR = 0.1  # of an input's range, or of its unit if that is less
_LEAST_TAIL = 64  # rows beyond the horizon that count towards the terminal cost


class _Attempt(NamedTuple):
    outcome: int
    linearization: Linearization | None
    header: list[float]
    accepted: Array
    merit: float


class NonlinearPlanner:
    """A `Planner`. After `use_source` the source writes `references`, until the next `follow`.

    `transcription` is of the model at its operating point, and only gives the plan's layout, the
    input limits and the constraint table.
    """

    def __init__(self, spec: Spec, equations: Equations, edges: Edges | None = None) -> None:
        self._spec, self._model = spec, spec.model
        self.transcription = transcription = _nominal(spec)
        layout, table = transcription.layout, transcription.structure.constraints
        self._channels = stage_channels(spec, equations, table, layout, edges or Edges())
        self._workspace = workspace = Workspace(spec, equations, layout, self._channels)
        self._plan, self.parameters = workspace.arrays["plan"], workspace.arrays["parameters"]
        self.references, self._terminal = workspace.references, None
        if isinstance(spec.cost.terminal, str) and spec.cost.terminal == "dare":
            workspace.linearize()
            self._terminal = TerminalWeight(spec, workspace.arrays)
        workspace.linearize()
        self._nominal_stages = workspace.arrays["stages"].copy()
        self._build(np.isfinite(self._channels.bounds).sum(axis=0) > 0)
        beyond = max(2 * spec.horizon, _LEAST_TAIL) if self._terminal else 0
        rows = spec.horizon + 1 + beyond
        self._preview = NonlinearPreview(spec, equations, table, workspace.arrays, rows)
        self._anticipated: Tail | None = None
        self.source: ReferenceSource | None = None

        nx, m = spec.model.B.shape
        self.record_size = HEADER + m  # the plan is in the context's report
        self._command = slice(self._plan.size + nx, self._plan.size + nx + m)  # of `Sqp.accepted`
        self._shift = shift_cells(layout)
        self._first_state, self._first_previous = self._plan[0, :nx], self._plan[0, nx : nx + m]
        self._angles = angle_centres(spec, self._channels.guarded)
        self._limits, self._sent = transcription.problem.limits, b""
        self._moved_inputs: MovedInputs | None = None
        self._time_limit = spec.config.solver.time_limit or math.inf
        self._accepted: Array | None = None  # the last good plan, as `Sqp.accepted`
        self._periods = 0  # since then
        self._may_stall, self._stirred_at = bool(spec.exosystem.size), 0.0
        self._target: Target | None = None
        self._estimate: Array | None = None
        self.context: Context = (transcription, transcription.problem.vectors, None, None)

    @property
    def wrap_angles(self) -> Callable[[Array], Array] | None:
        return self._in_plans_turn if self._angles else None

    @property
    def target(self) -> Target:
        if self._target is None:
            self._target = self._preview.target(complete=self.source is None)
        return self._target

    def preview_rows(self) -> int:
        return self._preview.useful_rows

    def prepare(self, observed: Observed | None, estimate: Array | None) -> None:
        self._periods += 1
        self._estimate = estimate
        if observed is None:
            transcription, vectors, _, report = self.context
            report = report and report._replace(linearization=None)
            self.context = (transcription, vectors, estimate, report)
        elif observed[1].size:
            self._preview.disturb(observed[1], observed[2])

    def solve(self, x: Array, u_prev: Array, record: Array) -> int:
        deadline, sqp = perf_counter() + self._time_limit, self._sqp
        u_prev = np.asarray(u_prev).ravel()
        path, self._target = None, None
        if self.source is not None:
            path = self.source.fill(x, u_prev)
        else:
            if self._accepted is None:
                self._preview.start_at(x)
            elif self._preview.unfit:
                self._preview.reconsider(self._plan_end(self._accepted))
            self._preview.complete()
        if self._terminal and self._preview.tail is not self._anticipated:
            self._anticipated = self._preview.tail
            self._terminal.anticipate(self._anticipated)
        previous = self._reachable(u_prev)

        outcome, linearization = _FAILED, None
        if self._accepted is not None:
            self._start_from_last_plan(self._accepted, x, previous)
            if sqp.standing_cost and self._may_stall and self.source is None:
                self._leave_saddle()
            outcome, linearization = sqp.improve(deadline)
        header, accepted = sqp.header, sqp.accepted
        if outcome >= _INACCURATE:
            best = _Attempt(outcome, linearization, header, accepted, sqp.merit)
            outcome, linearization, header, accepted, _ = self._retry(best, x, previous, deadline)

        record[:HEADER] = header
        if linearization is not None:
            self._accepted, self._periods = accepted, 0
            record[HEADER:] = command = accepted[self._command]
            self._sent = command.tobytes()
        report = PlanReport(linearization, path, accepted, self._violations)
        self.context = (self.transcription, self.context[1], self._estimate, report)
        return outcome

    def follow(self, reference: Reference) -> None:
        if self.source is not None:
            self.references.clear()
        self._preview.follow(reference)
        self.source = self._target = None

    def use_source(self, source: ReferenceSource) -> None:
        self._preview.release()
        self.source = source

    def set_bounds(self, bounds: MovedBounds | None) -> None:
        table = self.transcription.structure.constraints.bounds if bounds is None else bounds.table
        bounded = self._sqp.step_problem.bounded.copy()
        bounded[: table.shape[2]] |= np.isfinite(table).any(axis=(0, 1))
        if (bounded != self._sqp.step_problem.bounded).any():
            self._build(bounded)
        self._workspace.set_bounds(table)
        self._preview.set_bounds(table)
        moves_inputs = bounds is not None and bounds.moves_inputs
        self._moved_inputs = MovedInputs(self.transcription, table) if moves_inputs else None
        self._target = None

    def set_parameters(self, values: Array) -> None:
        self.parameters[:], self._target = values, None
        self._preview.expire()

    def set_dynamics(self, schedule: Schedule) -> None:
        raise ValueError(
            "A, B and c cannot be set: with model.linearize: plan they come from the equations in "
            "each period. Change `parameters` or `model` instead"
        )

    def forget(self) -> None:
        self._accepted = None
        self.solver.start_from(None)
        self._sqp.regularization.reset()

    def carry_over(self, old: Planner) -> None:
        if isinstance(old, NonlinearPlanner) and old._accepted is not None:
            plan = old._accepted[: old._plan.size].reshape(old._plan.shape)
            plan = plan.take(np.arange(len(self._plan) + 1), axis=0, mode="clip")
            after = plan[-1, : self._model.nx]
            self._accepted, self._periods = np.append(plan[:-1], after), old._periods
            self._preview.start_at(after)
            start = old.solver.warm_start()
            if start is not None and self._row_names() == old._row_names():
                self.solver.start_from(start)

    def _row_names(self) -> tuple[object, ...]:
        step_problem = self._sqp.step_problem
        names = [self._channels.names[channel] for channel in step_problem.channels]
        return *names, step_problem.problem.vectors.gradient.shape

    def _build(self, bounded: Mask) -> None:
        """A solver with rows for these channels, in the natural units of the operating point."""
        workspace, layout = self._workspace, self.transcription.layout
        workspace.arrays["stages"][:] = self._nominal_stages
        step_problem = StepProblem(workspace, layout, self._channels, bounded)
        self.formulation, self.solver = build_solver(self._spec, step_problem.problem)
        scaling = natural_scaling(step_problem.problem)
        self._violations = workspace.price_violations(step_problem.channels, scaling)
        cells = step_cells(layout)
        self._sqp = Sqp(
            workspace,
            step_problem,
            self.solver,
            self._terminal,
            cells,
            scaling.cost,
            self.formulation != "riccati",
        )

    def _in_plans_turn(self, x: Array) -> Array:
        return in_plans_turn(x, self._angles, self._accepted)

    def _reachable(self, u_prev: Array) -> Array:
        """The nearest previous input from which the rate bounds can reach the input bounds."""
        if self._moved_inputs is None:
            # The last command was clipped into the bounds, so the usual period has nothing to do.
            is_own = u_prev.tobytes() == self._sent
            return u_prev if is_own else self._limits.reachable(u_prev)
        previous, moves = self._moved_inputs.reachable(u_prev)
        if moves is not None:
            arrays, stages = self._workspace.arrays, np.flatnonzero(self.transcription.layout.moves)
            arrays["lower"][stages, : len(u_prev)], arrays["upper"][stages, : len(u_prev)] = moves
        return previous

    def _start_from_last_plan(self, accepted: Array, x: Array, previous: Array) -> None:
        plan = accepted.take(self._shift, out=self._plan, mode="clip")
        if self._periods > 1:  # some had no plan of their own
            for _ in range(min(self._periods, len(plan)) - 1):
                plan[:] = np.append(plan, plan[-1, : len(x)]).take(self._shift)
        self._first_state[:], self._first_previous[:] = x, previous

    def _plan_end(self, accepted: Array) -> Array:
        """[x; u] of its last stage."""
        last, (nx, m) = (
            accepted[: self._plan.size].reshape(self._plan.shape)[-1],
            self._model.B.shape,
        )
        return np.append(last[:nx], last[-m:])

    def _leave_saddle(self) -> None:
        """Stir a plan that stands still away from its reference, once for each such place.

        A unicycle at rest sees no way to a goal straight beside it, until it is linearised moving.
        """
        if not math.isclose(cost := self._sqp.standing_cost, self._stirred_at, rel_tol=0.01):
            self._stirred_at = cost
            nx, m = self._model.B.shape
            stir = _STIR * np.minimum(
                self._limits.upper - self._limits.lower, self._spec.plant.input_unit
            )
            self._plan[:, nx + m :] += stir
            self._plan[1:, nx : nx + m] += stir

    def _retry(self, best: _Attempt, x: Array, previous: Array, deadline: float) -> _Attempt:
        """Start afresh: from standing at the present state, then from being at the reference."""
        sqp, references, is_first = self._sqp, self.references, self._accepted is None
        for at_reference in (False, True):
            if best.outcome < _INACCURATE or not (is_first or perf_counter() < deadline):
                break
            if best.outcome == _FAILED and not (is_first or at_reference):
                self._forget_references(x)
            u = np.clip(references.u[0], self._limits.lower, self._limits.upper)
            self._plan[:] = np.concatenate([x, u, u])
            if at_reference:
                self._plan[1:, : len(x)] = self._workspace.arrays["references"][1:, : len(x)]
            self._first_previous[:] = previous
            self.solver.start_from(None)
            attempt = _Attempt(*sqp.improve(deadline), sqp.header, sqp.accepted, sqp.merit)
            if is_first or (attempt.outcome, attempt.merit) < (best.outcome, best.merit):
                best, is_first = attempt, False
        return best

    def _forget_references(self, x: Array) -> None:
        """What followed an absurd reference or estimate might never find its way back."""
        if self._terminal:
            self._terminal.restart()
        if self.source is None:
            self._preview.start_at(x)
            self._preview.complete()


def _nominal(spec: Spec) -> Transcription:
    if isinstance(spec.constraints.terminal, str):
        raise spec.source.error(
            "constraints.terminal",
            "constraints.terminal is invariant, but that set needs one linear model: write "
            "model.linearize: operating_point, or give the terminal state a min and a max",
        )
    plain = replace(spec, cost=replace(spec.cost, terminal="stage"), reference=Reference())
    return transcribe(plain)
