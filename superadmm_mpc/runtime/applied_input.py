"""The applied input as it arrives on a topic, checked against the commands.

The `du` bounds count from the applied input. So a reading that is 10% high pushes each command up,
and holds it at its maximum. An actuator that saturates or lags stays between where it was and what
it was told: a reading that keeps leaving that range is wrong, and the command stands in for it.
"""

import math
from collections import deque

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.runtime.clock import Clock
from superadmm_mpc.runtime.screening import check_values
from superadmm_mpc.runtime.streams import Stream
from superadmm_mpc.specification import Spec

_RELATIVE = 0.02  # a reading agrees within this share of its size,
_OF_RANGE = 0.005  # plus this share of the input's range
_RECENT = 3  # commands that a reading may stand for, since it takes time to come back
_PERSISTENCE = 5, 50  # the readings of a second make a difference lasting, held within these
_IMPOSSIBLE = 3  # readings that no actuator could have made, before an input's are set aside


class Actuator:
    """One input's readings."""

    def __init__(self, spec: Spec, index: int) -> None:
        self.name = spec.model.inputs[index]
        self.differs = self.misreads = False
        self.reading = self.command = math.nan
        u, du = spec.constraints.u, spec.constraints.du
        self._bounds = float(u.lower[index]), float(u.upper[index])
        self._step = float(min(abs(du.lower[index]), abs(du.upper[index]))) or math.inf
        self._patience = min(max(round(1 / spec.model.dt), _PERSISTENCE[0]), _PERSISTENCE[1])
        self._largest = 0.0
        self._differences = self._impossible = 0

    def judge(self, reading: float, commands: list[float]) -> float:
        """The value to go on from. `commands` are the recent ones, newest first."""
        before, self.reading, self.command = self.reading, reading, commands[0]
        low, high = min(commands), max(commands)
        slack = self._slack(reading)
        if low - slack <= reading <= high + slack:
            self._differences = max(self._differences - 1, 0)
        else:
            self._differences = min(self._differences + 1, self._patience)
            if not math.isnan(before):
                before = min(max(before, self._bounds[0]), self._bounds[1])
                possible = min(low, before) - slack <= reading <= max(high, before) + slack
                self._impossible += not possible
        if not self._differences:
            self.differs, self._impossible = False, 0
        self.misreads = self._impossible >= _IMPOSSIBLE
        self.differs |= self.misreads or self._differences == self._patience
        return self.command if self.misreads else reading

    def _slack(self, reading: float) -> float:
        """Under half a `du` step, since a larger error can keep the command from coming back."""
        self._largest = max(self._largest, abs(self.command))
        span = self._bounds[1] - self._bounds[0]
        span = span if math.isfinite(span) else 2 * self._largest
        return min(_RELATIVE * abs(reading) + _OF_RANGE * span, self._step / 2) + 1e-9


class AppliedInput:
    def __init__(self, spec: Spec, clock: Clock) -> None:
        self.stream = Stream()
        self._clock, self._limit = clock, spec.config.ros.max_magnitude
        self._reading: Array | None = None
        self.adopt(spec)

    def adopt(self, spec: Spec) -> None:
        self.actuators = [Actuator(spec, index) for index in range(len(spec.model.inputs))]
        in_transit = math.ceil(spec.model.delay / spec.model.dt)
        self._commands: deque[Array] = deque(maxlen=_RECENT + in_transit)

    def set_reading(self, u: Array) -> None:
        check_values(u.tolist(), self._limit)
        self._reading = u
        self.stream.note(self._clock.now())

    def void(self) -> None:
        self._reading = None

    def take(self, last_command: Array | None) -> Array | None:
        """This cycle's `u_prev`. A reading counts once."""
        reading, self._reading = self._reading, None
        if last_command is None:
            return reading
        self._commands.appendleft(last_command)
        if reading is None:
            return None
        columns = zip(self.actuators, reading.tolist(), np.array(self._commands).T, strict=True)
        return np.array([one.judge(value, sent.tolist()) for one, value, sent in columns])
