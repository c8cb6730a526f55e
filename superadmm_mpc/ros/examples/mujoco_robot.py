"""What the robots that MuJoCo simulates share."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from superadmm_mpc.ros.examples.robot import Robot

try:
    import mujoco
except ModuleNotFoundError:
    sys.exit('this example needs MuJoCo: pip install mujoco, or ".[mujoco]" in a clone')


class MujocoRobot(Robot):
    """The model NAME.xml beside this file, whose actuators follow an array on a topic."""

    def __init__(self, name: str, period: float, commands: str) -> None:
        self.model = mujoco.MjModel.from_xml_path(str(Path(__file__).with_name(f"{name}.xml")))
        self.data = mujoco.MjData(self.model)
        super().__init__(name, period, self.model.nu)
        self.create_subscription(Float64MultiArray, commands, lambda m: self.take(m.data), 10)

    def advance(self, command: Sequence[float]) -> None:
        self.data.ctrl[:] = command
        mujoco.mj_step(self.model, self.data, round(self.period / self.model.opt.timestep))


class JointRobot(MujocoRobot):
    """On the topics of ros2_control: JointState out, efforts in."""

    def __init__(self, name: str, period: float, start: Mapping[str, float]) -> None:
        super().__init__(name, period, "effort_controller/commands")
        self._joints = {joint: self.data.joint(joint) for joint in start}
        for joint, position in start.items():
            self._joints[joint].qpos = position
        self._publisher = self.create_publisher(JointState, "joint_states", 10)

    def publish(self, stamp: Any) -> None:
        joints = self._joints.values()
        message = JointState(
            name=list(self._joints),
            position=[joint.qpos.item() for joint in joints],
            velocity=[joint.qvel.item() for joint in joints],
            effort=[joint.qfrc_actuator.item() for joint in joints],
        )
        message.header.stamp = stamp
        self._publisher.publish(message)

    def describe(self) -> str:
        return ", ".join(f"{name} at {each.qpos.item():.3f}" for name, each in self._joints.items())
