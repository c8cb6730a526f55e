"""The topics of a configured MPC node, joined to its control loop."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rosgraph_msgs.msg import Clock

from superadmm_mpc.arrays import Array
from superadmm_mpc.config.schema.ros_topics import (
    BoundsTopic,
    DisturbanceTopic,
    ReferenceTopic,
    StateTopic,
    Topic,
    carries_plans,
)
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.ros import publisher_checks, transforms
from superadmm_mpc.ros.commands import CommandPublishers
from superadmm_mpc.ros.messages.field_paths import (
    JOINT_QUANTITIES,
    BadMap,
    joint_field,
    message_type,
)
from superadmm_mpc.ros.messages.readers import Reader, Take, make_reader
from superadmm_mpc.ros.messages.reference_readers import is_timed, reference_taker
from superadmm_mpc.ros.messages.sensor_readers import (
    applied_input_taker,
    disturbance_taker,
    state_taker,
)
from superadmm_mpc.ros.messages.stamps import read_stamp
from superadmm_mpc.ros.plans import PlannerMatcher, plan_taker
from superadmm_mpc.ros.telemetry import Reports
from superadmm_mpc.ros.wait_loop import Background
from superadmm_mpc.ros.wiring import (
    LOCKSTEP_CLOCK,
    NodeClock,
    flush,
    listening_qos,
    located,
    screened,
)
from superadmm_mpc.runtime.control_loop import ControlLoop
from superadmm_mpc.runtime.cycles import Cycle
from superadmm_mpc.runtime.health import Health, Sources
from superadmm_mpc.runtime.lockstep import Lockstep, Turn
from superadmm_mpc.runtime.rivalry import Rivalry
from superadmm_mpc.runtime.screening import BadMessage, Drops, Throttle


class Connection:
    """Made and used on the control thread. Raises ConfigError, and then leaves no topic."""

    def __init__(self, node: Any, controller: Controller, node_clock: NodeClock) -> None:
        self._node, spec = node, controller.spec
        ros = spec.config.ros
        self._lockstep = Lockstep(self._published) if ros.lockstep else None
        clock = self._lockstep or node_clock
        self.loop = ControlLoop(controller, clock, self)
        self._throttle, self._announced = Throttle(), False
        self._drops = Drops(self.warn)
        self._rivalries: dict[str, Rivalry] = {}
        self._state_readers: dict[str, Reader] = {}
        self._locating = transforms.locating_topic(spec)
        self._was_silent = True
        self._matcher: PlannerMatcher | None = None
        # Sections that share a topic share its subscription, so that a cycle sees a whole message.
        inputs: dict[str, list[tuple[Topic, Take]]] = {}
        for key, topic in (ros.sensors(spec.model) | ros.goals()).items():
            name = node.resolve_topic_name(topic.topic)
            uses = inputs.setdefault(name, [])
            with located(spec, key):
                if uses and uses[0][0].type != topic.type:
                    raise BadMap(f"is {topic.type}, but {name} carries {uses[0][0].type}", "type")
                uses.append((topic, self._taker(name, topic)))
        self.state_topics = list(self._state_readers)
        self._publishers_before = list(node.publishers)
        self._subscriptions: dict[str, Any] = {}
        self._transforms: list[Any] = []
        try:
            self.commands = CommandPublishers(node, spec, clock)
            self._reports = Reports(node, spec)
            for name, uses in inputs.items():
                self._subscriptions[name] = self._subscribe(name, uses)
            if self._locating and transforms.has_poses(ros.reference):
                self._transforms = transforms.listen_for_transforms(node, self.loop.frames)
            if self.loop.paths and not (ros.lockstep or ros.reference.qos.model_fields_set):
                plans = self._subscriptions[node.resolve_topic_name(ros.reference.topic)]
                self._matcher = PlannerMatcher(node, plans)
            if ros.lockstep:
                ticks = node.create_subscription(Clock, LOCKSTEP_CLOCK, self._on_tick, 1)
                self._subscriptions[LOCKSTEP_CLOCK] = ticks
        except ConfigError:
            self._remove_topics()
            raise
        self.health = Health(self.loop, self._drops, self._sources(), self.warn)

    def poll(self) -> bool:
        if self._lockstep is None:
            return self.loop.poll()
        turn = self._lockstep.turn(self.state_topics) if self.loop.active else Turn.WAIT
        if turn is Turn.STEP:
            # The tick was sent last, so only now is all that belongs to it sure to be here.
            self._node.wait_loop.spin_once(0)
            self._lockstep.release()
            return self.loop.poll()
        if turn is Turn.RESEND and self.loop.last_command is not None:
            self.send(self.loop.last_command)
        return False

    def close(self) -> None:
        try:
            self.loop.deactivate("the node is shutting down")
        finally:
            for publisher in self.commands.publishers:
                flush(publisher)
        self._remove_topics()

    def send(self, u: Array) -> None:
        loop, spec = self.loop, self.loop.controller.spec
        silent = loop.paths is not None and loop.paths.silent
        if not silent:
            self.commands.send(u, loop.last_result, spec.model.dt)
        elif not self._was_silent:  # the last command must not be a crawl
            self.commands.send(spec.safety.safe_input, None, spec.model.dt)
        self._was_silent = silent

    def report(self, cycle: Cycle) -> None:
        self._reports.publish(cycle, self.loop)

    def announce(self, stale: bool) -> None:
        if stale and self._throttle.allows("stale"):
            self._announced = True
            self._node.get_logger().error(f"sending the safe input: {self.health.silence()}")
        elif not stale and self._announced:
            self._announced = False
            self._node.get_logger().info("the state is fresh again: control resumes")

    def warn(self, text: str) -> None:
        self._node.get_logger().warning(text)

    def transit_time(self) -> int:
        return int(self._node.wait_loop.transit_time())

    def _remove_topics(self) -> None:
        if self._matcher:
            self._matcher.close()
        for subscription in (*self._subscriptions.values(), *self._transforms):
            self._node.destroy_subscription(subscription)
        for publisher in list(self._node.publishers):
            if publisher not in self._publishers_before:
                self._node.destroy_publisher(publisher)

    def _taker(self, name: str, topic: Topic) -> Take:
        spec, frames, call = self.loop.controller.spec, self.loop.frames, self._node.wait_loop.call
        if isinstance(topic, StateTopic):
            reader = self._state_readers[name] = make_reader(topic, spec.measured)
            take = state_taker(topic, reader, self.loop)
            return transforms.noting_frame(topic, take, frames) if topic is self._locating else take
        if self.loop.paths and carries_plans(topic):
            return plan_taker(topic, self.loop.paths, call)
        if isinstance(topic, DisturbanceTopic):
            return disturbance_taker(topic, self.loop)
        if isinstance(topic, ReferenceTopic | BoundsTopic):
            feed = self.loop.bounds if isinstance(topic, BoundsTopic) else self.loop.references
            take = reference_taker(topic, feed, self.loop.clock, frames, call)
            if isinstance(topic, ReferenceTopic) and topic.type == transforms.POSE_TYPE:
                return transforms.placing_pose(take, frames, self.loop.references.stream, self.warn)
            return take
        return applied_input_taker(topic, self.loop)

    def _subscribe(self, name: str, uses: list[tuple[Topic, Take]]) -> Any:
        first, lockstep = uses[0][0], self._lockstep
        # Lockstep has time to spare, and must have a trajectory by the tick that it came before.
        from_plant = not isinstance(first, ReferenceTopic | BoundsTopic)
        is_long = is_timed(first) or carries_plans(first)
        background = Background() if is_long and lockstep is None else None
        has_bounds = any(isinstance(topic, BoundsTopic) for topic, _ in uses)
        drop: Callable[[BadMessage], None] = partial(self._drop, name, has_bounds)
        deliver = screened(uses, partial(self._on_control_thread, drop) if background else drop)
        if self._locating and not from_plant and transforms.has_poses(first) and first.fields:
            call = self._node.wait_loop.call
            deliver = transforms.after_first_state(name, deliver, self.loop.frames, call)
        receive = (
            deliver if lockstep is None else lambda m: lockstep.hold(name, partial(deliver, m))
        )
        return self._node.create_subscription(
            message_type(first.type),
            first.topic,
            self._watching_for_rivals(name, uses, receive) if from_plant else receive,
            listening_qos(first, lockstep is not None),
            callback_group=background,
        )

    def _watching_for_rivals(self, name: str, uses: list[tuple[Topic, Take]], take: Take) -> Take:
        rivalry = self._rivalries[name] = Rivalry()
        number, joints = self._node.wait_loop.publication_number, None
        if uses[0][0].type == "sensor_msgs/JointState":
            paths = [path for topic, _ in uses for path in (topic.fields or {}).values()]
            joints = {joint_field(path, JOINT_QUANTITIES)[0] for path in paths}

        def watch(message: Any) -> None:
            rivalry.note(number(), None if joints is None else joints.intersection(message.name))
            take(message)

        return watch

    def _drop(self, name: str, has_bounds: bool, error: BadMessage) -> None:
        self._drops.add(name, error)
        if has_bounds:
            self.loop.bounds.note_refusal()

    def _on_control_thread(self, drop: Callable[[BadMessage], None], error: BadMessage) -> None:
        self._node.wait_loop.call(partial(drop, error))

    def _published(self) -> list[str]:
        inputs = self._subscriptions.keys() - {LOCKSTEP_CLOCK}
        return [name for name in inputs if self._node.count_publishers(name)]

    def _on_tick(self, message: Any) -> None:
        assert self._lockstep is not None
        self._lockstep.tick(read_stamp(message.clock) or 0, self.state_topics)

    def _sources(self) -> Sources:
        spec, resolve = self.loop.controller.spec, self._node.resolve_topic_name
        ros, names = spec.config.ros, spec.measured
        of_name = {name: topic.topic for topic in ros.state for name in topic.fields or names}
        others = {
            "reference": ros.reference,
            "bounds": ros.bounds,
            "disturbance": ros.disturbance if spec.model.disturbances else None,
            "applied_input": ros.applied_input,
        }
        return Sources(
            [resolve(of_name[name]) for name in names],
            {key: resolve(topic.topic) for key, topic in others.items() if topic},
            self._explain_silence,
            resolve(LOCKSTEP_CLOCK if ros.lockstep else "/clock"),
            self.commands.listeners,
            self._rivals,
        )

    def _rivals(self) -> dict[str, str]:
        is_shared = self.loop.controller.spec.config.ros.navigation.silent_when_idle
        commands = self.commands.topics if self.loop.active and not is_shared else ()
        return publisher_checks.rivals(self._node, self._rivalries, commands)

    def _explain_silence(self, name: str) -> str:
        cause = publisher_checks.explain_silence(self._node, name, self._subscriptions[name])
        return cause or self._state_readers[name].explain_gap()
