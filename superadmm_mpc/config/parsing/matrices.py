"""Any spelling of a scalar, a vector or a matrix, as a float array of its own."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config import limits
from superadmm_mpc.config.parsing.entries import parse_entry
from superadmm_mpc.config.parsing.literals import is_matrix_text, split_matrix, split_words
from superadmm_mpc.config.wording import EntryError, counted, shaped, shown

_MOST_MISTAKES = 10
_NULLS = ("null", "none", "~")


def to_array(value: object, free: float | None = None) -> Array:
    """An array of up to two dimensions that shares no memory with the value.

    With `free`, infinite entries are allowed and null entries take that value.
    """
    if isinstance(value, Mapping):
        raise ValueError("must be numbers or a file such as plant.npz:A, but is a mapping")
    if hasattr(value, "toarray") or hasattr(value, "__array__"):
        value = _dense(value)
    array = value if isinstance(value, np.ndarray) else _from_cells(_cells(value), free)
    bad = np.isnan(array) if free is not None else ~(np.abs(array) <= limits.MAGNITUDE)
    if bad.any():
        places = [tuple(map(int, place)) for place in np.argwhere(bad)[:_MOST_MISTAKES]]
        raise EntryError([(at, not_finite(float(array[at]), free is not None)) for at in places])
    return array


def not_finite(number: float, infinity_allowed: bool = False) -> str:
    if math.isfinite(number):
        return f"must be at most {limits.MAGNITUDE:g} in size, but is {number:g}"
    expected = "a number" if infinity_allowed else "a finite number"
    return f"must be {expected}, but is {'NaN' if math.isnan(number) else number}"


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) > 2:
        raise ValueError(f"must have at most two dimensions, but is {shaped(shape)}")
    if max((math.prod(shape), *shape)) > limits.VALUES:
        raise ValueError(f"is {shaped(shape)}, but the limit is {limits.VALUES:,} entries")


def _dense(value: Any) -> object:
    """A float array, or nested lists where each entry has to be looked at."""
    check_shape(tuple(getattr(value, "shape", ())))
    if isinstance(value, np.ma.MaskedArray):
        return value.tolist()  # a masked entry becomes None
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind == "c":
        for at in np.argwhere(array.imag)[:1]:
            raise EntryError([(tuple(at.tolist()), f"must be real, but is {array[tuple(at)]}")])
        array = array.real
    if array.dtype.kind in "fiu":
        return np.array(array, dtype=float, order="C")
    return array.tolist()


def _is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def _cells(value: Any) -> Any:
    """The value with any matrix text in it split into cells."""
    if isinstance(value, str):
        if not is_matrix_text(value):
            return value
        rows = split_matrix(value)
        return rows[0] if len(rows) == 1 else rows
    if not _is_list(value):
        return value
    check_shape((len(value),))
    if isinstance(value, np.ndarray) or not all(isinstance(cell, str) for cell in value):
        return value
    if any(cell.lstrip().startswith("[") for cell in value):
        return [_cells(cell) for cell in value]
    widths = {0 if is_matrix_text(cell) else len(split_words(cell)) for cell in value}
    if len(value) > 1 and len(widths) == 1 and min(widths) > 1:
        return split_matrix(";".join(value))  # a list with one row of text in each item
    # YAML has split `[1, 0.1; 0, 1]` at its commas, and has left `[1 0.1; 0 1]` in one piece.
    if any(map(_is_no_single_cell, value)):
        return _cells(f"[{','.join(value)}]")
    return value


def _is_no_single_cell(text: str) -> bool:
    return ";" in text or " " in text.strip() or "\n" in text or text.count("(") > text.count(")")


def _from_cells(cells: Any, free: float | None) -> Array:
    if not _is_list(cells):
        return np.array(_entry(cells, free, "a number, a list or a file's name"))
    nested = any(map(_is_list, cells))
    if nested and _is_list(cells[0]):
        first = cells[0]
        depth = (len(first[0]),) if len(first) and all(map(_is_list, first)) else ()
        check_shape((len(cells), len(first), *depth))
    rows = [_cells(row) for row in cells] if nested else [cells]
    mistakes: list[tuple[tuple[int, ...], str]] = []
    numbers = []
    for i, row in enumerate(rows):
        if not _is_list(row):
            raise EntryError([((i,), f"must be a row like the others, but is {shown(row)}")])
        if len(row) != len(rows[0]):
            found = counted(len(row), "entries")
            mistakes.append(((i,), f"has {found}, but the first row has {len(rows[0])}"))
        else:
            numbers.append(_row(row, free, (i,) if nested else (), mistakes))
        if len(mistakes) >= _MOST_MISTAKES:
            break
    if mistakes:
        raise EntryError(mistakes)
    return np.array(numbers if nested else numbers[0], dtype=float)


def _row(
    row: Any, free: float | None, at: tuple[int, ...], mistakes: list[tuple[tuple[int, ...], str]]
) -> list[float]:
    if set(map(type, row)) <= {str, float, int, np.float64}:
        try:
            return list(map(float, row))
        except (ValueError, OverflowError):
            pass  # some entry has a rarer spelling, or is wrong
    numbers = []
    for j, cell in enumerate(row):
        try:
            numbers.append(_entry(cell, free))
        except ValueError as error:
            mistakes.append(((*at, j), str(error)))
            if len(mistakes) >= _MOST_MISTAKES:
                break
    return numbers


def _entry(cell: object, free: float | None, expected: str = "a number") -> float:
    if free is not None and (cell is None or (isinstance(cell, str) and cell.lower() in _NULLS)):
        return free
    return parse_entry(cell, expected)
