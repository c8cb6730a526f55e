"""A mapping from channel names to numbers, or a list of such rows, as a `ByName`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config import limits
from superadmm_mpc.config.by_name import ByName, side_by_side
from superadmm_mpc.config.parsing.matrices import check_shape, to_array
from superadmm_mpc.config.wording import EntryError, shaped, shown


def is_by_name(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(isinstance(row, Mapping) for row in value)
    return isinstance(value, Mapping)


def to_by_name(value: Any, free: float | None, several_rows: bool) -> ByName:
    """With `several_rows`, each name may have a list, or the mappings may come in a list."""
    if isinstance(value, Mapping):
        columns = _columns(value, free, several_rows, ())
        check_shape((max(map(np.size, columns.values()), default=1), len(columns)))
        return ByName(tuple(columns), side_by_side(list(columns.values())))
    if not several_rows:
        raise ValueError("is a list of mappings: write one mapping, such as {a: 1, b: 2}")
    rows = [_columns(row, free, False, (index,)) for index, row in enumerate(value)]
    names = tuple(dict.fromkeys(name for row in rows for name in row))
    if len(names) > limits.DIMENSION:
        raise ValueError(f"has {len(names):,} names, but the limit is {limits.DIMENSION:,}")
    check_shape((len(rows), len(names)))
    return ByName(names, np.array([[row.get(name, np.nan) for name in names] for row in rows]))


def _columns(row: object, free: float | None, lists: bool, at: tuple[int, ...]) -> dict[str, Array]:
    if not isinstance(row, Mapping):
        raise EntryError([(at, f"must be a mapping like the other rows, but is {shown(row)}")])
    columns: dict[str, Array] = {}
    mistakes: list[tuple[tuple[int | str, ...], str]] = []
    for name, entry in row.items():
        try:
            columns[str(name)] = _column(entry, free, lists)
        except ValueError as error:
            mistakes.append(((*at, str(name)), str(error)))
    if mistakes:
        raise EntryError(mistakes)
    return columns


def _column(entry: object, free: float | None, lists: bool) -> Array:
    if entry is None:
        return np.array(np.nan)
    if isinstance(entry, Mapping):
        raise ValueError("must be a number, but is a mapping")
    column = to_array(entry, free)
    if column.size != 1 and not (lists and column.size and column.size in column.shape):
        raise ValueError(f"must be a number{' or a list' * lists}, but is {shaped(column.shape)}")
    return column.reshape(-1 if column.size > 1 else ())
