"""A timed reference, sampled into the controller's preview each period."""

from collections.abc import Sequence

import numpy as np

from superadmm_mpc.arrays import Array, Mask

_SECOND = 1_000_000_000


class Trajectory:
    """Linear between its points, and held before the first and after the last.

    Times are whole nanoseconds. Raises ValueError unless they increase.
    """

    def __init__(self, times: Sequence[int], rows: Array, angles: Mask) -> None:
        self.start, self.end = times[0], times[-1]
        self._seconds = np.array([time - self.start for time in times]) / _SECOND
        if np.any(np.diff(self._seconds) <= 0):
            raise ValueError("each point must be timed after the one before")
        self._columns = np.array(rows.T, order="C")
        self._columns[angles] = np.unwrap(self._columns[angles])

    def sample(self, first: int, dt: float, count: int) -> Array:
        """`count` rows, `dt` seconds apart, from the time `first` on."""
        seconds = (first - self.start) / _SECOND + dt * np.arange(count)
        return np.column_stack([np.interp(seconds, self._seconds, c) for c in self._columns])
