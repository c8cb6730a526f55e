"""The three measurements. The MPC node and the echo go through the same code."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

from superadmm_mpc.arrays import Array
from superadmm_mpc.bench.ros_rig.rig import Child, Rig, new_rig
from superadmm_mpc.msg import Prediction, SolverStatus
from superadmm_mpc.ros.messages.stamps import read_stamp

_WARM_UP = 100  # periods
_LOST = 1.0  # seconds after which a state counts as unanswered
_QUEUE = 1000
_SAME_INPUT = 1e-3  # above every formulation's tolerance, and far below the noise's effect


@dataclass
class Samples:
    """Of one node and one trigger, over all rounds."""

    times: list[float] = field(default_factory=list)  # seconds: latencies, or jitter
    periods: int = 0
    missed: int = 0
    cpu_seconds: float = 0.0
    seconds: float = 0.0

    @contextmanager
    def watching(self, child: Child) -> Iterator[None]:
        cpu, started = child.cpu_seconds(), time.monotonic()
        yield
        self.cpu_seconds += child.cpu_seconds() - cpu
        self.seconds += time.monotonic() - started

    def add_commands(self, sent: Array, period: float) -> None:
        """From the moments at which a timer's commands were published."""
        self.times += np.abs(np.diff(sent) - period).tolist()
        due = max(round((sent[-1] - sent[0]) / period) + 1, len(sent))
        self.periods += due
        self.missed += due - len(sent)


@dataclass(frozen=True)
class Trial:
    module: str
    parameters: Mapping[str, object]
    states: Array  # (steps, nx), sent in a cycle
    answers: Array  # (steps, nu), the command that each state should bring
    period: float
    periods: int

    def latency(self, samples: Samples) -> None:
        """One state a period, each timed from its publication to its command's arrival here.

        A command that is not the state's answer counts as missed, however quickly it came.
        """
        arrivals: list[tuple[float, Any]] = []

        def note(message: Any) -> None:
            arrivals.append((time.perf_counter(), message.data))

        with new_rig() as rig:
            rig.node.create_subscription(Float64MultiArray, "command", note, _QUEUE)
            child, send = self._start(rig, "state")

            def exchange(patience: float, times: list[float]) -> bool:
                _drain(rig, arrivals)
                started = time.perf_counter()
                answer = send()
                while not arrivals and (left := started + patience - time.perf_counter()) > 0:
                    rig.wait_loop.spin_once(int(left * 1e9))
                if not arrivals:
                    child.check()
                    return False
                arrived, command = arrivals[0]
                times.append(arrived - started)
                return math.dist(command, answer) < _SAME_INPUT

            rig.retry(lambda: exchange(0.05, []))
            # During discovery, answers queue up. Each would be taken for a later state's.
            time.sleep(0.3)
            for _ in _paced(self.period, _WARM_UP):
                exchange(_LOST, [])
            with samples.watching(child):
                for _ in _paced(self.period, self.periods):
                    samples.periods += 1
                    samples.missed += not exchange(_LOST, samples.times)

    def loop(self, samples: Samples) -> None:
        """The node on its own timer. The sender's stamps keep this process's delays out of it."""
        with new_rig() as rig:
            commands = rig.node.create_subscription(Float64MultiArray, "command", _ignore, _QUEUE)
            child, send = self._start(rig, "timer")

            def stream(periods: int) -> list[int]:
                stamps = []
                for _ in _paced(self.period, periods):
                    send()
                    while taken := commands.handle.take_message(Float64MultiArray, False):
                        stamps.append(taken[1]["source_timestamp"])
                return stamps

            rig.retry(lambda: stream(10))
            stream(_WARM_UP)
            with samples.watching(child):
                stamps = stream(self.periods)
        if stamps:
            samples.add_commands((np.array(stamps) - stamps[0]) / 1e9, self.period)
        else:
            samples.periods += self.periods
            samples.missed += self.periods

    def _start(self, rig: Rig, trigger: str) -> tuple[Child, Callable[[], Array]]:
        """The node, and a function that sends it the next state and gives that state's answer."""
        parameters = {**self.parameters, "dt": self.period, "ros.trigger": trigger}
        child = rig.start(self.module, parameters)
        publisher = rig.node.create_publisher(Float64MultiArray, "state", 1)
        messages = [Float64MultiArray(data=state.tolist()) for state in self.states]
        steps: Iterator[tuple[Any, Array]] = cycle(zip(messages, self.answers, strict=True))

        def send() -> Array:
            message, answer = next(steps)
            publisher.publish(message)
            return answer

        return child, send


def watch_memory(
    parameters: Mapping[str, object], period: float
) -> Generator[tuple[int, dict[str, int]], None, None]:
    """Both nodes in lockstep. Yields the periods so far and their resident bytes, until closed."""
    latest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    with new_rig() as rig:
        clock = rig.node.create_subscription(Clock, "clock", _ignore, latest)
        # The node builds these only for a subscriber, and they must not leak either.
        rig.node.create_subscription(SolverStatus, "mpc/solver_status", _ignore, latest)
        rig.node.create_subscription(Prediction, "mpc/prediction", _ignore, latest)
        rig.node.create_subscription(DiagnosticArray, "diagnostics", _ignore, latest)
        settings = {**parameters, "dt": period, "ros.lockstep": True}
        children = {name: rig.start(f"ros.{name}_node", settings) for name in ("mpc", "plant")}
        periods = 0

        def advanced() -> bool:
            nonlocal periods
            time.sleep(0.02)
            before = periods
            if taken := clock.handle.take_message(Clock, False):
                periods = round((read_stamp(taken[0].clock) or 0) / 1e9 / period)
            return periods > before

        while True:
            rig.retry(advanced)
            yield periods, {name: child.resident_bytes() for name, child in children.items()}


def _paced(period: float, count: int) -> Iterator[None]:
    due = time.monotonic()
    for _ in range(count):
        yield
        now = time.monotonic()
        due = max(due + period, now)
        time.sleep(due - now)


def _drain(rig: Rig, arrivals: list[Any]) -> None:
    while True:
        arrivals.clear()
        rig.wait_loop.spin_once(0)
        if not arrivals:
            return


def _ignore(message: Any) -> None:
    """For a subscription that is never spun."""
