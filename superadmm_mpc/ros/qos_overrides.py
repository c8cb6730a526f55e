"""ROS's `qos_overrides.TOPIC.publisher.POLICY` parameters, for every topic of a node.

rclpy only applies them to a topic that asks, and accepts any value.
"""

from copy import copy
from typing import Any

from rclpy import qos
from rclpy.node import Node
from rclpy.qos_overriding_options import QoSOverridingOptions

from superadmm_mpc.config.wording import listed
from superadmm_mpc.errors import ConfigError

PREFIX = "qos_overrides"

_WORDS = {
    "reliability": ("reliable", "best_effort", "system_default"),
    "durability": ("volatile", "transient_local", "system_default"),
    "history": ("keep_last", "keep_all", "system_default"),
    "liveliness": ("automatic", "manual_by_topic", "system_default"),
}
_NANOSECONDS = range(2**63)
_NUMBERS = {
    "depth": range(1, 100_001),
    "deadline": _NANOSECONDS,
    "lifespan": _NANOSECONDS,
    "liveliness_lease_duration": _NANOSECONDS,
}


class OverridableNode(Node):
    """Making a topic raises ConfigError if it has an override that cannot be applied."""

    def create_publisher(self, kind: Any, topic: str, qos_profile: Any, **options: Any) -> Any:
        profile, overriding = self._overrides(topic, "publisher", qos_profile)
        return super().create_publisher(kind, topic, profile, **options | overriding)

    def create_subscription(
        self, kind: Any, topic: str, callback: Any, qos_profile: Any, **options: Any
    ) -> Any:
        profile, overriding = self._overrides(topic, "subscription", qos_profile)
        return super().create_subscription(kind, topic, callback, profile, **options | overriding)

    def warn_of_unused_overrides(self) -> None:
        """They may be another node's, from a parameter file with a wildcard."""
        ends = {f"{end.topic_name}.publisher" for end in self.publishers}
        ends |= {f"{end.topic_name}.subscription" for end in self.subscriptions}
        ends.discard("/parameter_events.publisher")  # made before there are parameters
        for name in self.get_parameters_by_prefix(PREFIX):
            if name.rpartition(".")[0] not in ends:
                self.get_logger().warning(
                    f"refused the parameter {PREFIX}.{name}: it must name one of "
                    f"{', '.join(sorted(ends))}"
                )

    def _overrides(self, topic: str, end: str, profile: Any) -> tuple[Any, dict[str, Any]]:
        prefix = f"{PREFIX}.{self.resolve_topic_name(topic)}.{end}"
        given = self.get_parameters_by_prefix(prefix)
        for policy, parameter in given.items():
            if fault := _fault(end, policy, parameter.value):
                raise ConfigError(f"{prefix}.{policy} {fault}")
        if not given:
            return profile, {}
        kinds = [qos.QoSPolicyKind[policy.upper()] for policy in given]
        # rclpy writes the overrides into the profile, which may be a shared one.
        return copy(profile), {"qos_overriding_options": QoSOverridingOptions(kinds)}


def _fault(end: str, policy: str, value: object) -> str:
    if end == "subscription" and policy == "lifespan":
        return "is only for a publisher"
    if end == "subscription" and (policy, str(value).lower()) == ("history", "keep_all"):
        return "cannot be keep_all: a backlog of old messages would steer the plant"
    if words := _WORDS.get(policy):
        return "" if str(value).lower() in words else f"must be {listed(words)}, but is {value!r}"
    if numbers := _NUMBERS.get(policy):
        if type(value) is int and value in numbers:
            return ""
        return f"must be a whole number from {numbers[0]} to {numbers[-1]}, but is {value!r}"
    return f"is not a policy that can be set: those are {listed([*_WORDS, *_NUMBERS], 'and')}"
