"""The steady state that fits a reference best, within the constraints.

A parameter vector z holds the given references, in the order x, y, u, then the disturbances e, and
then the state w of an exosystem. The steady state [x_s; u_s] is linear in z while no constraint is
active, and piecewise affine beyond. Everything is in deviations from the operating point.
"""

from collections.abc import Sequence
from enum import IntEnum, auto
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from superadmm_mpc.arrays import Array, Indices, Mask
from superadmm_mpc.linalg.priorities import Level, fit_in_order
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.model.hidden_modes import Exosystem, unseen_integrators
from superadmm_mpc.reference.constraint_table import constraint_table
from superadmm_mpc.specification import Spec

_SLACK = 1e-11  # the share by which a target may pass a bound before it is held there
_KEPT_PIECES = 256
_GREEDY_CHANGES = 20  # of the active set; then the rule that cannot cycle takes over
_MOST_CHANGES = 200  # rounding must not make it cycle either


class Rank(IntEnum):
    """Each of these is met, by least squares, as well as those before it allow."""

    INPUT_BOUNDS = auto()
    INPUT_POLYTOPES = auto()
    EXOSYSTEM = auto()
    SEEN_AT_REST = auto()
    HARD_CONSTRAINTS = auto()
    WEIGHTED_REFERENCES = auto()
    SOFT_CONSTRAINTS = auto()
    ALL_AT_REST = auto()
    OTHER_REFERENCES = auto()
    LEAST_INPUT = auto()
    LEAST_STATE = auto()


class SteadyConstraints:
    """The constraint table at a steady state, where it is matrix [x_s; u_s] + per_parameter z."""

    def __init__(self, spec: Spec, plant: DisturbedPlant, disturbances: Array) -> None:
        self.table = table = constraint_table(spec, plant)
        self.matrix = np.hstack([table.state, table.input + table.previous])
        self.per_parameter = table.disturbance @ disturbances
        self.bounds = table.bounds - table.origin
        units = np.concatenate([plant.state_unit, plant.input_unit])
        norms = np.linalg.norm(self.matrix * units, axis=1)
        self.unit = np.where(norms > 0, norms, 1.0)

        self.rank = np.where(table.on_inputs, Rank.INPUT_POLYTOPES, Rank.HARD_CONSTRAINTS)
        self.rank[table.sections["u"]] = Rank.INPUT_BOUNDS
        self.rank[np.isfinite(table.linear) | table.within("terminal")] = Rank.SOFT_CONSTRAINTS

        # Widening each bound by a different amount breaks the ties at degenerate vertices.
        sizes = np.where(np.isfinite(self.bounds), np.abs(self.bounds), 0.0).max(axis=0)
        slack = _SLACK * np.where(sizes > 0, sizes, self.unit) * (2 + np.sin(np.arange(len(norms))))
        self.slack = np.array([-slack, slack])


class _Piece(NamedTuple):
    """The target while some constraints are held at a bound. The matrices give [x_s; u_s; tests].

    A free constraint's test is its value. A held one's is the value that it would have if freed.
    """

    per_parameter: Array
    per_bound: Array
    sides: Indices  # of the held constraints: 0 for the lower bound, 1 for the upper
    held: Indices


def equilibrium(plant: DisturbedPlant, disturbances: Array, moving: Array | None = None) -> Level:
    """(I − A) x − B u = E e over [x; u] in the plant's units, where e = disturbances z.

    The state may go on changing in the directions that are the columns of `moving`.
    """
    units = np.concatenate([plant.state_unit, plant.input_unit])
    per_unit = 1 / plant.state_unit[:, None]
    matrix = np.hstack([np.eye(len(plant.A)) - plant.A, -plant.B]) * units * per_unit
    wanted = plant.E @ disturbances * per_unit
    if moving is not None and moving.size:
        basis = np.linalg.qr(moving * per_unit)[0]
        matrix, wanted = (part - basis @ (basis.T @ part) for part in (matrix, wanted))
    return Level(matrix, wanted, least_norm=1e-4)


