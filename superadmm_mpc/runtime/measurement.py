"""The latest value of each measured channel, gathered from one topic or several."""

import math
from collections.abc import Sequence

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.runtime.clock import SECOND, Clock
from superadmm_mpc.runtime.screening import BadMessage, Fault, check_values

NEVER = -(2**80)  # older than any timeout


class Measurement:
    """Channels age separately, since one JointState topic often has several publishers."""

    def __init__(self, size: int, clock: Clock, timeout: int, limit: float) -> None:
        self._size = size
        self._clock = clock
        self.timeout = timeout
        self.limit = limit
        self.clear()

    def clear(self) -> None:
        self.times = [NEVER] * self._size  # when each was measured, on `Clock.now`
        self._values = [math.nan] * self._size
        self._stamps: list[int | None] = [None] * self._size
        self._unused = [False] * self._size

    @property
    def oldest(self) -> int:
        return min(self.times)

    def accept(self, channels: Sequence[int], values: Sequence[float], stamp: int | None) -> None:
        """Take all of a message's values, or raise `BadMessage` and take none."""
        check_values(values, self.limit)
        measured = self._clock.now()
        if stamp is not None:
            present = self._clock.stamp()
            self._check_stamp(channels, stamp, present)
            # A sender whose clock is a little ahead must not make later messages look out of order.
            stamp = min(stamp, present)
            measured -= present - stamp
        for channel, value in zip(channels, values, strict=True):
            self._values[channel] = value
            self._stamps[channel] = stamp
            self.times[channel] = measured
            self._unused[channel] = True

    def reuse(self) -> None:
        """Offer every channel as new once more, for a filter that starts again."""
        self._unused = [True] * self._size

    def take(self, now: int, only_new: bool, by_arrival: bool) -> tuple[Array, float]:
        """The values, and the seconds over which to predict them forward.

        With `only_new`, a channel that was taken before is NaN, so that a filter counts each sample
        once. The age is the youngest channel's, so that none is predicted too far. Without a stamp
        it counts from the arrival with `by_arrival`, and else as zero.
        """
        values, youngest = self._values, NEVER
        for stamp, measured, unused in zip(self._stamps, self.times, self._unused, strict=True):
            if unused or not only_new:
                if stamp is None and not by_arrival:
                    youngest = now
                    break
                youngest = max(youngest, measured)
        if only_new:
            values = [v if new else math.nan for v, new in zip(values, self._unused, strict=True)]
            self._unused = [False] * self._size
        return np.array(values), 0.0 if youngest == NEVER else max(now - youngest, 0) / SECOND

    def _check_stamp(self, channels: Sequence[int], stamp: int, present: int) -> None:
        for channel in channels:
            last = self._stamps[channel]
            # A last stamp beyond the present means that the system clock has stepped back.
            if last is not None and stamp < last <= present:
                early = (last - stamp) / SECOND
                raise BadMessage(Fault.OUT_OF_ORDER, f"stamped {early:.3g} s before the last one")
        age = present - stamp
        # A simulator's /clock may trail its sensors, so the future gets at least a second.
        if age > self.timeout or -age > max(self.timeout, SECOND):
            when = f"{abs(age) / SECOND:.3g} s {'ago' if age > 0 else 'in the future'}"
            raise BadMessage(
                Fault.TOO_OLD if age > 0 else Fault.BAD_STAMP,
                f"stamped {when}; if the clocks differ, check use_sim_time or set stamped: false",
            )
