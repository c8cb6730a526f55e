"""The planner of a linear model: one stage problem, whose vectors follow what it is told."""

from collections.abc import Callable

import numpy as np

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.control.moved_inputs import MovedInputs
from superadmm_mpc.control.planner import Observed, Planner
from superadmm_mpc.control.result import Context
from superadmm_mpc.control.solver_setup import Units, build_solver, units_for
from superadmm_mpc.control.updates import translate
from superadmm_mpc.estimation.motion import Schedule
from superadmm_mpc.problem.stages import StageVectors
from superadmm_mpc.problem.transcription import Transcription, transcribe
from superadmm_mpc.reference.constraint_table import bounded_entries
from superadmm_mpc.reference.moving_bounds import MovedBounds
from superadmm_mpc.reference.preview import ReferencePreview, Target
from superadmm_mpc.solvers.protocol import HEADER, Outcome, StageSolver
from superadmm_mpc.specification import Reference, Spec


class LinearPlanner:
    """A `Planner`. `like` is one for a similar file, whose work is reused where it still holds."""

    solve: Callable[[Array, Array, Array], int]
    context: Context
    solver: StageSolver
    _units: Units
    _free: Indices  # the entries of the constraint table that `set_bounds` would need a row for

    def __init__(self, spec: Spec, like: "LinearPlanner | None" = None) -> None:
        self._spec = spec
        self._opened: list[str] = like._opened if like else []  # rows that the file leaves free
        transcription = transcribe(spec, like.transcription if like else None, self._opened)
        self._use(transcription, like._units if like else None)
        structure, problem = self.transcription.structure, self.transcription.problem
        self.record_size = HEADER + problem.inputs + problem.vectors.gradient.size
        self._schedule: Schedule | None = None
        self._bounds: Array | None = None  # deviations; None while they are the file's
        self._moved_inputs: MovedInputs | None = None
        self._target: Target | None = None
        self._preview = ReferencePreview(
            spec,
            structure.plant,
            structure.exosystem,
            transcription.targets,
            transcription.preview_rows,
        )

    @property
    def wrap_angles(self) -> Callable[[Array], Array] | None:
        angles = self._preview.angles
        return angles.wrap_state if angles else None

    @property
    def target(self) -> Target:
        if self._target is None:
            bounds = self.transcription.bounds if self._bounds is None else self._bounds
            self._target = self._preview.target(bounds)
        return self._target

    def preview_rows(self) -> int:
        # Beyond the horizon there is only the file's model, which a schedule says is wrong.
        return self._spec.horizon + 1 if self._schedule else self.transcription.preview_rows()

    def prepare(self, observed: Observed | None, estimate: Array | None) -> None:
        vectors = self.context[1]
        if observed is not None and self._preview.varies and self._preview.refresh(*observed):
            vectors = self._send_vectors()
        self.context = (self.transcription, vectors, estimate, None)

    def follow(self, reference: Reference) -> None:
        self._preview.follow(reference)
        self._renew()

    def set_bounds(self, bounds: MovedBounds | None) -> None:
        self._bounds = self._moved_inputs = None
        if bounds is not None:
            if self._free.size and np.count_nonzero(np.isfinite(bounds.table.take(self._free, 2))):
                self._open(bounded_entries(bounds.table))
            self._bounds = bounds.table - self.transcription.structure.constraints.origin
            if bounds.moves_inputs:
                self._moved_inputs = MovedInputs(self.transcription, bounds.table)
        self.solve = self._solve_with_moved_inputs if self._moved_inputs else self.solver.solve
        self._renew()

    def set_dynamics(self, schedule: Schedule) -> None:
        self.solver.set_dynamics(*schedule)
        first, self._schedule = self._schedule is None, schedule
        if first:
            self._renew()

    def forget(self) -> None:
        self.solver.start_from(None)

    def carry_over(self, old: Planner) -> None:
        if isinstance(old, LinearPlanner) and (start := old.solver.warm_start()) is not None:
            start = translate(start, old.transcription, self.transcription, self.context[1])
            self.solver.start_from(start)

    def _use(self, transcription: Transcription, units: Units | None = None) -> None:
        units = units_for(transcription, units)
        self.formulation, self.solver = build_solver(
            self._spec, transcription.problem, units.scaling
        )
        self._units = units
        self.transcription, structure = transcription, transcription.structure
        self.solve = self.solver.solve
        self.context = (transcription, transcription.problem.vectors, None, None)
        free = structure.constraints.within("u", "x", "y")
        free[structure.rows.entries] = False
        self._free = np.flatnonzero(free)

    def _open(self, bounded: Mask) -> None:
        """Give each of these entries of the constraint table a row, from now on."""
        old, start = self.transcription, self.solver.warm_start()
        names = old.structure.constraints.names
        opened = [*self._opened, *(names[entry] for entry in self._free if bounded[entry])]
        self._use(old.with_rows(opened))
        self._opened = opened
        if self._schedule:
            self.solver.set_dynamics(*self._schedule)
        if start is not None:
            self.solver.start_from(translate(start, old, self.transcription))

    def _renew(self) -> None:
        """Bring the solver's vectors up to date: now, or else when the next state is known."""
        self._target = None
        if self._preview.varies:
            self._preview.expire()
        else:
            self.context = (self.transcription, self._send_vectors(), None, None)

    def _send_vectors(self) -> StageVectors:
        parameters = self._preview.parameters
        if self._schedule and parameters.ndim == 2:
            parameters = parameters[: self.preview_rows()]
        vectors = self.transcription.vectors(self._preview.targets, parameters, self._bounds)
        self.solver.set_vectors(vectors)
        self._target = None
        return vectors

    def _solve_with_moved_inputs(self, x: Array, u_prev: Array, record: Array) -> int:
        inputs, model = self._moved_inputs, self._spec.model
        assert inputs is not None
        if inputs.couples_stages:
            u_prev, vectors = inputs.within_reach(u_prev, self.context[1])
            self.solver.set_vectors(vectors)
        outcome = self.solver.solve(x, u_prev, record)
        if outcome <= Outcome.INACCURATE:
            inputs.clip(record[HEADER : HEADER + model.nu])
        return outcome
