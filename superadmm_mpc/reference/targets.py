"""The steady state that fits a reference best, within the input bounds.

A parameter vector z holds the given references, in the order x, y, u, and then the disturbances.
The steady state [x_s; u_s] is linear in z while no input bound is active, and piecewise affine
beyond. Everything is in deviations from the operating point.
"""

from collections.abc import Sequence

import numpy as np

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.linalg.priorities import Level, fit_in_order
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.specification import Spec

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
        self.completion = _completion(plant, self.parts)

        bounds = spec.constraints.u
        lower, upper = bounds.lower - spec.model.u_op, bounds.upper - spec.model.u_op
        sizes_of_bounds = np.nan_to_num(np.abs([lower, upper]), posinf=0.0).max(axis=0)
        # Widening each bound by a different amount breaks the ties at degenerate vertices.
        slack = _SLACK * np.where(sizes_of_bounds > 0, sizes_of_bounds, plant.input_unit)
        slack *= 2 + np.sin(np.arange(m))
        # The linear solution stands while its input is within these.
        self.lower, self.upper = lower - slack, upper + slack
        self._sides: Indices = np.zeros(m, dtype=np.intp)  # −1 held low, 0 free, +1 held high
        self._pieces: dict[bytes, Array] = {}

    def references(self, parameters: Array) -> Array:
        """[x_ref; y_ref; u_ref] for each row of parameters, given or taken from the target."""
        return self.with_steady_states(parameters) @ self.completion.T

    def with_steady_states(self, parameters: Array) -> Array:
        """[z; x_s; u_s] for a vector of parameters, or for each row of them."""
        rows = parameters if parameters.ndim == 2 else parameters[None]
        return np.concatenate([rows, self.steady_states(rows)], axis=1)

    def steady_states(self, parameters: Array) -> Array:
        """[x_s; u_s] for each row of parameters."""
        targets = np.empty((len(parameters), len(self.linear)))
        # Murty's least-index rule, from the bounds that were active last time. A piece that is
        # right for one row is usually right for its neighbours, so all are tried on it at once.
        rows: Indices | slice = slice(None)
        attempts, size = 0, len(self.linear)
        while True:
            piece = self._piece(self._sides)
            values = parameters[rows].dot(piece[:-1]) + piece[-1]
            targets[rows] = values[:, :size]
            wrong = values[:, size:] < 0
            if not np.count_nonzero(wrong):
                return targets
            unsettled = wrong.any(axis=1)
            attempts = attempts + 1 if unsettled[0] else 0
            unsettled[0] &= attempts < 50 * len(self._sides)  # rounding must not make it cycle
            rows = np.arange(len(parameters))[rows][unsettled]
            if not rows.size:
                return targets
            index, upper = divmod(int(wrong[unsettled.argmax()].argmax()), 2)
            self._sides[index] = 0 if self._sides[index] else 2 * upper - 1

    def _piece(self, sides: Indices) -> Array:
        """From [z; 1] to the target with these bounds active, then two tests for each input.

        The piece is right where no test is negative: a free input is within its lower and upper
        bounds, and a held one would pass its bound if it were freed.
        """
        key = sides.tobytes()
        if key not in self._pieces:
            if len(self._pieces) >= _KEPT_PIECES:
                self._pieces.clear()
            m, target = len(sides), self._held(sides)
            tests = np.zeros((m, 2, target.shape[1]))
            for index, side in enumerate(sides):
                freed = self._held(np.where(np.arange(m) == index, 0, sides)) if side else target
                room = np.array([freed[index - m], -freed[index - m]])
                room[:, -1] += -self.lower[index], self.upper[index]
                tests[index] = -room[int(side > 0)] if side else room
            self._pieces[key] = np.vstack([target, *tests]).T.copy()
        return self._pieces[key]

    def _held(self, sides: Indices) -> Array:
        m, held = len(sides), np.flatnonzero(sides)
        if not held.size:
            return np.pad(self.linear, ((0, 0), (0, 1)))
        wanted = np.zeros((len(held), self.linear.shape[1] + 1))
        wanted[:, -1] = np.where(sides > 0, self.upper, self.lower)[held]
        levels = [Level(np.diag(self._units)[held - m], wanted)]
        for level in self._levels:
            padded = np.pad(level.wanted, ((0, 0), (0, 1)))
            levels.append(Level(level.matrix, padded, level.least_norm))
        target: Array = self._units[:, None] * fit_in_order(levels)[0]
        return target


def weighted_channels(spec: Spec) -> dict[str, Mask]:
    """For x, y and u, the channels that the cost pulls towards their reference."""
    cost, C = spec.cost, spec.model.C
    states, outputs = np.diag(cost.Q) > 0, np.diag(cost.Qy) > 0
    return {
        "x": states | C[outputs].any(axis=0),
        "y": outputs | C[:, states].any(axis=1),
        "u": np.diag(cost.R) > 0,
    }


def _completion(plant: DisturbedPlant, parts: dict[str, Array]) -> Array:
    """From [z; x_s; u_s] to [x_ref; y_ref; u_ref]: what is not given is the steady state's."""
    (nx, m), size = plant.B.shape, parts["e"].shape[1]
    given = {name: np.pad(part, ((0, 0), (0, nx + m))) for name, part in parts.items()}
    x_s, u_s = np.split(np.eye(size + nx + m)[size:], [nx])
    y_s = plant.C @ x_s + plant.D @ u_s + plant.F @ given["e"]
    return np.vstack([given.get("x", x_s), given.get("y", y_s), given.get("u", u_s)])


def _levels(spec: Spec, plant: DisturbedPlant, parts: dict[str, Array]) -> list[Level]:
    """Equilibrium; given channels that have a cost; other given channels; least u; least x."""
    nx, weighted = len(plant.A), weighted_channels(spec)
    variables = np.diag(np.concatenate([plant.state_unit, plant.input_unit]))
    x, u = variables[:nx], variables[nx:]
    channels = {"x": x, "y": plant.C @ x + plant.D @ u, "u": u}
    given = [name for name in channels if name in parts]
    matrix = np.vstack([channels[name] for name in given])
    costed = np.concatenate([weighted[name] for name in given])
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
