"""The turn in which an angle and its reference are planned."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.model.wrapping import TURN, angle_channels
from superadmm_mpc.specification import Spec


class WrappingRules(NamedTuple):
    """A state that wraps is taken to within π of its centre, unless a given reference frees it."""

    states: Mask
    outputs: Mask
    centre: Array
    freed_by_x: Mask
    freed_by_y: Mask


def wrapping_rules(spec: Spec) -> WrappingRules:
    model, bounds = spec.model, spec.constraints.x
    states, outputs, reads = angle_channels(model)
    periodic = np.abs(model.A - np.eye(model.nx)).max(axis=0) < 1e-12
    periodic &= ~model.C[~outputs].any(axis=0)
    narrow = bounds.upper - bounds.lower <= TURN * (1 + 1e-9)
    centre = model.x_op.copy()
    centre[narrow] = (bounds.lower[narrow] + bounds.upper[narrow]) / 2
    freed = periodic & ~narrow
    return WrappingRules(states, outputs, centre, freed, freed & reads.any(axis=0))


class Angles:
    """Picks the turn of each angle, for one choice of given references.

    The reference moves by whole turns to lie within π of the state. The state is taken as measured
    where a whole turn changes nothing in the model, as with a heading. Otherwise, as with a
    pendulum, it moves to within π of the operating point or of the middle of its bounds.
    """

    def __init__(self, spec: Spec, plant: DisturbedPlant, given: tuple[str, ...]) -> None:
        model, rules = spec.model, wrapping_rules(spec)
        (nx, m), ne = plant.B.shape, plant.E.shape[1]
        self._wraps = {"x": rules.states, "y": rules.outputs, "u": np.zeros(m, dtype=bool)}
        freed = rules.freed_by_x & ("x" in given) | rules.freed_by_y & ("y" in given)
        centred = np.flatnonzero(rules.states & ~freed).tolist()
        self._centres = [(index, float(rules.centre[index])) for index in centred]

        # The present value of each given channel, as a deviation, from [x; e; 1].
        channels = {
            "x": np.hstack([np.eye(nx), np.zeros((nx, ne)), -model.x_op[:, None]]),
            "y": np.hstack([plant.C, plant.F, -plant.C @ model.x_op[:, None]]),
            "u": np.zeros((m, nx + ne + 1)),
        }
        self.columns = np.flatnonzero(np.concatenate([self._wraps[name] for name in given]))
        self._present = np.vstack([channels[name] for name in given])[self.columns]

    def wrap_state(self, x: Array) -> Array:
        for index, centre in self._centres:
            if abs(x[index] - centre) > math.pi:
                x = x.copy()
                x[index] = centre + math.remainder(x[index] - centre, TURN)
        return x

    def unwrap(self, given: Mapping[str, Array]) -> None:
        """Remove, in place, each preview's jumps of whole turns."""
        for name, rows in given.items():
            if len(rows) > 1:
                jumps = np.rint((rows[1:] - rows[:-1]) * (self._wraps[name] / TURN))
                rows[1:] -= TURN * jumps.cumsum(axis=0)

    def turns(self, x: Array, e: Array, reference: list[float]) -> list[int]:
        """For each of `columns`, the whole turns that bring its reference nearest to the state."""
        present = self._present.dot(np.concatenate((x, e, (1.0,)))).tolist()
        return [round((now - goal) / TURN) for now, goal in zip(present, reference, strict=True)]
