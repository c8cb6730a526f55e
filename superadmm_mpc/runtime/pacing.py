"""Holds the state trigger to one cycle a period while states flood in.

Rate limits, a delay and an estimator take each cycle for a period, so answering a flood would
move the actuator too fast. But a simulator that waits for each command may run as fast as it
likes. The two look alike until one answer is held back: only the flood goes on.
"""

import numpy as np

from superadmm_mpc.specification import Spec

_FLOOD = 3  # states a period
_SHORTEST_PROBE = 20_000_000  # nanoseconds, for a sender's jitter
_TRUST = 100  # probe lengths until the next, so that probes take 1% of a simulator's time


def counts_periods(spec: Spec) -> bool:
    """Whether a command depends on earlier cycles. If not, answering sooner does no harm."""
    du = spec.constraints.du
    limited = np.isfinite([du.lower, du.upper]).any()
    return bool(limited or spec.cost.Rdu.any() or spec.model.delay or spec.estimator)


class Pacer:
    def __init__(self, now: int) -> None:
        self.release: int | None = None  # when to answer; None while no state waits
        self._flooded = False
        self._waiting = 0
        self._probe = 0  # nanoseconds for which the waiting state is held on trial
        self._answered = self._trusted_until = now
        self._earned = now  # when the answers so far would have been due, at the rate of a flood

    def arrive(self, now: int, period: int) -> None:
        self._waiting += 1
        if self._flooded or self._waiting > 1:
            self.release = self._answered + period
        elif self._earned - now > period and now >= self._trusted_until:
            self._probe = min(max(_FLOOD * (now - self._answered), _SHORTEST_PROBE), period)
            self.release = now + self._probe
        else:
            self.release = now

    def answer(self, now: int, period: int) -> bool:
        """Whether the newest state gets its cycle now."""
        if self.release is None or now < self.release:
            return False
        self._flooded = self._waiting > 1
        if self._probe and not self._flooded:
            self._trusted_until = now + _TRUST * self._probe
        self._earned = min(max(self._earned, now) + period // _FLOOD, now + 2 * period)
        # Waking a little late must not lengthen each period.
        self._answered = self.release if now - self.release < period // 2 else now
        self.release, self._waiting, self._probe = None, 0, 0
        return True
