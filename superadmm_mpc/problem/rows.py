"""Every constraint of a controller as one table of named rows."""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.problem.constraint_slack import Slacks
from superadmm_mpc.problem.layout import Layout, limits_rates
from superadmm_mpc.reference.constraint_table import (
    ConstraintTable,
    bounded_entries,
    constraint_table,
)
from superadmm_mpc.specification import Bounds, Spec


@dataclass(frozen=True)
class Rows:
    """lower ≤ state x + input u + previous u_prev + disturbance e ≤ upper, in deviations."""

    entries: Indices  # each row's place in the constraint table
    names: Array  # of str
    state: Array
    input: Array
    previous: Array
    disturbance: Array
    lower: Array
    upper: Array
    linear: Array
    quadratic: Array
    relaxable: Mask

    def matrices(self, layout: Layout) -> Array:
        """G for each kind of stage."""
        G: Array = (
            self.state @ layout.state + self.input @ layout.inputs + self.previous @ layout.previous
        )
        G[-1, self.input.any(axis=1)] = 0.0
        return G

    def applies(self, layout: Layout) -> Mask:
        """(N+1, r): whether each row holds at each stage."""
        involves_input = self.input.any(axis=1)
        applies = np.ones((len(layout.kind), len(self.names)), dtype=bool)
        applies[0], applies[-1] = involves_input, ~involves_input
        # A held input has met its own hard bounds already, and a repeated row is degenerate.
        repeated = involves_input & ~self.state.any(axis=1) & ~self.disturbance.any(axis=1)
        applies[:-1] &= layout.moves[:, None] | ~(repeated & np.isinf(self.linear))
        return applies


@dataclass(frozen=True)
class TerminalRows:
    """lower ≤ matrix s_N + target [x_s; u_s; e] ≤ upper, with (x_s, u_s) the steady state."""

    names: Array
    matrix: Array
    target: Array
    lower: Array
    upper: Array
    linear: Array
    quadratic: Array
    slacks: Slacks | None = None  # of an invariant set
    scales: bool = False  # whether the least of the slacks multiplies both bounds


def stage_rows(spec: Spec, plant: DisturbedPlant, opened: Mask | None = None) -> Rows:
    return select_rows(spec, constraint_table(spec, plant), opened)


def select_rows(spec: Spec, table: ConstraintTable, opened: Mask | None) -> Rows:
    """The entries that have a finite bound or are `opened`, in the order u, du, x, y, polytopes."""
    bounded = bounded_entries(table.bounds)
    if opened is not None:
        bounded |= opened
    entries = np.flatnonzero(bounded[: table.sections["terminal"].start])
    # Limits on the actuators alone never give way, unless a rate bound can put them out of reach.
    relaxable = np.isinf(table.linear) & (~table.on_inputs | limits_rates(spec))
    relaxable &= ~table.within("u", "du")
    lower, upper = (table.bounds[:, 0] - table.origin)[:, entries]
    return Rows(
        entries=entries,
        names=np.array(table.names, dtype=object)[entries],
        state=table.state[entries],
        input=table.input[entries],
        previous=table.previous[entries],
        disturbance=table.disturbance[entries],
        lower=lower,
        upper=upper,
        linear=table.linear[entries],
        quadratic=table.quadratic[entries],
        relaxable=relaxable[entries],
    )


def terminal_box(spec: Spec, plant: DisturbedPlant, layout: Layout) -> TerminalRows:
    """The rows of `terminal: {min, max}`, or none at all."""
    model, bounds = spec.model, spec.constraints.terminal
    nx, m = plant.B.shape
    if not isinstance(bounds, Bounds):
        free = np.full(nx, np.inf)
        bounds = Bounds(-free, free, free, np.zeros(nx))
    bounded = np.isfinite(bounds.lower) | np.isfinite(bounds.upper)
    return TerminalRows(
        names=np.array([f"terminal.{name}" for name in model.states], dtype=object)[bounded],
        matrix=np.eye(nx, layout.states)[bounded],
        target=np.zeros((int(bounded.sum()), nx + m + plant.E.shape[1])),
        lower=(bounds.lower - model.x_op)[bounded],
        upper=(bounds.upper - model.x_op)[bounded],
        linear=bounds.linear[bounded],
        quadratic=bounds.quadratic[bounded],
    )
