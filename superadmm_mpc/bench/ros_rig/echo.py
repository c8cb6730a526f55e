"""The yardstick: a bare rclpy node with the MPC node's topics and QoS, which computes nothing."""

from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray


class Echo(Node):
    """Sends the first values of each state back, at once or on a timer."""

    def __init__(self) -> None:
        super().__init__("echo")
        period = self.declare_parameter("dt", 0.002).value
        self._inputs = self.declare_parameter("inputs", 1).value
        self._timed = self.declare_parameter("ros.trigger", "state").value == "timer"
        self._state: Any = None
        self._publisher = self.create_publisher(Float64MultiArray, "command", 10)
        latest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(Float64MultiArray, "state", self._on_state, latest)
        if self._timed:
            self.create_timer(period, self._send)

    def _on_state(self, message: Any) -> None:
        self._state = message
        if not self._timed:
            self._send()

    def _send(self) -> None:
        if self._state is not None:
            self._publisher.publish(Float64MultiArray(data=self._state.data[: self._inputs]))


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    rclpy.spin(Echo())
