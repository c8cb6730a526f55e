"""When a cycle is due. `expiry` is the last moment at which the state still counts as fresh."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from superadmm_mpc.runtime.clock import Clock, Ticker
from superadmm_mpc.runtime.pacing import Pacer
from superadmm_mpc.runtime.simulator import Simulator
from superadmm_mpc.runtime.streams import Cadence, Pace

# The timer starts this long after the first state, at most a quarter of a period. With a sensor
# at the loop's own rate, each tick then finds a state that is new, and does not race with it.
_TIMER_LAG = 20_000_000


class Trigger(ABC):
    paced = False  # the controller takes each cycle for a period
    stamped = False  # the states say when they were measured
    repeats = False  # no cycle is due, but a simulator waits for a command

    def __init__(self, clock: Clock) -> None:
        self.ticker, self._clock = Ticker(1), clock
        self.stop()

    @property
    def pace(self) -> Pace:
        """How states come, where cycles run on a grid of their own."""
        return Pace.ON_TIME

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
    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self._cadence = Cadence()

    @property
    def pace(self) -> Pace:
        return self._cadence.pace(self.ticker.period)

    def periods(self, now: int, arrived: bool, expiry: int) -> int:
        if arrived:
            self._cadence.note(now)
        if now <= expiry and self._last is None:
            self.ticker.due, self._last = now + min(self.ticker.period // 4, _TIMER_LAG), now
        ticks = self.ticker.elapsed(now)
        if ticks and now > expiry:
            self._last = None
            return 1
        return ticks


class StateTrigger(Trigger):
    """The ticker wakes the loop for a paced cycle, and each period once the state has expired."""

    def __init__(self, clock: Clock, seconds: Callable[[], float]) -> None:
        super().__init__(clock)
        self._seconds = seconds
        self._pacer: Pacer | None = None
        self._simulator: Simulator | None = None

    @property
    def pace(self) -> Pace:
        return Pace.ON_TIME if self._pacer is None else self._pacer.pace

    def periods(self, now: int, arrived: bool, expiry: int) -> int:
        self.repeats = False
        if now > expiry:
            self._last = None
            return min(self.ticker.elapsed(now), 1)
        period, wake = self.ticker.period, expiry + 1
        if self.paced and self._last is not None:
            if self._pacer is None or self._pacer.period != period:
                self._pacer = Pacer(self._last, period)
                simulated = self._clock.simulated
                self._simulator = Simulator(self._last, self._seconds) if simulated else None
            count = self._paced_periods(self._pacer, now, arrived, expiry)
            if self._pacer.release is not None:
                wake = min(wake, self._pacer.release)
        else:
            self._pacer = None
            gap = 0 if self._last is None else now - self._last
            count = max(round(gap / period), 1) if arrived else 0
        if count:
            self._last = now
        if count or self.ticker.due is not None:
            self.ticker.due = wake
        return count

    def _paced_periods(self, pacer: Pacer, now: int, arrived: bool, expiry: int) -> int:
        simulator = self._simulator
        if simulator is None:
            if arrived:
                pacer.arrive(now, expiry, False, self.stamped)
            return pacer.periods(now)
        if simulator.admits(now, arrived, pacer.period):
            pacer.arrive(now, expiry, True, self.stamped)
        if waiting := simulator.is_waiting():
            pacer.release_on_nearest_state(now)
        count = pacer.periods(now) if simulator.may_cycle else 0
        if count or waiting:
            simulator.answered(now)
        self.repeats = waiting and not count
        return count
