"""How much error at the plant's inputs the loop takes, while no constraint is active."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from superadmm_mpc.arrays import Array
from superadmm_mpc.check.feedback_loop import ComplementarySensitivity, Complex, closed_loop_system
from superadmm_mpc.check.poles import ON_CIRCLE, poles_of
from superadmm_mpc.control.linear_law import System
from superadmm_mpc.specification import Spec

_NO_GAIN = 1e-4  # a loop that is stable down to this gain is so down to zero
# The poles decide a delay margin that adds up to this many states, and any of up to these periods.
# In a longer one, a part of a period is a plain phase lag.
_EXACT_STATES, _EXACT_PERIODS = 160, 10


@dataclass(frozen=True)
class InputMargins:
    """For one input, with the others as modelled."""

    lowest_gain: float
    highest_gain: float
    phase: float  # degrees


@dataclass(frozen=True)
class Margins:
    inputs: list[InputMargins]
    # Each input may be multiplied by (1 + δ/2) / (1 − δ/2) at once, for any complex |δ| below this.
    disk: float
    delay: float  # seconds that may be added to all the inputs


def loop_margins(spec: Spec, law: System) -> Margins | None:
    """None where the loop is unstable as modelled."""
    loop = closed_loop_system(spec, law)
    poles = np.array(poles_of(loop.A))
    if abs(poles[0]) > 1 + ON_CIRCLE:
        return None
    # Poles that stay on the circle, as an unweighted position's does, take no part in the loop.
    outside_loop = np.abs(poles) > 1 - ON_CIRCLE
    T = ComplementarySensitivity(loop)
    grid = T.grid(slowest=1 - np.abs(poles[~outside_loop]).max(initial=0.0))
    values = np.array([T.at(frequency) for frequency in grid])
    inputs = [_one_input(T, grid, values, index) for index in range(spec.model.nu)]
    late = _delay_margin(spec, law, poles[outside_loop], _lag_margin(T, grid, values))
    return Margins(inputs, _disk_margin(T, grid, values), late * spec.model.dt)


def _one_input(T: ComplementarySensitivity, grid: Array, values: Complex, i: int) -> InputMargins:
    """A factor k on input i puts a pole on the unit circle where k = 1 − 1 / T[i, i]."""
    own = values[:, i, i]
    if np.abs(own).max() < 1e-9:
        return InputMargins(0.0, math.inf, math.inf)
    real = [grid[0], *_roots(lambda w: T.at(w)[i, i].imag, grid[:-1], own.imag[:-1]), grid[-1]]
    gains = [1 - 1 / t for t in (T.at(w)[i, i].real for w in real) if abs(t) > 1e-9]
    on_circle = _roots(lambda w: T.at(w)[i, i].real - 0.5, grid, own.real - 0.5)  # |k| = 1
    phases = [abs(np.angle(1 - 1 / T.at(w)[i, i], deg=True)) for w in on_circle]
    return InputMargins(
        lowest_gain=max((gain for gain in gains if _NO_GAIN < gain < 1), default=0.0),
        highest_gain=min((gain for gain in gains if gain > 1), default=math.inf),
        phase=min(phases, default=math.inf),
    )


def _roots(function: Callable[[float], float], grid: Array, values: Array) -> Iterator[float]:
    for index in np.flatnonzero(values[:-1] * values[1:] < 0):
        yield brentq(function, grid[index], grid[index + 1], xtol=1e-15, rtol=1e-10)


def _disk_margin(T: ComplementarySensitivity, grid: Array, values: Complex) -> float:
    """1 / max μ(I/2 − T), as in Seiler, Packard and Gahinet, An Introduction to Disk Margins."""
    half = np.eye(values.shape[1]) / 2
    sizes = _scaled_norms(half - values)
    peak = int(sizes.argmax())
    around = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
    finer = minimize_scalar(
        lambda w: -_scaled_norms((half - T.at(w))[None])[0],
        bounds=around,
        options={"xatol": 1e-2 * (around[1] - around[0])},
    )
    return float(1 / max(sizes[peak], -finer.fun))


def _scaled_norms(matrices: Complex) -> Array:
    """An upper bound on μ of each: its 2-norm, after Osborne's balancing of rows and columns."""
    matrices, size = matrices.copy(), matrices.shape[1]
    for index in list(range(size)) * (30 if size > 2 else size - 1):
        others = np.arange(size) != index
        row = np.linalg.norm(matrices[:, index, others], axis=1)
        column = np.linalg.norm(matrices[:, others, index], axis=1)
        factor = np.sqrt((column + 1e-30) / (row + 1e-30))[:, None]
        matrices[:, index, others] *= factor
        matrices[:, others, index] /= factor
    return np.array(np.linalg.norm(matrices, 2, axis=(1, 2)))


def _lag_margin(T: ComplementarySensitivity, grid: Array, values: Complex) -> float:
    """The least τ, in periods, for which a factor exp(−jωτ) on all inputs gives a pole at ω."""

    def ranked(matrices: Complex) -> Complex:
        return np.array(np.sort(np.linalg.eigvals(matrices)))  # by their real parts

    lags = [math.inf]
    for rank, locus in enumerate(ranked(values).T):

        def at(frequency: float, rank: int = rank) -> complex:
            return complex(ranked(T.at(frequency))[rank])

        for w in _roots(lambda w: at(w).real - 0.5, grid, locus.real - 0.5):
            lags.append(-np.angle(1 - 1 / at(w)) % math.tau / w)
    return min(lags)


def _delay_margin(spec: Spec, law: System, outside_loop: Complex, estimate: float) -> float:
    """In periods. A part of a period also changes the sampled gain, so the poles have to decide."""

    def growth(late: float) -> float:
        poles = np.linalg.eigvals(closed_loop_system(spec, law, late).A)
        for pole in outside_loop:
            poles = np.delete(poles, np.abs(poles - pole).argmin())
        return float(np.abs(poles).max(initial=0.0) - 1)

    most = max(_EXACT_STATES / spec.model.nu, _EXACT_PERIODS)
    if most < estimate < math.inf:
        return estimate
    start, end = (max(estimate / 2, estimate - 3), most + 3) if estimate < math.inf else (0.25, 2.0)
    stable, late = 0.0, start
    while late <= end:
        if growth(late) > 0:
            return float(brentq(growth, stable, late, xtol=1e-6, rtol=1e-4))
        # Whole periods are all tried: between them, the sampled gain is lower at high frequencies.
        stable, late = late, min(late + max(start, late - start) / 4, math.floor(late) + 1)
    return max(estimate, stable)
