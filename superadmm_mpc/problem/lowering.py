"""From a controller's description to its stage problem."""

from collections.abc import Mapping

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.problem.costs import stage_costs
from superadmm_mpc.problem.layout import stage_layout
from superadmm_mpc.problem.plant import disturbed_plant
from superadmm_mpc.problem.rows import stage_rows, terminal_box
from superadmm_mpc.problem.stages import InputLimits, StageProblem, StageVectors
from superadmm_mpc.problem.targets import Targets
from superadmm_mpc.problem.vectors import Structure, VectorMap
from superadmm_mpc.spec.spec import Reference, Spec

_ROUNDING = 1e-6  # a violation below this share of its row's size is not reported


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
        problem = self.problem
        values = self._row_values(problem.rows, problem.terminal_rows, plan)
        excess = np.maximum(values - vectors.upper, vectors.lower - values)
        reach = np.broadcast_to(np.abs(plan).max(axis=0), plan.shape)
        sizes = self._row_values(np.abs(problem.rows), np.abs(problem.terminal_rows), reach)
        reported = problem.spread(np.isfinite(problem.linear) | (problem.relaxable & relaxed))
        names = problem.spread(self.row_names)
        found: dict[str, float] = {}
        for row in np.flatnonzero(np.logical_and(reported, excess > _ROUNDING * sizes)):
            found[names[row]] = max(found.get(names[row], 0.0), float(excess[row]))
        return found

    def _row_values(self, rows: Array, terminal_rows: Array, plan: Array) -> Array:
        kind = self.layout.kind
        by_stage = (plan @ rows.transpose(0, 2, 1))[kind, np.arange(len(kind))]
        return np.concatenate([by_stage.ravel(), terminal_rows @ plan[-1, : self.layout.states]])


def lower(spec: Spec) -> Lowering:
    """Raises ConfigError where the terminal cost or the terminal set does not exist."""
    plant, layout = disturbed_plant(spec), stage_layout(spec)
    costs, rows = stage_costs(spec, plant, layout), stage_rows(spec, plant)
    if isinstance(spec.constraints.terminal, str):
        # Imported on use: SciPy's optimisers are slow to load.
        from superadmm_mpc.problem.invariant import invariant_set

        given = given_references(spec, spec.reference)
        final = np.atleast_2d(stage_parameters(spec, given, plant.E.shape[1]))[-1:]
        target = Targets(spec, plant, tuple(given)).steady_states(final)[0]
        terminal = invariant_set(spec, plant, layout, rows, target)
    else:
        terminal = terminal_box(spec, plant, layout)
    return Lowering(spec, Structure(plant, layout, costs, rows, terminal))


def given_references(spec: Spec, reference: Reference) -> dict[str, Array]:
    """The given parts as deviations, in the order x, y, u. No reference means y at its origin."""
    model = spec.model
    parts = (
        ("x", reference.x, model.x_op),
        ("y", reference.y, model.y_op),
        ("u", reference.u, model.u_op),
    )
    given = {name: rows - origin for name, rows, origin in parts if rows is not None}
    return given or {"y": np.zeros((1, len(model.y_op)))}


def stage_parameters(spec: Spec, given: Mapping[str, Array], disturbances: int) -> Array:
    """The argument of a VectorMap, with zero disturbances. A preview holds its last row."""
    if max(map(len, given.values())) == 1:
        return np.concatenate([*(rows[0] for rows in given.values()), np.zeros(disturbances)])
    stages = np.arange(spec.horizon + 1)
    previews = [rows.take(stages, axis=0, mode="clip") for rows in given.values()]
    return np.concatenate([*previews, np.zeros((len(stages), disturbances))], axis=1)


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
