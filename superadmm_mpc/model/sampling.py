"""Between continuous time and one period: zero-order hold, and its inverse."""

import math
import warnings

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.graph import dependence

_SERIES_REACH = 1 / 32  # of ‖A‖ t, for the series in kernel/period/motion.c


def periods(seconds: float, dt: float) -> tuple[int, float]:
    """Whole periods and the seconds left over. 0.3 / 0.1 is three periods, despite rounding."""
    whole = math.floor(seconds / dt + 1e-9)
    rest = seconds - whole * dt
    return whole, rest if rest > 1e-9 * dt else 0.0


def in_periods(seconds: float, dt: float) -> float:
    """0.3 / 0.1 is three whole periods, whatever rounding says."""
    whole, rest = periods(seconds, dt)
    return whole + rest / dt


class Hold:
    """The exact step of x' = A x + B u over any time, with u held. `generator` is [A B]."""

    def __init__(self, generator: Array) -> None:
        self._generator, self._states = generator, len(generator)
        square = _square(generator)
        self._units, self._balanced = _balanced(square, self._states)
        self._pattern = dependence(square)[: self._states]

    def over(self, seconds: float) -> Array:
        """The discrete [A B]. Entries that are zero by structure are exactly zero."""
        from scipy.linalg import expm

        n, units = self._states, self._units
        with np.errstate(all="ignore"):
            step = expm(self._balanced * seconds)[:n] * (units[:n, None] / units)
        return np.where(self._pattern, step, 0.0)

    def halves(self, dt: float) -> tuple[Array, Array]:
        """The generator for time in periods, and the steps over 1/2, 1/4, … of a period.

        They go on until a short Taylor series does what is left of any time.
        """
        rate = np.abs(self._balanced[: self._states, : self._states]).sum(axis=1).max() * dt
        count = math.ceil(math.log2(rate / _SERIES_REACH)) if rate > _SERIES_REACH else 0
        steps = [self.over(math.ldexp(dt, -1 - index)) for index in range(count)]
        return self._generator * dt, np.array(steps).reshape(count, *self._generator.shape)


def generator_of(step: Array, dt: float) -> Array | None:
    """The continuous [A B] that a discrete [A B] samples, or None where there is no real one."""
    from scipy.linalg import logm

    n = len(step)
    poles = np.linalg.eigvals(step[:, :n])
    if ((np.abs(poles) < 1e-9) | (np.abs(np.angle(poles)) > np.pi - 1e-6)).any():
        return None
    units, change = _balanced(_square(step - np.eye(*step.shape)), n)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of accuracy, which is checked below
        logarithm = np.real(logm(change + np.eye(len(change))))
    if not np.isfinite(logarithm).all():
        return None
    back = Hold(logarithm[:n]).over(1.0) - np.eye(*step.shape)
    if not np.allclose(back, change[:n], rtol=0, atol=1e-9 * max(np.abs(change).max(), 1e-3)):
        return None
    generator: Array = logarithm[:n] * (units[:n, None] / units) / dt
    return generator


def _square(top: Array) -> Array:
    return np.vstack([top, np.zeros((top.shape[1] - len(top), top.shape[1]))])


def _balanced(square: Array, states: int) -> tuple[Array, Array]:
    """Powers of two that even out the entries, so that large units cost small ones no accuracy."""
    from scipy.linalg import matrix_balance

    units = np.ones(len(square))
    if states:
        A, (units[:states], _) = matrix_balance(
            square[:states, :states], permute=False, separate=True
        )
        largest = np.abs(square[:states, states:] / units[:states, None]).max(axis=0)
        ratio = (np.abs(A).max() or 1.0) / np.where(largest > 0, largest, 1.0)
        units[states:] = np.exp2(np.round(np.log2(ratio)).clip(-500, 500))
    return units, square * (units / units[:, None])
