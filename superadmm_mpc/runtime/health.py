"""The loop's health since it was last asked, in the terms of REP 107."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from superadmm_mpc.control.result import StepResult
from superadmm_mpc.runtime.clock import SECOND
from superadmm_mpc.runtime.control_loop import ControlLoop
from superadmm_mpc.runtime.measurement import NEVER
from superadmm_mpc.runtime.screening import Drops, Throttle
from superadmm_mpc.runtime.triggers import StateTrigger

_STATUSES = ("solved", "relaxed", "inaccurate", "fallback", "safe")
_TOLERATED_MISSES = 0.01  # share of the periods; no general-purpose kernel misses none


class Level(IntEnum):
    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Diagnosis:
    level: Level
    message: str
    values: dict[str, str]


@dataclass(frozen=True)
class Sources:
    """The full names of the topics, and what the graph says of them."""

    states: Sequence[str]  # one for each measured channel
    others: Mapping[str, str] = field(default_factory=dict)  # by their keys in `loop.streams`
    explain: Callable[[str], str] = lambda topic: ""
    clock: str = "/clock"
    listeners: Callable[[], int] = lambda: 0  # to the command
    rivals: Callable[[], Mapping[str, str]] = dict  # for each topic with a rival, what to say


def _path_values(result: StepResult | None) -> dict[str, str]:
    if result is None or (status := result.path) is None:
        return {}
    if math.isnan(status.distance_to_goal):
        return {"path": "none"}
    return {
        "path": "goal reached" if status.goal_reached else "following",
        "distance to goal (m)": f"{status.distance_to_goal:.3f}",
        "cross-track error (m)": f"{status.cross_track_error:.3f}",
    }


class Health:
    """Only reads the loop, so it may run on another thread."""

    def __init__(
        self,
        loop: ControlLoop,
        drops: Drops,
        sources: Sources,
        warn: Callable[[str], None],
        seconds: Callable[[], float] = time.monotonic,
    ) -> None:
        self._loop, self._drops, self._sources, self._seconds = loop, drops, sources, seconds
        self._warn, self._throttle = warn, Throttle(seconds)
        self._before = self._totals()
        self._asked, self._clock = seconds(), loop.clock.now()

    def diagnose(self) -> Diagnosis:
        totals, asked, clock = self._totals(), self._seconds(), self._loop.clock.now()
        recent = {name: max(count - self._before[name], 0) for name, count in totals.items()}
        elapsed, advanced = asked - self._asked, (clock - self._clock) / SECOND
        self._before, self._asked, self._clock = totals, asked, clock

        errors = self._errors(recent)
        warnings = self._waiting(advanced) + self._miswiring() + self._warnings(recent, advanced)
        level = Level.ERROR if errors else Level.WARN if warnings else Level.OK
        values = {
            "formulation": str(self._loop.controller.formulation),
            "state rate (Hz)": f"{recent['states'] / elapsed:.1f}",
            "command rate (Hz)": f"{recent['commands'] / elapsed:.1f}",
            "command subscribers": str(self._sources.listeners()),
        }
        if times := list(self._loop.counts.solve_times):
            for name, value in zip(
                ("p50", "p99", "max"), np.percentile(times, [50, 99, 100]), strict=True
            ):
                values[f"solve time {name} (ms)"] = f"{1e3 * value:.3f}"
        if self._loop.paths:
            values |= _path_values(self._loop.last_result)
        values |= {name: str(count) for name, count in totals.items()}
        for method, count in self._loop.counts.methods.copy().items():
            values[f"method {method}"] = str(count)
        for (topic, fault), count in self._drops.counts.copy().items():
            values[f"dropped on {topic}: {fault.value}"] = str(count)
        return Diagnosis(level, "; ".join(errors + warnings) or "controlling", values)

    def silence(self) -> str:
        """Which topics have no fresh state, and for how long."""
        loop = self._loop
        now, names = loop.clock.now(), loop.controller.spec.measured
        late: dict[str, dict[str, int]] = {}
        for name, topic, at in zip(
            names, self._sources.states, loop.measurement.times, strict=True
        ):
            if now - at > loop.measurement.timeout:
                late.setdefault(topic, {})[name] = at
        causes = []
        for topic, times in late.items():
            oldest = min(times.values())
            cause = f"no state yet on {topic}"
            if oldest != NEVER:
                cause = f"stale state on {topic}, {(now - oldest) / SECOND:.2f} s old"
            if len(times) < list(self._sources.states).count(topic):
                cause += f", for {', '.join(times)}"
            reason = self._sources.explain(topic)
            causes.append(f"{cause} ({reason})" if reason else cause)
        return "; ".join(causes)

    def _totals(self) -> dict[str, int]:
        counts = self._loop.counts
        return {
            "states": counts.states,
            "commands": counts.cycles,
            **{status: counts.statuses[status] for status in _STATUSES},
            "overruns": counts.overruns,
            "missed periods": counts.missed_periods,
            "state timeouts": counts.timeouts,
            "solver failures": counts.failures,
            "clock jumps": counts.clock_jumps,
            "dropped": self._drops.total,
        }

    def _errors(self, recent: dict[str, int]) -> list[str]:
        if not self._loop.active:
            return []
        if self._loop.stale:
            return [f"sending the safe input: {self.silence() or 'the state timed out'}"]
        if self._loop.paths and (trouble := self._loop.paths.trouble):
            return [f"braking: {trouble}"]
        if recent["state timeouts"]:
            return ["the state timed out, and is fresh again"]
        if recent["solver failures"]:
            return ["sent the safe input: no usable solution, and no plan left"]
        return []

    def _waiting(self, advanced: float) -> list[str]:
        loop, causes = self._loop, []
        if not loop.active:
            causes.append("inactive")
        elif not loop.stale and (silence := self.silence()):
            causes.append(silence)
        if advanced == 0:
            silent = f"no time yet on {self._sources.clock}"
            causes.append("the clock is paused" if self._clock else silent)
        topic = self._sources.others.get("disturbance")
        if topic and loop.disturbances.stream.last is None:
            causes.append(f"no disturbance yet on {topic}")
        return causes

    def _miswiring(self) -> list[str]:
        """What goes wrong while every cycle succeeds. No other part logs these."""
        causes = {("rival", topic): cause for topic, cause in self._sources.rivals().items()}
        for key, topic in self._sources.others.items():
            if cause := self._silent_stream(key, topic):
                causes["silent", key] = cause
        topic = self._sources.others.get("applied_input", "")
        for actuator in self._loop.applied.actuators if topic and self._loop.active else ():
            if actuator.differs:
                causes["differs", actuator.name] = (
                    f"the applied {actuator.name} on {topic} keeps differing from the command: "
                    f"{actuator.reading:.4g} for {actuator.command:.4g}"
                ) + (", so the command is used in its place" if actuator.misreads else "")
        for kind, cause in causes.items():
            if self._throttle.allows(kind):
                self._warn(cause)
        return list(causes.values())

    def _silent_stream(self, key: str, topic: str) -> str:
        stream = self._loop.streams[key]
        if not (silence := stream.silence(self._loop.clock.now())):
            return ""
        cause = f"no {key.replace('_', ' ')} on {topic} for {silence / SECOND:.1f} s"
        if key == "applied_input":
            return f"{cause}: using the command"
        if not stream.expired:
            return f"{cause}: keeping the last"
        if key == "reference" and self._loop.paths:
            return f"{cause}: standing"
        return f"{cause}: back to the {'operating point' if key == 'disturbance' else 'file'}'s"

    def _warnings(self, recent: dict[str, int], advanced: float) -> list[str]:
        loop = self._loop
        causes = [
            f"{recent[name]} {name}" for name in (*_STATUSES[1:4], "overruns") if recent[name]
        ]
        if recent["missed periods"] > _TOLERATED_MISSES * recent["commands"]:
            causes.append(f"{recent['missed periods']} missed periods")
        if recent["clock jumps"]:
            causes.append("the clock jumped back")
        if recent["dropped"]:
            causes.append(self._drops.latest)
        dt = loop.controller.spec.model.dt
        if (
            isinstance(loop.trigger, StateTrigger)
            and not loop.trigger.paced
            and 0 < 1.5 * advanced < (recent["states"] - 2) * dt
        ):
            rate = recent["states"] / advanced
            causes.append(
                f"states come at {rate:.0f} Hz, but dt is {dt:g} s: set ros.trigger to timer"
            )
        return causes
