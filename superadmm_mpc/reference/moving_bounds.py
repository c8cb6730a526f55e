"""From the arguments of `set_bounds` to bounds for each stage."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.by_name import rows_in_order
from superadmm_mpc.config.limits import FREE_BOUND
from superadmm_mpc.model.signals import as_floats, as_rows
from superadmm_mpc.reference.constraint_table import ConstraintTable
from superadmm_mpc.reference.preview import is_longer
from superadmm_mpc.specification import Spec

# Each argument's kind of channel, and its side of the table.
ARGUMENTS = {
    f"{kind}_{end}": (kind, side) for kind in "xyu" for side, end in enumerate(("min", "max"))
}


class MovedBounds(NamedTuple):
    table: Array  # those in force, absolute, laid out as in constraint_table.py
    given: dict[str, Array]  # one row or N + 1 for each argument; NaN leaves an entry to the file

    @property
    def moves_inputs(self) -> bool:
        return "u_min" in self.given or "u_max" in self.given


class BoundReader:
    def __init__(self, spec: Spec, constraints: ConstraintTable) -> None:
        self._constraints, model = constraints, spec.model
        self._channels = {"x": model.states, "y": model.outputs, "u": model.inputs}
        self._stages = np.arange(spec.horizon + 1)

    def read(self, arguments: Mapping[str, Any]) -> MovedBounds | None:
        """None if every argument is. Raises ValueError for bounds that no value can meet."""
        given = {
            name: self._rows(value, name, self._channels[ARGUMENTS[name][0]])
            for name, value in arguments.items()
            if value is not None
        }
        if not given:
            return None
        table = self._laid_over_file(given)
        # A side that is infinite the wrong way round fails this too.
        crossed = np.maximum(table[0], -FREE_BOUND / 2) > np.minimum(table[1], FREE_BOUND / 2)
        if np.count_nonzero(crossed):
            raise ValueError(self._describe(table, *np.argwhere(crossed)[0]))
        return MovedBounds(table, given)

    def read_bytes(self, arguments: Sequence[bytes]) -> MovedBounds | None:
        """The same from rows of doubles, in the order of ARGUMENTS. Empty ones are left out."""
        return self.read(
            {
                name: np.frombuffer(values).reshape(-1, len(self._channels[kind]))
                for (name, (kind, _)), values in zip(ARGUMENTS.items(), arguments, strict=True)
                if values
            }
        )

    def carry_over(self, old: MovedBounds) -> MovedBounds | None:
        """The same bounds beside another file's, which win where the two contradict each other."""
        given = {
            name: rows.take(self._stages, axis=0, mode="clip")
            for name, rows in old.given.items()
            if rows.shape[1] == len(self._channels[ARGUMENTS[name][0]])
        }
        if not given:
            return None
        table = self._laid_over_file(given)
        crossed = table[0] > table[1]
        table[:, crossed] = np.clip(table, *self._constraints.bounds)[:, crossed]
        return MovedBounds(table, given)

    def _rows(self, value: Any, name: str, channels: tuple[str, ...]) -> Array:
        size, count = len(channels), len(self._stages)
        if isinstance(value, dict):
            value = {key: v[:count] if is_longer(v, (), count) else v for key, v in value.items()}
            rows = rows_in_order(value, name, channels, np.nan)
            has_nan = any(np.isnan(column).any() for column in value.values())
        else:
            value = value[:count] if is_longer(value, (size,), count) else value
            rows = as_floats(value, name)  # None becomes NaN
            gaps = int(np.count_nonzero(np.isnan(rows)))
            has_nan = gaps > 0 and gaps > np.array(value, dtype=object).ravel().tolist().count(None)
            rows = as_rows(rows, name, channels) if rows.ndim else np.full((1, size), rows)
        if has_nan:
            raise ValueError(f"{name} has a value that is not a number: write ±inf for no bound")
        np.multiply(rows, np.inf, out=rows, where=np.abs(rows) >= FREE_BOUND)
        return rows if len(rows) in (1, count) else rows.take(self._stages, axis=0, mode="clip")

    def _laid_over_file(self, given: Mapping[str, Array]) -> Array:
        table = self._constraints.bounds.repeat(max(map(len, given.values())), axis=1)
        for name, rows in given.items():
            kind, side = ARGUMENTS[name]
            bounds = table[side, :, self._constraints.sections[kind]]
            if kind == "u":  # the tighter of the two
                (np.fmin if side else np.fmax)(bounds, rows, out=bounds)
            else:
                np.copyto(bounds, rows, where=~np.isnan(rows))
        return table

    def _describe(self, table: Array, stage: int, entry: int) -> str:
        kind, _, channel = self._constraints.names[entry].partition(".")
        lower, upper = table[:, stage, entry]
        place = f"for {channel}" + (f" in row {stage}" if table.shape[1] > 1 else "")
        for end, bound, sign in (("min", lower, 1), ("max", upper, -1)):
            if sign * bound > FREE_BOUND / 2:
                return f"{kind}_{end} is {bound:g} {place}, which no value can meet"
        files = "the file's u bounds always hold" if kind == "u" else "one left out is the file's"
        return f"{kind}_min is {lower:.12g} {place}, above {kind}_max, {upper:.12g} ({files})"
