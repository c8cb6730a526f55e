"""The map from references and disturbances to the stage problem's vectors.

Each stage's vectors are linear in that stage's parameters z (see Targets) and its steady state.
So one matrix product gives every value that any stage could need, and one gather lays them out.
"""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.problem.constraint_slack import LEAST_SLACK
from superadmm_mpc.problem.layout import Layout
from superadmm_mpc.problem.rows import Rows, TerminalRows
from superadmm_mpc.problem.stage_costs import StageCost
from superadmm_mpc.problem.stages import StageVectors
from superadmm_mpc.reference.targets import Targets


@dataclass(frozen=True)
class Structure:
    """Everything about a transcribed controller that no reference or disturbance changes."""

    plant: DisturbedPlant
    layout: Layout
    costs: list[StageCost]
    rows: Rows
    terminal: TerminalRows


class VectorMap:
    """Call it with the parameters: a vector for all stages, or one row for each of the N + 1."""

    def __init__(self, structure: Structure, targets: Targets) -> None:
        plant, layout = structure.plant, structure.layout
        rows, terminal, costs = structure.rows, structure.terminal, structure.costs
        (nx, m), size = plant.B.shape, targets.linear.shape[1]
        stages, last = np.arange(len(layout.kind)), [len(layout.kind) - 1]
        self._targets, self._terminal = targets, terminal

        # Every matrix below multiplies [z; x_s; u_s].
        steady, e = np.eye(size + nx + m)[size:], np.pad(targets.parts["e"], ((0, 0), (0, nx + m)))
        x_ref, y_ref, u_ref = np.split(targets.completion, [nx, nx + len(plant.C)])
        r = np.vstack([x_ref, y_ref - plant.F @ e, u_ref])

        table = _Table(size + nx + m)
        gradients = np.array([table.add(cost.gradient @ r) for cost in costs])
        offset = table.add(np.pad(plant.E @ e, ((0, layout.states - nx), (0, 0))))
        shift = table.add(-rows.disturbance @ e)
        terminal_shift = table.add(-terminal.target @ np.vstack([steady, e]))
        residual, terminal_residual = (table.add(costs[kind].residual @ r) for kind in (0, -1))
        # The room that the linear target leaves to each input bound, if anything uses the target.
        used = table.matrix()[:, size:].any()
        below, above = (np.isfinite(bound) & used for bound in (targets.lower, targets.upper))
        room = table.add(np.vstack([steady[nx:][below], -steady[nx:][above]]))

        applies = rows.applies(layout)
        table.lay_out(stages, gradients[layout.kind])
        gradient_cells = table.end_part()
        table.lay_out(stages[:-1], offset)
        offset_cells = table.end_part()
        bound_cells = []
        for side, free in (("lower", -np.inf), ("upper", np.inf)):
            table.lay_out(stages, shift, np.where(applies, getattr(rows, side), free))
            table.lay_out(last, terminal_shift, getattr(terminal, side))
            bound_cells.append(table.end_part())
        table.lay_out(stages[:-1], residual)
        table.lay_out(last, terminal_residual)
        residual_cells = table.end_part()
        table.lay_out(stages, room, np.concatenate([-targets.lower[below], targets.upper[above]]))
        # A spare entry, so that there is always a least one.
        table.lay_out(last, table.add(np.zeros((1, size + nx + m))))
        self._slices = gradient_cells, offset_cells, *bound_cells, residual_cells, table.end_part()
        if terminal.slacks is not None:
            slacks = table.add(terminal.slacks.slope @ np.vstack([steady, e]))
            table.lay_out(last, slacks, terminal.slacks.at_origin)

        self._general = table.matrix().T.copy()
        self._linear = self._general[:size] + targets.linear.T @ self._general[size:]
        self._columns = np.concatenate(table.columns)
        self._cells = np.concatenate(table.stages) * self._general.shape[1] + self._columns
        self._base = np.concatenate(table.bases)
        self._shapes = (len(stages), layout.states + m), (len(stages) - 1, layout.states)

    def __call__(self, parameters: Array) -> StageVectors:
        gradient, offset, lower, upper, residual, room = self._slices
        index = self._columns if parameters.ndim == 1 else self._cells
        values = parameters.dot(self._linear).take(index)
        values += self._base
        rooms = values[room]
        if rooms[rooms.argmin()] < 0:
            values = self._targets.with_steady_states(parameters).dot(self._general).take(index)
            values += self._base
        if len(values) > room.stop:
            self._fit_invariant_set(parameters, values[room.stop :], values[lower], values[upper])
        residuals = values[residual]
        return StageVectors(
            values[gradient].reshape(self._shapes[0]),
            values[offset].reshape(self._shapes[1]),
            values[lower],
            values[upper],
            float(residuals.dot(residuals)),
        )

    def _fit_invariant_set(
        self, parameters: Array, slacks: Array, lower: Array, upper: Array
    ) -> None:
        """Where the set does not simply move with the target, correct its bounds in place."""
        terminal, least = self._terminal, slacks[slacks.argmin()]
        lower, upper = (side[len(side) - len(terminal.lower) :] for side in (lower, upper))
        if least < LEAST_SLACK and terminal.slacks is not None:
            z = np.atleast_2d(parameters)[-1:]
            e = self._targets.parts["e"].dot(z[0])
            target = np.concatenate((self._targets.steady_states(z)[0], e))
            shift = terminal.target.dot(target - terminal.slacks.drawn_in(target))
            lower += shift
            upper += shift
            least = LEAST_SLACK
        if terminal.scales:
            for side, bounds in ((lower, terminal.lower), (upper, terminal.upper)):
                side += (least - 1) * np.where(np.isfinite(bounds), bounds, 0.0)


class _Table:
    """Collects the linear functions that a stage may need, and which stage takes which."""

    def __init__(self, size: int) -> None:
        self._functions: list[Array] = [np.zeros((0, size))]
        self.stages: list[Indices] = []
        self.columns: list[Indices] = []
        self.bases: list[Array] = []
        self._parted = 0

    def end_part(self) -> slice:
        """Where all that was laid out since the last call will stand."""
        start, self._parted = self._parted, sum(map(len, self.columns))
        return slice(start, self._parted)

    def add(self, functions: Array) -> Indices:
        start = sum(map(len, self._functions))
        self._functions.append(functions)
        return np.arange(start, start + len(functions))

    def matrix(self) -> Array:
        return np.vstack(self._functions)

    def lay_out(
        self, stages: Indices | list[int], columns: Indices, base: Array | float = 0.0
    ) -> None:
        """Append, for each stage in turn, base plus these functions of its parameters."""
        grids = np.broadcast_arrays(np.array(stages)[:, None], columns, base)
        self.stages.append(grids[0].ravel())
        self.columns.append(grids[1].ravel())
        self.bases.append(grids[2].ravel())
