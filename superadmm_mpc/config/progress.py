"""Say what a slow load is doing, and what it was doing if memory runs out."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from superadmm_mpc.errors import ConfigError

PATIENCE = 3.0  # seconds for which a load is silent
_MANY_STATES = 250  # with which one Riccati equation takes seconds

# Without any logging set-up, Python prints a warning to standard error.
_LOG = logging.getLogger("superadmm_mpc")


class _Load:
    def __init__(self) -> None:
        self.activity = "reading the controller"
        self.is_slow = False
        self._started, self._said = time.monotonic(), ""
        self._lock = threading.Lock()

    def begin(self, activity: str) -> None:
        self.activity = activity
        if self.is_slow:
            self.speak()

    def speak(self) -> None:
        with self._lock:
            self.is_slow, activity = True, self.activity
            if activity != self._said:
                self._said = activity
                _LOG.warning(
                    "loading, after %.0f s: %s", time.monotonic() - self._started, activity
                )


_LOAD: ContextVar[_Load | None] = ContextVar("load", default=None)


@contextmanager
def watched() -> Iterator[None]:
    """Around a load, or as its decorator. Within another, it adds nothing."""
    if _LOAD.get() is not None:
        yield
        return
    load = _Load()
    token, timer = _LOAD.set(load), threading.Timer(PATIENCE, load.speak)
    timer.daemon = True
    try:
        timer.start()
        yield
    except MemoryError as error:
        cause = f" ({error})" if str(error) else ""
        raise ConfigError(
            f"the controller does not fit in memory, which ran out while {load.activity}{cause}: "
            "shorten the horizon, or reduce the model"
        ) from None
    finally:
        timer.cancel()
        _LOAD.reset(token)


def doing(activity: str) -> None:
    """What the load does from here on, such as `designing the estimator`."""
    if load := _LOAD.get():
        load.begin(activity)


def note_size(states: int) -> None:
    """With many, speak from the next activity on: a long LAPACK call holds up the timer."""
    if states > _MANY_STATES and (load := _LOAD.get()):
        load.is_slow = True
