"""A controller's description with every default filled in and every array at its full size.

Values are in absolute units, as in the file.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from superadmm_mpc.arrays import Array, Indices
from superadmm_mpc.config.schema.controller_file import Config, Hold
from superadmm_mpc.config.source import Source
from superadmm_mpc.model.discrete import DiscreteModel
from superadmm_mpc.model.disturbed import DisturbedPlant, balanced_units
from superadmm_mpc.model.hidden_modes import Exosystem, find_exosystem

if TYPE_CHECKING:
    from superadmm_mpc.model.equations import Equations


@dataclass(frozen=True)
class Cost:
    Q: Array  # each a full symmetric matrix
    Qy: Array
    R: Array
    Rdu: Array
    terminal: Literal["dare", "stage", "none"] | Array

    def on_states(self, C: Array) -> Array:
        """All the weight that falls on the state, at any stage."""
        weight: Array = self.Q + C.T @ self.Qy @ C
        return weight if isinstance(self.terminal, str) else weight + self.terminal


@dataclass(frozen=True)
class Bounds:
    lower: Array  # -inf where free
    upper: Array
    linear: Array  # the soft penalties of each row; inf and 0 where it is hard
    quadratic: Array


@dataclass(frozen=True)
class Polytope:
    name: str
    x: Array  # (rows, nx)
    u: Array  # (rows, nu)
    bounds: Bounds


@dataclass(frozen=True)
class Constraints:
    u: Bounds
    du: Bounds
    x: Bounds
    y: Bounds
    polytopes: tuple[Polytope, ...]
    terminal: Literal["invariant"] | Bounds | None


@dataclass(frozen=True)
class Reference:
    """Each is None where it was not given, or 2-D with one row for each previewed step."""

    x: Array | None = None
    y: Array | None = None
    u: Array | None = None


@dataclass(frozen=True)
class Estimator:
    """Covariances are per step. The nw integrating disturbances exist only with `offset_free`."""

    process_noise: Array  # (nx, nx)
    measurement_noise: Array  # (len(measured), len(measured))
    disturbance_noise: Array  # (nw, nw)
    into_state: Array  # (nx, nw)
    into_output: Array  # (ny, nw)
    offsets: Array  # (nu + ny, nw): the input or the output that each disturbance adds to
    measured: Indices  # the outputs that have a sensor, in the order that a step takes them


@dataclass(frozen=True)
class Safety:
    on_infeasible: Literal["relax", "fallback"]
    fallback_steps: int
    safe_input: Array
    initial_input: Array
    state_timeout: float


@dataclass(frozen=True)
class Spec:
    name: str
    horizon: int
    move_blocks: tuple[int, ...]  # sums to the horizon; all ones without blocking
    model: DiscreteModel
    true_model: DiscreteModel  # the simulated plant: `model`, with `simulation.model` laid over it
    cost: Cost
    constraints: Constraints
    reference: Reference
    estimator: Estimator | None
    safety: Safety
    config: Config  # as validated: the solver, simulation and ros sections are read from here
    source: Source  # `source.error("cost.R", "…")` is a ConfigError with the file and line

    @property
    def equations(self) -> "Equations | None":
        return self.model.equations

    @property
    def true_equations(self) -> "Equations | None":
        return self.true_model.equations

    @property
    def relinearizes(self) -> bool:
        """Whether each period linearises the equations anew, along the last plan."""
        return self.config.model.relinearizes

    @property
    def holds(self) -> bool:
        """Whether the file's reference is `hold`. Then `reference` is empty."""
        return isinstance(self.config.reference, Hold)

    @cached_property
    def measured(self) -> tuple[str, ...]:
        """The names of what a step is given: the states, or the outputs that have a sensor."""
        if self.estimator is None:
            return self.model.states
        return tuple(self.model.outputs[index] for index in self.estimator.measured)

    @cached_property
    def plant(self) -> DisturbedPlant:
        """The model with its measured and estimated disturbances as one vector."""
        model, cost = self.model, self.cost
        E, F = model.E, model.F
        if self.estimator is not None:
            E = np.hstack([E, self.estimator.into_state])
            F = np.hstack([F, self.estimator.into_output])
        on_states = cost.Q + model.C.T @ cost.Qy @ model.C
        on_inputs = cost.R + cost.Rdu + model.D.T @ cost.Qy @ model.D
        units = balanced_units(model, on_states, on_inputs)
        return DisturbedPlant(model.A, model.B, model.C, model.D, E, F, *units)

    @cached_property
    def exosystem(self) -> Exosystem:
        return find_exosystem(self.model.A, self.model.B, self.cost.on_states(self.model.C))
