"""A rover on the wire, with odometry at 50 Hz, a localiser, and a clock that waits for the node."""

import cmath
import math
import time

import numpy as np
from geometry_msgs.msg import PoseStamped, TransformStamped, Twist
from nav_msgs.msg import Odometry, Path
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from support.ground_vehicles import ROVER, lagging_rover
from support.loops import merged

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
ODOMETRY = {
    "topic": "odom",
    "type": "nav_msgs/Odometry",
    "fields": {
        "x": "pose.pose.position.x",
        "y": "pose.pose.position.y",
        "yaw": "pose.pose.orientation.yaw",
    },
}
TWIST = {
    "topic": "cmd_vel",
    "type": "geometry_msgs/Twist",
    "fields": {"v": "linear.x", "w": "angular.z"},
}
WIRED = merged(
    ROVER,
    {
        "solver": {"time_limit": 100},
        "ros": {"state": ODOMETRY, "command": TWIST, "reference": {"topic": "plan"}},
    },
)

_STEP = 20_000_000  # nanoseconds
_LEAD = 4 * _STEP  # the most by which the clock runs ahead of the node's last cycle
_FASTEST = 0.004  # real seconds for a step


def turned(quaternion, yaw):
    quaternion.z, quaternion.w = math.sin(yaw / 2), math.cos(yaw / 2)


def path_message(points, frame="map", final_yaw=None):
    path = Path()
    path.header.frame_id = frame
    for x, y in points:
        path.poses.append(pose := PoseStamped())
        pose.pose.position.x, pose.pose.position.y, pose.pose.orientation.w = (
            float(x),
            float(y),
            0.0,
        )
    if final_yaw is not None:
        turned(path.poses[-1].pose.orientation, final_yaw)
    return path


def transform(parent, child, pose, stamp=None):
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id = parent
    message.header.stamp = stamp or message.header.stamp
    message.transform.translation.x, message.transform.translation.y = map(float, pose[:2])
    turned(message.transform.rotation, pose[2])
    return message


class WiredRover:
    """`odom_in_map` goes out on /tf while it is set. While `stuck`, the wheels spin in vain."""

    def __init__(self, wire, odom_in_map=None):
        self.wire, self.odom_in_map, self.stuck = wire, odom_in_map, False
        self.state, self.trail = np.zeros(5), []
        self.commands, self._statuses = wire.listen("cmd_vel", Twist), wire.statuses()
        self._time, self._stepped = 100 * 10**9, 0.0
        self._clock, self._odometry = (
            wire.publisher("clock", Clock),
            wire.publisher("odom", Odometry),
        )
        self._tf = None

    def start(self, changes=None):
        node = self.wire.start("node", merged(WIRED, changes or {}), {"use_sim_time": True})
        self.wake()
        return node

    def wake(self):
        """Let time pass without waiting, until the node runs a cycle."""
        cycles = len(self._statuses)
        self.wire.repeat(self._step, lambda: len(self._statuses) > cycles)

    @property
    def seconds(self):
        return self._time / 1e9

    @property
    def in_map(self):
        """x, y and yaw."""
        x, y, yaw = self.odom_in_map
        point = complex(x, y) + complex(*self.state[:2]) * cmath.rect(1, yaw)
        return [point.real, point.imag, math.remainder(self.state[2] + yaw, math.tau)]

    @property
    def speed(self):
        return self.state[3]

    def until(self, condition, seconds=60):
        end = self.seconds + seconds

        def check():
            assert self.seconds < end, f"still not so after {seconds} s, at {self.state}"
            stamp = self._statuses[-1].stamp
            waits = self._time - (stamp.sec * 10**9 + stamp.nanosec) >= _LEAD
            if time.monotonic() - self._stepped > _FASTEST:
                self._publish() if waits else self._step()
            return condition()

        return self.wire.until(check, pause=_FASTEST)

    def run(self, seconds):
        end = self.seconds + seconds
        self.until(lambda: self.seconds >= end)

    def stops(self):
        self.until(lambda: np.abs(self.state[3:]).max() < 2e-3, seconds=30)

    def _step(self):
        command = self.commands[-1] if self.commands and not self.stuck else Twist()
        for _ in range(4):
            rates = lagging_rover(self.state, [command.linear.x, command.angular.z])
            self.state = self.state + _STEP / 4e9 * np.array(rates)
        self._time += _STEP
        if self.odom_in_map:
            self.trail.append(self.in_map[:2])
        self._publish()

    def _publish(self):
        tick, message = Clock(), Odometry(child_frame_id="base_link")
        tick.clock.sec, tick.clock.nanosec = divmod(self._time, 10**9)
        message.header.stamp, message.header.frame_id = tick.clock, "odom"
        pose = message.pose.pose
        pose.position.x, pose.position.y = self.state[:2].tolist()
        turned(pose.orientation, self.state[2])
        self._odometry.publish(message)
        if self.odom_in_map and self._time % (5 * _STEP) == 0:
            from tf2_msgs.msg import TFMessage

            self._tf = self._tf or self.wire.publisher("tf", TFMessage)
            moved = transform("map", "odom", self.odom_in_map, tick.clock)
            self._tf.publish(TFMessage(transforms=[moved]))
        self._clock.publish(tick)
        self._stepped = time.monotonic()
