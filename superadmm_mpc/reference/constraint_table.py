"""Everything that a file can bound, bounded or not, as one table.

Bounds on it are an array (2, stages, entries): the lower sides, then the upper ones. There is one
stage where they are the same at all, and otherwise N + 1.
"""

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.specification import Bounds, Constraints, Spec


@dataclass(frozen=True)
class ConstraintTable:
    """Each entry is state x + input u + previous u_prev + disturbance e + origin, of deviations."""

    sections: dict[str, slice]  # u, du, x, y, polytopes and terminal
    names: list[str]
    state: Array
    input: Array
    previous: Array
    disturbance: Array
    origin: Array
    bounds: Array  # the file's, absolute, (2, 1, entries)
    linear: Array
    quadratic: Array

    @property
    def on_inputs(self) -> Mask:
        """The entries that only the actuators decide."""
        others = self.state.any(axis=1) | self.disturbance.any(axis=1)
        return np.asarray(self.input.any(axis=1) & ~others)

    def rebound(self, old: Constraints, new: Constraints) -> "ConstraintTable | None":
        """This table of `old` with the bounds of `new`; None unless nothing else differs.

        A bound that turns finite or infinite counts as a difference, and so does a penalty.
        """
        if old.polytopes is not new.polytopes or old.terminal is not new.terminal:
            return None
        values = _side_by_side(new)
        bounds, penalties = values[:2, None], values[2:]
        if np.count_nonzero(np.isinf(bounds) != np.isinf(self.bounds)):
            return None
        if np.count_nonzero(penalties != (self.linear, self.quadratic)):
            return None
        return replace(self, bounds=bounds)

    def within(self, *sections: str) -> Mask:
        mask = np.zeros(len(self.names), dtype=bool)
        for section in sections:
            mask[self.sections[section]] = True
        return mask


def bounded_entries(bounds: Array) -> Mask:
    return np.asarray(np.isfinite(bounds).any(axis=(0, 1)))


def constraint_table(spec: Spec, plant: DisturbedPlant) -> ConstraintTable:
    model, constraints, (nx, m) = spec.model, spec.constraints, plant.B.shape
    polytopes = constraints.polytopes
    has_box = isinstance(constraints.terminal, Bounds)
    names = {
        "u": [f"u.{name}" for name in model.inputs],
        "du": [f"du.{name}" for name in model.inputs],
        "x": [f"x.{name}" for name in model.states],
        "y": [f"y.{name}" for name in model.outputs],
        "polytopes": [
            f"{polytope.name}[{row}]" if len(polytope.x) > 1 else polytope.name
            for polytope in polytopes
            for row in range(len(polytope.x))
        ],
        "terminal": [f"terminal.{name}" for name in model.states if has_box],
    }
    edges = [0, *accumulate(map(len, names.values()))]
    u, du, x, y, mixed, terminal = places = [slice(*pair) for pair in pairwise(edges)]

    state, on_input, previous, disturbance = (
        np.zeros((edges[-1], width)) for width in (nx, m, m, plant.E.shape[1])
    )
    on_input[u] = on_input[du] = np.eye(m)
    previous[du] = -on_input[du]
    state[x] = np.eye(nx)
    state[y], on_input[y], disturbance[y] = plant.C, plant.D, plant.F
    if polytopes:
        state[mixed] = np.vstack([polytope.x for polytope in polytopes])
        on_input[mixed] = np.vstack([polytope.u for polytope in polytopes])
    if has_box:
        state[terminal] = state[x]
    origin = state @ model.x_op + on_input @ model.u_op
    origin[du], origin[y] = 0.0, model.y_op

    values = _side_by_side(constraints)
    return ConstraintTable(
        sections=dict(zip(names, places, strict=True)),
        names=[name for section in names.values() for name in section],
        state=state,
        input=on_input,
        previous=previous,
        disturbance=disturbance,
        origin=origin,
        bounds=values[:2, None],
        linear=values[2],
        quadratic=values[3],
    )


def _side_by_side(constraints: Constraints) -> Array:
    """(4, entries): the lower and upper bounds, and the linear and quadratic penalties."""
    limits = [constraints.u, constraints.du, constraints.x, constraints.y]
    limits += [polytope.bounds for polytope in constraints.polytopes]
    if isinstance(constraints.terminal, Bounds):
        limits.append(constraints.terminal)
    return np.concatenate([(b.lower, b.upper, b.linear, b.quadratic) for b in limits], axis=1)
