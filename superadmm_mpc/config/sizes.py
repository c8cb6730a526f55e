"""Arrays as they were written, brought to the size that the model gives them.

A misfit is reported and replaced by a default, so that the checks after it can go on.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.by_name import ByName
from superadmm_mpc.config.source import Report, split_key
from superadmm_mpc.config.wording import counted, shaped


@dataclass(frozen=True)
class Axis:
    """The states, inputs, outputs or disturbances, or the rows of a polytope."""

    size: int | None  # None where a mistake has left it unknown
    noun: str  # plural
    origin: str  # the key that sets the size
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, names: Sequence[str], noun: str, origin: str = "the model") -> "Axis":
        return cls(len(names), noun, origin, tuple(names))

    def __str__(self) -> str:
        return f"{self.origin} has {counted(self.size or 0, self.noun)}"

    def name(self, index: int | np.integer) -> str:
        return self.names[index] if index < len(self.names) else f"entry {index}"

    def differs(self, size: int) -> bool:
        return self.size is not None and size != self.size


def fit_vector(
    report: Report, key: str, value: Array | ByName | None, axis: Axis, default: float | Array
) -> Array:
    """One number stands for every channel. Those that a mapping leaves out take the default."""
    if isinstance(value, ByName):
        rest = fit_vector(report, key, value.rest, axis, default)
        return np.array(fit_names(report, key, value, rest[None], axis, default)[0])
    if value is not None and value.ndim == 1:
        if not axis.differs(len(value)):
            return value
        report.add(key, f"has {counted(len(value), 'entries')}, but {axis}")
        value = None
    return np.full(1 if axis.size is None else axis.size, default if value is None else value)


def fit_rows(
    report: Report, key: str, value: Array | ByName | None, axis: Axis, default: float | Array
) -> Array:
    """A vector or a preview, with one row for each step."""
    if isinstance(value, ByName):
        rest = fit_rows(report, key, value.rest, axis, default)
        return fit_names(report, key, value, rest, axis, default)
    if value is None or value.ndim < 2:
        return fit_vector(report, key, value, axis, default)[None]
    if value.shape == (axis.size, 1) and axis.size != 1:
        return value.T
    if axis.differs(value.shape[1]):
        report.add(key, f"has {counted(value.shape[1], 'entries')} in a row, but {axis}")
    elif not len(value):
        report.add(key, "has no rows, but needs at least one")
    return value


def fit_names(
    report: Report, key: str, value: ByName, rest: Array, axis: Axis, default: float | Array
) -> Array:
    """The rows `rest`, with the named values in their places."""
    if axis.size is None or not len(rest) or axis.differs(rest.shape[1]):
        report.doubt(split_key(key))
        return rest
    if len(axis.names) != axis.size:
        report.add(key, f"is a mapping, but its {axis.noun} have no names: write a list")
        return rest
    if not report.trusts(f"model.{axis.noun}"):
        report.doubt(split_key(key))
        return rest
    for mistake in value.mistakes(axis.names, axis.noun):
        report.add(key, mistake)
    return value.fill(rest, axis.names, default)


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
