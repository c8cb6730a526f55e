"""The steady state that fits a reference best, within the input bounds.

A parameter vector z holds the given references, in the order x, y, u, and then the disturbances.
The steady state [x_s; u_s] is linear in z while no input bound is active, and piecewise affine
beyond. Everything is in deviations from the operating point.
"""

from collections.abc import Sequence

import numpy as np

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.problem.plant import DisturbedPlant
from superadmm_mpc.problem.priorities import Level, fit_in_order
from superadmm_mpc.spec.spec import Spec

_SLACK = 1e-11  # the share by which a target may pass an input bound before it is held there
_KEPT_PIECES = 256


def equilibrium(plant: DisturbedPlant, disturbances: Array) -> Level:
    """(I − A) x − B u = E e over [x; u] in the plant's units, where e = disturbances z."""
    units = np.concatenate([plant.state_unit, plant.input_unit])
    matrix = np.hstack([np.eye(len(plant.A)) - plant.A, -plant.B]) * units
    per_unit = 1 / plant.state_unit[:, None]
    return Level(matrix * per_unit, plant.E @ disturbances * per_unit, least_norm=1e-4)


class Targets:
    """The steady states for one choice of given references, such as ("y", "u")."""

    def __init__(self, spec: Spec, plant: DisturbedPlant, given: Sequence[str]) -> None:
        nx, m = plant.B.shape
        sizes = {"x": nx, "y": len(plant.C), "u": m, "e": plant.E.shape[1]}
        ends = np.cumsum([sizes[name] for name in (*given, "e")])
        # Each of these matrices picks its part out of z.
        self.parts = dict(zip((*given, "e"), np.split(np.eye(ends[-1]), ends[:-1]), strict=True))
        self._units = np.concatenate([plant.state_unit, plant.input_unit])
        self._levels = _levels(spec, plant, self.parts)
        self.linear: Array = self._units[:, None] * fit_in_order(self._levels)[0]  # (nx+m, size)

        bounds = spec.constraints.u
        lower, upper = bounds.lower - spec.model.u_op, bounds.upper - spec.model.u_op
        sizes_of_bounds = np.nan_to_num(np.abs([lower, upper]), posinf=0.0).max(axis=0)
        self._slack = _SLACK * np.where(sizes_of_bounds > 0, sizes_of_bounds, plant.input_unit)
        self._bounds = np.array([np.zeros(m), upper, lower])  # indexed by side: 0, +1 and −1
        # The linear solution stands while its input is within these.
        self.lower, self.upper = lower - self._slack, upper + self._slack
        self._sides: Indices = np.zeros(m, dtype=np.intp)
        self._pieces: dict[bytes, Array] = {}

    def steady_states(self, parameters: Array) -> Array:
        """[x_s; u_s] for each row of parameters."""
        m = len(self.lower)
        targets: Array = parameters @ self.linear.T
        outside = (targets[:, -m:] < self.lower) | (targets[:, -m:] > self.upper)
        rows = np.flatnonzero(outside.any(axis=1))
        # Murty's least-index rule, from the bounds that were active last time. A piece that is
        # right for one row is usually right for its neighbours, so all are tried on it at once.
        attempts = 0
        while rows.size:
            piece = self._piece(self._sides)
            values = parameters[rows] @ piece[:-1] + piece[-1]
            freed = values[:, -m:]
            wanted = (freed > self.upper).astype(np.intp) - (freed < self.lower)
            wrong = wanted != self._sides
            targets[rows] = values[:, :-m]
            unsettled = wrong.any(axis=1)
            attempts = attempts + 1 if unsettled[0] else 0
            unsettled[0] &= attempts < 50 * m  # rounding must not make it cycle for ever
            rows = rows[unsettled]
            if rows.size:
                row = unsettled.argmax()
                index = wrong[row].argmax()
                self._sides[index] = 0 if self._sides[index] else wanted[row, index]
        return targets

    def _piece(self, sides: Indices) -> Array:
        """From [z; 1] to the target with these bounds active, then each input if it were freed."""
        key = sides.tobytes()
        if key not in self._pieces:
            if len(self._pieces) >= _KEPT_PIECES:
                self._pieces.clear()
            m = len(sides)
            target = self._held(sides)
            freed = target[-m:].copy()
            for index in np.flatnonzero(sides):
                freed[index] = self._held(np.where(np.arange(m) == index, 0, sides))[index - m]
            self._pieces[key] = np.vstack([target, freed]).T.copy()
        return self._pieces[key]

    def _held(self, sides: Indices) -> Array:
        m, held = len(sides), np.flatnonzero(sides)
        # Holding an input just outside its bound breaks the ties between degenerate vertices.
        values = (self._bounds[sides, np.arange(m)] + 2 * sides * self._slack)[held]
        wanted = np.zeros((len(held), self.linear.shape[1] + 1))
        wanted[:, -1] = values
        levels = [Level(np.diag(self._units)[held - m], wanted)]
        for level in self._levels:
            padded = np.pad(level.wanted, ((0, 0), (0, 1)))
            levels.append(Level(level.matrix, padded, level.least_norm))
        target: Array = self._units[:, None] * fit_in_order(levels)[0]
        return target


def _levels(spec: Spec, plant: DisturbedPlant, parts: dict[str, Array]) -> list[Level]:
    """Equilibrium; given channels that have a cost; other given channels; least u; least x."""
    cost, nx = spec.cost, len(plant.A)
    variables = np.diag(np.concatenate([plant.state_unit, plant.input_unit]))
    x, u = variables[:nx], variables[nx:]
    on_states, on_outputs = np.diag(cost.Q) > 0, np.diag(cost.Qy) > 0
    channels = {
        "x": (x, on_states | plant.C[on_outputs].any(axis=0)),
        "y": (plant.C @ x + plant.D @ u, on_outputs | plant.C[:, on_states].any(axis=1)),
        "u": (u, np.diag(cost.R) > 0),
    }
    given = [name for name in channels if name in parts]
    matrix = np.vstack([channels[name][0] for name in given])
    costed = np.concatenate([channels[name][1] for name in given])
    wanted = np.vstack(
        [parts[name] - plant.F @ parts["e"] if name == "y" else parts[name] for name in given]
    )
    nothing = np.zeros((len(variables), wanted.shape[1]))
    return [
        equilibrium(plant, parts["e"]),
        Level(matrix[costed], wanted[costed]),
        Level(matrix[~costed], wanted[~costed]),
        Level(u, nothing[nx:]),
        Level(x, nothing[:nx]),
    ]
