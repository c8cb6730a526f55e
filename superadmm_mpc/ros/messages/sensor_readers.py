"""From the plant's messages to the control loop: states, disturbances and the applied input."""

from collections.abc import Callable, Sequence
from typing import Any

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.ros_topics import StateTopic, Topic
from superadmm_mpc.ros.messages.readers import (
    Reader,
    Take,
    array_rows,
    make_reader,
    ordered,
)
from superadmm_mpc.ros.messages.stamps import stamp_reader
from superadmm_mpc.runtime.control_loop import ControlLoop
from superadmm_mpc.runtime.screening import length_error


def state_taker(topic: StateTopic, reader: Reader, loop: ControlLoop) -> Take:
    read, take = reader.read, loop.take_state
    if topic.stamped and (read_stamp := stamp_reader(topic)):
        return lambda message: take(*read(message), read_stamp(message))
    return lambda message: take(*read(message))


def disturbance_taker(topic: Topic, loop: ControlLoop) -> Take:
    names = loop.controller.spec.model.disturbances
    if topic.fields:
        return _vector_taker(topic, names, lambda d: loop.disturbances.set_rows(d[None]))

    def take_preview(message: Any) -> None:
        rows = array_rows(message)
        if rows.shape[1] != len(names):
            raise length_error(rows.shape[1], len(names))
        loop.disturbances.set_rows(rows)

    return take_preview


def applied_input_taker(topic: Topic, loop: ControlLoop) -> Take:
    return _vector_taker(topic, loop.controller.spec.model.inputs, loop.applied.set_reading)


def _vector_taker(topic: Topic, names: Sequence[str], use: Callable[[Array], None]) -> Take:
    reader = make_reader(topic, names)

    def take(message: Any) -> None:
        reading = reader.read(message)
        if reading[0]:  # else it is a JointState of other joints
            use(ordered(reading, len(names)))

    return take
