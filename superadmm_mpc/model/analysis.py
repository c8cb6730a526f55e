"""The modes of a discrete model that its inputs cannot move, or its outputs do not show.

Every test is made in natural units, so that its answer does not depend on the user's.
"""

import cmath
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.wording import listed
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.graph import natural_units, rate

Complex = NDArray[np.complex128]

_RANK_TOLERANCE = 1e-10
_PBH_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Mode:
    value: complex  # the discrete eigenvalue
    states: tuple[int, ...]  # those that take most part in it
    direction: Complex  # its left eigenvector if uncontrollable, its right one if unobservable

    @property
    def stable(self) -> bool:
        return abs(self.value) < 1 - 1e-9

    @property
    def unstable(self) -> bool:
        """Strictly: a mode on the unit circle is neither stable nor unstable."""
        return abs(self.value) > 1 + 1e-7

    def describe(self, model: DiscreteModel) -> str:
        """Such as `the unstable mode s = 2 (z = 1.0202) in angle and rate`."""
        kind = "stable" if self.stable else "unstable" if self.unstable else "marginal"
        place = f"z = {_spelled(self.value)}"
        if model.generator is not None and self.value != 0:
            poles = np.linalg.eigvals(model.generator[:, : model.nx])
            pole = poles[np.abs(np.exp(poles * model.dt) - self.value).argmin()]
            place = f"s = {_spelled(pole if abs(pole) * model.dt > 1e-7 else 0)} ({place})"
        names = listed((model.states[i] for i in self.states), "and", most=4)
        return f"the {kind} mode {place} in {names}"


def _spelled(value: complex) -> str:
    real = value.real if abs(value.real) > 1e-9 * abs(value) else 0.0
    return f"{real:.6g} ± {abs(value.imag):.6g}j" if value.imag else f"{real:.6g}"


@dataclass(frozen=True)
class Split:
    """Orthonormal bases, for the state divided by `units`, of what can be steered and the rest."""

    units: Array
    speed: float
    change: Array  # (A − I) / speed, in these units
    drive: Array  # B in these units, with columns of length one
    steered: Array
    rest: Array


def split(A: Array, B: Array) -> Split:
    """The staircase algorithm: a Krylov basis, grown until no new direction appears."""
    n, speed = len(A), rate(A)
    units, reached = natural_units(A, B, speed)
    change = (A - np.eye(n)) * units / units[:, None] / speed
    drive = unit_columns(B / units[:, None])
    inner, block = change[np.ix_(reached, reached)], drive[reached]
    basis = np.zeros((len(inner), 0))
    while block.size and basis.shape[1] < len(inner):
        for _ in range(2):  # once is not enough in floating point
            block = block - basis @ (basis.T @ block)
        directions, sizes, _ = np.linalg.svd(block, full_matrices=False)
        new = directions[:, sizes > _RANK_TOLERANCE][:, : len(inner) - basis.shape[1]]
        new = np.linalg.qr(new - basis @ (basis.T @ new))[0]
        basis, block = np.hstack([basis, new]), inner @ new
    complete = np.linalg.qr(basis, mode="complete")[0] if basis.size else np.eye(len(inner))
    bases = np.hstack([np.eye(n)[:, reached] @ complete, np.eye(n)[:, ~reached]])
    rank = basis.shape[1]
    return Split(units, speed, change, drive, bases[:, :rank], bases[:, rank:])


def unit_columns(matrix: Array) -> Array:
    largest = np.abs(matrix).max(axis=0, initial=0.0)
    scaled = matrix / np.where(largest > 0, largest, 1.0)
    columns: Array = scaled / np.maximum(np.linalg.norm(scaled, axis=0), 1.0)
    return columns


def uncontrollable_modes(A: Array, B: Array) -> list[Mode]:
    """Each as often as it occurs, the largest first."""
    parts = split(A, B)
    values, vectors = _left_eigenvectors(parts.change, parts.rest)
    # Rounding builds up along a long staircase, so its modes still face the PBH test wᵀ B ≠ 0.
    others, candidates = _left_eigenvectors(parts.change, parts.steered)
    missed = np.linalg.norm(parts.drive.T @ candidates, axis=0) < _PBH_TOLERANCE
    values = np.concatenate([values, others[missed]])
    vectors = np.hstack([vectors, candidates[:, missed]])
    modes = []
    for value, vector in zip(values, vectors.T, strict=True):
        # Rounding scatters a repeated eigenvalue, but leaves the mean where it was.
        centre = 1 + parts.speed * complex(values[np.abs(values - value) < 2e-5].mean())
        centre = centre if abs(centre) > 1e-12 else 0j  # a dead time's, less the rounding
        size = np.abs(vector)
        states = tuple(int(i) for i in np.flatnonzero(size > 0.1 * size.max()))
        vector = np.where(size > _RANK_TOLERANCE, vector, 0) / cmath.rect(
            1, np.angle(vector[size.argmax()])
        )
        modes.append(
            Mode(centre if abs(centre.imag) > 1e-12 else centre.real, states, vector / parts.units)
        )
    return sorted(modes, key=lambda mode: -abs(mode.value))


def unobservable_modes(A: Array, C: Array) -> list[Mode]:
    return uncontrollable_modes(A.T, C.T)


def _left_eigenvectors(matrix: Array, basis: Array) -> tuple[Complex, Complex]:
    values, vectors = np.linalg.eig((basis.T @ matrix @ basis).T)
    return values.astype(complex), (basis @ vectors).astype(complex)
