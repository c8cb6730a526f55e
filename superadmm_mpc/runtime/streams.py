"""The rate at which a topic's messages come, and whether they have stopped."""

from collections import deque
from enum import Enum, auto
from statistics import median_high, median_low

from superadmm_mpc.runtime.clock import SECOND, nanoseconds

_KEPT_INTERVALS = 9
_SAME_RATE = 0.05  # share of the period by which the usual interval may differ from it
# Messages are a stream, and not single goals, once there are this many intervals this short.
_STREAM_INTERVALS, _LONGEST_STREAM_INTERVAL = 4, 2 * SECOND
# A stream is silent after this many of its usual intervals, and at least this long.
_SILENT_INTERVALS, _SHORTEST_SILENCE = 5, SECOND


class Pace(Enum):
    FAST = auto()
    ON_TIME = auto()
    SLOW = auto()


class Cadence:
    """The last intervals between messages, in nanoseconds."""

    def __init__(self, last: int | None = None) -> None:
        self.last = last
        self.intervals: deque[int] = deque(maxlen=_KEPT_INTERVALS)

    def note(self, now: int) -> None:
        if self.last is not None:
            self.intervals.append(now - self.last)
        self.last = now

    @property
    def usual(self) -> int:
        return median_low(self.intervals or [0])

    def pace(self, period: int) -> Pace:
        """One short interval is enough for FAST, since limits are at stake. SLOW takes two."""
        if self.intervals and median_high(self.intervals) < (1 - _SAME_RATE) * period:
            return Pace.FAST
        if len(self.intervals) > 1 and self.usual > (1 + _SAME_RATE) * period:
            return Pace.SLOW
        return Pace.ON_TIME


class Stream:
    """A topic that need not be sent regularly, but should go on if it is, or has a timeout."""

    def __init__(self, timeout: float | None = None) -> None:
        self._timeout = None if timeout is None else nanoseconds(timeout)
        self.forget()

    def forget(self) -> None:
        """Nothing more is expected."""
        self._cadence = Cadence()
        self.expired = False

    @property
    def last(self) -> int | None:
        return self._cadence.last

    def note(self, now: int) -> None:
        if self.expired or self.silence(now):
            self.forget()
        if now != self.last:
            self._cadence.note(now)

    def restart(self, now: int) -> None:
        """The clock has jumped back: count the last message as new."""
        if self.last is not None:
            self._cadence.last = now

    def expires(self, now: int) -> bool:
        """True once, when the timeout has passed."""
        if self._timeout is None or self.expired or not self.silence(now):
            return False
        self.expired = True
        return True

    def silence(self, now: int) -> int:
        """Nanoseconds since the last message if that is too long ago, and else zero."""
        cadence, patience = self._cadence, self._timeout
        if (last := cadence.last) is None:
            return 0
        if patience is None:
            if now - last <= _SHORTEST_SILENCE or len(cadence.intervals) < _STREAM_INTERVALS:
                return 0
            if (usual := median_high(cadence.intervals.copy())) > _LONGEST_STREAM_INTERVAL:
                return 0
            patience = _SILENT_INTERVALS * usual
        return now - last if now - last > patience else 0
