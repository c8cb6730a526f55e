"""Why a message is dropped, and the count and throttled log of those that were."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from enum import Enum

LOG_INTERVAL = 5.0  # seconds between two lines about the same trouble


class Fault(Enum):
    EMPTY = "empty"
    WRONG_LENGTH = "wrong length"
    NOT_FINITE = "not finite"
    TOO_LARGE = "too large"
    OUT_OF_ORDER = "out of order"
    TOO_OLD = "too old"
    BAD_STAMP = "bad stamp"
    WRONG_FRAME = "wrong frame"
    NOT_MEASURED = "not measured"
    UNUSABLE = "unusable"


class BadMessage(Exception):
    def __init__(self, fault: Fault, detail: str) -> None:
        super().__init__(f"{fault.value}: {detail}")
        self.fault = fault


def length_error(found: int, expected: object) -> BadMessage:
    fault = Fault.WRONG_LENGTH if found else Fault.EMPTY
    return BadMessage(fault, f"it has {found} values, expected {expected}")


def check_values(values: Sequence[float], limit: float) -> None:
    """Raise unless every value is finite and at most `limit` in size."""
    if sum(map(abs, values)) <= limit:
        return
    for value in values:
        if not math.isfinite(value):
            raise BadMessage(Fault.NOT_FINITE, f"it holds {value}")
        if abs(value) > limit:
            raise BadMessage(Fault.TOO_LARGE, f"{value:g} is beyond ros.max_magnitude, {limit:g}")


class Throttle:
    """Lets each key through once in `LOG_INTERVAL` of real time."""

    def __init__(self, seconds: Callable[[], float] = time.monotonic) -> None:
        self._seconds = seconds
        self._quiet_until: dict[object, float] = {}

    def allows(self, key: object) -> bool:
        now = self._seconds()
        if now < self._quiet_until.get(key, -math.inf):
            return False
        self._quiet_until[key] = now + LOG_INTERVAL
        return True


class Drops:
    def __init__(self, warn: Callable[[str], None], throttle: Throttle | None = None) -> None:
        self._warn = warn
        self._throttle = throttle or Throttle()
        self.counts: Counter[tuple[str, Fault]] = Counter()
        self.total = 0
        self.latest = ""

    def add(self, topic: str, error: BadMessage) -> None:
        key = topic, error.fault
        self.counts[key] += 1
        self.total += 1
        self.latest = f"dropped a message on {topic} ({error})"
        if self._throttle.allows(key):
            self._warn(f"{self.latest}; {self.counts[key]} like it so far")
