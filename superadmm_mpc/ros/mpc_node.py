"""The MPC node: its lifecycle, parameters, services and diagnostics.

These run on the executor's thread. Whatever touches the running loop goes through `wait_loop.call`.
"""

import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from superadmm_mpc.config.wording import suggestion
from superadmm_mpc.control.controller import Controller
from superadmm_mpc.control.live_parameters import as_changes, changes_in_place
from superadmm_mpc.errors import ConfigError
from superadmm_mpc.loading import revise
from superadmm_mpc.ros import process
from superadmm_mpc.ros.connection import Connection
from superadmm_mpc.ros.follow_path import FollowPathServer, follow_path_type
from superadmm_mpc.ros.qos_overrides import OverridableNode
from superadmm_mpc.ros.telemetry import diagnostic_message
from superadmm_mpc.ros.wait_loop import Stopping, WaitLoop
from superadmm_mpc.ros.wiring import ControllerFile, NodeClock, declare
from superadmm_mpc.runtime.health import Diagnosis, Level
from superadmm_mpc.runtime.preparation import check_same_wiring, prepare
from superadmm_mpc.runtime.tuning import (
    LIVE_KEYS,
    file_changes,
    live_key,
    live_values,
    model_parameters,
)
from superadmm_mpc.specification import Spec

SUCCESS, FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE

_UNCONFIGURED = "the node is not configured"


