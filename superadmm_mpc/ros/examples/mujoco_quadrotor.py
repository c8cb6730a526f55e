"""A quadrotor in MuJoCo: Odometry out, thrusts in. It also plays the planner of its flight."""

from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from superadmm_mpc.arrays import Array
from superadmm_mpc.ros.examples.mujoco_robot import MujocoRobot
from superadmm_mpc.ros.examples.robot import run

START, LAP = 1.0, 6.0  # s
PREVIEW = 41  # periods, from the present one


def eight(times: Array) -> Array:
    """A row of x, y, z and yaw for each time: one lap of 3 × 1.5 m, with half a turn."""
    phase = 2 * np.pi * np.clip((times - START) / LAP, 0, 1)
    height = np.ones(len(times))
    return np.column_stack([1.5 * np.sin(phase), 0.75 * np.sin(2 * phase), height, phase / 2])


class Quadrotor(MujocoRobot):
    def __init__(self) -> None:
        super().__init__("quadrotor", period=0.02, commands="thrusts")
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._reference = self.create_publisher(Float64MultiArray, "reference", 10)

    def publish(self, stamp: Any) -> None:
        rows = eight(self.data.time + self.period * np.arange(PREVIEW))
        preview = Float64MultiArray(data=rows.ravel().tolist())
        preview.layout.dim = [
            MultiArrayDimension(label="step", size=PREVIEW, stride=rows.size),
            MultiArrayDimension(label="y", size=4, stride=4),
        ]
        self._reference.publish(preview)

        message = Odometry(child_frame_id="base_link")
        message.header.stamp, message.header.frame_id = stamp, "odom"
        pose, twist = message.pose.pose, message.twist.twist
        position, (w, *axis) = self.data.qpos[:3], self.data.qpos[3:]
        pose.position.x, pose.position.y, pose.position.z = position
        pose.orientation.w, (pose.orientation.x, pose.orientation.y, pose.orientation.z) = w, axis
        # MuJoCo keeps the velocity in the world's frame, and Odometry has it in the body's.
        world = self.data.qvel[:3]
        body = world + 2 * np.cross(axis, np.cross(axis, world) - w * world)
        twist.linear.x, twist.linear.y, twist.linear.z = body
        twist.angular.x, twist.angular.y, twist.angular.z = self.data.qvel[3:]
        self._odometry.publish(message)

    def describe(self) -> str:
        position = self.data.qpos[:3]
        error = np.linalg.norm(position - eight(np.array([self.data.time]))[0, :3])
        x, y, z = position
        return f"at ({x:.2f}, {y:.2f}, {z:.2f}) m, {error:.3f} m from its plan"


if __name__ == "__main__":
    run(Quadrotor)
