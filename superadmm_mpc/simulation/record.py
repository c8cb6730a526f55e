"""The record of one closed-loop run, offline or heard on the wire."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.simulation.plant import Plant
from superadmm_mpc.simulation.schedule import Schedule
from superadmm_mpc.spec.spec import Bounds, Spec

if TYPE_CHECKING:
    from superadmm_mpc.simulation.metrics import Metrics


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """Row k is period k: the plant as the period starts, and the command computed for it.

    A reference is NaN where the controller does not track that signal.
    """

    spec: Spec
    label: str
    seed: int
    formulation: str
    states: tuple[str, ...]  # the true plant's, which an estimator allows to differ
    time: Array
    x: Array
    y: Array
    u: Array
    applied: Array  # what the actuator delivers, after the delay and saturation
    d: Array
    x_ref: Array
    y_ref: Array
    u_ref: Array
    status: tuple[str, ...]
    iterations: Array
    solve_time: Array
    diverged: bool  # the run ended early, because the state ran away

    @cached_property
    def metrics(self) -> "Metrics":
        from superadmm_mpc.simulation.metrics import measure

        return measure(self)

    @property
    def has_model_states(self) -> bool:
        return len(self.states) == len(self.spec.model.states)

    @property
    def du(self) -> Array:
        return np.diff(self.u, axis=0, prepend=self.spec.safety.initial_input[None])

    @property
    def polytopes(self) -> list[tuple[list[str], Array, Bounds]]:
        """For each polytope: the names of its rows, their values, and their bounds."""
        found = []
        for polytope in self.spec.constraints.polytopes if self.has_model_states else ():
            rows = len(polytope.x)
            names = [polytope.name + (f"[{row}]" if rows > 1 else "") for row in range(rows)]
            values = self.x @ polytope.x.T + self.applied @ polytope.u.T
            found.append((names, values, polytope.bounds))
        return found

    def __repr__(self) -> str:
        return f"<Run {self.label!r}, seed {self.seed}, {len(self.time)} steps>"


@dataclass
class Recorder:
    spec: Spec
    label: str | None = None
    formulation: str = ""
    _rows: list[dict[str, Any]] = field(default_factory=list)
    _plant: Plant | None = None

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
        iterations: float = np.nan,
        solve_time: float = np.nan,
        target: tuple[Array, Array, Array] | None = None,
    ) -> None:
        """`target` is the controller's x, y and u, which stand in where no reference is given."""
        vectors = {"x": x, "y": y, "u": u, "applied": u if applied is None else applied}
        row: dict[str, Any] = {name: np.array(v, dtype=np.float64) for name, v in vectors.items()}
        row.update(time=time, status=str(status), iterations=iterations, solve_time=solve_time)
        self._rows.append({**row, "target": target})

    def finish(self) -> Run:
        if not self._rows:
            raise ValueError("no period was recorded")
        spec, plant = self.spec, self._plant
        names = ("time", "x", "y", "u", "applied", "iterations", "solve_time")
        columns = {name: np.array([row[name] for row in self._rows], np.float64) for name in names}
        schedule = plant.schedule if plant else Schedule(spec)
        d = schedule.disturbances(columns["time"])
        x_ref, y_ref, u_ref = self._references(schedule, columns["time"], d)
        states = spec.model.states
        if columns["x"].shape[1] != len(states):
            states = (plant or Plant(spec)).model.states
            x_ref = np.full_like(columns["x"], np.nan)
        return Run(
            spec=spec,
            label=spec.name if self.label is None else self.label,
            seed=plant.seed if plant else spec.config.simulation.seed,
            formulation=self.formulation,
            states=states,
            d=d,
            x_ref=x_ref,
            y_ref=y_ref,
            u_ref=u_ref,
            status=tuple(row["status"] for row in self._rows),
            diverged=bool(plant and plant.diverged),
            **columns,
        )

    def _references(self, schedule: Schedule, times: Array, d: Array) -> tuple[Array, Array, Array]:
        model = self.spec.model
        given = schedule.set_points(times)
        unknown = tuple(np.full_like(given[kind][0], np.nan) for kind in "xyu")
        targets = [row["target"] or unknown for row in self._rows]
        x, y, u = (np.array([target[index] for target in targets]) for index in range(3))
        u = _filled(given["u"], u)
        # The output follows from a state reference exactly; a target moves with the estimate.
        input_part = np.nan_to_num(u - model.u_op) @ model.D.T + (d - model.d_op) @ model.F.T
        implied = model.y_op + np.nan_to_num(given["x"] - model.x_op) @ model.C.T + input_part
        implied[np.isnan(given["x"]) @ (model.C.T != 0)] = np.nan
        x, y = _filled(given["x"], x), _filled(given["y"], _filled(implied, y))
        weighted_states, weighted_outputs = _weighted(self.spec)
        x[:, ~weighted_states] = y[:, ~weighted_outputs] = np.nan
        return x, y, u


def _filled(values: Array, stand_in: Array) -> Array:
    return np.where(np.isnan(values), stand_in, values)


def _weighted(spec: Spec) -> tuple[Mask, Mask]:
    """The states and outputs that the cost cares about."""
    states = np.diag(spec.cost.Q) > 0
    outputs = (np.diag(spec.cost.Qy) > 0) | ((spec.model.C != 0) @ states)
    return states, outputs if outputs.any() else np.ones_like(outputs)