class MpcNode(OverridableNode, LifecycleNode):
    finished = False

    def __init__(self) -> None:
        # Undeclared parameters are let through to `_changes`, since rclpy refuses with no reason.
        super().__init__(
            "mpc",
            automatically_declare_parameters_from_overrides=True,
            allow_undeclared_parameters=True,
        )
        self.wait_loop = WaitLoop(self)
        self._connection: Connection | None = None
        self._action: FollowPathServer | None = None
        self._node_clock = NodeClock(self)
        self._file = ControllerFile(self, own=("autostart",))
        self._failure = ""  # why the last attempt to configure failed
        self._showing = False  # the node itself is setting parameters
        self._autostart = declare(self, "autostart", True, "Configure and activate at once", True)
        for key in {*LIVE_KEYS, *filter(live_key, self._file.overrides)}:
            declare(self, key, None, "As in the controller file: a number, a list, or YAML text")
        self.add_on_set_parameters_callback(self._on_set_parameters)
        self.add_post_set_parameters_callback(self._after_set_parameters)
        self.create_service(Trigger, "~/reset", self._service(self._reset))
        self.create_service(Trigger, "~/reload", self._service(self._reload))
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(1.0, self._diagnose, clock=Clock(clock_type=ClockType.STEADY_TIME))
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = _refusing_invalid_transitions(service.callback)

    def start(self) -> None:
        if not isinstance(self._autostart, bool):
            raise ConfigError(f"autostart must be true or false, but is {self._autostart!r}")
        if self._autostart:
            if self.trigger_configure() != SUCCESS:
                raise ConfigError(self._failure)
            self.trigger_activate()

    def wait_time(self) -> int | None:
        if self._connection is None or self._node_clock.simulated:  # /clock ends the wait
            return None
        return self._connection.loop.wait_time()

    def poll(self) -> bool:
        return self._connection is not None and self._connection.poll()

    def stop(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def end_goals(self) -> bool:
        return self._action is not None and self._action.abort("the node is shutting down")

    def on_configure(self, state: object) -> Any:
        try:
            controller = prepare(self._file.load())
            self._connection = self.wait_loop.call(
                lambda: Connection(self, controller, self._node_clock)
            )
        except Exception as error:
            self._failure = self._explain(error)
            if self.executor is not None:  # else `start` reports it, and the process ends
                self.get_logger().error(self._failure)
            return FAILURE
        self._failure = ""
        spec = controller.spec
        self._show_parameters(spec)
        self.get_logger().info(
            f"{spec.name}: {controller.formulation} every {spec.model.dt:g} s,"
            f" from {', '.join(self._connection.state_topics)}"
            f" to {', '.join(self._connection.commands.topics)}"
        )
        self._serve_action(spec.config.ros.navigation.action if self._connection.loop.paths else "")
        self.warn_of_unused_overrides()
        return SUCCESS

    def on_activate(self, state: object) -> Any:
        self.wait_loop.call(self._connected().loop.activate)
        return SUCCESS

    def on_deactivate(self, state: object) -> Any:
        self.wait_loop.call(self._connected().loop.deactivate)
        return SUCCESS

    def on_cleanup(self, state: object) -> Any:
        self.wait_loop.call(self.stop)
        return SUCCESS

    on_shutdown = on_error = on_cleanup

    def _serve_action(self, name: str) -> None:
        """A server stays through `cleanup`, since it must still answer the goal that this ends."""
        if self._action is not None and self._action.name != name:
            self._action.destroy()
            self._action = None
        if name and follow_path_type() is None:
            self.get_logger().info(f"{name} is not served: nav2_msgs is not installed")
        elif name and self._action is None:
            self._action = FollowPathServer(self, name, lambda: self._connection)

    def _connected(self) -> Connection:
        if (connection := self._connection) is None:
            raise ConfigError(_UNCONFIGURED)
        return connection

    def _service(self, action: Callable[[], str]) -> Callable[[Any, Any], Any]:
        def serve(request: Any, response: Any) -> Any:
            try:
                response.message, response.success = action(), True
                self.get_logger().info(response.message)
            except Exception as error:
                response.message, response.success = self._explain(error), False
                self.get_logger().error(f"nothing was changed: {response.message}")
            return response

        return serve

    def _reset(self) -> str:
        self.wait_loop.call(self._connected().loop.reset)
        return "reset: the plan, the warm start and the estimate are forgotten"

    def _reload(self) -> str:
        running = self._connected().loop.controller.spec
        spec = self._file.load()
        check_same_wiring(running, spec)
        self._replace(spec)
        self._show_parameters(spec)
        return f"reloaded {spec.source.path}"

    def _replace(self, spec: Spec, like: Controller | None = None) -> None:
        loop, controller = self._connected().loop, prepare(spec, like)
        self.wait_loop.call(lambda: loop.replace(controller))

    def _show_parameters(self, spec: Spec, just_set: Sequence[str] = ()) -> None:
        """All of them or, after a change, the others that describe the same lists."""
        changed = set(map(live_key, just_set))
        values = [
            Parameter(name, value=value)
            for name, value in live_values(spec, self.get_parameters_by_prefix("")).items()
            if name not in just_set and (not changed or live_key(name) in changed)
        ]
        if not values:
            return
        self._showing = True
        try:
            self.set_parameters_atomically(values)
        finally:
            self._showing = False

    def _on_set_parameters(self, parameters: Sequence[Any]) -> Any:
        try:
            changes = {} if self._showing else self._changes(parameters)
            if changes:
                self._apply(changes)
        except Exception as error:
            reason = self._explain(error)
            self.get_logger().warning(f"refused a parameter: {reason}")
            return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)

    def _apply(self, changes: dict[str, object]) -> None:
        running, values = self._connected().loop.controller, model_parameters(changes)
        checked = as_changes(running.spec, values)
        if len(checked) == len(changes) and changes_in_place(running.spec):
            self.wait_loop.call(lambda: running.update(parameters=values))
        else:
            self._replace(revise(running.spec, changes), like=running)

    def _changes(self, parameters: Sequence[Any]) -> dict[str, object]:
        for parameter in parameters:
            name = parameter.name
            if parameter.type_ == Parameter.Type.NOT_SET:
                raise ConfigError(f"{name} cannot be deleted")
            if name.startswith("qos_overrides."):
                raise ConfigError(f"{name} can only be given at start-up")
            if name in self._file.overrides and not live_key(name):
                raise ConfigError(f"{name} was given at start-up, and is fixed")
            if not (self.has_parameter(name) or live_key(name)):
                raise ConfigError(
                    f"{name} is not a live parameter{suggestion(name, LIVE_KEYS)}: "
                    "any other key changes by editing the file and calling ~/reload"
                )
        return file_changes({p.name: p.value for p in parameters if live_key(p.name)})

    def _after_set_parameters(self, parameters: Sequence[Any]) -> None:
        if any(parameter.name == "use_sim_time" for parameter in parameters):
            self.wait_loop.call(self._follow_clock)
        if not self._showing and (live := [p.name for p in parameters if live_key(p.name)]):
            self._show_parameters(self._connected().loop.controller.spec, live)

    def _follow_clock(self) -> None:
        changed, connection = self._node_clock.follow_parameter(), self._connection
        if changed and connection and connection.loop.clock is self._node_clock:
            connection.loop.restart_time()

    def _diagnose(self) -> None:
        if (connection := self._connection) is None:
            level = Level.ERROR if self._failure else Level.WARN
            diagnosis, hardware = Diagnosis(level, self._failure or _UNCONFIGURED, {}), "none"
        else:
            diagnosis, hardware = connection.health.diagnose(), connection.loop.controller.spec.name
        if self._diagnostics.get_subscription_count():
            clock = connection.loop.clock if connection else self._node_clock
            name, stamp = self.get_fully_qualified_name(), clock.stamp()
            self._diagnostics.publish(diagnostic_message(diagnosis, name, hardware, stamp))

    def _explain(self, error: Exception) -> str:
        """Building a controller can fail in any way, and the running one must outlive that."""
        if isinstance(error, Stopping):
            return "the node is shutting down"
        if isinstance(error, ConfigError):
            return str(error)
        self.get_logger().debug(traceback.format_exc())
        return f"{type(error).__name__}: {error}"


def _refusing_invalid_transitions(change_state: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """rclpy raises where a transition's number does not fit the state, and never replies."""

    def serve(request: Any, response: Any) -> Any:
        try:
            return change_state(request, response)
        except rclpy_implementation.RCLError:
            response.success = False
            return response

    return serve


def main(argv: Sequence[str] | None = None) -> int:
    return process.run(MpcNode, argv)


if __name__ == "__main__":
    sys.exit(main())
