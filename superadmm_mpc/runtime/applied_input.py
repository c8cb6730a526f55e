"""The applied input as it arrives on a topic, checked against the commands.

The `du` bounds count from the applied input. So a reading that is 10% high pushes each command up,
and holds it at its maximum. An actuator that saturates or lags stays between where it was and what
it was told: a reading that keeps leaving that range is wrong, and the command stands in for it.

A reading that is low stalls the command, just as saturation does. To tell them apart, the command
is let one step further for a few cycles: only the reading that is low follows.
"""

import math
from collections import deque
from statistics import fmean, pstdev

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
_AGREEMENT = 0.5  # differences that a good reading cancels: a wrong sign agrees every other time
_IMPOSSIBLE = 3  # readings that no actuator could have made, before an input's are set aside
_FORGIVEN = 0.1  # of one of those, for each reading that is possible
_WINDOW = 20  # readings, by which a stall is judged
_CREEP = 1 / 8  # share of the gap by which the two halves of a stalled window may differ
_TRIAL = 4  # readings that are averaged, once the further step has had time to come back
_FOLLOWS = 0.3  # least share of that step which a low reading makes too


class Trial:
    """The command counts from where it stalled, and not from the reading."""

    def __init__(self, stalled: list[float], command: float, wait: int) -> None:
        self.command = command
        self._level, self._noise = fmean(stalled[_WINDOW // 2 :]), pstdev(stalled)
        self._length = wait + _TRIAL
        self._pairs: list[tuple[float, float]] = []

    def is_over(self, reading: float, command: float) -> bool:
        self._pairs.append((reading, command))
        return len(self._pairs) >= self._length

    def followed(self) -> bool:
        readings, commands = zip(*self._pairs[-_TRIAL:], strict=True)
        outwards = math.copysign(1, self.command - self._level)
        answer, step = fmean(readings) - self._level, fmean(commands) - self.command
        return outwards * step > 0 and outwards * answer > max(
            _FOLLOWS * abs(step), 2 * self._noise
        )


class Actuator:
    """One input's readings."""

    def __init__(self, spec: Spec, index: int) -> None:
        self.name = spec.model.inputs[index]
        self.differs = self.misreads = False
        self.reading = self.command = math.nan
        self._largest = 0.0
        self._differences = self._impossible = 0.0
        self._earlier: deque[float] = deque(maxlen=_RECENT)  # readings, which may be noisy
        self._window: deque[float] = deque(maxlen=_WINDOW)
        self._trial: Trial | None = None
        self._tried_at = math.inf  # the command of the last trial, until the reading agrees
        self._low_at: float | None = None  # the size of the command whose reading proved low
        self.adopt(spec, index)

    def adopt(self, spec: Spec, index: int) -> None:
        """What is known of the readings outlasts a new tuning."""
        u, du = spec.constraints.u, spec.constraints.du
        self._bounds = float(u.lower[index]), float(u.upper[index])
        self._step = float(min(abs(du.lower[index]), abs(du.upper[index]))) or math.inf
        self._patience = min(max(round(1 / spec.model.dt), _PERSISTENCE[0]), _PERSISTENCE[1])
        # `Rdu` holds the input back too, but a trial far from the reading would upset a filter.
        self._dragged = bool(spec.cost.Rdu[index].any()) and spec.estimator is None

    def judge(self, reading: float, commands: list[float]) -> float:
        """The value to go on from. `commands` are the recent ones, newest first."""
        self.reading, self.command = reading, commands[0]
        low, high = min(commands), max(commands)
        slack = self._slack(reading)
        if low - slack <= reading <= high + slack:
            self._differences = max(self._differences - _AGREEMENT, 0)
        else:
            self._differences = min(self._differences + 1, self._patience)
            if self._earlier and self._impossible < _IMPOSSIBLE:
                reach = [low, high, *self._earlier]
                possible = min(reach) - slack <= reading <= max(reach) + slack
                self._impossible = max(self._impossible + (-_FORGIVEN if possible else 1), 0)
        self._earlier.append(min(max(reading, self._bounds[0]), self._bounds[1]))
        if not self._differences:
            self._agree(steady=high - low <= slack / 10)
        elif not self.misreads:
            self._try_further(len(commands))
        self.misreads = self._low_at is not None or self._impossible >= _IMPOSSIBLE
        self.differs |= self._differences >= (1 if self.misreads else self._patience)
        if self.misreads:
            return self.command
        return reading if self._trial is None else self._trial.command

    def _agree(self, steady: bool) -> None:
        self.differs, self._impossible = False, 0
        self._trial, self._tried_at = None, math.inf
        self._window.clear()
        # A low reading agrees near zero, so only a command of the same size can clear it.
        if self._low_at is not None and steady and abs(self.command) >= self._low_at:
            self._low_at = None

    def _try_further(self, wait: int) -> None:
        if self._trial is None:
            self._window.append(self.reading)
            if self._has_stalled():
                self._trial = Trial(list(self._window), self.command, wait)
                self._tried_at = self.command
        elif self._trial.is_over(self.reading, self.command):
            if self._trial.followed():
                self._low_at = abs(self._trial.command)
            self._trial = None
            self._window.clear()

    def _has_stalled(self) -> bool:
        """A reading that stands exactly still from the first is at a limit, and needs no trial."""
        gap, window = abs(self.command - self.reading), list(self._window)
        if len(window) < _WINDOW or min(window) == max(window):
            return False
        creep = fmean(window[_WINDOW // 2 :]) - fmean(window[: _WINDOW // 2])
        held = self._dragged or gap > self._step / 2
        return held and abs(creep) < _CREEP * gap and abs(self.command - self._tried_at) > gap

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
        self.actuators = [Actuator(spec, index) for index in range(len(spec.model.inputs))]
        self.adopt(spec)

    def adopt(self, spec: Spec) -> None:
        for index, actuator in enumerate(self.actuators):
            actuator.adopt(spec, index)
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
