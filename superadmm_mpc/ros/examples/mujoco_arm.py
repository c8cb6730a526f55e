"""A two-link arm in MuJoCo, which starts hanging down."""

import math

from superadmm_mpc.ros.examples.mujoco_robot import JointRobot
from superadmm_mpc.ros.examples.robot import run

if __name__ == "__main__":
    run(lambda: JointRobot("arm", period=0.01, start={"shoulder": -math.pi / 2, "elbow": 0.0}))
