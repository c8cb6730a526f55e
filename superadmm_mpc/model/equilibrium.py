"""An equilibrium of the equations, from what is given of it."""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.model.equations import Equations

ROUNDED = 1e-4  # the imbalance of an equilibrium that is written to four or five digits

_ITERATIONS = 100
_HALVINGS = 30
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Point:
    x: Array
    u: Array
    y: Array
    d: Array


def find_equilibrium(
    equations: Equations,
    given: Point,
    guess: Point,
    lower: Array | None = None,
    upper: Array | None = None,
    resting: Mask | None = None,
) -> tuple[Point, bool]:
    """The equilibrium nearest the guess, or the point that came closest; and which it is.

    What is NaN in `given` is free. The inputs move first, and the states only if that is not
    enough, so an arm is held where it is guessed and does not swing down. `lower` and `upper`
    bound what is free of [x; u]. `resting` are the states that must not drift; by default all.
    """
    fixed = np.concatenate([given.x, given.u])
    free = np.isnan(fixed)
    lower = np.where(free, -np.inf if lower is None else lower, fixed)
    upper = np.where(free, np.inf if upper is None else upper, fixed)
    start = np.clip(np.concatenate([guess.x, guess.u]), lower, upper)
    balance = _Balance(equations, given, resting)
    is_input = np.arange(len(free)) >= len(given.x)
    held, found = balance.solve(start, free & is_input, lower, upper)
    for origin in (held, start):
        if not found:
            held, found = balance.solve(origin, free, lower, upper)
    x, u = held[~is_input], held[is_input]
    return Point(x, u, equations.outputs_at(x, u, given.d)[0], given.d), found


def imbalance(equations: Equations, point: Point, given: Point) -> Array:
    """How far each drift is from zero, and each given output from its value, beside their terms."""
    z = np.concatenate([point.x, point.u])
    balance = _Balance(equations, given, None)
    residual, jacobian = balance.at(z)
    shares = np.zeros(len(balance.rows))
    shares[balance.rows] = np.abs(residual) / _row_sizes(jacobian, z)
    return shares


def _row_sizes(jacobian: Array, z: Array) -> Array:
    sizes = np.abs(jacobian) @ np.maximum(np.abs(z), 1.0)
    return np.where(sizes > 0, sizes, 1.0)


class _Balance:
    """The drifts, and the given outputs' errors, as a function of z = [x; u]."""

    def __init__(self, equations: Equations, given: Point, resting: Mask | None) -> None:
        self._equations, self._d, self._nx = equations, given.d, len(given.x)
        resting = np.ones(self._nx, dtype=bool) if resting is None else resting
        self.rows = np.concatenate([resting, ~np.isnan(given.y)])
        self._wanted = np.concatenate([np.zeros(self._nx), given.y])

    def at(self, z: Array) -> tuple[Array, Array]:
        values, jacobian = self._equations.linearised(z[: self._nx], z[self._nx :], self._d)
        return (values - self._wanted)[self.rows], jacobian[self.rows, : len(z)]

    @np.errstate(all="ignore")
    def solve(self, z: Array, free: Mask, lower: Array, upper: Array) -> tuple[Array, bool]:
        """Damped Gauss-Newton steps of least norm, until none brings any progress."""
        residual, jacobian = self.at(z)
        if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
            return z, False
        for _ in range(_ITERATIONS):
            weights = 1 / _row_sizes(jacobian, z)
            error = np.linalg.norm(residual * weights)
            if error < 1e-16 or not free.any():
                break
            step = _step(z, residual * weights, jacobian * weights[:, None], free, lower, upper)
            for halving in range(_HALVINGS):
                trial = np.clip(z + step / 2**halving, lower, upper)
                new_residual, new_jacobian = self.at(trial)
                shrinks = np.linalg.norm(new_residual * weights) < error * (1 - 1e-9)
                if shrinks and np.isfinite(new_jacobian).all():
                    z, residual, jacobian = trial, new_residual, new_jacobian
                    break
                if error < 1e-13:
                    return z, True
            else:
                break
        return z, bool((np.abs(residual) <= _TOLERANCE * _row_sizes(jacobian, z)).all())


def _step(
    z: Array, residual: Array, jacobian: Array, free: Mask, lower: Array, upper: Array
) -> Array:
    """A variable that the step would push through the bound it lies on is left where it is."""
    units = np.maximum(np.abs(z), 1.0)
    while True:
        step = np.zeros(len(z))
        scaled = (jacobian * units)[:, free]
        step[free] = -np.linalg.lstsq(scaled, residual, rcond=1e-13)[0] * units[free]
        blocked = ((z <= lower) & (step < 0)) | ((z >= upper) & (step > 0))
        free = free & ~blocked
        if not blocked.any() or not free.any():
            return step
