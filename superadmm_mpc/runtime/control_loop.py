"""The control loop of a node: when a cycle runs, and what it sends when things go wrong."""

import math
import time
from collections.abc import Callable, Sequence

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.ros_topics import carries_plans
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.control.result import StepResult
from superadmm_mpc.runtime.applied_input import AppliedInput
from superadmm_mpc.runtime.bounds_feed import BoundsFeed
from superadmm_mpc.runtime.clock import SECOND, Clock, nanoseconds
from superadmm_mpc.runtime.cycles import Counts, Cycle, Outlet
from superadmm_mpc.runtime.disturbance_feed import Disturbances
from superadmm_mpc.runtime.frames import Frames
from superadmm_mpc.runtime.measurement import NEVER, Measurement
from superadmm_mpc.runtime.pacing import counts_periods
from superadmm_mpc.runtime.path_feed import PathFeed
from superadmm_mpc.runtime.reference_feed import References
from superadmm_mpc.runtime.screening import BadMessage, Fault
from superadmm_mpc.runtime.streams import Pace, Stream
from superadmm_mpc.runtime.triggers import LockstepTrigger, StateTrigger, TimerTrigger

_SHORTEST_STALL = SECOND // 10  # an idle node looks at its clock more often than this
_OLDEST_STATE = 100  # periods; bounds the work after a gap where the timeout is very long


