"""Keeps a simulator going that owns the clock, and waits for a command before it moves on.

Cycles keep to the simulated clock, so a state that comes early gets none. A simulator that waits
would then never reach the next period. Real time tells: when nothing has moved for a while, the
state is answered with the last command, and so are the early states that follow.
"""

from collections.abc import Callable

from superadmm_mpc.runtime.clock import SECOND, nanoseconds
from superadmm_mpc.runtime.pacing import Sender

_STANDSTILL = SECOND // 20  # of real time


class Simulator:
    """Made at a cycle. Arguments called `now` are simulated nanoseconds."""

    def __init__(self, now: int, seconds: Callable[[], float]) -> None:
        self._seconds, self._sender = seconds, Sender()
        self._now = self._answered = now
        self._moves = 0  # of the clock, since the last answer
        self._still_since = nanoseconds(seconds())
        self._ahead_of_clock = False  # a state has come before the time that belongs to it
        self._held: int | None = None  # when the state came that has no answer yet

    @property
    def may_cycle(self) -> bool:
        """A cycle with no new state would give a simulator that waits one command too many."""
        return self._held is not None or self._sender.runs_free

    def admits(self, now: int, arrived: bool, period: int) -> bool:
        """Whether a state counts as arriving now, which is once the clock has moved too."""
        if now != self._now or (arrived and self._held is None and not self._ahead_of_clock):
            self._still_since = nanoseconds(self._seconds())
        self._moves += now != self._now
        self._now = now
        arrived |= self._ahead_of_clock
        self._ahead_of_clock = arrived and now == self._answered
        admitted = arrived and not self._ahead_of_clock
        overdue = self._moves > 1 and now - self._answered > period
        if overdue or (admitted and self._held not in (None, now)):
            self._sender.went_on()
        if admitted:
            self._held = now
        return admitted

    def is_waiting(self) -> bool:
        """Whether the state needs an answer now, for the clock to go on."""
        sender, real = self._sender, nanoseconds(self._seconds())
        stands = real - self._still_since >= _STANDSTILL
        if self._held is None:
            return self._ahead_of_clock and stands  # or it is paused, so this proves nothing
        if stands and not sender.is_trusted(real):
            sender.probe, sender.runs_free = _STANDSTILL, False
            sender.waited(real)
        return stands or sender.is_trusted(real)

    def answered(self, now: int) -> None:
        self._answered, self._moves = now, 0
        self._held, self._ahead_of_clock = None, False
