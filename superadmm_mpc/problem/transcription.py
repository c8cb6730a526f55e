"""From a controller's description to its stage problem."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import starmap

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.linalg.factors import is_diagonal
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.problem.layout import Layout, limits_rates, stage_layout
from superadmm_mpc.problem.natural_units import natural_scaling
from superadmm_mpc.problem.rows import TerminalRows, select_rows, stage_rows, terminal_box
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

    `targets` and `maps` are those of another transcription that hold for this one too.
    """

    def __init__(
        self,
        spec: Spec,
        structure: Structure,
        targets: Mapping[Given, Targets] | None = None,
        maps: Mapping[Targets, VectorMap] | None = None,
    ) -> None:
        self.spec = spec
        self.structure = structure
        self.layout = structure.layout
        self.row_names = np.concatenate([structure.rows.names, structure.terminal.names])
        self.bounds = structure.constraints.bounds - structure.constraints.origin  # the file's
        self.known_targets = dict(targets or {})
        self.maps = dict(maps or {})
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
        if targets not in self.maps:
            self.maps[targets] = VectorMap(self.structure, targets)
        return self.maps[targets](parameters, self.bounds if bounds is None else bounds)

    def preview_rows(self) -> int:
        """How many rows of a preview count."""
        structure = self.structure
        return self.spec.horizon + 1 + (structure.tail.rows if structure.endless else 0)

    def with_rows(self, opened: Sequence[str]) -> "Transcription":
        """The same, with a row for these entries of the constraint table though they are free."""
        table = self.structure.constraints
        rows = select_rows(self.spec, table, np.isin(table.names, opened))
        return Transcription(self.spec, self.structure.with_rows(rows), self.known_targets)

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
    spec: Spec, like: Transcription | None = None, opened: Sequence[str] = ()
) -> Transcription:
    """Raises ConfigError where the terminal cost or the terminal set does not exist.

    What a change of weights or bounds leaves as it is in `like` is not worked out again. `opened`
    is as in `Transcription.with_rows`.
    """
    if like is not None and _sees_the_same(spec, like.spec):
        return _revised(spec, like, opened)
    plant, layout = spec.plant, stage_layout(spec)
    table = constraint_table(spec, plant)
    rows = select_rows(spec, table, np.isin(table.names, opened))
    following = plant.A @ layout.state + plant.B @ layout.inputs
    dynamics = np.concatenate([following, layout.inputs], axis=1)[:, : layout.states].copy()
    dynamics[-1] = 0.0
    structure = Structure(
        plant=plant,
        exosystem=spec.exosystem,
        layout=layout,
        costs=stage_costs(spec, plant, layout),
        endless=_is_endless(spec),
        constraints=table,
        rows=rows,
        terminal=_terminal_rows(spec, plant, layout),
        dynamics=dynamics,
        row_matrices=rows.matrices(layout),
        applies=rows.applies(layout),
    )
    return Transcription(spec, structure)


def _revised(spec: Spec, like: Transcription, opened: Sequence[str]) -> Transcription:
    structure, targets, maps = like.structure, like.known_targets, like.maps
    plant, layout = structure.plant, structure.layout
    if spec.cost is not like.spec.cost:
        costs, maps = stage_costs(spec, plant, layout), {}
        structure = replace(structure, costs=costs, endless=_is_endless(spec))
    if spec.constraints is not like.spec.constraints:
        if table := structure.constraints.rebound(like.spec.constraints, spec.constraints):
            lower, upper = (table.bounds[:, 0] - table.origin).take(structure.rows.entries, axis=1)
            rows = replace(structure.rows, lower=lower, upper=upper)
            structure = replace(structure, constraints=table, rows=rows)
        else:
            table, targets, maps = constraint_table(spec, plant), {}, {}
            rows = select_rows(spec, table, np.isin(table.names, opened))
            structure = replace(structure.with_rows(rows), constraints=table)
    if spec.constraints.terminal is not None or len(structure.terminal.names):
        structure, maps = replace(structure, terminal=_terminal_rows(spec, plant, layout)), {}
    return Transcription(spec, structure, targets, maps)


def _is_endless(spec: Spec) -> bool:
    return isinstance(spec.cost.terminal, str) and spec.cost.terminal == "dare"


def _sees_the_same(spec: Spec, other: Spec) -> bool:
    """Whether the two have one plant and one layout, and weights on the same channels."""
    if spec.model is not other.model or spec.estimator is not other.estimator:
        return False
    if spec.constraints is not other.constraints and limits_rates(spec) != limits_rates(other):
        return False
    new, old = spec.cost, other.cost
    pairs = [(new.Q, old.Q), (new.Qy, old.Qy), (new.R, old.R), (new.Rdu, old.Rdu)]
    if not isinstance(new.terminal, str) and not isinstance(old.terminal, str):
        pairs.append((new.terminal, old.terminal))
    elif type(new.terminal) is not type(old.terminal):
        return False
    return spec.move_blocks == other.move_blocks and all(starmap(_same_channels, pairs))


def _same_channels(new: Array, old: Array) -> bool:
    if new is old or not np.count_nonzero(new != old):
        return True
    return is_diagonal(new) and not np.count_nonzero((new != 0) != (old != 0))


def _terminal_rows(spec: Spec, plant: DisturbedPlant, layout: Layout) -> TerminalRows:
    if not isinstance(spec.constraints.terminal, str):
        return terminal_box(spec, plant, layout)
    # Imported on use: SciPy's optimisers are slow to load.
    from superadmm_mpc.problem.invariant import invariant_set

    given, exosystem = given_references(spec, spec.reference), spec.exosystem
    parameters = stage_parameters(spec, given, plant.E.shape[1] + exosystem.size)
    final = np.atleast_2d(parameters)[: spec.horizon + 1][-1].copy()
    targets = Targets(spec, plant, tuple(given), exosystem)
    if "x" in given:  # no state has been measured yet
        final += targets.parts["w"].T @ exosystem.reads @ given["x"][-1]
    return invariant_set(spec, plant, layout, stage_rows(spec, plant), targets, final)


def _stage_problem(spec: Spec, structure: Structure, vectors: StageVectors) -> StageProblem:
    layout, constraints = structure.layout, spec.constraints
    rows, terminal = structure.rows, structure.terminal
    return StageProblem(
        kind=layout.kind,
        moves=layout.moves,
        dynamics=structure.dynamics,
        hessian=np.array([cost.hessian for cost in structure.costs]),
        rows=structure.row_matrices,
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
