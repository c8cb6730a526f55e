"""From a controller's description to its stage problem."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.linalg.factors import is_diagonal
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.problem.layout import Layout, stage_layout
from superadmm_mpc.problem.natural_units import natural_scaling
from superadmm_mpc.problem.rows import Rows, TerminalRows, select_rows, terminal_box
from superadmm_mpc.problem.stage_costs import stage_costs
from superadmm_mpc.problem.stages import InputLimits, StageProblem, StageVectors
from superadmm_mpc.problem.structure import Structure
from superadmm_mpc.problem.vectors import VectorMap
from superadmm_mpc.reference.constraint_table import constraint_table
from superadmm_mpc.reference.preview import given_references, stage_parameters
from superadmm_mpc.reference.targets import Targets
from superadmm_mpc.specification import Spec

Given = tuple[str, ...]

_ROUNDING = 1e-6  # a violation below this share of its row's natural unit is not reported


class Transcription:
    """A stage problem, the maps that give it new vectors, and the names of its rows.

    `targets` are those of another transcription that hold for this one too.
    """

    def __init__(
        self, spec: Spec, structure: Structure, targets: Mapping[Given, Targets] | None = None
    ) -> None:
        self.spec = spec
        self.structure = structure
        self.layout = structure.layout
        self.row_names = np.concatenate([structure.rows.names, structure.terminal.names])
        self.bounds = structure.constraints.bounds - structure.constraints.origin  # the file's
        self.known_targets = dict(targets or {})
        self._maps: dict[Targets, VectorMap] = {}
        given = given_references(spec, spec.reference)
        disturbances = structure.plant.E.shape[1] + structure.exosystem.size
        parameters = stage_parameters(spec, given, disturbances)
        vectors = self.vectors(self.targets(tuple(given)), parameters)
        self.problem = _stage_problem(spec, structure, vectors)

    def targets(self, given: Given) -> Targets:
        """The targets for these given references, in the order x, y, u; built on first use."""
        structure = self.structure
        if given not in self.known_targets:
            targets = Targets(self.spec, structure.plant, given, structure.exosystem)
            self.known_targets[given] = targets
        return self.known_targets[given]

    def vectors(
        self, targets: Targets, parameters: Array, bounds: Array | None = None
    ) -> StageVectors:
        """`bounds` are deviations, laid out as in constraint_table.py. Default: the file's."""
        if targets not in self._maps:
            self._maps[targets] = VectorMap(self.structure, targets)
        return self._maps[targets](parameters, self.bounds if bounds is None else bounds)

    def preview_rows(self) -> int:
        """How many rows of a preview count."""
        structure = self.structure
        return self.spec.horizon + 1 + (structure.tail.rows if structure.endless else 0)

    def with_rows(self, opened: Mask) -> "Transcription":
        """The same, with a row for these entries of the constraint table though they are free."""
        rows = select_rows(self.spec, self.structure.constraints, opened)
        return Transcription(self.spec, replace(self.structure, rows=rows), self.known_targets)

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


def transcribe(
    spec: Spec, like: Transcription | None = None, opened: Mask | None = None
) -> Transcription:
    """Raises ConfigError where the terminal cost or the terminal set does not exist.

    What a change of weights or bounds leaves as it is in `like` is not worked out again. `opened`
    is as in `Transcription.with_rows`.
    """
    if like is not None and not _sees_the_same(spec, like.spec):
        like = None
    plant = like.structure.plant if like else spec.plant
    exosystem = like.structure.exosystem if like else spec.exosystem
    layout = stage_layout(spec)
    if like and layout.states != like.layout.states:
        like = None
    same_cost = like is not None and like.spec.cost is spec.cost
    costs = like.structure.costs if like and same_cost else stage_costs(spec, plant, layout)

    if like and like.spec.constraints is spec.constraints:
        table, targets = like.structure.constraints, like.known_targets
    else:
        table = constraint_table(spec, plant)
        targets = like.known_targets if like and table.is_like(like.structure.constraints) else {}
    rows = select_rows(spec, table, opened)
    if isinstance(spec.constraints.terminal, str):
        terminal = _invariant_set(spec, plant, layout, select_rows(spec, table, None))
    else:
        terminal = terminal_box(spec, plant, layout)
    endless = isinstance(spec.cost.terminal, str) and spec.cost.terminal == "dare"
    structure = Structure(plant, exosystem, layout, costs, endless, table, rows, terminal)
    return Transcription(spec, structure, targets)


def _sees_the_same(spec: Spec, other: Spec) -> bool:
    """Whether the two have one plant, and weights on the same channels of it."""
    if spec.model is not other.model or spec.estimator is not other.estimator:
        return False
    if spec.cost is other.cost:
        return spec.move_blocks == other.move_blocks
    ours, theirs = (
        (cost.Q, cost.Qy, cost.R, 0 * cost.Q if isinstance(cost.terminal, str) else cost.terminal)
        for cost in (spec.cost, other.cost)
    )
    return spec.move_blocks == other.move_blocks and all(
        not np.count_nonzero((new != 0) != (old != 0) if is_diagonal(new) else new != old)
        for new, old in zip(ours, theirs, strict=True)
    )


def _invariant_set(spec: Spec, plant: DisturbedPlant, layout: Layout, rows: Rows) -> TerminalRows:
    # Imported on use: SciPy's optimisers are slow to load.
    from superadmm_mpc.problem.invariant import invariant_set

    given, exosystem = given_references(spec, spec.reference), spec.exosystem
    parameters = stage_parameters(spec, given, plant.E.shape[1] + exosystem.size)
    final = np.atleast_2d(parameters)[: spec.horizon + 1][-1].copy()
    targets = Targets(spec, plant, tuple(given), exosystem)
    if "x" in given:  # no state has been measured yet
        final += targets.parts["w"].T @ exosystem.reads @ given["x"][-1]
    return invariant_set(spec, plant, layout, rows, targets, final)


def _stage_problem(spec: Spec, structure: Structure, vectors: StageVectors) -> StageProblem:
    layout, constraints = structure.layout, spec.constraints
    rows, terminal = structure.rows, structure.terminal
    return StageProblem(
        kind=layout.kind,
        moves=layout.moves,
        dynamics=structure.dynamics,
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
