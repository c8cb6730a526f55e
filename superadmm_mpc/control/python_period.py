"""The period in Python: for every kind of controller, and the reference for the one in C."""

from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.control.assembly import Parts
from superadmm_mpc.control.fallback import substitute, unsolved_result
from superadmm_mpc.control.previews import read_disturbances, read_reference
from superadmm_mpc.control.result import Status, StepResult
from superadmm_mpc.model.signals import as_vector, is_sane
from superadmm_mpc.reference.moving_bounds import ARGUMENTS
from superadmm_mpc.reference.preview import Target
from superadmm_mpc.solvers.protocol import HEADER

# Indexed by the solver's Outcome.
_STATUS = (Status.SOLVED, Status.RELAXED, Status.INACCURATE, None, None)


class PythonPeriod:
    """A `Period` that keeps all its state in its parts."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    def step(self, x: Any, u_prev: Any, d: Any, age: float) -> StepResult:
        parts = self._parts
        planner, predictor, model = parts.planner, parts.predictor, parts.spec.model
        applied = None if u_prev is None else as_vector(u_prev, "u_prev", model.inputs)
        preview = None if d is None else read_disturbances(parts, d)
        observed = predictor.predict(x, applied, preview, float(age or 0.0), planner.wrap_angles)
        if observed is not None and parts.place.wanted:
            parts.hold_at(*observed[:2])
        planner.prepare(observed, predictor.estimator.estimate if predictor.estimator else None)
        if observed is None:
            return self._fall_back(applied, None)

        record = np.empty(planner.record_size)
        previous = predictor.commands[0] if applied is None else applied
        status = _STATUS[planner.solve(observed[0], previous, record)]
        if status is None:
            return self._fall_back(applied, record)
        result = parts.plan = StepResult()
        result.u = record[HEADER : HEADER + len(previous)]
        result.status, result._record, result._context = status, record, planner.context
        predictor.commands.appendleft(result.u.copy())
        parts.missed = 0
        return result

    def set_reference(self, x: Any, y: Any, u: Any) -> None:
        self._parts.follow(read_reference(self._parts, x, y, u))

    def set_bounds(self, *bounds: Any) -> None:
        arguments = dict(zip(ARGUMENTS, bounds, strict=True))
        self._parts.set_bounds(self._parts.bound_reader.read(arguments))

    def target(self) -> Target:
        return self._parts.planner.target

    def place(self) -> tuple[bool, bool]:
        return self._parts.place.held, self._parts.place.wanted

    def hold(self) -> None:
        self._parts.place.held = self._parts.place.wanted = True

    def restore_reference(self) -> None:
        self._parts.restore_reference()

    def skip(self) -> None:
        self._pass(self._parts.predictor.commands[0])
        self._parts.missed += 1

    def note_input(self, u: Array) -> None:
        self._pass(u)
        self._drop_plan()

    def resume(self) -> None:
        self._drop_plan()
        if estimator := self._parts.predictor.estimator:
            estimator.reset()

    def reset(self) -> None:
        parts = self._parts
        self._drop_plan()
        parts.predictor.reset()
        if parts.follower:
            parts.follower.restart()
        parts.place.wanted = parts.place.held

    def snapshot(self) -> Parts:
        return self._parts

    def reload(self) -> None:
        """Its parts are its state."""

    def follow_dynamics(self) -> None:
        """Its parts are its state."""

    def _fall_back(self, applied: Array | None, record: Array | None) -> StepResult:
        parts, commands = self._parts, self._parts.predictor.commands
        previous = applied if applied is not None and is_sane(applied) else commands[0]
        parts.missed += 1
        status, u = substitute(parts, previous)
        commands.appendleft(u.copy())
        if status is Status.SAFE:
            self._drop_plan()
        return unsolved_result(parts, status, u, record, parts.planner.context)

    def _pass(self, sent: Array) -> None:
        predictor = self._parts.predictor
        if predictor.estimator:
            predictor.estimator.coast(predictor.commands)
        predictor.commands.appendleft(sent)

    def _drop_plan(self) -> None:
        self._parts.plan = None
        self._parts.planner.forget()
