"""A linear controller's constant data, as the fields of kernel/include/smpc_period.h's structs."""

import operator
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.control.assembly import Parts
from superadmm_mpc.estimation.kalman_filter import StateEstimator
from superadmm_mpc.estimation.motion import Motion
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.model.sampling import in_periods
from superadmm_mpc.problem.rows import TerminalRows
from superadmm_mpc.problem.stage_costs import StageCost
from superadmm_mpc.problem.structure import Structure
from superadmm_mpc.reference.angles import wrapping_rules
from superadmm_mpc.reference.constraint_table import bounded_entries
from superadmm_mpc.reference.preview import given_references
from superadmm_mpc.reference.targets import Rank, Targets
from superadmm_mpc.solvers.riccati import Fields, RiccatiSolver
from superadmm_mpc.specification import Spec

_Sources = ParamSpec("_Sources")
_Built = TypeVar("_Built")

_RANKS = np.array(
    [Rank.INPUT_BOUNDS, Rank.INPUT_POLYTOPES, Rank.HARD_CONSTRAINTS, Rank.SOFT_CONSTRAINTS]
)
_BLOCK = 64  # stages: enough to fill SIMD vectors, and few enough for the first-level cache
_PIECE_VALUES, _MOST_PIECES = 100_000, 32


def period_design(parts: Parts, *, with_tail: bool) -> Fields:
    """An `smpc_design`, which shares its parts with others.

    The tail takes long to work out, and only previews beyond the horizon need it.
    """
    spec, transcription, solver = parts.spec, parts.planner.transcription, parts.planner.solver
    assert isinstance(solver, RiccatiSolver)
    model, structure = spec.model, transcription.structure
    table = structure.constraints
    targets = transcription.targets(tuple(given_references(spec, spec.reference)))
    entries, constraints = _constraints(targets, structure.rows.entries, structure.applies)
    # The most that the target's map for one set of active constraints can take.
    piece = (len(entries) + 2 * model.nx + model.ny + model.nu) ** 2
    return {
        "problem": solver.problem,
        "plant": _plant(model, structure.plant),
        "motion": _motion(parts),
        "filter": _filter(parts),
        "exosystem": _exosystem(structure),
        "angles": _angles(spec),
        "targets": _targets(targets, parts.place.targets if structure.exosystem.size else targets),
        "constraints": constraints | {"bounds": table.bounds[:, 0].take(entries, axis=1)},
        "costs": _costs(structure.costs),
        "terminal": _terminal(structure.terminal),
        "tail": _tail(structure) if with_tail and structure.endless else {"rows": 0},
        "safety": {
            "fallback_steps": min(spec.safety.fallback_steps, spec.horizon),
            "safe_input": _doubles(spec.safety.safe_input),
            "initial_input": _doubles(spec.safety.initial_input),
            "plausible": parts.predictor.plausible,
        },
        "reference": {
            kind: {"values": _doubles(rows), "rows": len(rows)}
            for kind, rows in vars(spec.reference).items()
            if rows is not None
        },
        "holds": int(spec.holds),
        "block": _BLOCK,
        "pieces": min(max(_PIECE_VALUES // piece, 2), _MOST_PIECES),
    }


def _doubles(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=np.float64)


def _integers(values: NDArray[Any]) -> NDArray[np.intc]:
    return np.ascontiguousarray(values, dtype=np.intc)


def _side_by_side(*matrices: Array) -> Array:
    return _doubles(np.concatenate(matrices, axis=1))


def _keeps_last(build: Callable[_Sources, _Built]) -> Callable[_Sources, _Built]:
    """An update leaves most sources the very objects that they were."""
    last: list[tuple[tuple[object, ...], _Built]] = []

    def kept(*sources: _Sources.args, **keywords: _Sources.kwargs) -> _Built:
        for before, built in last:
            if all(map(operator.is_, sources, before)):
                return built
        built = build(*sources, **keywords)
        last[:] = [(sources, built)]
        return built

    return kept


@_keeps_last
def _plant(model: DiscreteModel, plant: DisturbedPlant) -> Fields:
    return {
        "outputs": model.ny,
        "measured_disturbances": model.nd,
        "disturbances": plant.E.shape[1],
        "origin": np.concatenate([model.x_op, model.y_op, model.u_op]),
        "disturbance_origin": _doubles(model.d_op),
        "disturbance_effect": _doubles(plant.E),
        "output": _side_by_side(plant.C, plant.D, plant.F),
    }


def _motion(parts: Parts) -> Fields:
    predictor, motion = parts.predictor, parts.predictor.motion
    assert isinstance(motion, Motion)
    return _transitions(parts.spec.model) | {
        "oldest": predictor.oldest,
        "commands": predictor.commands.maxlen,
        "as_input": _doubles(motion.as_input),
        "drift": _doubles(motion.drift),
    }


@_keeps_last
def _transitions(model: DiscreteModel) -> Fields:
    period = _side_by_side(model.A, model.B, model.E)
    fields: Fields = {"dt": model.dt, "delay": model.delay, "period": period}
    if fraction := in_periods(model.delay, model.dt) % 1:
        fields["delay_part"] = _side_by_side(*model.transition(fraction * model.dt))
    if model.halves is not None:
        generator, halves = model.halves
        fields |= {"generator": _doubles(generator), "halvings": len(halves), "halves": halves}
    return fields


def _filter(parts: Parts) -> Fields:
    estimator = parts.predictor.estimator
    if not isinstance(estimator, StateEstimator):
        return {"sensors": 0}
    gains, steady = estimator.gains, estimator.gains.filter
    arrays = {
        "output": estimator.outputs,
        "output_origin": estimator.sensed.y_op,
        "per_deviation": gains.per_deviation,
        "gain": gains.steady_gain,
        "unit": steady.unit,
        "output_unit": steady.output_unit,
        "A": steady.A,
        "C": steady.C,
        "W": steady.W,
        "V": steady.V,
        "covariance": steady.covariance,
        "settled": gains.settled,
        "start_unit": gains.rest.unit,
        "rest": gains.rest.matrix,
        "rest_input": gains.rest.driven,
        "rest_least_norm": gains.rest.least_norm,
    }
    return {
        "sensors": len(estimator.outputs),
        "is_angle": _integers(estimator.sensed.output_angles),
        **{name: _doubles(array) for name, array in arrays.items()},
    }


def _exosystem(structure: Structure) -> Fields:
    exosystem = structure.exosystem
    if not exosystem.size:
        return {"states": 0}
    return {
        "states": exosystem.size,
        "reads": _doubles(exosystem.reads),
        "transition": _doubles(exosystem.transition),
        "drive": _doubles(exosystem.reads @ structure.plant.E),
    }


def _angles(spec: Spec) -> Fields:
    model = spec.model
    if not (np.count_nonzero(model.state_angles) or np.count_nonzero(model.output_angles)):
        return {"wraps": None}
    rules = wrapping_rules(spec)
    return {
        "wraps": _integers(np.concatenate([rules.states, rules.outputs, np.zeros(model.nu)])),
        "centre": rules.centre,
        "freed": _integers(rules.freed_by_x + 2 * rules.freed_by_y),
    }


def _rest(targets: Targets) -> Fields:
    names = {Rank.SEEN_AT_REST: "seen", Rank.ALL_AT_REST: "all"}
    return {
        names[rank]: _side_by_side(level.matrix / targets.units, level.wanted)
        for rank, level in targets.at_rest.items()
    }


@_keeps_last
def _targets(targets: Targets, of_hold: Targets) -> Fields:
    return {
        "unit": targets.units,
        "weighted": _integers(np.concatenate([*targets.weighted.values()])),
        "rest": _rest(targets),
        "rest_of_hold": _rest(of_hold),
    }


@_keeps_last
def _constraints(targets: Targets, entries: Indices, applies: Mask) -> tuple[Indices, Fields]:
    """Their entries of the constraint table, and all but their bounds, which an update may move."""
    steady, table = targets.constraints, targets.constraints.table
    row_of = np.full(len(table.names), -1, dtype=np.intc)
    row_of[entries] = np.arange(len(entries))
    in_box = table.within("terminal") & bounded_entries(table.bounds)
    entries = np.concatenate([entries, np.flatnonzero(in_box)])
    return entries, {
        "count": len(entries),
        "of_channel": np.concatenate([row_of[table.sections[kind]] for kind in "xyu"]),
        "applies": _integers(applies),
        "steady": _side_by_side(steady.matrix, table.disturbance).take(entries, axis=0),
        "origin": table.origin[entries],
        "slack": steady.slack[1, 0, entries],
        "unit": steady.unit[entries],
        "rank": _integers(_RANKS.searchsorted(steady.rank[entries])),
    }


@_keeps_last
def _costs(costs: list[StageCost]) -> Fields:
    first, last = costs[0], costs[-1]
    return {
        "gradient": np.array([cost.gradient for cost in costs], order="C"),
        "residuals": len(first.residual),
        "residual": _doubles(first.residual),
        "terminal_residuals": len(last.residual),
        "terminal_residual": _doubles(last.residual),
    }


@_keeps_last
def _terminal(terminal: TerminalRows) -> Fields:
    slacks = terminal.slacks
    fields: Fields = {"bounds": np.array([terminal.lower, terminal.upper])}
    if slacks is not None or np.count_nonzero(terminal.target):
        fields["target"] = _doubles(terminal.target)
    if slacks is not None:
        fields |= {
            "slacks": len(slacks.at_origin),
            "slack_at_origin": _doubles(slacks.at_origin),
            "slack_slope": _doubles(slacks.slope),
            "home": _doubles(slacks.home),
            "home_per_disturbance": _doubles(slacks.per_disturbance),
            "scales": int(terminal.scales),
        }
    return fields


def _tail(structure: Structure) -> Fields:
    tail = structure.tail
    return {
        "rows": tail.rows,
        "per_row": _side_by_side(tail.per_disturbance, tail.per_reference),
        "loop": _doubles(tail.loop.T),
        "inverse": _doubles(tail.inverse),
    }
