"""The controller: one call for each control period."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.by_name import ListOrByName, rows_in_order
from superadmm_mpc.config.progress import watched
from superadmm_mpc.control.assembly import Parts, assemble
from superadmm_mpc.control.fallback import substitute
from superadmm_mpc.control.linear_law import System, as_python_control, linear_law, without_limits
from superadmm_mpc.control.live_parameters import as_changes, changes_in_place, with_parameters
from superadmm_mpc.control.result import Status, StepResult
from superadmm_mpc.control.updates import reschedule
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.loading import load_spec, revise, spec_from_dict
from superadmm_mpc.model.signals import as_rows, as_sane, as_state, as_vector
from superadmm_mpc.problem.stages import StageProblem
from superadmm_mpc.reference.preview import Target, is_longer
from superadmm_mpc.solvers.protocol import HEADER, StageSolver
from superadmm_mpc.specification import Reference, Spec

if TYPE_CHECKING:  # it imports CasADi
    from superadmm_mpc.reference.paths.follower import PathFollower

# Indexed by the solver's Outcome.
_STATUS = (Status.SOLVED, Status.RELAXED, Status.INACCURATE, None, None)


class Controller:
    """A model predictive controller. Use it from one thread at a time."""

    spec: Spec

    def __init__(self, spec: Spec, like: "Controller | None" = None) -> None:
        """`like` only saves time: it is a controller of the file from which `spec` was revised."""
        if not isinstance(spec, Spec):
            raise TypeError("build a Controller with Controller.from_yaml or Controller.from_dict")
        with nullcontext() if like else watched():
            self._use(assemble(spec, like._parts if like else None))
        self._plan: StepResult | None = None  # the last good one
        self._missed = 0  # periods since then

    @classmethod
    def from_yaml(cls, file_or_example: str | PathLike[str]) -> "Controller":
        """Build from a controller file, or a shipped example's name. Raises ConfigError."""
        with watched():
            return cls(load_spec(file_or_example))

    @classmethod
    def from_dict(cls, mapping: Mapping[str, Any]) -> "Controller":
        """Build from a mapping with the keys of a controller file. Raises ConfigError."""
        with watched():
            return cls(spec_from_dict(mapping))

    def step(self, x: Any, u_prev: Any = None, d: Any = None, age: float = 0.0) -> StepResult:
        """The input for this period, given the state x, or the outputs with an estimator.

        `u_prev` is what the actuator made of the last command, `d` the measured disturbances or
        their preview, and `age` the seconds since x was measured. A vector of the wrong length
        raises ValueError. One that is not finite gives `fallback` or `safe`.
        """
        if self._observes or self._place.wanted or age or d is not None:
            x = self._observe(x, u_prev, d, age)
            if x is None:
                return self._fall_back(u_prev, None)
        previous = self._commands[0] if u_prev is None else u_prev

        planner = self._planner
        record = np.empty(planner.record_size)
        try:
            status = _STATUS[planner.solve(x, previous, record)]
        except TypeError:  # the solver takes only float64 arrays of the right length
            status = _STATUS[planner.solve(*self._convert(x, previous), record)]
        if status is None:
            return self._fall_back(u_prev, record)

        result = self._plan = StepResult()
        result.u = record[self._input]
        result.status, result._record, result._context = status, record, planner.context
        self._commands.appendleft(result.u.copy())
        self._missed = 0
        return result

    def set_reference(
        self,
        x: ListOrByName | None = None,
        y: ListOrByName | None = None,
        u: ListOrByName | None = None,
    ) -> None:
        """Replace the whole reference; what is left out comes from the steady state.

        Row k of a 2-D array is for step k of the horizon, and the last row is held. Rows too far
        ahead to matter are not read. A value of the wrong shape, or not finite, raises ValueError
        and leaves the reference as it was.
        """
        model = self.spec.model
        self._parts.follow(
            Reference(
                None if x is None else self._reference_rows(x, "x", model.states, model.x_op),
                None if y is None else self._reference_rows(y, "y", model.outputs, model.y_op),
                None if u is None else self._reference_rows(u, "u", model.inputs, model.u_op),
            )
        )

    def set_path(
        self,
        points: ArrayLike | None,
        closed: bool = False,
        final_yaw: float | None = None,
        widths: ArrayLike | None = None,
    ) -> None:
        """Follow these (n, 2) points, in the frame of the state. With None, brake and stand.

        `widths` are the track's to the right and to the left: two values, or (n, 2). What is no
        path raises ValueError, and the old one stays. The file needs a `path` section.
        """
        follower = self._parts.follower
        if follower is None:
            raise ValueError("set_path needs a `path` section in the controller file")
        route = None if points is None else follower.plan(points, closed, final_yaw, widths)
        self._parts.follow_route(route)

    def set_bounds(
        self,
        *,
        x_min: ListOrByName | None = None,
        x_max: ListOrByName | None = None,
        y_min: ListOrByName | None = None,
        y_max: ListOrByName | None = None,
        u_min: ListOrByName | None = None,
        u_max: ListOrByName | None = None,
    ) -> None:
        """Replace the bounds of the last call. What is left out is the file's.

        Each is a number, a vector, a mapping by name, or a preview as in `set_reference`. The
        file's u bounds always hold. A wrong shape, NaN, or a min above its max raises ValueError
        and leaves the bounds as they were.
        """
        lower = {"x_min": x_min, "y_min": y_min, "u_min": u_min}
        upper = {"x_max": x_max, "y_max": y_max, "u_max": u_max}
        self._parts.set_bounds(self._parts.bound_reader.read(lower | upper))

    def update(
        self,
        *,
        cost: Mapping[str, Any] | None = None,
        constraints: Mapping[str, Any] | None = None,
        model: Any = None,
        solver: Mapping[str, Any] | None = None,
        parameters: Mapping[str, float] | None = None,
        A: ArrayLike | None = None,
        B: ArrayLike | None = None,
        c: ArrayLike | None = None,
    ) -> None:
        """Change the controller while it runs. Raises ConfigError, and then changes nothing.

        The first four are merged into the file's sections, and rebuild the problem. A, B and c
        are quick: they replace only the discrete dynamics x⁺ = A x + B u + c, in deviations from
        the operating point, each for all stages or with one for each stage. `parameters` are new
        values of the model's, and are quick too with `linearize: plan`.
        """
        parts, plan_fits = self._parts, True
        sections = {"cost": cost, "constraints": constraints, "model": model, "solver": solver}
        changes = {key: value for key, value in sections.items() if value is not None}
        values = {} if parameters is None else as_changes(self.spec, parameters)
        sets_matrices = not (A is None and B is None and c is None)
        if values and not (changes or sets_matrices) and changes_in_place(self.spec):
            parts.set_parameters(with_parameters(self.spec, values))
            self.spec = parts.spec
        elif changes or values:
            # Built beside the running parts, so that a failure changes nothing.
            parts = assemble(revise(self.spec, changes | values), self._parts)
            plan_fits = parts.carry_over(self._parts)
        schedule = self._parts.predictor.motion.schedule if model is None else None
        if sets_matrices or schedule is not None:
            try:
                parts.set_dynamics(reschedule(parts.spec, schedule, A, B, c))
            except ValueError as error:
                raise ConfigError(str(error)) from None
        if parts is not self._parts:
            self._use(parts)
            if not plan_fits:
                self._plan, self._missed = None, 0

    def reset(self) -> None:
        """Forget every past step, and the place of `hold`. References, bounds and updates stay."""
        self.resume()
        self._parts.predictor.reset()
        if self._parts.follower:
            self._parts.follower.restart()
        self._place.wanted = self._place.held

    @property
    def formulation(self) -> str:
        """The solver in use: "riccati", "sparse" or "condensed"."""
        return self._planner.formulation

    def linear_controller(self) -> Any:
        """The law while no limit is active, as a discrete python-control `StateSpace`.

        It maps the measurement to the input, both as deviations, with its sign included.
        """
        return as_python_control(self.linear_law(), self.spec)

    # The rest serves the node, the simulator and the benchmarks, and is not part of the public API.

    @property
    def solver(self) -> StageSolver:
        return self._planner.solver

    @property
    def problem(self) -> StageProblem:
        """The stage problem, with the vectors of the file's reference and bounds."""
        return self._planner.transcription.problem

    @property
    def target(self) -> Target:
        return self._planner.target

    @property
    def follower(self) -> "PathFollower | None":
        """With a `path` section."""
        return self._parts.follower

    @property
    def preview_rows(self) -> int:
        """How many rows of a previewed reference count."""
        return self._planner.preview_rows()

    def linear_law(self) -> System:
        """The matrices of `linear_controller`."""
        free = Controller(without_limits(self.spec, self._parts.reference or self.spec.reference))
        if schedule := self._parts.predictor.motion.schedule:
            free.update(A=schedule[0], B=schedule[1])
        return linear_law(self.spec, free.step, schedule)

    @property
    def holding(self) -> bool:
        """Whether the reference is where the plant was found, or will be."""
        return self._place.held

    @property
    def locating(self) -> bool:
        """Whether that place is yet to be found."""
        return self._place.wanted

    def hold(self) -> None:
        """Stay where the next step finds the plant."""
        self._place.held = self._place.wanted = True

    def restore_reference(self) -> None:
        """Return to the file's."""
        self._parts.restore_reference()

    def skip_period(self) -> None:
        """A period passed without a step, and the last command went on acting."""
        self._pass_period(self._commands[0])
        self._missed += 1

    def resume(self) -> None:
        """After a gap: forget the plan, the warm start and the estimate, but not the commands."""
        self._drop_plan()
        if estimator := self._parts.predictor.estimator:
            estimator.reset()

    def note_input(self, u: ArrayLike) -> None:
        """A period passed in which `u` was sent without a step, so the plan no longer holds."""
        self._pass_period(as_sane(as_vector(u, "u", self.spec.model.inputs), "u"))
        self._drop_plan()

    def carry_over(self, old: "Controller") -> None:
        """Take over from a running controller, with as much of its state as fits."""
        if self._parts.carry_over(old._parts):
            self._plan, self._missed = old._plan, old._missed

    def _use(self, parts: Parts) -> None:
        self._parts, self.spec = parts, parts.spec
        # What `step` reads, one look-up away.
        self._planner, self._commands = parts.planner, parts.predictor.commands
        self._observes, self._place = parts.observes, parts.place
        self._input = slice(HEADER, HEADER + parts.spec.model.nu)

    def _observe(self, x: Any, u_prev: Any, d: Any, age: float) -> Array | None:
        """The state to plan from, with the planner made ready for it; None if it is unknown."""
        planner, predictor = self._planner, self._parts.predictor
        if d is not None:
            d = self._useful(d, self.spec.model.d_op.shape, math.ceil(predictor.motion.delay))
        observed = predictor.predict(x, u_prev, d, float(age or 0.0), planner.wrap_angles)
        if observed is not None and self._place.wanted:
            self._parts.hold_at(*observed[:2])
        planner.prepare(observed, predictor.estimator.estimate if predictor.estimator else None)
        return None if observed is None else observed[0]

    def _convert(self, x: ArrayLike, previous: ArrayLike) -> tuple[Array, Array]:
        model = self.spec.model
        return as_state(x, model), as_vector(previous, "u_prev", model.inputs)

    def _fall_back(self, u_prev: ArrayLike | None, record: Array | None) -> StepResult:
        parts = self._parts
        applied = None if u_prev is None else parts.predictor.correct_command(u_prev)
        previous = self._commands[0] if applied is None else applied
        self._missed += 1
        context = self._planner.context
        result = substitute(self._plan, self._missed, previous, record, context, parts.bounds)
        self._commands.appendleft(result.u.copy())
        if result.status is Status.SAFE:
            self._drop_plan()
        return result

    def _pass_period(self, sent: Array) -> None:
        if estimator := self._parts.predictor.estimator:
            estimator.coast(self._commands)
        self._commands.appendleft(sent)

    def _drop_plan(self) -> None:
        self._plan = None
        self._planner.forget()

    def _reference_rows(
        self, value: Any, kind: str, channels: tuple[str, ...], origin: Array
    ) -> Array:
        name = f"the reference {kind}"
        if isinstance(value, dict):
            columns = {key: self._useful(column, ()) for key, column in value.items()}
            value = rows_in_order(columns, name, channels, origin)
        return as_sane(as_rows(self._useful(value, origin.shape), name, channels), name)

    def _useful(self, value: Any, row: tuple[int, ...], delay: int = 0) -> Any:
        """A preview of rows of this shape, less those that cannot matter. `delay` come first."""
        if not is_longer(value, row, self.spec.horizon + 1 + delay):
            return value
        return value[: self._planner.preview_rows() + delay]
