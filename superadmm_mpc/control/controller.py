"""The controller: one call for each control period."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.by_name import ListOrByName, rows_in_order
from superadmm_mpc.control.assembly import build_solver
from superadmm_mpc.control.fallback import substitute
from superadmm_mpc.control.result import Context, Status, StepResult
from superadmm_mpc.control.updates import reschedule, translate
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.estimation.motion import Schedule
from superadmm_mpc.estimation.prediction import StatePredictor
from superadmm_mpc.loading import load_spec, revise, spec_from_dict
from superadmm_mpc.model.signals import as_rows, as_sane, as_state, as_vector
from superadmm_mpc.problem.stages import StageProblem
from superadmm_mpc.problem.transcription import transcribe
from superadmm_mpc.reference.preview import ReferencePreview, Target
from superadmm_mpc.solvers.protocol import HEADER
from superadmm_mpc.specification import Reference, Spec

# Indexed by the solver's Outcome.
_STATUS = (Status.SOLVED, Status.RELAXED, Status.INACCURATE, None, None)


class Controller:
    """A linear model predictive controller. Use it from one thread at a time."""

    def __init__(self, spec: Spec) -> None:
        if not isinstance(spec, Spec):
            raise TypeError("build a Controller with Controller.from_yaml or Controller.from_dict")
        self.spec = spec
        self._transcription = transcription = transcribe(spec)
        self.formulation, self.solver = build_solver(spec, transcription.problem)
        self._predictor = StatePredictor(spec, transcription.structure.plant)
        self._preview = ReferencePreview(spec, transcription.targets)
        self._reference: Reference | None = None  # None while it is the file's
        self._plan: StepResult | None = None  # the last good one
        self._missed = 0  # periods since then

        problem = transcription.problem
        self._context: Context = (transcription, problem.vectors, None)
        self._commands = self._predictor.commands
        self._observes = bool(self._preview.varies or spec.estimator or spec.model.delay)
        self._input = slice(HEADER, HEADER + problem.inputs)
        self._record_size = self._input.stop + problem.vectors.gradient.size

    @classmethod
    def from_yaml(cls, file_or_example: str | PathLike[str]) -> "Controller":
        """Build from a controller file, or a shipped example's name. Raises ConfigError."""
        return cls(load_spec(file_or_example))

    @classmethod
    def from_dict(cls, mapping: Mapping[str, Any]) -> "Controller":
        """Build from a mapping with the keys of a controller file. Raises ConfigError."""
        return cls(spec_from_dict(mapping))

    def step(self, x: Any, u_prev: Any = None, d: Any = None, age: float = 0.0) -> StepResult:
        """The input for this period, given the state x, or the outputs with an estimator.

        `u_prev` is what the actuator made of the last command, `d` the measured disturbances or
        their preview, and `age` the seconds since x was measured. A vector of the wrong length
        raises ValueError. One that is not finite gives `fallback` or `safe`.
        """
        if self._observes or age or d is not None:
            x = self._observe(x, u_prev, d, age)
            if x is None:
                return self._fall_back(u_prev, None)
        previous = self._commands[0] if u_prev is None else u_prev

        record = np.empty(self._record_size)
        try:
            status = _STATUS[self.solver.solve(x, previous, record)]
        except TypeError:  # the solver takes only float64 arrays of the right length
            status = _STATUS[self.solver.solve(*self._convert(x, previous), record)]
        if status is None:
            return self._fall_back(u_prev, record)

        result = self._plan = StepResult()
        result.u = record[self._input]
        result.status, result._record, result._context = status, record, self._context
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

        Row k of a 2-D array is for step k of the horizon, and the last row is held. A value of the
        wrong shape, or not finite, raises ValueError and leaves the reference as it was.
        """
        model = self.spec.model
        self._follow(
            Reference(
                _reference_rows(x, "the reference x", model.states, model.x_op),
                _reference_rows(y, "the reference y", model.outputs, model.y_op),
                _reference_rows(u, "the reference u", model.inputs, model.u_op),
            )
        )

    def update(
        self,
        *,
        cost: Mapping[str, Any] | None = None,
        constraints: Mapping[str, Any] | None = None,
        model: Any = None,
        solver: Mapping[str, Any] | None = None,
        A: ArrayLike | None = None,
        B: ArrayLike | None = None,
        c: ArrayLike | None = None,
    ) -> None:
        """Change the controller while it runs. Raises ConfigError, and then changes nothing.

        The first four are merged into the file's sections, and rebuild the problem. A, B and c
        are quick: they replace only the discrete dynamics x⁺ = A x + B u + c, in deviations from
        the operating point, each for all stages or with one for each stage.
        """
        successor = self
        if not (cost is None and constraints is None and model is None and solver is None):
            sections = {"cost": cost, "constraints": constraints, "model": model, "solver": solver}
            changes = {key: value for key, value in sections.items() if value is not None}
            successor = Controller(revise(self.spec, changes))
            successor.carry_over(self)
        schedule = self._predictor.motion.schedule if model is None else None
        if not (A is None and B is None and c is None and schedule is None):
            try:
                successor._set_dynamics(reschedule(successor.spec, schedule, A, B, c))
            except ValueError as error:
                raise ConfigError(str(error)) from None
        if successor is not self:
            self._adopt(successor)

    def reset(self) -> None:
        """Forget every past step. The reference and any updates stay."""
        self.resume()
        self._predictor.reset()

    # The rest serves the node, the simulator and the benchmarks, and is not part of the public API.

    @property
    def problem(self) -> StageProblem:
        """The stage problem, with the vectors of the file's reference."""
        return self._transcription.problem

    @property
    def target(self) -> Target:
        return self._preview.target

    def resume(self) -> None:
        """After a gap: forget the plan, the warm start and the estimate, but not the commands."""
        self._plan = None
        self.solver.start_from(None)
        if self._predictor.estimator:
            self._predictor.estimator.reset()

    def note_input(self, u: ArrayLike) -> None:
        """A period passed in which `u` was sent without a step, so the plan no longer holds."""
        sent = as_sane(as_vector(u, "u", self.spec.model.inputs), "u")
        if self._predictor.estimator:
            self._predictor.estimator.coast(self._commands)
        self._commands.appendleft(sent)
        self._plan = None
        self.solver.start_from(None)

    def carry_over(self, old: "Controller") -> None:
        """Take over from a running controller, with as much of its state as fits."""
        before, after = old.spec.model, self.spec.model
        self._predictor.carry_over(old._predictor)
        reference = old._reference
        if reference is not None:
            parts = (reference.x, reference.y, reference.u)
            channels = (after.states, after.outputs, after.inputs)
            pairs = zip(parts, channels, strict=True)
            if all(rows is None or rows.shape[1] == len(names) for rows, names in pairs):
                self._follow(reference)
        if before.B.shape == after.B.shape and before.dt == after.dt:
            self._plan, self._missed = old._plan, old._missed
            start = old.solver.warm_start()
            if start is not None:
                self.solver.start_from(translate(start, old._transcription, self._transcription))

    def _adopt(self, successor: "Controller") -> None:
        """Become a controller that was built beside this one, so that a failure changed nothing."""
        for name, part in vars(successor).items():
            setattr(self, name, part)

    def _observe(self, x: Any, u_prev: Any, d: Any, age: float) -> Array | None:
        """The state to plan from, with the solver's vectors brought up to date; None if unknown."""
        preview = self._preview
        wrap = preview.angles.wrap_state if preview.angles else None
        observed = self._predictor.predict(x, u_prev, d, float(age or 0.0), wrap)
        transcription, vectors, _ = self._context
        if observed is not None and preview.varies and preview.refresh(*observed):
            vectors = transcription.vectors(preview.targets, preview.parameters)
            self.solver.set_vectors(vectors)
        estimator = self._predictor.estimator
        self._context = (transcription, vectors, estimator.estimate if estimator else None)
        return None if observed is None else observed[0]

    def _convert(self, x: ArrayLike, previous: ArrayLike) -> tuple[Array, Array]:
        model = self.spec.model
        return as_state(x, model), as_vector(previous, "u_prev", model.inputs)

    def _fall_back(self, u_prev: ArrayLike | None, record: Array | None) -> StepResult:
        applied = None if u_prev is None else self._predictor.correct_command(u_prev)
        previous = self._commands[0] if applied is None else applied
        self._missed += 1
        result = substitute(self._plan, self._missed, previous, record, self._context)
        self._commands.appendleft(result.u.copy())
        if result.status is Status.SAFE:
            self._plan = None
            self.solver.start_from(None)
        return result

    def _follow(self, reference: Reference) -> None:
        self._preview.follow(reference)
        self._reference = reference
        if not self._preview.varies:
            vectors = self._transcription.vectors(self._preview.targets, self._preview.parameters)
            self.solver.set_vectors(vectors)
            self._context = (self._transcription, vectors, None)

    def _set_dynamics(self, schedule: Schedule) -> None:
        self.solver.set_dynamics(*schedule)
        self._predictor.motion.follow(schedule)


def _reference_rows(
    value: ListOrByName | None, name: str, channels: tuple[str, ...], origin: Array
) -> Array | None:
    if isinstance(value, dict):
        value = rows_in_order(value, name, channels, origin)
    return None if value is None else as_sane(as_rows(value, name, channels), name)
