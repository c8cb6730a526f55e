"""From a controller's description to its stage problem."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.problem.costs import stage_costs
from superadmm_mpc.problem.layout import stage_layout
from superadmm_mpc.problem.plant import disturbed_plant
from superadmm_mpc.problem.rows import stage_rows, terminal_box
from superadmm_mpc.problem.scaling import natural_scaling
from superadmm_mpc.problem.stages import InputLimits, StageProblem, StageVectors
from superadmm_mpc.problem.targets import Targets
from superadmm_mpc.problem.vectors import Structure, VectorMap
from superadmm_mpc.spec.spec import Reference, Spec

_ROUNDING = 1e-6  # a violation below this share of its row's natural unit is not reported


class Lowering:
    """A stage problem, the maps that give it new vectors, and the names of its rows."""

    def __init__(self, spec: Spec, structure: Structure) -> None:
        self.spec = spec
        self.structure = structure
        self.layout = structure.layout
        self.row_names = np.concatenate([structure.rows.names, structure.terminal.names])
        self._maps: dict[tuple[str, ...], VectorMap] = {}
        given = given_references(spec, spec.reference)
        parameters = stage_parameters(spec, given, structure.plant.E.shape[1])
        self.problem = _stage_problem(spec, structure, self.vector_map(tuple(given))(parameters))

    def vector_map(self, given: tuple[str, ...]) -> VectorMap:
        """The map for these given references, in the order x, y, u; built on first use."""
        if given not in self._maps:
            targets = Targets(self.spec, self.structure.plant, given)
            self._maps[given] = VectorMap(self.structure, targets)
        return self._maps[given]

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


def lower(spec: Spec) -> Lowering:
    """Raises ConfigError where the terminal cost or the terminal set does not exist."""
    plant, layout = disturbed_plant(spec), stage_layout(spec)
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
    return Lowering(spec, Structure(plant, layout, costs, rows, terminal))


def given_references(spec: Spec, reference: Reference) -> dict[str, Array]:
    """The given parts as deviations, in the order x, y, u. No reference means y at its origin."""
    model, given = spec.model, {}
    if reference.x is not None:
        given["x"] = reference.x - model.x_op
    if reference.y is not None:
        given["y"] = reference.y - model.y_op
    if reference.u is not None:
        given["u"] = reference.u - model.u_op
    return given or {"y": np.zeros((1, len(model.y_op)))}


def stage_parameters(spec: Spec, given: Mapping[str, Array], disturbances: int) -> Array:
    """The argument of a VectorMap, with zero disturbances. A preview holds its last row."""
    parts = list(given.values())
    count = 1 if max(map(len, parts)) == 1 else spec.horizon + 1
    for index, rows in enumerate(parts):
        if len(rows) != count:
            parts[index] = rows.take(np.arange(count), axis=0, mode="clip")
    if disturbances:
        parts.append(np.zeros((count, disturbances)))
    parameters = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    return parameters[0] if count == 1 else parameters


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
