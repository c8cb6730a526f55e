"""Holds the state trigger to one cycle a period, at whatever rate states come.

Rate limits, a delay and an estimator take each cycle for a period. So cycles keep to a grid of
periods: on each state while states come once a period, and else on the grid's own ticks.

A simulator that waits for each command has no rate of its own, and each of its states is one
period. It looks like a sensor until one answer is held back: only the sensor goes on.
"""

import numpy as np

from superadmm_mpc.runtime.streams import Cadence, Pace
from superadmm_mpc.specification import Spec

_DRIFT = 100  # the grid follows a sensor's clock by at most one part in this many
_SHORTEST_PROBE = 20_000_000  # nanoseconds, for a sender's jitter
# Probe lengths until the next probe, after 1, 2, … passed ones. One may be a sensor's hiccup, and
# in the end they take 1% of a simulator's time.
_TRUST = (0, 10, 100)
_ECHOES = 3  # states in a row that closely follow a command, before a sensor is probed again


def counts_periods(spec: Spec) -> bool:
    """Whether a command depends on earlier cycles. If not, answering sooner does no harm."""
    du = spec.constraints.du
    limited = np.isfinite([du.lower, du.upper]).any()
    return bool(limited or spec.cost.Rdu.any() or spec.model.delay or spec.estimator)


class Sender:
    """What is known of whether the sender of states waits for commands."""

    def __init__(self) -> None:
        self.runs_free = False
        self.probe = 0  # nanoseconds for which the present state is held on trial
        self._passes = self._echoes = self._trusted_until = 0

    @property
    def waits(self) -> bool:
        return self._passes > 0

    def is_trusted(self, now: int) -> bool:
        return self.waits and now < self._trusted_until

    def went_on(self) -> None:
        self.runs_free, self.probe, self._passes, self._echoes = True, 0, 0, 0

    def waited(self, now: int) -> None:
        self._trusted_until = now + self.probe * _TRUST[min(self._passes, len(_TRUST) - 1)]
        self._passes, self.probe = self._passes + 1, 0

    def note_reply(self, prompt: bool) -> None:
        """A simulator that once repeated a state must not count as a sensor for ever."""
        self._echoes = self._echoes + 1 if prompt else 0
        if self._echoes >= _ECHOES:
            self.runs_free = False


class Pacer:
    """Made at a cycle, and then asked whenever the loop wakes. Times are nanoseconds."""

    def __init__(self, now: int, period: int) -> None:
        self.release: int | None = None  # when the next cycle runs; None until a state comes
        self.pace = Pace.ON_TIME
        self.period = period
        self._tick = now + period  # the grid's next
        self._answered = now
        self._unanswered = 0
        self._cadence, self._sender = Cadence(now), Sender()
        self._on_grid = False  # periods pass whether or not the sender hears from us

    def arrive(self, now: int, expiry: int, simulated: bool, stamped: bool) -> None:
        sender, period = self._sender, self.period
        self._cadence.note(now)
        self._unanswered += 1
        pace, early = self._cadence.pace(period), now < self._tick - period // 2
        # A probe would stop a simulated clock: see simulator.py. And it costs a slow sensor a
        # cycle, which is not needed where stamps say that time has passed.
        if self._unanswered > 1 or simulated or (stamped and pace is Pace.SLOW):
            sender.went_on()
        else:
            sender.note_reply(pace is not Pace.SLOW and now - self._answered < period // 4)
        if (early or pace is not Pace.ON_TIME) and not (sender.runs_free or sender.is_trusted(now)):
            sender.probe = self._probe_length()
            if now + sender.probe >= expiry:
                sender.went_on()

        steady = stamped or len(self._cadence.intervals) > 2
        self._on_grid = sender.runs_free or (steady and not sender.waits and not sender.probe)
        self.pace = pace if sender.runs_free else Pace.ON_TIME
        if self.pace is not Pace.ON_TIME:
            self.release = self._tick
        elif early and sender.runs_free:
            # This period has had its cycle. The next one's own state gets a little time to come.
            self.release = self._tick + (0 if simulated else period // 4)
        else:
            self.release = now + sender.probe

    def release_on_nearest_state(self, now: int) -> None:
        """For a cycle that cannot run between two states: this one, unless the next is nearer."""
        if self.release is not None and 0 < self._tick - now <= self._cadence.usual // 2:
            self.release = now

    def periods(self, now: int) -> int:
        """Zero if no cycle is due, else the number of periods that it stands for."""
        if self.release is None or now < self.release:
            return 0
        period, count = self.period, 1
        if self._sender.probe:
            self._sender.waited(now)
            self._cadence.last = now  # the delay was ours
        if self._on_grid:
            count += max(now - self._tick + period // 2, 0) // period
            self._tick += count * period
            if self.pace is Pace.ON_TIME and self.release == self._cadence.last:
                offset = self.release - (self._tick - period)
                self._tick += min(max(offset, -period // _DRIFT), period // _DRIFT)
        else:
            self._tick = now + period
        self._answered, self._unanswered = now, 0
        self.release = None if self.pace is Pace.ON_TIME else self._tick
        return count

    def _probe_length(self) -> int:
        """Long enough for a sensor's next state."""
        slowest = max(self.period, self._cadence.usual)
        return max(min(3 * max(self._cadence.intervals), 3 * slowest // 2), _SHORTEST_PROBE)
