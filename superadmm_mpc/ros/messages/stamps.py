"""Time stamps in messages, as nanoseconds: a header's, or one integer in a unit of its own."""

from collections.abc import Callable
from typing import Any

from superadmm_mpc.config.schema.ros_topics import Stamp, Topic
from superadmm_mpc.ros.messages.field_paths import (
    BadMap,
    FieldPath,
    has_header,
    is_integer,
    message_type,
    parse_path,
)
from superadmm_mpc.runtime.clock import SECOND

_NANOSECONDS = {"s": SECOND, "ms": 1_000_000, "us": 1000, "ns": 1}


def read_stamp(stamp: Any) -> int | None:
    """Nanoseconds, or None for the zero of a publisher that sets no stamp."""
    return int(stamp.sec * SECOND + stamp.nanosec) or None


def write_stamp(stamp: Any, nanoseconds: int) -> None:
    stamp.sec, stamp.nanosec = divmod(nanoseconds, SECOND)


def stamp_reader(topic: Topic) -> Callable[[Any], int | None] | None:
    """None where the topic's messages have no stamp."""
    kind = message_type(topic.type)
    if topic.stamp is not None:
        path, unit = _integer_stamp(kind, topic.stamp)
        return lambda message: int(path.find(message)) * unit or None
    return (lambda message: read_stamp(message.header.stamp)) if has_header(kind) else None


def stamp_writers(topic: Topic, message: Any) -> list[Callable[[int], None]]:
    """One for each stamp that this message has."""
    writers: list[Callable[[int], None]] = []
    if has_header(type(message)):
        writers.append(lambda now: write_stamp(message.header.stamp, now))
    if topic.stamp is not None:
        path, unit = _integer_stamp(type(message), topic.stamp)
        holder = path.make_room(message)
        writers.append(lambda now: path.store(holder, now // unit))
    return writers


def _integer_stamp(kind: Any, stamp: Stamp) -> tuple[FieldPath, int]:
    try:
        path = parse_path(kind, stamp.field)
    except BadMap as error:
        raise BadMap(str(error), "stamp") from None
    found = path.types[-1]
    if not is_integer(found):
        raise BadMap(f"has {stamp.field}, which is a {found} and not an integer", "stamp")
    if not found.endswith(("32", "64") if stamp.unit == "s" else "64"):
        raise BadMap(f"has {stamp.field}, but a {found} is too short for {stamp.unit}", "stamp")
    return path, _NANOSECONDS[stamp.unit]