class Targets:
    """The steady states for one choice of given references, such as ("y", "u").

    Where a method takes `bounds`, they are deviations laid out as in constraint_table.py, with one
    stage or one for each row of parameters. The default is the file's.
    """

    def __init__(
        self,
        spec: Spec,
        plant: DisturbedPlant,
        given: Sequence[str],
        exosystem: Exosystem | None = None,
    ) -> None:
        nx, m = plant.B.shape
        self._spec, self._plant = spec, plant
        self._exosystem = exosystem or Exosystem.none(nx)
        sizes = {
            "x": nx,
            "y": len(plant.C),
            "u": m,
            "e": plant.E.shape[1],
            "w": self._exosystem.size,
        }
        names = (*given, "e", "w")
        edges = [0, *accumulate(sizes[name] for name in names)]
        self.size = edges[-1]
        z = np.eye(self.size)
        # Each of these matrices picks its part out of z.
        self.parts = {name: z[a:b] for name, (a, b) in zip(names, pairwise(edges), strict=True)}
        self.completion = _completion(plant, self.parts)
        self.units = np.concatenate([plant.state_unit, plant.input_unit])
        self.weighted = weighted_channels(spec)
        self._pieces: dict[bytes, _Piece] = {}

    @cached_property
    def linear(self) -> Array:
        """(nx+m, size): the steady state while no constraint is active."""
        linear: Array = self.units[:, None] * fit_in_order([level for _, level in self._aims])[0]
        return linear

    @cached_property
    def at_rest(self) -> dict[Rank, Level]:
        """The equilibrium of the modes that the cost sees, and of all if those are more, from e."""
        plant, embeds = self._plant, self._exosystem.embeds
        e = np.eye(plant.E.shape[1])
        unseen = unseen_integrators(plant.A, self._spec.cost.on_states(plant.C))
        levels = {Rank.SEEN_AT_REST: equilibrium(plant, e, np.hstack([embeds, unseen]))}
        if unseen.size:
            levels[Rank.ALL_AT_REST] = equilibrium(plant, e, embeds)
        return levels

    @cached_property
    def constraints(self) -> SteadyConstraints:
        return SteadyConstraints(self._spec, self._plant, self.parts["e"])

    def references(self, parameters: Array, bounds: Array | None = None) -> Array:
        """[x_ref; y_ref; u_ref] for each row of parameters, given or taken from the target."""
        return self.with_steady_states(parameters, bounds) @ self.completion.T

    def with_steady_states(self, parameters: Array, bounds: Array | None = None) -> Array:
        """[z; x_s; u_s] for a vector of parameters, or for each row of them."""
        rows = parameters if parameters.ndim == 2 else parameters[None]
        return np.concatenate([rows, self.steady_states(rows, bounds)], axis=1)

    def steady_states(self, parameters: Array, bounds: Array | None = None) -> Array:
        """[x_s; u_s] for each row of parameters.

        An active-set method, from the constraints that were active last time. A piece that is
        right for one row is usually right for its neighbours, so all are tried on it at once.
        """
        constraints, size = self.constraints, len(self.units)
        bounds = (constraints.bounds if bounds is None else bounds) + constraints.slack
        targets, sides = np.empty((len(parameters), size)), self._sides.copy()
        rows: Indices | slice = slice(None)
        changes = 0
        while True:
            piece = self._piece(sides)
            limits = bounds[:, rows] if bounds.shape[1] > 1 else bounds
            values = parameters[rows].dot(piece.per_parameter)
            if piece.held.size:
                at = limits[piece.sides, :, piece.held].T
                values += np.where(np.isinf(at), 0.0, at).dot(piece.per_bound)
            targets[rows], tests = values[:, :size], values[:, size:]
            # A held constraint is right if it would pass that bound, and a free one if it does not.
            beyond = (tests > limits[1]).view(np.int8) - (tests < limits[0]).view(np.int8)
            wrong = beyond != sides
            if not np.count_nonzero(wrong):
                break
            unsettled = wrong.any(axis=1)
            changes = changes + 1 if unsettled[0] else 0
            unsettled[0] &= changes < _MOST_CHANGES
            rows = np.arange(len(parameters))[rows][unsettled]
            if not rows.size:
                break
            row = int(unsettled.argmax())
            entry = int(wrong[row].argmax())  # Murty's least-index rule
            if changes < _GREEDY_CHANGES:
                lower, upper = limits[:, min(row, limits.shape[1] - 1)]
                excess = np.maximum(lower - tests[row], tests[row] - upper) / constraints.unit
                entry = int(np.where(wrong[row], np.where(sides, np.inf, excess), -1).argmax())
            sides[entry] = 0 if sides[entry] else beyond[row, entry]
        self._sides = sides  # only now, since a controller that is being built may share this
        return targets

    @cached_property
    def _sides(self) -> NDArray[np.int8]:
        """For each constraint: −1 held low, 0 free, +1 held high."""
        return np.zeros(len(self.constraints.unit), dtype=np.int8)

    def _piece(self, sides: NDArray[np.int8]) -> _Piece:
        key = sides.tobytes()
        if (piece := self._pieces.get(key)) is None:
            if len(self._pieces) >= _KEPT_PIECES:
                self._pieces.clear()
            held, constraints = np.flatnonzero(sides), self.constraints
            target = self._holding(held, np.ones(len(held), dtype=bool))
            tests = constraints.matrix @ target
            for entry in held:
                tests[entry] = constraints.matrix[entry] @ self._holding(held, held != entry)
            tests[:, : self.size] += constraints.per_parameter
            both = np.vstack([target, tests]).T.copy()
            upper = (sides[held] > 0).astype(np.intp)
            piece = self._pieces[key] = _Piece(both[: self.size], both[self.size :], upper, held)
        return piece

    def _holding(self, entries: Indices, held: Mask) -> Array:
        """From [z; the bounds of these constraints] to the target that meets those `held`."""
        constraints, count = self.constraints, len(entries)

        def widened(matrix: Array) -> Array:
            return np.hstack([matrix, np.zeros((len(matrix), count))])

        if not held.any():
            return widened(self.linear)
        matrix = constraints.matrix[entries] * self.units
        wanted = np.hstack([-constraints.per_parameter[entries], np.eye(count)])
        levels = [
            (rank, Level(level.matrix, widened(level.wanted), level.least_norm))
            for rank, level in self._aims
        ]
        ranks = constraints.rank[entries]
        for rank in set(ranks[held].tolist()):
            chosen = held & (ranks == rank)
            levels.append((rank, Level(matrix[chosen], wanted[chosen])))
        levels.sort(key=lambda pair: pair[0])
        target: Array = self.units[:, None] * fit_in_order([level for _, level in levels])[0]
        return target

    @cached_property
    def _aims(self) -> list[tuple[Rank, Level]]:
        """What a target is fitted to beside the constraints, over [x; u] in the plant's units."""
        plant, parts, exosystem = self._plant, self.parts, self._exosystem
        nx, weighted = len(plant.A), self.weighted
        x, u = np.split(np.diag(self.units), [nx])
        channels = {"x": x, "y": plant.C @ x + plant.D @ u, "u": u}
        given = [name for name in channels if name in parts]
        matrix = np.vstack([channels[name] for name in given])
        costed = np.concatenate([weighted[name] for name in given])
        wanted = np.vstack(
            [parts[name] - plant.F @ parts["e"] if name == "y" else parts[name] for name in given]
        )
        levels = {
            Rank.EXOSYSTEM: Level(exosystem.reads @ x, parts["w"]),
            Rank.WEIGHTED_REFERENCES: Level(matrix[costed], wanted[costed]),
            Rank.OTHER_REFERENCES: Level(matrix[~costed], wanted[~costed]),
            Rank.LEAST_INPUT: Level(u, np.zeros((len(u), self.size))),
            Rank.LEAST_STATE: Level(x, np.zeros((nx, self.size))),
        }
        for rank, level in self.at_rest.items():
            levels[rank] = Level(level.matrix, level.wanted @ parts["e"], level.least_norm)
        return [(rank, level) for rank, level in sorted(levels.items()) if len(level.matrix)]


def weighted_channels(spec: Spec) -> dict[str, Mask]:
    """For x, y and u, the channels that the cost pulls towards their reference."""
    cost, C = spec.cost, spec.model.C
    states, outputs = cost.Q.diagonal() > 0, cost.Qy.diagonal() > 0
    return {
        "x": states | C[outputs].any(axis=0),
        "y": outputs | C[:, states].any(axis=1),
        "u": cost.R.diagonal() > 0,
    }


def _completion(plant: DisturbedPlant, parts: dict[str, Array]) -> Array:
    """From [z; x_s; u_s] to [x_ref; y_ref; u_ref]: what is not given is the steady state's."""
    (nx, m), size = plant.B.shape, parts["e"].shape[1]
    whole = np.eye(size + nx + m)
    given = {name: part @ whole[:size] for name, part in parts.items()}
    x_s, u_s = whole[size : size + nx], whole[size + nx :]
    y_s = plant.C @ x_s + plant.D @ u_s + plant.F @ given["e"]
    return np.vstack([given.get("x", x_s), given.get("y", y_s), given.get("u", u_s)])
