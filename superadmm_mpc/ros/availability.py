"""Say what is missing where the nodes cannot run. Imports no ROS."""

from importlib import import_module, util
from importlib.machinery import PathFinder


def require_ros() -> None:
    """Raise ImportError with the cure."""
    rclpy = util.find_spec("rclpy")
    if rclpy is None:
        raise ImportError(
            "this command needs ROS 2, and rclpy is not installed. On x86-64 Linux, run "
            'pip install ".[ros]" in a clone of the project; or source your ROS 2 and build it '
            "with colcon. `superadmm-mpc simulate` runs the same loop without ROS."
        )
    # Humble's lacks this module, which the nodes need. It also ignores the discovery range, so the
    # demo would not stay on loopback.
    if PathFinder.find_spec("event_handler", rclpy.submodule_search_locations) is None:
        raise ImportError(
            f"this command needs ROS 2 Jazzy or later, but {rclpy.origin} is from Humble or "
            "earlier. `superadmm-mpc simulate` and the Python library work without ROS."
        )
    try:
        import_module("superadmm_mpc.msg")
    except ImportError as error:
        raise ImportError(
            f"this installation lacks its ROS messages ({error}). Install g++ and python3-dev, "
            'then run pip install ".[ros]" again in a clone, or build it with colcon.'
        ) from None
