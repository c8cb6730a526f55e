"""Arrays as they were written, brought to the size that the model gives them.

A misfit is reported and replaced by a default, so that the checks after it can go on.
"""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.source import Report
from superadmm_mpc.config.wording import counted, shaped


@dataclass(frozen=True)
class Axis:
    """The states, inputs, outputs or disturbances, or the rows of a polytope."""

    size: int | None  # None where a mistake has left it unknown
    noun: str  # plural
    origin: str  # the key that sets the size
    names: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.origin} has {counted(self.size or 0, self.noun)}"

    def name(self, index: int | np.integer) -> str:
        return self.names[index] if index < len(self.names) else f"entry {index}"

    def differs(self, size: int) -> bool:
        return self.size is not None and size != self.size


def fit_vector(report: Report, key: str, value: Array | None, axis: Axis, default: float) -> Array:
    """One number stands for every channel."""
    if value is not None and value.ndim == 1:
        if not axis.differs(len(value)):
            return value
        report.add(key, f"has {counted(len(value), 'entries')}, but {axis}")
        value = None
    return np.full(1 if axis.size is None else axis.size, default if value is None else value)


def as_matrix(value: Array, rows: int | None, columns: int | None) -> Array:
    """A flat list is a column or a row, whichever the known sizes allow."""
    if value.ndim == 2:
        return value
    is_row = rows == 1 or (columns != 1 and rows is None)
    return value.reshape(1, -1) if is_row else value.reshape(-1, 1)


def fit_matrix(report: Report, key: str, value: Array | None, rows: Axis, columns: Axis) -> Array:
    """An absent matrix, and the single number 0, are zero at any size."""
    zero = np.zeros((rows.size or 0, columns.size or 0))
    if value is None or (
        (value.ndim == 0 and value == 0) and None not in (rows.size, columns.size)
    ):
        return zero
    matrix = as_matrix(value, rows.size, columns.size)
    height, width = matrix.shape
    if not rows.differs(height) and not columns.differs(width):
        return matrix
    sizes = " and ".join(str(axis) for axis in (rows, columns) if axis.size is not None)
    if value.ndim < 2:
        report.add(key, f"is {shaped(value.shape)}, but {sizes}")
    elif rows.differs(height) and columns.differs(width):
        transposed = (width, height) == (rows.size, columns.size)
        report.add(key, f"is {height} by {width}, but {sizes}{' (is it transposed?)' * transposed}")
    elif rows.differs(height):
        hint = " (is it transposed?)" * (columns.size is None and width == rows.size)
        report.add(key, f"has {counted(height, 'rows')}, but {rows}{hint}")
    else:
        hint = " (is it transposed?)" * (rows.size is None and height == columns.size)
        report.add(key, f"has {counted(width, 'columns')}, but {columns}{hint}")
    return zero
