"""Measured disturbances as they arrive on a topic: a value or a preview."""

from superadmm_mpc.arrays import Array
from superadmm_mpc.runtime.clock import Clock
from superadmm_mpc.runtime.screening import check_values
from superadmm_mpc.runtime.streams import Stream
from superadmm_mpc.specification import Spec


class Disturbances:
    def __init__(self, spec: Spec, clock: Clock) -> None:
        ros = spec.config.ros
        self.stream = Stream(ros.disturbance.timeout)
        self._clock, self._limit = clock, ros.max_magnitude
        self._rows: Array | None = None

    def set_rows(self, rows: Array) -> None:
        """Row j is for the j-th cycle from now; the last one holds."""
        check_values(rows.ravel().tolist(), self._limit)
        self._rows = rows
        self.stream.note(self._clock.now())

    def take(self, now: int) -> Array | None:
        """This cycle's `d`. None stands for the operating point's."""
        if self._rows is None or self.stream.expires(now):
            self._rows = None
            return None
        rows = self._rows
        self.skip(1)
        return rows if len(rows) > 1 else rows.reshape(-1)

    def skip(self, periods: int) -> None:
        if self._rows is not None and periods > 0:
            self._rows = self._rows[min(periods, len(self._rows) - 1) :]

    def skip_idle(self, periods: int, now: int, period: int) -> None:
        """Periods have passed without a cycle, some of them perhaps before the message came."""
        if self.stream.last is not None:
            self.skip(min(periods, (now - self.stream.last) // period))
