"""The two times that a node lives by. Both are whole nanoseconds, as ROS counts them."""

from collections.abc import Callable
from typing import Protocol

SECOND = 1_000_000_000


def nanoseconds(seconds: float) -> int:
    """Infinity becomes a span longer than any clock runs."""
    return round(min(seconds, 1e10) * SECOND)


class Clock(Protocol):
    @property
    def simulated(self) -> bool:
        """Whether a simulator sets the time."""

    @property
    def now(self) -> Callable[[], int]:
        """For periods and timeouts: steady time, or simulated time, which may pause and jump."""

    @property
    def stamp(self) -> Callable[[], int]:
        """For message stamps: system time, or simulated time."""


class Ticker:
    """Ticks on a fixed grid. A tick that is missed is skipped, never made up for in a burst."""

    def __init__(self, period: int) -> None:
        self.period = period
        self.due: int | None = None  # None while stopped

    def elapsed(self, now: int) -> int:
        """How many ticks have come due since the last call."""
        if self.due is None or now < self.due:
            return 0
        count = (now - self.due) // self.period + 1
        self.due += count * self.period
        return count