class ControlLoop:
    """Feed it messages and call `poll`, all from one thread. A bad message raises `BadMessage`."""

    def __init__(
        self,
        controller: Controller,
        clock: Clock,
        outlet: Outlet,
        seconds: Callable[[], float] = time.perf_counter,
    ) -> None:
        self.clock, self._outlet, self._seconds = clock, outlet, seconds
        spec = controller.spec
        ros, names = spec.config.ros, spec.measured
        self._lockstep = ros.lockstep
        timed = TimerTrigger(clock) if ros.trigger == "timer" else StateTrigger(clock, seconds)
        self.trigger = LockstepTrigger(clock) if ros.lockstep else timed
        self._ticker = self.trigger.ticker
        self._filtered = spec.estimator is not None
        self._lead = min(ros.state[0].channels(names), default=0)  # its message starts a cycle
        self.measurement = Measurement(len(names), clock, 0, ros.max_magnitude)
        self.counts = Counts()
        self.active = False
        self.stale = False
        self.last_command: Array | None = None
        self.last_result: StepResult | None = None  # behind that command, if it was solved for
        self.references = References(controller, clock)
        self.frames = Frames(clock, ros.navigation.transform_timeout)
        self.paths: PathFeed | None = None
        if carries_plans(ros.reference):
            self.paths = PathFeed(controller, clock, self.frames, outlet.warn)
        self.bounds = BoundsFeed(controller, clock)
        self.disturbances = Disturbances(spec, clock)
        self.applied = AppliedInput(spec, clock)
        # What else comes in, by its key in the `ros` section.
        self.streams: dict[str, Stream] = {
            "reference": (self.paths or self.references).stream,
            "bounds": self.bounds.stream,
            "disturbance": self.disturbances.stream,
            "applied_input": self.applied.stream,
        }
        self._age = 0.0  # of the last measurement, when it was used
        self._triggered = False
        self._interrupted = True  # the next solve starts cold
        self._last_cycle = NEVER
        self._seen = clock.now()
        self._backlog_until = NEVER
        self._adopt(controller)

    def activate(self) -> None:
        self.active, self.stale, self._triggered = True, False, False
        now = self.clock.now()
        self.trigger.stop()
        if self.measurement.oldest != NEVER:
            self.trigger.start(now)
        if now - (self.applied.stream.last or NEVER) > self.measurement.timeout:
            self.applied.void()
        self.references.rest_anew()
        self.counts.missed_periods = 0

    def deactivate(self, reason: str = "the node was deactivated") -> None:
        """Send the safe input, and then nothing."""
        if self.active:
            self.active = False
            now, stamp, started = self.clock.now(), self.clock.stamp(), self._seconds()
            self._send_safe(now)
            self._finish(now, stamp, started, None)
            self._halt_path(reason)

    def reset(self) -> None:
        """Forget the plan, the warm start and the estimate. The rate limits still hold."""
        self.references.halt(self.clock.now())
        self.references.stream.forget()
        self._halt_path("the node was reset")
        self._interrupted = True

    def replace(self, controller: Controller) -> None:
        """Go on with another controller, of the same wiring, that has not yet stepped."""
        self.references.adopt(controller)
        controller.carry_over(self.controller)
        if self.paths:
            self.paths.adopt(controller)
        self.bounds.adopt(controller)
        self.applied.adopt(controller.spec)
        self._adopt(controller)

    def take_state(
        self, channels: Sequence[int], values: Sequence[float], stamp: int | None = None
    ) -> None:
        if not channels:  # a JointState of other joints, whose stamp is no concern of ours
            return
        now = self._check_clock()
        try:
            if stamp is None and now < self._backlog_until:
                self._check_transit()
            self.measurement.accept(channels, values, stamp)
        except BadMessage as error:
            if error.fault is Fault.TOO_OLD:
                self.trigger.start(now)
            # A filter can use the channels that remain, and each times out by itself.
            known = [(c, v) for c, v in zip(channels, values, strict=True) if not math.isnan(v)]
            if self._filtered and 0 < len(known) < len(values):
                self.take_state([c for c, _ in known], [value for _, value in known], stamp)
                self._triggered |= self._lead in channels
            raise
        if self._lead in channels:
            self._triggered, self.trigger.stamped = True, stamp is not None
            self.counts.states += 1

    def wait_time(self) -> int | None:
        """Nanoseconds until `poll` has work, if no message comes."""
        due = self._ticker.due
        return None if due is None or not self.active else due - self.clock.now()

    def poll(self) -> bool:
        """Run a cycle if one is due, and say whether one was."""
        now = self._check_clock()
        triggered, self._triggered = self._triggered, False
        if not self.active:
            return False
        expiry = self.measurement.oldest + self.measurement.timeout
        periods = self.trigger.periods(now, triggered, expiry)
        if not periods:
            if self.trigger.repeats and self.last_command is not None:
                self._outlet.send(self.last_command)
            return False
        self.counts.missed_periods += periods - 1
        self._cycle(now, periods, fresh=now <= expiry)
        return True

    def restart_time(self) -> None:
        """The clock has jumped back or been exchanged: all that was timed by it is void."""
        now = self.clock.now()
        self.counts.clock_jumps += 1
        self.references.halt(self._seen)
        self.bounds.halt()
        self._halt_path("the clock jumped back")
        self.frames.forget_moving()
        self.measurement.clear()
        self._seen, self._last_cycle, self._triggered = now, NEVER, False
        self._backlog_until = NEVER
        self.applied.void()
        for stream in self.streams.values():
            stream.restart(now)
        self.trigger.restart(now)

    def _halt_path(self, reason: str) -> None:
        if self.paths:
            self.paths.halt(reason)

    def _check_clock(self) -> int:
        now = self.clock.now()
        if now < self._seen:
            self.restart_time()
        elif now - self._seen > _SHORTEST_STALL and not self._lockstep:
            timeout = self.measurement.timeout
            if now - self._seen > timeout:
                self._backlog_until = now + timeout
        self._seen = now
        return now

    def _check_transit(self) -> None:
        """Only after a stall, when arrival says nothing of age: the sender's clock may be off."""
        if (transit := self._outlet.transit_time()) > self.measurement.timeout:
            raise BadMessage(Fault.TOO_OLD, f"it waited {transit / SECOND:.3g} s for the node")

    def _cycle(self, now: int, periods: int, fresh: bool) -> None:
        stamp, started = self.clock.stamp(), self._seconds()
        result = None
        if fresh:
            result = self._solve(now, periods)
            self.last_command, self.last_result = result.u, result
            self._outlet.send(result.u)
            self._steer(self.references.settle, now)
            if self.paths:
                self.paths.observe(result)
        else:
            self._send_safe(now)
        self._finish(now, stamp, started, result)
        if self.stale == fresh:
            self.stale = not fresh
            self.counts.timeouts += self.stale
            self._outlet.announce(self.stale)

    def _solve(self, now: int, periods: int) -> StepResult:
        controller, measurement = self.controller, self.measurement
        if self._interrupted or now - self._last_cycle > measurement.timeout + self._ticker.period:
            self._bridge_gap(now)
            measurement.reuse()
            self._interrupted = False
        elif periods > 1 and self.trigger.paced:
            for _ in range(min(periods - 1, _OLDEST_STATE)):
                controller.skip_period()
            self.disturbances.skip_idle(periods - 1, now, self._ticker.period)
        self._steer(self.bounds.advance, now)
        self._steer((self.paths or self.references).advance, now)
        # In lockstep, as offline, a period without a sample follows the plan.
        x, age = measurement.take(now, self._filtered or self._lockstep, self._ages_from_arrival())
        applied, d = self.applied.take(self.last_command), self.disturbances.take(now)
        if self._filtered and not self._lockstep and all(map(math.isnan, x.tolist())):
            # The estimate stays as far behind as the samples are, since it cannot go back for one.
            return controller.step(None, applied, d, self._age)
        self._age = age
        return controller.step(x, applied, d, age)

    def _steer(self, move_on: Callable[[int], None], now: int) -> None:
        try:
            move_on(now)
        except BadMessage as error:
            self._outlet.warn(f"left the trajectory ({error})")

    def _ages_from_arrival(self) -> bool:
        """A state that comes once a period counts as its cycle's own, as it does offline."""
        if not self.trigger.paced:
            return False
        pace = self.trigger.pace
        return pace is Pace.SLOW or (pace is Pace.FAST and self._predicts)

    def _send_safe(self, now: int) -> None:
        safe, self.last_result = self.controller.spec.safety.safe_input, None
        self._outlet.send(safe)
        self._bridge_gap(now)
        self.controller.note_input(safe)
        self.disturbances.skip(1)
        self.applied.void()
        self.last_command, self._interrupted = safe, True

    def _bridge_gap(self, now: int) -> None:
        """Start cold, knowing that the last command went on acting in the periods with no cycle.

        Otherwise commands from before the gap would count as still on their way to the plant.
        """
        self.controller.resume()
        if self.last_command is None:
            return
        period = self._ticker.period
        idle = (now - self._last_cycle) // period - 1
        ages = min(self.measurement.timeout // period, _OLDEST_STATE)
        delay = nanoseconds(self.controller.spec.model.delay) // period
        for _ in range(min(idle, delay + ages + 2)):
            self.controller.note_input(self.last_command)
        self.disturbances.skip_idle(idle, now, period)

    def _finish(self, now: int, stamp: int, started: float, result: StepResult | None) -> None:
        seconds = self._seconds() - started
        counts, oldest = self.counts, self.measurement.oldest
        overrun = seconds * SECOND > self._ticker.period and not self._lockstep
        self._last_cycle = now
        counts.cycles += 1
        counts.overruns += overrun
        counts.statuses["safe" if result is None else result.status.value] += 1
        if result is not None:
            counts.failures += result.status == "safe"
            counts.methods[result.method] += 1
            counts.solve_times.append(result.solve_time)
        age = math.inf if oldest == NEVER else (now - oldest) / SECOND
        self._outlet.report(Cycle(stamp, result, age, seconds, overrun))

    def _adopt(self, controller: Controller) -> None:
        self.controller = controller
        self._predicts = self._filtered or controller.spec.model.delay > 0
        self.trigger.paced = counts_periods(controller.spec)
        self._ticker.period = max(nanoseconds(controller.spec.model.dt), 1)
        self.measurement.timeout = nanoseconds(controller.spec.safety.state_timeout)
