"""What the example robots share: a loop in real time or in lockstep, and a command timeout."""

import signal
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import isfinite
from typing import Any

import rclpy
from builtin_interfaces.msg import Time
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock

_COMMAND_TIMEOUT = 0.2  # seconds, after which the actuators get zero
_REPEAT = 0.1  # seconds before an unanswered state is sent again, in lockstep


class Robot(Node, ABC):
    """Rests until its first command. With `lockstep`, it owns the clock and waits for each one."""

    def __init__(self, name: str, period: float, inputs: int) -> None:
        super().__init__(name)
        self.period = period
        self._lockstep = self.declare_parameter("lockstep", False).value
        self._idle = [0.0] * inputs
        self._command: Sequence[float] | None = None
        self._steps = self._commanded_at = 0
        if self._lockstep:
            self._clock_publisher = self.create_publisher(Clock, "clock", 10)
            self._timer = self.create_timer(_REPEAT, self._report)
        else:
            self._timer = self.create_timer(period, self._step)
        self.create_timer(1.0, lambda: self.get_logger().info(self.describe()))

    @abstractmethod
    def advance(self, command: Sequence[float]) -> None:
        """Move on by one period."""

    @abstractmethod
    def publish(self, stamp: Any) -> None:
        """Send what the sensors see."""

    @abstractmethod
    def describe(self) -> str:
        """Where the robot is, for the log."""

    def take(self, command: Sequence[float]) -> None:
        if len(command) != len(self._idle) or not all(map(isfinite, command)):
            self.get_logger().warning(
                f"dropped a command: expected {len(self._idle)} finite, got {list(command)[:8]}",
                throttle_duration_sec=1.0,
            )
            return
        self._command, self._commanded_at = command, self._steps
        if self._lockstep:
            self._timer.reset()
            self._step()

    def _step(self) -> None:
        if self._command is not None:
            stale = (self._steps - self._commanded_at) * self.period > _COMMAND_TIMEOUT
            self.advance(self._idle if stale else self._command)
            self._steps += 1
        self._report()

    def _report(self) -> None:
        if not self._lockstep:
            self.publish(self.get_clock().now().to_msg())
            return
        seconds, nanoseconds = divmod(self._steps * round(self.period * 1e9), 10**9)
        stamp = Time(sec=seconds, nanosec=nanoseconds)
        self.publish(stamp)
        self._clock_publisher.publish(Clock(clock=stamp))


def run(make_robot: Callable[[], Robot]) -> None:
    """Until SIGINT or SIGTERM. rclpy's own handlers would end the context in mid-callback."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    executor = SingleThreadedExecutor()
    executor.add_node(make_robot())
    while not signals:
        executor.spin_once(timeout_sec=0.1)
    rclpy.shutdown()
