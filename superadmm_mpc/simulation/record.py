"""The record of one closed-loop run, offline or heard on the wire."""

from array import array
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.discrete import plant_states
from superadmm_mpc.simulation.goals import references
from superadmm_mpc.simulation.history import History
from superadmm_mpc.simulation.metrics import Metrics, measure
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.simulation.schedule import Schedule
from superadmm_mpc.specification import Spec

# A run has diverged if its state grows this much over each of the last five eighths of it.
GROWTH = 3


class Run(History):
    """What `simulate` returns for each run: its history, and what it achieved."""

    @cached_property
    def metrics(self) -> Metrics:
        return measure(self)

    def __repr__(self) -> str:
        return f"<Run {self.label!r}, seed {self.seed}, {len(self.time)} steps>"


class Recorder:
    def __init__(self, spec: Spec, label: str | None = None, formulation: str = "") -> None:
        self._spec, self._formulation = spec, formulation
        self._label = spec.name if label is None else label
        # Packed, since an object for each period would take ten times the memory.
        self._columns: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._statuses: list[str] = []
        self._methods: list[str] = []
        self._plant: Plant | None = None

    def add(self, plant: Plant, u: ArrayLike, **solver: Any) -> None:
        """Record a period after `plant.command(u)`. The keywords are those of `add_row`."""
        self._plant = plant
        self.add_row(plant.time, plant.state, plant.output, u, applied=plant.applied, **solver)

    def add_row(
        self,
        time: float,
        x: ArrayLike,
        y: ArrayLike,
        u: ArrayLike,
        *,
        applied: ArrayLike | None = None,
        status: object = "",
        method: str = "",
        iterations: float = np.nan,
        solve_time: float = np.nan,
        target: tuple[Array, Array, Array] | None = None,
    ) -> None:
        """`target` is the controller's x, y and u, which stand in where no reference is given."""
        model = self._spec.model
        aims = np.concatenate(target) if target else [np.nan] * (model.nx + model.ny + model.nu)
        row = {"x": x, "y": y, "u": u, "applied": u if applied is None else applied, "aims": aims}
        for name, values in {**row, "numbers": (time, iterations, solve_time)}.items():
            self._columns[name].frombytes(np.asarray(values, np.float64).tobytes())
        self._statuses.append(str(status))
        self._methods.append(method)

    def finish(self) -> Run:
        if not self._statuses:
            raise ValueError("no period was recorded")
        spec, plant, periods = self._spec, self._plant, len(self._statuses)
        columns = {name: np.array(v).reshape(periods, -1) for name, v in self._columns.items()}
        time, iterations, solve_time = columns.pop("numbers").T
        schedule = plant.schedule if plant else Schedule(spec)
        x_ref, y_ref, u_ref = references(spec, schedule, time, columns.pop("aims"))
        known = plant_states(spec.model, spec.true_model)
        same = known == list(range(spec.true_model.nx))
        states = spec.model.states if same else spec.true_model.states
        tracked, x_ref = x_ref, np.full_like(columns["x"], np.nan)
        if known is not None:
            x_ref[:, known] = tracked
        return Run(
            spec=spec,
            label=self._label,
            seed=plant.seed if plant else spec.config.simulation.seed,
            formulation=self._formulation,
            states=states,
            time=time,
            d=schedule.disturbances(time),
            x_ref=x_ref,
            y_ref=y_ref,
            u_ref=u_ref,
            moved_bounds=schedule.moved_bounds(time),
            status=tuple(self._statuses),
            method=tuple(self._methods),
            iterations=iterations,
            solve_time=solve_time,
            diverged=bool(plant and plant.diverged) or grows_exponentially(columns["x"]),
            **columns,
        )


def grows_exponentially(x: Array) -> bool:
    """No start, step or drift does: even the fourth power of time grows more slowly."""
    distance = np.abs(x - x[0]).max(axis=1)
    peaks = np.array([part.max(initial=0.0) for part in np.array_split(distance, 8)[2:]])
    return bool(peaks[0] > 0 and (peaks[1:] > GROWTH * peaks[:-1]).all())
