"""What the ROS graph says of a topic's publishers, in words for the diagnostics."""

from collections.abc import Iterable, Mapping
from typing import Any

from rclpy.qos import QoSCompatibility, qos_check_compatible

from superadmm_mpc.config.wording import listed
from superadmm_mpc.runtime.rivalry import Rivalry


def explain_silence(node: Any, topic: str, subscription: Any) -> str:
    """Empty where a publisher is connected."""
    publishers = node.get_publishers_info_by_topic(topic)
    if not publishers:
        return "nobody publishes it"
    for publisher in publishers:
        if publisher.topic_type.rpartition("/")[2] != subscription.msg_type.__name__:
            return f"its publisher sends {publisher.topic_type}"
        verdict, reason = qos_check_compatible(publisher.qos_profile, subscription.qos_profile)
        if verdict == QoSCompatibility.ERROR:
            return f"its publisher's QoS does not match: {reason}"
    return ""


def rivals(node: Any, sensors: Mapping[str, Rivalry], commands: Iterable[str]) -> dict[str, str]:
    """A sentence for each topic that has a publisher too many."""
    causes = {}
    for topic, rivalry in sensors.items():
        if rivalry.suspected and len(names := _publishers(node, topic)) > 1:
            causes[topic] = f"publishers fight over {topic}: {listed(names, 'and')}"
    own = node.get_fully_qualified_name()
    for topic in commands:
        names = _publishers(node, topic)
        if own in names:
            names.remove(own)
            if names:
                causes[topic] = f"{topic} has another publisher: {listed(names, 'and')}"
    return causes


def _publishers(node: Any, topic: str) -> list[str]:
    """The full name of each publisher's node."""
    found = node.get_publishers_info_by_topic(topic)
    return sorted(f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in found)
