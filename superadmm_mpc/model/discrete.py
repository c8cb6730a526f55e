"""The plant as the controller sees it: discrete, with every matrix at its full size."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.model.sampling import Hold, generator_of

if TYPE_CHECKING:
    from superadmm_mpc.model.equations import Equations


@dataclass(frozen=True)
class DiscreteModel:
    """x⁺ = A x + B u + E d and y = C x + D u + F d, in deviations from the operating point."""

    dt: float
    A: Array
    B: Array
    C: Array
    D: Array
    E: Array  # (nx, nd); nd may be 0
    F: Array
    x_op: Array
    u_op: Array
    y_op: Array
    d_op: Array
    delay: float  # seconds from a command to its effect, not included in the matrices
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    state_angles: Mask
    output_angles: Mask
    generator: Array | None  # continuous [A B E], where one is known
    equations: "Equations | None" = None  # of which the matrices are the linearisation
    at_equilibrium: bool = True  # equations may have none, and then the matrices leave out a drift
    curved_outputs: Mask | None = None  # of equations: those for which C, D and F are only slopes

    @property
    def nx(self) -> int:
        return len(self.states)

    @property
    def nu(self) -> int:
        return len(self.inputs)

    @property
    def ny(self) -> int:
        return len(self.outputs)

    @property
    def nd(self) -> int:
        return len(self.disturbances)

    def transition(self, seconds: float) -> tuple[Array, Array, Array]:
        """A, B and E over a part of a period, with u and d held.

        Exact where the model samples a continuous one. A discrete model with a pole at zero or on
        the negative axis samples none, and is interpolated linearly.
        """
        if seconds == self.dt:
            return self.A, self.B, self.E
        n, m = self.nx, self.nu
        rest = np.eye(n, n + m + self.nd)
        if seconds == 0:
            step = rest
        elif self._hold is None:
            step = rest + seconds / self.dt * (np.hstack([self.A, self.B, self.E]) - rest)
        else:
            step = self._hold.over(seconds)
        return step[:, :n], step[:, n : n + m], step[:, n + m :]

    @cached_property
    def halves(self) -> tuple[Array, Array] | None:
        """As `Hold.halves`; None where the model samples no continuous one."""
        return None if self._hold is None else self._hold.halves(self.dt)

    @cached_property
    def _hold(self) -> Hold | None:
        generator = self.generator
        if generator is None:
            generator = generator_of(np.hstack([self.A, self.B, self.E]), self.dt)
        return None if generator is None else Hold(generator)


def shared_states(own: Sequence[str], plants: Sequence[str]) -> list[int] | None:
    """Where a plant of equations keeps each of the controller's states, if it has them all."""
    if set(own) <= set(plants):
        return [plants.index(name) for name in own]
    return list(range(len(own))) if len(own) == len(plants) else None


def plant_states(model: DiscreteModel, true: DiscreteModel) -> list[int] | None:
    """The same for any simulated plant. One of matrices goes by the order, and not by the names."""
    if true.equations is not None:
        return shared_states(model.states, true.states)
    return list(range(model.nx)) if model.nx == true.nx else None
