"""A differential-drive base, on the topics of diff_drive_controller: Odometry out, cmd_vel in."""

import math
from collections.abc import Sequence
from typing import Any

from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry

from superadmm_mpc.ros.examples.robot import Robot, run

TRACK = 0.4  # m between the wheels
WHEEL_LAG = 0.25  # s; the controller's model assumes 0.2
WHEEL_LIMIT = 1.0  # m/s
SUBSTEPS = 10


class DiffDrive(Robot):
    def __init__(self) -> None:
        super().__init__("diff_drive", period=0.05, inputs=2)
        self._x, self._y, self._heading = 0.0, 1.0, 0.5
        self._speed = self._turn_rate = 0.0
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self.create_subscription(
            TwistStamped, "cmd_vel", lambda m: self.take((m.twist.linear.x, m.twist.angular.z)), 10
        )

    def advance(self, command: Sequence[float]) -> None:
        speed, turn_rate = command
        left, right = (
            min(max(speed + side * turn_rate * TRACK / 2, -WHEEL_LIMIT), WHEEL_LIMIT)
            for side in (-1, 1)
        )
        step = self.period / SUBSTEPS
        share = 1 - math.exp(-step / WHEEL_LAG)
        for _ in range(SUBSTEPS):
            self._speed += share * ((right + left) / 2 - self._speed)
            self._turn_rate += share * ((right - left) / TRACK - self._turn_rate)
            self._x += step * self._speed * math.cos(self._heading)
            self._y += step * self._speed * math.sin(self._heading)
            self._heading += step * self._turn_rate

    def publish(self, stamp: Any) -> None:
        message = Odometry(child_frame_id="base_link")
        message.header.stamp, message.header.frame_id = stamp, "odom"
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x, pose.position.y = self._x, self._y
        pose.orientation.z = math.sin(self._heading / 2)
        pose.orientation.w = math.cos(self._heading / 2)
        twist.linear.x, twist.angular.z = self._speed, self._turn_rate
        self._odometry.publish(message)

    def describe(self) -> str:
        return (
            f"at ({self._x:.2f}, {self._y:.2f}) m, {self._heading:.2f} rad, {self._speed:.2f} m/s"
        )


if __name__ == "__main__":
    run(DiffDrive)
