"""Whether several publishers take turns at sending the same values.

rclpy does not say who sent a message. But each publisher numbers its own, so the numbers rise for
as long as there is only one.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable

_MEMORY = 5.0  # seconds within which the numbers must fall twice: once is a publisher's restart


class Rivalry:
    def __init__(self, seconds: Callable[[], float] = time.monotonic) -> None:
        self._seconds = seconds
        self._numbers: dict[str, int] = {}
        self._falls: deque[float] = deque(maxlen=2)
        self._unnumbered = False

    def note(self, number: int | None, parts: Iterable[str] | None = None) -> None:
        """`parts` are those that the message holds, where each may have a publisher of its own."""
        if number is None:
            self._unnumbered = parts is None
            return
        fell = False
        for part in ("",) if parts is None else parts:
            fell |= number <= self._numbers.get(part, -1)
            self._numbers[part] = number
        if fell:
            self._falls.append(self._seconds())

    @property
    def suspected(self) -> bool:
        """Where the middleware numbers nothing, any second publisher of a whole message is."""
        falls = self._falls
        return self._unnumbered or (len(falls) == 2 and self._seconds() - falls[0] < _MEMORY)
