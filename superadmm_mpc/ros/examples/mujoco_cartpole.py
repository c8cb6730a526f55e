"""A cart-pole in MuJoCo, which starts with its pole leaning."""

from superadmm_mpc.ros.examples.mujoco_robot import JointRobot
from superadmm_mpc.ros.examples.robot import run

if __name__ == "__main__":
    run(lambda: JointRobot("cartpole", period=0.02, start={"hinge": 0.1, "slider": 0.0}))
