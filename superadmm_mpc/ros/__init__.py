"""The ROS 2 nodes: wiring between topics and `superadmm_mpc.runtime`."""

DEFAULT_EXAMPLE = "afti16"
