"""From a controller's description to its stage problem."""

from functools import cached_property

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.problem.layout import stage_layout
from superadmm_mpc.problem.natural_units import natural_scaling
from superadmm_mpc.problem.rows import stage_rows, terminal_box
from superadmm_mpc.problem.stage_costs import stage_costs
from superadmm_mpc.problem.stages import InputLimits, StageProblem, StageVectors
from superadmm_mpc.problem.vectors import Structure, VectorMap
from superadmm_mpc.reference.preview import given_references, stage_parameters
from superadmm_mpc.reference.targets import Targets
from superadmm_mpc.specification import Spec

_ROUNDING = 1e-6  # a violation below this share of its row's natural unit is not reported


class Transcription:
    """A stage problem, the maps that give it new vectors, and the names of its rows."""

    def __init__(self, spec: Spec, structure: Structure) -> None:
        self.spec = spec
        self.structure = structure
        self.layout = structure.layout
        self.row_names = np.concatenate([structure.rows.names, structure.terminal.names])
        self._targets: dict[tuple[str, ...], Targets] = {}
        self._maps: dict[Targets, VectorMap] = {}
        given = given_references(spec, spec.reference)
        parameters = stage_parameters(spec, given, structure.plant.E.shape[1])
        vectors = self.vectors(self.targets(tuple(given)), parameters)
        self.problem = _stage_problem(spec, structure, vectors)

    def targets(self, given: tuple[str, ...]) -> Targets:
        """The targets for these given references, in the order x, y, u; built on first use."""
        if given not in self._targets:
            self._targets[given] = targets = Targets(self.spec, self.structure.plant, given)
            self._maps[targets] = VectorMap(self.structure, targets)
        return self._targets[given]

    def vectors(self, targets: Targets, parameters: Array) -> StageVectors:
        return self._maps[targets](parameters)

    def violations(self, plan: Array, vectors: StageVectors, relaxed: bool) -> dict[str, float]:
        """The largest violation of each soft row and, if `relaxed`, of each that may give way."""
        problem, kind = self.problem, self.layout.kind
        by_stage = (plan @ problem.rows.transpose(0, 2, 1))[kind, np.arange(len(kind))]
        values = np.append(by_stage, problem.terminal_rows @ plan[-1, : problem.states])
        excess = np.maximum(values - vectors.upper, vectors.lower - values)
        by_row = problem.spread(np.arange(len(self.row_names), dtype=float)).astype(np.intp)
        may_yield = np.isfinite(problem.linear) | (problem.relaxable & relaxed)
        found: dict[str, float] = {}
        for index in np.flatnonzero(may_yield[by_row] & (excess > 0)):
            row, amount = by_row[index], float(excess[index])
            if amount > _ROUNDING * self._row_units[row] + 1e-10 * abs(values[index]):
                found[self.row_names[row]] = max(found.get(self.row_names[row], 0.0), amount)
        return found

    @cached_property
    def _row_units(self) -> Array:
        return natural_scaling(self.problem).row


def transcribe(spec: Spec) -> Transcription:
    """Raises ConfigError where the terminal cost or the terminal set does not exist."""
    plant, layout = spec.plant, stage_layout(spec)
    costs, rows = stage_costs(spec, plant, layout), stage_rows(spec, plant)
    if isinstance(spec.constraints.terminal, str):
        # Imported on use: SciPy's optimisers are slow to load.
        from superadmm_mpc.problem.invariant import invariant_set

        given = given_references(spec, spec.reference)
        final = np.atleast_2d(stage_parameters(spec, given, plant.E.shape[1]))[-1]
        targets = Targets(spec, plant, tuple(given))
        terminal = invariant_set(spec, plant, layout, rows, targets, final)
    else:
        terminal = terminal_box(spec, plant, layout)
    return Transcription(spec, Structure(plant, layout, costs, rows, terminal))


def _stage_problem(spec: Spec, structure: Structure, vectors: StageVectors) -> StageProblem:
    plant, layout = structure.plant, structure.layout
    rows, terminal, constraints = structure.rows, structure.terminal, spec.constraints
    dynamics = np.concatenate(
        [plant.A @ layout.state + plant.B @ layout.inputs, layout.inputs], axis=1
    )[:, : layout.states]
    dynamics[-1] = 0.0
    return StageProblem(
        kind=layout.kind,
        moves=layout.moves,
        dynamics=np.ascontiguousarray(dynamics),
        hessian=np.array([cost.hessian for cost in structure.costs]),
        rows=rows.matrices(layout),
        terminal_rows=terminal.matrix,
        linear=np.concatenate([rows.linear, terminal.linear]),
        quadratic=np.concatenate([rows.quadratic, terminal.quadratic]),
        relaxable=np.concatenate([rows.relaxable, np.isinf(terminal.linear)]),
        vectors=vectors,
        state_origin=spec.model.x_op,
        input_origin=spec.model.u_op,
        limits=InputLimits(
            constraints.u.lower, constraints.u.upper, constraints.du.lower, constraints.du.upper
        ),
    )
