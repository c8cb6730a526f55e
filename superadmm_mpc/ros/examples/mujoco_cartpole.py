"""A cart-pole in MuJoCo, on the topics of ros2_control: JointState out, a force in."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from superadmm_mpc.ros.examples.robot import Robot, run

try:
    import mujoco
except ModuleNotFoundError:
    sys.exit('this example needs MuJoCo: pip install mujoco, or ".[mujoco]" in a clone')

JOINTS = ("hinge", "slider")


class CartPole(Robot):
    def __init__(self) -> None:
        super().__init__("cartpole", period=0.02, inputs=1)
        self._model = mujoco.MjModel.from_xml_path(str(Path(__file__).with_name("cartpole.xml")))
        self._data = mujoco.MjData(self._model)
        self._data.joint("hinge").qpos = 0.1
        self._joints = self.create_publisher(JointState, "joint_states", 10)
        self.create_subscription(
            Float64MultiArray, "effort_controller/commands", lambda m: self.take(m.data), 10
        )

    def advance(self, command: Sequence[float]) -> None:
        self._data.ctrl[:] = command
        mujoco.mj_step(self._model, self._data, round(self.period / self._model.opt.timestep))

    def publish(self, stamp: Any) -> None:
        joints = [self._data.joint(name) for name in JOINTS]
        message = JointState(
            name=JOINTS,
            position=[joint.qpos.item() for joint in joints],
            velocity=[joint.qvel.item() for joint in joints],
            effort=[joint.qfrc_actuator.item() for joint in joints],
        )
        message.header.stamp = stamp
        self._joints.publish(message)

    def describe(self) -> str:
        angle, position = (self._data.joint(name).qpos.item() for name in JOINTS)
        return f"cart at {position:.3f} m, pole at {angle:.3f} rad"


if __name__ == "__main__":
    run(CartPole)
