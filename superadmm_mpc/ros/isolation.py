"""The environment of ROS processes that must never reach a real robot. Imports no ROS."""

import os
import random

# Clear of the low numbers that robots usually take, and of Linux's ephemeral ports (above 101).
DOMAINS = range(20, 60)

# Each of these can name peers, servers or interfaces, and so override the discovery range.
_NETWORK_SETTINGS = ("ROS_", "RMW_", "FASTDDS_", "FASTRTPS_", "CYCLONEDDS_", "ZENOH_", "NDDS_")
_HARMLESS = ("ROS_DISTRO", "ROS_VERSION", "ROS_PYTHON_VERSION", "ROS_HOME", "ROS_LOG_DIR")
_DDS = ("rmw_fastrtps_cpp", "rmw_fastrtps_dynamic_cpp", "rmw_cyclonedds_cpp")


def loopback_environment(domain: int | None = None) -> dict[str, str]:
    """This process's environment, confined to loopback and by default to another domain."""
    if domain is None:
        usual = os.environ.get("ROS_DOMAIN_ID", "").strip().lstrip("0")
        domain = random.SystemRandom().choice([d for d in DOMAINS if str(d) != usual])
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_NETWORK_SETTINGS)
        or name in _HARMLESS
        or (name == "RMW_IMPLEMENTATION" and value in _DDS)
    }
    environment["ROS_DOMAIN_ID"] = str(domain)
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    environment["SKIP_DEFAULT_XML_FILE"] = "1"  # Fast DDS reads a profile in the working folder
    return environment
