"""Where a file says that its plant will be: what guides the search and the choice of integrator."""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.config import limits
from superadmm_mpc.config.by_name import ByName
from superadmm_mpc.config.schema.controller_file import Config
from superadmm_mpc.config.sizes import Axis, fit_rows
from superadmm_mpc.config.source import Report
from superadmm_mpc.model.state_space import Axes

_MOST_STATES = 4


@dataclass(frozen=True)
class Region:
    lower: Array  # of [x; u]
    upper: Array
    states: tuple[Array, ...]  # the references and the simulation's start; NaN where not given
    horizon: int


def region_of(config: Config, axes: Axes, report: Report) -> Region:
    def fitted(value: Array | ByName | None, axis: Axis, default: float) -> Array:
        """A misfit is reported where the key is read for its own sake."""
        size = len(axis.names)
        if isinstance(value, np.ndarray) and value.ndim == 1:
            value = value[:size]  # x0 goes on with the states that only the simulated plant has
        rows = fit_rows(Report(report.source), "", value, axis, default)
        return np.array(rows[-1]) if rows.size and rows.shape[1] == size else np.full(size, default)

    x, u = config.constraints.x, config.constraints.u
    lower = np.hstack([fitted(x.min, axes.states, -np.inf), fitted(u.min, axes.inputs, -np.inf)])
    upper = np.hstack([fitted(x.max, axes.states, np.inf), fitted(u.max, axes.inputs, np.inf)])
    crossed = ~(lower <= upper)
    lower = np.where(crossed | (np.abs(lower) >= limits.FREE_BOUND), -np.inf, lower)
    upper = np.where(crossed | (np.abs(upper) >= limits.FREE_BOUND), np.inf, upper)
    events = [event.reference.x for event in config.simulation.events if event.reference]
    named = [getattr(config.reference, "x", None), config.simulation.x0, *events]
    states = [fitted(state, axes.states, np.nan) for state in named if state is not None]
    return Region(lower, upper, tuple(states[:_MOST_STATES]), config.horizon)
