"""The map from references, disturbances and bounds to the stage problem's vectors.

Each stage's vectors are linear in that stage's parameters z (see Targets) and its steady state.
So one matrix product gives every value that any stage could need, and one gather lays them out.
The bounds are then added to that.
"""

from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.problem.constraint_slack import LEAST_SLACK
from superadmm_mpc.problem.stages import StageVectors
from superadmm_mpc.problem.structure import Structure
from superadmm_mpc.reference.targets import Targets

_FREE = np.array([-np.inf, np.inf])[:, None, None]
_OUTWARDS = np.sign(_FREE)


class _Cells(NamedTuple):
    """Where each part stands among the values that are laid out."""

    gradient: slice
    offset: slice
    lower: slice
    upper: slice
    residual: slice  # of the stages; their squares add up to the cost's constant
    terminal_residual: slice
    room: slice  # that the linear target leaves to each bound: the lower ones, then the upper
    slacks: slice  # of an invariant set


class VectorMap:
    """Call it with the parameters: a vector for all stages, or rows, at least N + 1 of them.

    The bounds are deviations, laid out as in constraint_table.py.
    """

    def __init__(self, structure: Structure, targets: Targets) -> None:
        plant, layout = structure.plant, structure.layout
        rows, terminal, costs = structure.rows, structure.terminal, structure.costs
        (nx, m), size = plant.B.shape, targets.size
        self._structure, self._targets, self._horizon = structure, targets, len(layout.moves)

        # Every matrix below multiplies [z; x_s; u_s].
        whole = np.eye(size + nx + m)
        steady, e = whole[size:], targets.parts["e"].dot(whole[:size])
        target = np.concatenate([steady, e])
        self._references = r = targets.completion.copy()
        r[nx:-m] -= plant.F.dot(e)
        offset = np.zeros((layout.states, len(whole)))
        offset[:nx] = plant.E.dot(e)
        functions = [
            *(cost.gradient.dot(r) for cost in costs),
            offset,
            -rows.disturbance.dot(e),
            -terminal.target.dot(target),
            costs[0].residual.dot(r),
            costs[-1].residual.dot(r),
            whole[:0] if terminal.slacks is None else terminal.slacks.slope.dot(target),
        ]
        general = np.concatenate(functions)
        self._uses_target = bool(np.count_nonzero(general[:, size:]))
        values = whole[:0]  # of the constraints that the target must keep
        if self._uses_target:
            constraints, box = targets.constraints, structure.constraints.within("terminal")
            self._entries = np.concatenate([rows.entries, np.flatnonzero(box)])
            values = np.hstack([constraints.per_parameter, constraints.matrix])[self._entries]
        functions += [values, -values, np.zeros((1, len(whole)))]

        self._general = np.concatenate([general, *functions[-3:]]).T.copy()
        self._linear = self._general[:size]
        if self._uses_target:
            self._linear = self._linear + targets.linear.T.dot(self._general[size:])
        widths = tuple(map(len, functions))
        self._columns, self._by_stage, self._cells = _lay_out(tuple(layout.kind.tolist()), widths)
        self._shapes = (self._horizon + 1, layout.states + m), (self._horizon, layout.states)

        cells, self._fixed = self._cells, np.zeros(len(self._columns))
        for side, bounds in ((cells.lower, terminal.lower), (cells.upper, terminal.upper)):
            self._fixed[side.stop - len(bounds) : side.stop] = bounds
        if terminal.slacks is not None:
            self._fixed[cells.slacks] = terminal.slacks.at_origin
        # The last bounds, and `_fixed` with them. One pair, as a controller that is being built in
        # another thread may share this map.
        self._last = np.empty(0), self._fixed

    def __call__(self, parameters: Array, bounds: Array) -> StageVectors:
        gradient, offset, lower, upper, residual, terminal_residual, room, slacks = self._cells
        made_for, base = self._last
        if bounds is not made_for:
            base = self._with_bounds(bounds)
            self._last = bounds, base
        index, beyond = self._columns, None
        if parameters.ndim == 2:
            index = self._by_stage
            if len(parameters) > self._horizon + 1:
                parameters, beyond = parameters[: self._horizon + 1], parameters[self._horizon :]
        values = parameters.dot(self._linear).take(index)
        values += base
        rooms = values[room]
        if rooms[rooms.argmin()] < 0:
            if parameters.ndim < 2 <= bounds.shape[1]:
                parameters, index = parameters[None].repeat(bounds.shape[1], axis=0), self._by_stage
            completed = self._targets.with_steady_states(parameters, bounds)
            values = completed.dot(self._general).take(index)
            values += base
        if slacks.stop > slacks.start:
            self._fit_invariant_set(parameters, bounds, values)

        gradients = values[gradient].reshape(self._shapes[0])
        residuals = values[residual.start : terminal_residual.stop]
        constant = 0.0
        if beyond is not None and (tail := self._tail_cost(beyond, bounds[:, -1:])):
            gradients[-1, : self._shapes[1][1]], constant = tail
            residuals = values[residual]
        return StageVectors(
            gradients,
            values[offset].reshape(self._shapes[1]),
            values[lower],
            values[upper],
            constant + float(residuals.dot(residuals)),
        )

    def _with_bounds(self, bounds: Array) -> Array:
        structure, cells, base = self._structure, self._cells, self._fixed.copy()
        of_rows = np.where(structure.applies, bounds.take(structure.rows.entries, axis=2), _FREE)
        base[cells.lower.start : cells.upper.stop].reshape(2, -1)[:, : of_rows[0].size] = (
            of_rows.reshape(2, -1)
        )
        if self._uses_target:
            room = (bounds + self._targets.constraints.slack).take(self._entries, axis=2)
            places = base[cells.room][:-1].reshape(2, self._horizon + 1, len(self._entries))
            np.multiply(room, _OUTWARDS, out=places)
        return base

    def _tail_cost(self, rows: Array, bounds: Array) -> tuple[Array, float] | None:
        """The terminal gradient and constant for the rows from N on; None if all are the same."""
        if not self._structure.endless:
            return None
        tail = self._structure.tail
        rows = rows[: tail.rows + 1]
        if not np.count_nonzero(rows[-1] != rows[max(len(rows) - 2, 0)]):
            changes = np.flatnonzero(rows[1:] != rows[:-1])
            if not changes.size:
                return None
            rows = rows[: changes[-1] // rows.shape[1] + 2]
        if self._uses_target:
            rows = self._targets.with_steady_states(rows, bounds)
        per_row, at_end = self._tail_terms
        terms = rows.dot(per_row[: rows.shape[1]])
        terms[-1] = rows[-1].dot(at_end[: rows.shape[1]])
        return tail.terminal_cost(terms)

    @cached_property
    def _tail_terms(self) -> tuple[Array, Array]:
        """From [z; x_s; u_s] to a row's term in preview_tail.py, and to the last row's."""
        tail, size = self._structure.tail, self._targets.size
        per_row = tail.per_reference @ self._references
        per_row[:, size - tail.per_disturbance.shape[1] : size] += tail.per_disturbance
        return per_row.T.copy(), (tail.at_end @ self._references).T.copy()

    def _fit_invariant_set(self, parameters: Array, bounds: Array, values: Array) -> None:
        """Where the set does not simply move with the target, correct its bounds in place."""
        terminal, cells = self._structure.terminal, self._cells
        least = values[cells.slacks].min()
        lower, upper = (
            values[side.stop - len(terminal.lower) : side.stop]
            for side in (cells.lower, cells.upper)
        )
        if least < LEAST_SLACK and terminal.slacks is not None:
            z = np.atleast_2d(parameters)[-1:]
            e = self._targets.parts["e"].dot(z[0])
            target = np.concatenate((self._targets.steady_states(z, bounds[:, -1:])[0], e))
            shift = terminal.target.dot(target - terminal.slacks.drawn_in(target))
            lower += shift
            upper += shift
            least = LEAST_SLACK
        if terminal.scales:
            for side, own in ((lower, terminal.lower), (upper, terminal.upper)):
                side += (least - 1) * np.where(np.isfinite(own), own, 0.0)


@lru_cache(maxsize=4)  # an update of weights or bounds keeps the sizes
def _lay_out(kind: tuple[int, ...], widths: tuple[int, ...]) -> tuple[Indices, Indices, _Cells]:
    """For each cell: its function, its place in a table of (stages, functions), and the parts.

    `widths` counts the functions in each block that `VectorMap` lists.
    """
    blocks = [np.arange(*edges) for edges in pairwise([0, *accumulate(widths)])]
    *gradients, offset, shift, terminal_shift, residual, last, slacks, above, below, zero = blocks
    starts = np.arange(len(kind))[:, None] * sum(widths)  # of each stage's row in that table
    bounds = [starts + shift, starts[-1] + terminal_shift]
    parts = [
        [starts + np.array(gradients)[list(kind)]],
        [starts[:-1] + offset],
        bounds,
        bounds,
        [starts[:-1] + residual],
        [starts[-1] + last],
        [starts + above, starts + below, zero],  # with a zero, there is always a least one
        [starts[-1] + slacks],
    ]
    cells = [np.concatenate([grid.ravel() for grid in part]) for part in parts]
    places = _Cells(*(slice(*edges) for edges in pairwise([0, *accumulate(map(len, cells))])))
    by_stage = np.concatenate(cells)
    return by_stage % sum(widths), by_stage, places
