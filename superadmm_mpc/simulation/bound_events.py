"""The bounds that a simulation's events move, as signals."""

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.reference.constraint_table import constraint_table
from superadmm_mpc.reference.moving_bounds import ARGUMENTS, BoundReader
from superadmm_mpc.simulation.timed_signal import Signal
from superadmm_mpc.simulation.timing import first_period_from
from superadmm_mpc.specification import Spec


class BoundEvents:
    """Raises ConfigError for an event whose bounds no value can meet."""

    def __init__(self, spec: Spec) -> None:
        table, dt = constraint_table(spec, spec.plant), spec.model.dt
        reader, self._sections = BoundReader(spec, table), table.sections
        self._sides = [Signal(side[0]) for side in table.bounds]
        moved: set[str] = set()
        events = enumerate(spec.config.simulation.events)
        for index, event in sorted(events, key=lambda pair: pair[1].time):
            if event.bounds is None:
                continue
            # In an event, NaN marks a name that was left out.
            given = {
                name: np.where(np.isnan(values), np.array(None), values)
                for name, values in event.bounds
                if values is not None
            }
            try:
                bounds = reader.read(given)
            except ValueError as error:
                key = f"simulation.events[{index}].bounds"
                raise spec.source.error(key, f"cannot be met: {error}") from None
            moved |= given.keys()
            goals = table.bounds if bounds is None else bounds.table
            for signal, goal in zip(self._sides, goals, strict=True):
                signal.change(first_period_from(event.time, dt), event.ramp / dt, goal[0])
        self._moved = [name for name in ARGUMENTS if name in moved]

    def over(self, periods: Array) -> dict[str, Array]:
        """The arguments of `set_bounds` that any event gives, with a row for each period."""
        lower, upper = (signal.over(periods) for signal in self._sides)
        # A side that turns finite does so at once, and may pass the other, which ramps.
        sides = np.minimum(lower, upper), np.maximum(lower, upper)
        places = {name: ARGUMENTS[name] for name in self._moved}
        return {name: sides[side][:, self._sections[kind]] for name, (kind, side) in places.items()}
