"""The period of a linear `riccati` controller, as one call into C.

C reads the usual forms of each argument itself. Whatever it does not take goes through the readers
of the Python period, which convert it or word the error, and is then handed to C again.
"""

import math
from typing import Any

import numpy as np

from superadmm_mpc._kernel import Period as PeriodInC
from superadmm_mpc.arrays import Array
from superadmm_mpc.control.assembly import Parts
from superadmm_mpc.control.compiled.compiled_result import CompiledResult, estimate_in
from superadmm_mpc.control.compiled.handover import load_history, save_history
from superadmm_mpc.control.compiled.period_design import period_design
from superadmm_mpc.control.fallback import unsolved_result
from superadmm_mpc.control.period import Period
from superadmm_mpc.control.previews import read_disturbances, read_reference
from superadmm_mpc.control.result import Status, StepResult
from superadmm_mpc.model.signals import as_vector
from superadmm_mpc.reference.moving_bounds import ARGUMENTS, MovedBounds
from superadmm_mpc.reference.preview import Target
from superadmm_mpc.solvers.protocol import HEADER
from superadmm_mpc.solvers.riccati import RiccatiSolver
from superadmm_mpc.specification import Reference

_STATUS = tuple(Status)  # indexed by smpc_status
_FALLBACK = _STATUS.index(Status.FALLBACK)
_UNREAD = len(_STATUS)


class CompiledPeriod:
    """A `Period` whose state is in C. Its parts have that state only just after a snapshot."""

    _tail_rows: int
    _with_tail: bool  # false until a preview needs the rows beyond the horizon
    _unread_bounds: tuple[bytes, ...] | None  # those that C took, if newer than the parts'

    def __init__(self, parts: Parts, like: Period | None = None) -> None:
        self._parts = parts
        self._input = slice(HEADER, HEADER + parts.spec.model.nu)
        structure = parts.planner.transcription.structure
        self._with_tail = bool(structure.exosystem.size) or not structure.endless
        self._with_tail |= isinstance(like, CompiledPeriod) and like._tail_rows > 0
        self._with_tail |= self._is_long(parts.reference) or self._is_long(parts.spec.reference)
        self._build()

    def step(self, x: Any, u_prev: Any, d: Any, age: float) -> StepResult:
        record = np.empty(self._record_length)
        status = self._c.step(x, u_prev, d, age, record)
        if status >= _FALLBACK:
            if status == _UNREAD:
                return self.step(*self._convert(x, u_prev, d, age))
            return self._unsolved(_STATUS[status], record)
        result = self._parts.plan = CompiledResult()
        result.u = record[self._input]
        result.status, result._record, result._context = _STATUS[status], record, self._context
        return result

    def set_reference(self, x: Any, y: Any, u: Any) -> None:
        if not self._c.set_reference(x, y, u):
            reference = read_reference(self._parts, x, y, u)
            if not self._c.set_reference(reference.x, reference.y, reference.u):
                self.snapshot().follow(reference)
                self.reload()

    def set_bounds(self, *bounds: Any) -> None:
        if copies := self._c.set_bounds(*bounds):
            self._unread_bounds = copies
            return
        moved = self._parts.bound_reader.read(dict(zip(ARGUMENTS, bounds, strict=True)))
        if not self._send_bounds(moved):  # a channel needs a row, and so the solver is built anew
            self.snapshot().set_bounds(moved)
            self.reload()

    def target(self) -> Target:
        model = self._parts.spec.model
        channels = np.empty(model.nx + model.ny + model.nu)
        self._c.target(channels)
        return Target(channels[: model.nx], channels[model.nx : -model.nu], channels[-model.nu :])

    def place(self) -> tuple[bool, bool]:
        return self._c.place()

    def hold(self) -> None:
        self._c.hold()

    def restore_reference(self) -> None:
        self._c.restore_reference()

    def skip(self) -> None:
        self._c.skip()

    def note_input(self, u: Array) -> None:
        self._c.note_input(u)
        self._parts.plan = None

    def resume(self) -> None:
        self._c.resume()
        self._parts.plan = None

    def reset(self) -> None:
        self._c.reset()
        self._parts.plan = None

    def snapshot(self) -> Parts:
        parts = self._parts
        save_history(self._c, parts)
        if self._unread_bounds:
            parts.bounds = parts.bound_reader.read_bytes(self._unread_bounds)
            self._unread_bounds = None
        return parts

    def reload(self) -> None:
        parts = self._parts
        grown = not self._with_tail and self._is_long(parts.reference)
        self._with_tail |= grown
        if grown or parts.planner.transcription is not self._context[0]:
            self._build()
        else:
            self._load()

    def follow_dynamics(self) -> None:
        schedule = self._parts.predictor.motion.schedule
        assert schedule is not None
        self._c.follow_dynamics(*schedule)

    def _is_long(self, reference: Reference | None) -> bool:
        given = (reference.x, reference.y, reference.u) if reference else ()
        return any(rows is not None and len(rows) > self._parts.spec.horizon + 1 for rows in given)

    def _build(self) -> None:
        planner = self._parts.planner
        assert isinstance(planner.solver, RiccatiSolver)
        design = period_design(self._parts, with_tail=self._with_tail)
        self._c = PeriodInC(design, planner.solver.kernel, not self._with_tail)
        self._record_length, self._tail_rows = self._c.record_length(), design["tail"]["rows"]
        self._context = (planner.transcription, planner.transcription.problem.vectors, None, None)
        self._load()

    def _load(self) -> None:
        load_history(self._c, self._parts)
        if not self._send_bounds(self._parts.bounds):
            raise RuntimeError("the period in C refused bounds that Python had read")

    def _send_bounds(self, moved: MovedBounds | None) -> bool:
        sections = self._context[0].structure.constraints.sections
        in_force = (
            moved.table[side, :, sections[kind]] if moved and name in moved.given else None
            for name, (kind, side) in ARGUMENTS.items()
        )
        if not self._c.set_bounds(*in_force):
            return False
        self._parts.bounds = moved
        self._unread_bounds = None
        return True

    def _convert(self, x: Any, u_prev: Any, d: Any, age: float) -> tuple[Any, Any, Any, float]:
        """The arguments of a step, in forms that C reads. Raises ValueError for a wrong shape."""
        parts, model = self._parts, self._parts.spec.model
        applied = None if u_prev is None else as_vector(u_prev, "u_prev", model.inputs)
        preview = None if d is None else read_disturbances(parts, d)
        seconds, measured = float(age or 0.0), parts.predictor.read_measurement(x)[0]
        stages = parts.spec.horizon + 1 + math.ceil(parts.predictor.motion.delay)
        if preview is not None and len(preview) > stages and not self._with_tail:
            self.snapshot()
            self._with_tail = True
            self._build()
        return None if x is None else measured, applied, preview if model.nd else None, seconds

    def _unsolved(self, status: Status, record: Array) -> StepResult:
        parts, (transcription, vectors, _, _) = self._parts, self._context
        parts.missed = self._c.missed()
        if status is Status.SAFE:
            parts.plan = None
        context = (transcription, vectors, estimate_in(record, transcription), None)
        return unsolved_result(parts, status, record[self._input], record, context)
