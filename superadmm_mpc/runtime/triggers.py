"""When a cycle is due. `expiry` is the last moment at which the state still counts as fresh."""

from abc import ABC, abstractmethod

from superadmm_mpc.runtime.clock import Ticker
from superadmm_mpc.runtime.pacing import Pacer

# The timer starts this long after the first state, at most a quarter of a period. With a sensor
# at the loop's own rate, each tick then finds a state that is new, and does not race with it.
_TIMER_LAG = 20_000_000


class Trigger(ABC):
    paced = False  # a flood of states must not run more than one cycle a period

    def __init__(self) -> None:
        self.ticker = Ticker(1)
        self.stop()

    def stop(self) -> None:
        """No cycle is due until there is a state."""
        self.ticker.due = None
        self._last: int | None = None  # the last cycle on a fresh state, while they run unbroken

    def start(self, now: int) -> None:
        """There is a state, so cycles run even if it is too old to solve for."""
        if self.ticker.due is None:
            self.ticker.due = now

    def restart(self, now: int) -> None:
        """The clock has jumped back. If commands are flowing, the next is due at once."""
        self._last = None
        if self.ticker.due is not None:
            self.ticker.due = now

    @abstractmethod
    def periods(self, now: int, arrived: bool, expiry: int) -> int:
        """Zero if no cycle is due, else the number of periods that it stands for."""


class LockstepTrigger(Trigger):
    """Is asked once for each tick of the plant."""

    def start(self, now: int) -> None:
        """Only the plant starts a cycle."""

    def periods(self, now: int, arrived: bool, expiry: int) -> int:
        return 1


class TimerTrigger(Trigger):
    def periods(self, now: int, arrived: bool, expiry: int) -> int:
        if now <= expiry and self._last is None:
            self.ticker.due, self._last = now + min(self.ticker.period // 4, _TIMER_LAG), now
        ticks = self.ticker.elapsed(now)
        if ticks and now > expiry:
            self._last = None
            return 1
        return ticks


class StateTrigger(Trigger):
    """The ticker is the watchdog: it runs, each period, only once the state has expired."""

    _pacer: Pacer | None = None

    def periods(self, now: int, arrived: bool, expiry: int) -> int:
        if now > expiry:
            self._last = None
            return min(self.ticker.elapsed(now), 1)
        wake = expiry + 1
        if self.paced and self._last is not None:
            pacer = self._pacer = self._pacer or Pacer(self._last)
            if arrived:
                pacer.arrive(now, self.ticker.period)
            arrived = pacer.answer(now, self.ticker.period)
            if pacer.release is not None:
                wake = min(wake, pacer.release)
        else:
            self._pacer = None
        if not arrived:
            if self.ticker.due is not None:
                self.ticker.due = wake
            return 0
        gap = 0 if self._last is None else now - self._last
        self.ticker.due, self._last = expiry + 1, now
        return max(round(gap / self.ticker.period), 1)
