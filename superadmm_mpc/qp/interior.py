"""The safeguard: an interior-point method for the programs on which the package gives up.

The package's weights can cycle near infeasibility and on heavy penalties, and it stalls short of
tight tolerances. Mehrotra's predictor-corrector method takes a few dozen steps on all of these.

Each finite side of a row that is not a hard equality reads ±a x + t − s = ±bound. Its distance t
pairs with the multiplier z. A soft row's violation s pairs with ν = linear + 2 quadratic s − z.
All four stay positive while the products t z and s ν are led to zero.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.qp.kkt import DenseSystem, SparseSystem
from superadmm_mpc.qp.program import Answer, Judge, Penalties, Program, QPStatus, better, largest
from superadmm_mpc.qp.settings import Budget, Method, Settings

_STEPS = 150
_PATIENCE = 15  # steps with no better answer, once only rounding error is left to remove
_SIGMA = 1e-13  # the proximal weight on x
# Soft rows leave a strict interior, and their large multipliers must be free to move.
_DAMPING, _SOFT_DAMPING = 10.0, 0.01
# Steps stay short while the multipliers must grow, so they start this many times too large.
_OVERSHOOT = 1e3
# The same two for a program whose multipliers may be far larger than its data.
_FAR_DAMPING, _FAR_OVERSHOOT = 1e-6, 1e12
_FAR_STEPS = 100
_FEASIBLE = 1e-9
_NEARLY_OPTIMAL = (1e-4, 1e-9, 1e-14)  # the largest product, at each point that is offered


def interior_point(
    program: Program, best: Answer, judge: Judge, settings: Settings, budget: Budget
) -> Answer:
    """A solution or a certificate; otherwise the better of `best` and what the steps reached."""
    record, waited = np.inf, 0
    try:
        path = _Path(program, _DAMPING, _OVERSHOOT)
        for dx, dy in _steps(path, budget, _STEPS):
            x, y = path.point.x, path.multipliers(path.point)
            answer = judge.judge(x, y, settings)
            if answer.status is QPStatus.SOLVED:
                return answer
            if (refutation := judge.refute(dx, dy) or judge.refute(x, y)) is not None:
                return refutation
            best = better(best, answer)
            waited = waited + 1 if answer.excess >= record and path.remaining < 1e-12 else 0
            record = min(record, answer.excess)
            if waited > _PATIENCE:
                break
    except np.linalg.LinAlgError:
        pass  # the steps cannot be computed any more accurately
    return best


def decide_feasibility(program: Program, budget: Budget) -> Answer:
    """`solved` with a point that keeps the rows, `infeasible` with a certificate, or `failed`."""
    x, y = np.zeros(len(program.q)), np.zeros(len(program.lower))
    with suppress(np.linalg.LinAlgError):
        path = _Path(program, _FAR_DAMPING, _OVERSHOOT)
        for _, dy in _steps(path, budget, _FAR_STEPS):
            x, y = path.point.x, path.multipliers(path.point)
            values = program.A @ x
            violation = values - np.clip(values, program.lower, program.upper)
            if largest(violation) <= _FEASIBLE * max(1.0, 1e-3 * largest(x)):
                return Answer(QPStatus.SOLVED, x, y)
            for direction in (dy, y):
                if (certificate := program.infeasibility(direction)) is not None:
                    return Answer(QPStatus.INFEASIBLE, x, certificate)
    return Answer(QPStatus.FAILED, x, y)


def nearly_optimal_points(program: Program, budget: Budget) -> Iterator[tuple[Array, Array]]:
    """A few x and y to polish, ever further along the central path of a feasible program."""
    targets = list(_NEARLY_OPTIMAL)
    with suppress(np.linalg.LinAlgError):
        path = _Path(program, _FAR_DAMPING, _FAR_OVERSHOOT)
        for _ in _steps(path, budget, _FAR_STEPS):
            point = path.point
            if largest(point.primal * point.dual) <= targets[0]:
                del targets[0]
                yield point.x, path.multipliers(point)
            if not targets:
                return


def _steps(path: "_Path", budget: Budget, most: int) -> Iterator[tuple[Array, Array]]:
    """Move along the path while the budget lasts; give the directions of x and y."""
    for _ in range(most):
        if budget.spent or not np.isfinite(path.point.x).all():
            return
        budget.iterations += 1
        budget.method = Method.INTERIOR_POINT
        yield path.step()


class _Point(NamedTuple):
    x: Array
    equalities: Array  # their multipliers
    primal: Array  # t for every side, then s for the soft ones
    dual: Array  # z, then ν


class _Path:
    def __init__(self, program: Program, damping: float, overshoot: float) -> None:
        m = len(program.lower)
        linear, quadratic = program.penalties or Penalties(np.full(m, np.inf), np.zeros(m))
        equal = (program.lower == program.upper) & np.isinf(linear)
        above, below = (
            np.flatnonzero(np.isfinite(b) & ~equal) for b in (program.upper, program.lower)
        )
        self._program, self._equal = program, np.flatnonzero(equal)
        self._row = np.concatenate([above, below])
        self._sign = np.repeat([1.0, -1.0], [len(above), len(below)])
        self._bound = np.concatenate([program.upper[above], -program.lower[below]])
        self._soft = np.flatnonzero(np.isfinite(linear[self._row]))
        self._linear = linear[self._row[self._soft]]
        self._curvature = 2 * quadratic[self._row[self._soft]]
        self._transposed = program.A.T
        dense = isinstance(program.P, np.ndarray)
        self._system = (DenseSystem if dense else SparseSystem)(program.P, program.A)
        self._damping = min(damping, _SOFT_DAMPING) if len(self._soft) else damping
        self.point = self._start(overshoot)
        self.remaining = 1.0  # the share of the first residuals that exact steps would have left

    def multipliers(self, point: _Point) -> Array:
        return self._by_row(self._sign * point.dual[: len(self._row)], point.equalities)

    def step(self) -> tuple[Array, Array]:
        """Move the point; return the directions of x and y."""
        point, direction = self.point, self._linearise()
        products = point.primal * point.dual
        move, length = direction(-products), 1.0
        if len(products):
            length = min(1.0, _room(point, move))
            reached = (point.primal + length * move.primal) @ (point.dual + length * move.dual)
            target = min(1.0, float(reached / products.sum())) ** 3 * products.mean()
            move = direction(target - products - move.primal * move.dual)
            length = min(1.0, 0.99 * _room(point, move))
        self.remaining *= 1 - length
        self.point = _Point(*(at + length * by for at, by in zip(point, move, strict=True)))
        return move.x, self.multipliers(move)

    def _start(self, overshoot: float) -> _Point:
        """Near the bounds in the least-squares sense, with every product the same."""
        program, n = self._program, len(self._program.q)
        give = np.ones(len(program.lower))
        give[self._equal] = 1e-6
        nearest = np.clip(0.0, program.lower, program.upper)
        solution = self._system.factor(1e-6, give)(np.concatenate([-program.q, nearest]))
        x, y = solution[:n], solution[n:]
        room = self._bound - self._sign * (program.A @ x)[self._row]
        distance = max(1.0, -room.min(initial=0.0))
        force = overshoot * max(
            1.0, largest(y[self._row]), largest(self._linear + self._curvature * distance)
        )
        product = distance * force
        resistance = np.maximum(self._linear + np.sqrt(self._curvature * product), force)
        primal = np.concatenate([np.maximum(room, distance), product / resistance])
        return _Point(x, y[self._equal], primal, product / primal)

    def _linearise(self) -> Callable[[Array], _Point]:
        """The Newton direction as a function of the wanted change in the products."""
        program, (x, _, primal, dual), soft = self._program, self.point, self._soft
        n, sides = len(x), len(self._row)
        t, s, z, nu = primal[:sides], primal[sides:], dual[:sides], dual[sides:]
        values = program.A @ x
        gradient = program.P @ x + program.q + self._transposed @ self.multipliers(self.point)
        equality_error = (values - program.upper)[self._equal]
        side_error = self._sign * values[self._row] - self._bound + t
        side_error[soft] -= s
        slope_error = self._linear + self._curvature * s - z[soft] - nu

        # Eliminating t, s and ν leaves dz = (±a dx + shift) / give for each side.
        stiffness = self._curvature + nu / s
        delta = _proximal_give(primal, dual, self._damping)
        give = t / z + delta
        give[soft] += 1 / stiffness
        weight = self._by_row(1 / give, np.full(len(self._equal), 1 / delta)) + 1e-30
        solve = self._system.factor(_SIGMA, 1 / weight)

        def direction(change: Array) -> _Point:
            push = change[sides:] / s - slope_error
            shift = side_error + change[:sides] / z
            shift[soft] -= push / stiffness
            offset = self._by_row(self._sign * shift / give, equality_error / delta)
            solution = solve(np.concatenate([-gradient, -offset / weight]))
            dx, dy = solution[:n], solution[n:]
            dz = (self._sign * ((dy - offset) / weight)[self._row] + shift) / give
            dt, ds = (change[:sides] - t * dz) / z, (dz[soft] + push) / stiffness
            dnu = (change[sides:] - nu * ds) / s
            return _Point(dx, dy[self._equal], np.concatenate([dt, ds]), np.concatenate([dz, dnu]))

        return direction

    def _by_row(self, of_sides: Array, of_equalities: Array) -> Array:
        total = np.bincount(self._row, of_sides, len(self._program.lower)).astype(float)
        total[self._equal] = of_equalities
        return total


def _proximal_give(primal: Array, dual: Array, damping: float) -> float:
    """Damps the multipliers' steps, or they drift off where the rows leave no strict interior."""
    product, size = primal @ dual / max(len(dual), 1), max(largest(dual), 1.0)
    return float(np.clip(damping * product / size**2, 1e-12 / size, 1e-4))


def _room(point: _Point, move: _Point) -> float:
    """The step length at which the first positive quantity reaches zero."""
    rate = max(np.max(-move.primal / point.primal), np.max(-move.dual / point.dual))
    return float(1 / rate) if rate > 0 else np.inf
