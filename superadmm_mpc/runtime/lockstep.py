"""The controller's side of lockstep: exactly one cycle for each tick of the plant's clock.

The plant publishes its other topics, then the state, then the clock, and waits for a command.
While it waits it repeats them, since the controller may have started late or been restarted.
"""

import time
from collections.abc import Callable, Collection
from enum import Enum, auto

# The first two repeats may have been sent before the command could arrive. Answering one of those
# would leave the plant with a command too many.
_REPEATS_BEFORE_RESEND = 3
# Seconds before a new plant is answered. Discovery connects its topics one by one, and the first
# cycle would otherwise run without a reference or a disturbance that belongs to it.
SETTLING = 0.3
# Seconds more, at most, while a topic that has a publisher has brought nothing. Some never will.
PATIENCE = 1.5


class Turn(Enum):
    WAIT = auto()
    STEP = auto()
    RESEND = auto()  # the plant never got the command


class Lockstep:
    """Holds messages back until their tick has arrived. It is also the control loop's clock."""

    simulated = True

    def __init__(
        self,
        published: Callable[[], Collection[str]],
        seconds: Callable[[], float] = time.monotonic,
    ) -> None:
        """`published` lists the input topics that have a publisher."""
        self._published, self._seconds = published, seconds
        self._settled_at: float | None = None  # None once the plant has been answered
        self._held: dict[str, Callable[[], None]] = {}
        self._time: int | None = None
        self._answered: int | None = None
        self._repeats = 0

    def now(self) -> int:
        return self._time or 0

    stamp = now

    def hold(self, topic: str, deliver: Callable[[], None]) -> None:
        self._held[topic] = deliver

    def tick(self, now: int, state_topics: list[str]) -> None:
        if self._time is None or now < self._time:
            self._settled_at = self._seconds() + SETTLING
        self._time = now
        if now == self._answered:
            self._repeats += 1
            for topic in state_topics:
                self._held.pop(topic, None)

    def turn(self, state_topics: list[str]) -> Turn:
        if self._time != self._answered and all(topic in self._held for topic in state_topics):
            return Turn.STEP if self._has_settled() else Turn.WAIT
        if self._repeats >= _REPEATS_BEFORE_RESEND:
            self._repeats = 0
            return Turn.RESEND
        return Turn.WAIT

    def release(self) -> None:
        held, self._held = self._held, {}
        self._answered, self._repeats, self._settled_at = self._time, 0, None
        for deliver in held.values():
            deliver()

    def _has_settled(self) -> bool:
        if self._settled_at is None:
            return True
        over = self._seconds() - self._settled_at
        return over >= PATIENCE or (over >= 0 and self._held.keys() >= set(self._published()))
