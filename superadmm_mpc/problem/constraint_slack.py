"""The room that a target leaves to the constraints, and where it leaves too little."""

from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array

# An invariant set serves the targets whose slacks are within this factor of the file's target's.
SLACK_RANGE = 1e3
LEAST_SLACK = 1 / SLACK_RANGE


@dataclass(frozen=True)
class Slacks:
    """A target is t = [x_s; u_s; e], and its slacks are at_origin + slope t, one for each bound.

    They are shares of the slacks of `home`, the file's target without disturbances.
    """

    at_origin: Array
    slope: Array
    home: Array
    per_disturbance: Array  # how [x_s; u_s] of the file's reference moves with e

    def of(self, target: Array) -> Array:
        slacks: Array = self.at_origin + self.slope.dot(target)
        return slacks

    def drawn_in(self, target: Array) -> Array:
        """The target, moved towards the file's until it has the least slack to every bound.

        It stays a steady state under the same disturbances, unless those alone leave no room.
        """
        e = target[len(self.per_disturbance) :]
        disturbed = self.home + np.concatenate((self.per_disturbance.dot(e), e))
        return self._furthest(self._furthest(self.home, disturbed), target)

    def _furthest(self, start: Array, end: Array) -> Array:
        spare, lacking = self.of(start) - LEAST_SLACK, LEAST_SLACK - self.of(end)
        spare, lacking = np.maximum(spare[lacking > 0], 0.0), lacking[lacking > 0]
        share = float((spare / (spare + lacking)).min(initial=1.0))
        return start + share * (end - start)
