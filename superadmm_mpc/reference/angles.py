"""The turn in which an angle and its reference are planned."""

import math
from collections.abc import Mapping

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.model.disturbed import DisturbedPlant
from superadmm_mpc.model.wrapping import TURN, angle_channels
from superadmm_mpc.specification import Spec


class Angles:
    """Picks the turn of each angle, for one choice of given references.

    The reference moves by whole turns to lie within π of the state. The state is taken as measured
    where a whole turn changes nothing in the model, as with a heading. Otherwise, as with a
    pendulum, it moves to within π of the operating point or of the middle of its bounds.
    """

    def __init__(self, spec: Spec, plant: DisturbedPlant, given: tuple[str, ...]) -> None:
        model, bounds = spec.model, spec.constraints.x
        (nx, m), ne = plant.B.shape, plant.E.shape[1]
        states, outputs, reads = angle_channels(model)
        self._wraps = {"x": states, "y": outputs, "u": np.zeros(m, dtype=bool)}

        periodic = np.abs(model.A - np.eye(nx)).max(axis=0) < 1e-12
        periodic &= ~model.C[~outputs].any(axis=0)
        narrow = bounds.upper - bounds.lower <= TURN * (1 + 1e-9)
        followed = np.logical_or("x" in given, reads.any(axis=0) & ("y" in given))
        self._centres = [
            (i, float((bounds.lower[i] + bounds.upper[i]) / 2 if narrow[i] else model.x_op[i]))
            for i in np.flatnonzero(states & (narrow | ~periodic | ~followed)).tolist()
        ]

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
