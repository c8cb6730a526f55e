"""Weights and covariances: a scalar, a diagonal or a matrix, as a full semidefinite matrix."""

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.by_name import ByName
from superadmm_mpc.config.sizes import Axis, fit_names, fit_vector
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.wording import shaped

_ASYMMETRY = 1e-6
_NEGATIVITY = 1e-10


def fit_weight(
    report: Report, key: str, value: Array | ByName | None, axis: Axis, default: float | Array = 0.0
) -> Array:
    """`default` is the diagonal of an absent weight, and of channels that a mapping leaves out."""
    if isinstance(value, ByName):
        weight = fit_weight(report, key, value.rest, axis, default)
        diagonal = fit_names(report, key, value, np.diag(weight)[None], axis, default)[0]
        np.fill_diagonal(weight, diagonal)
        value = weight
    if value is not None and value.ndim == 2 and 1 not in value.shape:
        return _full_weight(report, key, value, axis)
    flat = value.reshape(-1) if value is not None and value.ndim else value
    if flat is not None and axis.size is None:
        flat = np.asarray(flat.min(initial=0.0))  # only its sign can be checked
    diagonal = fit_vector(report, key, flat, axis, default)
    if (diagonal < 0).any():
        index = int(diagonal.argmin())
        where = f" for {axis.name(index)}" if flat is not None and flat.ndim else ""
        report.add(
            key, f"must be positive semidefinite, but is negative{where}: {diagonal[index]:g}"
        )
    return np.diag(diagonal)


def _full_weight(report: Report, key: str, value: Array, axis: Axis) -> Array:
    if value.shape[0] != value.shape[1] and axis.size is None:
        report.add(key, f"must be square, but is {shaped(value.shape)}")
        return np.zeros((1, 1))
    if axis.differs(value.shape[0]) or axis.differs(value.shape[1]):
        report.add(key, f"is {shaped(value.shape)}, but {axis}")
        return np.zeros((axis.size or 1,) * 2)
    diagonal = np.diag(value)
    if np.count_nonzero(value) == np.count_nonzero(diagonal):
        return fit_weight(report, key, diagonal, axis)
    # Each entry is judged beside its own diagonal, so units do not matter. Only a row that is all
    # rounding error, as a computed weight such as a Riccati solution may have, is let off.
    largest = np.abs(value).max()
    negligible = np.abs(value).max(axis=1) <= 1e-15 * largest
    size = np.sqrt(np.where(negligible | (diagonal == 0), largest, np.abs(diagonal)))
    scaled = value / np.outer(size, size)
    skew = np.abs(scaled - scaled.T)
    symmetric = (value + value.T) / 2
    if skew.max() > _ASYMMETRY:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        pair = f"[{i}][{j}] is {value[i, j]:g} and [{j}][{i}] is {value[j, i]:g}"
        report.add(key, f"must be symmetric, but {pair}")
    elif ((diagonal <= 0) & ~negligible).any() or np.linalg.eigvalsh(scaled)[0] < -_NEGATIVITY:
        least = min(np.linalg.eigvalsh(symmetric)[0], diagonal.min())
        found = f"is indefinite, with the eigenvalue {least:.3g}" if least < 0 else "is indefinite"
        report.add(key, f"must be positive semidefinite, but {found}")
    rounded = diagonal <= 0
    symmetric[rounded], symmetric[:, rounded] = 0.0, 0.0
    return symmetric


def flat_channels(weight: Array) -> list[int]:
    """The channels that take part in a direction with no weight; none if it is definite."""
    diagonal = np.diag(weight)
    if (diagonal <= 0).any():
        return np.flatnonzero(diagonal <= 0).tolist()
    if np.count_nonzero(weight) == len(diagonal):
        return []
    values, vectors = np.linalg.eigh(weight / np.outer(np.sqrt(diagonal), np.sqrt(diagonal)))
    share = np.abs(vectors[:, values < 1e-14]).max(axis=1, initial=0.0)
    return np.flatnonzero(share > 1e-3).tolist()
