"""Checks on the vectors that a caller passes to a running controller."""

import math

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.discrete import DiscreteModel

_LARGEST = 1e30  # beyond this a value is a fault, such as a driver's FLT_MAX, and no measurement
_FLOAT = np.dtype(np.float64)


def is_sane(values: Array) -> bool:
    """False for NaN, infinity and absurd sizes. Both ways overflow without a warning."""
    if values.size < 16:
        return math.hypot(*values.ravel().tolist()) < _LARGEST
    return float(np.vdot(values, values)) < _LARGEST * _LARGEST


def as_sane(values: Array, name: str) -> Array:
    if not is_sane(values):
        raise ValueError(f"{name} has a value that is not finite, or beyond {_LARGEST:g}")
    return values


def as_floats(value: ArrayLike | None, name: str) -> Array:
    """A new float64 array. Raises ValueError for anything but real numbers."""
    try:
        array = np.array(value, order="C")
        if array.dtype is _FLOAT:
            return array
        if value is not None and array.dtype.kind in "biufO":
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} must be an array of real numbers, not {value!r:.80}")


def as_vector(value: ArrayLike | None, name: str, channels: tuple[str, ...]) -> Array:
    """One value for each channel, from a vector, a single row or column, or a scalar."""
    array = as_floats(value, name)
    size = len(channels)
    if array.shape == (size,):
        return array
    if array.size == size and array.shape in ((), (size, 1), (1, size)):
        return array.reshape(size)
    raise ValueError(f"{name} has {_describe(array)}, but needs {_expected(channels)}")


def as_state(value: ArrayLike | None, model: DiscreteModel) -> Array:
    """The measurement of a controller that has no estimator."""
    try:
        return as_vector(value, "x", model.states)
    except ValueError as error:
        if model.nx != model.ny == as_floats(value, "x").size:
            raise ValueError(f"{error}. To pass the outputs, configure an estimator") from None
        raise


def as_rows(value: ArrayLike, name: str, channels: tuple[str, ...]) -> Array:
    """A vector or a preview, with one row for each step."""
    array = as_floats(value, name)
    size = len(channels)
    if array.ndim == 2 and array.shape[1] == size and len(array):
        return array
    if array.size == size and array.shape in ((), (size,), (size, 1)):
        return array.reshape(1, size)
    preview = f", or a preview of shape (steps, {size})" if size else ""
    raise ValueError(f"{name} has {_describe(array)}, but needs {_expected(channels)}{preview}")


def _describe(array: Array) -> str:
    return f"shape {array.shape}" if array.ndim > 1 else _count(array.size)


def _expected(channels: tuple[str, ...]) -> str:
    if not channels:
        return "none, since the model has no such signal"
    return f"{_count(len(channels))} ({', '.join(channels[:8])}{', …' if channels[8:] else ''})"


def _count(size: int) -> str:
    return f"{size} value" if size == 1 else f"{size} values"
