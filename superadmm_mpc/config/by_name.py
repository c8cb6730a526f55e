"""Values for some channels by name, such as {v: 6}, in place of a list with one for each."""

import difflib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.source import split_key
from superadmm_mpc.config.wording import listed, shown

ListOrByName: TypeAlias = ArrayLike | dict[str, Any]  # an argument of a running controller


@dataclass(frozen=True, eq=False)
class ByName:
    """As validated. `sizes` puts it in the model's order, once the model's names are known."""

    names: tuple[str, ...]
    values: Array  # (rows, names); NaN where a row leaves a name out
    rest: "Array | ByName | None" = None  # for the other channels, in place of the key's default

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ByName) or self.names != other.names:
            return False
        same_rest = np.array_equal(np.asarray(self.rest), np.asarray(other.rest))
        return same_rest and np.array_equal(self.values, other.values, equal_nan=True)

    def mistakes(self, channels: Sequence[str], plural: str) -> Iterator[str]:
        """Each continues a sentence that starts with the key."""
        for name in self.names:
            if _position(name, channels) is None:
                yield unknown_name(name, channels, plural)

    def fill(self, rest: Array, channels: Sequence[str], default: float | Array) -> Array:
        """(rows, channels): these values over the rows `rest`. The shorter holds its last row."""
        steps = np.arange(max(len(rest), len(self.values)))
        rows, values = (part.take(steps, axis=0, mode="clip") for part in (rest, self.values))
        defaults = np.broadcast_to(default, len(channels))
        for name, column in zip(self.names, values.T, strict=True):
            if (index := _position(name, channels)) is not None:
                rows[:, index] = np.where(np.isnan(column), defaults[index], column)
        return rows


@dataclass(frozen=True)
class Amended:
    """As written: a list, a number or a file, with entries changed by keys such as cost.Q.x."""

    rest: object
    entries: Mapping[str, object]


def laid_over(value: Array | ByName, inherited: Array | ByName | None) -> Array | ByName:
    """The value, where the channels that it does not name keep what they inherit."""
    if isinstance(value, ByName) and value.rest is None:
        return replace(value, rest=inherited)
    return value


def side_by_side(columns: Sequence[Array]) -> Array:
    """(rows, columns), from numbers and previews. A shorter preview holds its last value."""
    steps = np.arange(max((column.size for column in columns), default=1))
    held = [column.take(steps, mode="clip") for column in columns]
    return np.array(held).reshape(len(columns), len(steps)).T


def rows_in_order(
    values: Mapping[str, object], what: str, channels: Sequence[str], left_out: float | Array
) -> Array:
    """(rows, channels), from a caller's number or preview for each name. Raises ValueError."""
    columns = [np.array(each) for each in np.broadcast_to(left_out, len(channels))]
    for name, value in values.items():
        index = _position(str(name), channels)
        if index is None:
            raise ValueError(f"{what} {unknown_name(str(name), channels, 'names')}")
        column = np.asarray(value)
        if column.dtype.kind not in "biuf" or column.ndim > 1 or not column.size:
            expected = "a number, or one for each step"
            raise ValueError(f"{what} needs {expected} for {name}, but has {shown(value)}")
        columns[index] = column
    return np.array(side_by_side(columns), dtype=float, order="C")


def unknown_name(name: str, channels: Sequence[str], plural: str) -> str:
    if not channels:
        return f"has {shown(name)}, but there are no {plural} to name"
    by_lower = {channel.lower(): channel for channel in channels}
    close = difflib.get_close_matches(name[:100].lower(), by_lower, n=1, cutoff=0.3)
    hint = f" (did you mean {by_lower[close[0]]}?)" if close else ""
    if ":" in name:
        hint = " (put a space after the colon)"
    return f"has {shown(name)}{hint}, but the {plural} are {listed(channels, 'and')}"


def _position(name: str, channels: Sequence[str]) -> int | None:
    name = unicodedata.normalize("NFC", name.strip())
    if name in channels:
        return channels.index(name)
    # At the end of a dotted key, the names `joint.1` and `joint[1]` are spelled alike.
    parts = split_key(name)
    alike = (i for i, channel in enumerate(channels) if split_key(channel) == parts)
    return next(alike, None) if len(parts) > 1 else None
