"""A vector that steps or ramps to new values."""

import numpy as np
from numpy.typing import ArrayLike

from superadmm_mpc.arrays import Array


class Signal:
    """Time is counted in periods. An entry that is or was not finite steps, and does not ramp."""

    def __init__(self, initial: Array) -> None:
        self._starts = np.array([-1.0])
        self._lengths = np.array([0.0])
        self._goals = np.array([initial], dtype=np.float64)
        self._distances = np.zeros_like(self._goals)  # from each goal back to where its ramp starts

    @property
    def end(self) -> float:
        """From here on it is constant."""
        return float(self._starts[-1] + self._lengths[-1])

    def change(self, start: int, length: float, goal: ArrayLike) -> None:
        """Add a change that starts no earlier than the last, and cuts short a ramp under way."""
        goal = np.broadcast_to(np.array(goal, dtype=np.float64), self._goals.shape[1:])
        origin = self.at(start)
        ramps = np.isfinite(origin) & np.isfinite(goal)
        distance = np.subtract(origin, goal, out=np.zeros_like(origin), where=ramps)
        self._distances = np.vstack([self._distances, distance])
        self._goals = np.vstack([self._goals, goal])
        self._starts = np.append(self._starts, start)
        self._lengths = np.append(self._lengths, length)

    def at(self, period: float) -> Array:
        if len(self._starts) == 1:
            return np.array(self._goals[0])
        return np.array(self.over(np.array([period]))[0])

    def over(self, periods: Array) -> Array:
        """One row for each of the periods."""
        index = np.searchsorted(self._starts, periods, side="right") - 1
        lengths = self._lengths[index]
        left = np.maximum(self._starts[index] + lengths - periods, 0) / np.maximum(lengths, 1e-300)
        return np.array(self._goals[index] + left[:, None] * self._distances[index])
