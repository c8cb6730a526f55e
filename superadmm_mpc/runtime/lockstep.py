"""The controller's side of lockstep: exactly one cycle for each tick of the plant's clock.

The plant publishes its other topics, then the state, then the clock, and waits for a command.
While it waits it repeats them, since the controller may have started late or been restarted.
"""

from collections.abc import Callable
from enum import Enum, auto

# The first two repeats may have been sent before the command could arrive. Answering one of those
# would leave the plant with a command too many.
_REPEATS_BEFORE_RESEND = 3


class Turn(Enum):
    WAIT = auto()
    STEP = auto()
    RESEND = auto()  # the plant never got the command


class Lockstep:
    """Holds messages back until the clock that they belong to has arrived."""

    def __init__(self) -> None:
        self._held: dict[str, Callable[[], None]] = {}
        self._time: int | None = None
        self._answered: int | None = None
        self._repeats = 0

    def hold(self, topic: str, deliver: Callable[[], None]) -> None:
        self._held[topic] = deliver

    def tick(self, time: int, state_topics: list[str]) -> None:
        self._time = time
        if time == self._answered:
            self._repeats += 1
            for topic in state_topics:
                self._held.pop(topic, None)

    def turn(self, state_topics: list[str]) -> Turn:
        if self._time != self._answered and all(topic in self._held for topic in state_topics):
            return Turn.STEP
        if self._repeats >= _REPEATS_BEFORE_RESEND:
            self._repeats = 0
            return Turn.RESEND
        return Turn.WAIT

    def release(self) -> None:
        held, self._held = self._held, {}
        self._answered, self._repeats = self._time, 0
        for deliver in held.values():
            deliver()
