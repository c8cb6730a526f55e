"""What the node publishes besides commands. A message that nobody subscribes to is not built."""

import math
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path

from superadmm_mpc.arrays import Array
from superadmm_mpc.msg import Prediction, SolverStatus
from superadmm_mpc.ros.messages import rotations
from superadmm_mpc.ros.messages.stamps import write_stamp
from superadmm_mpc.ros.messages.writers import doubles
from superadmm_mpc.runtime.clock import nanoseconds
from superadmm_mpc.runtime.control_loop import ControlLoop
from superadmm_mpc.runtime.cycles import Cycle
from superadmm_mpc.runtime.health import Diagnosis
from superadmm_mpc.specification import Spec


class Reports:
    def __init__(self, node: Any, spec: Spec) -> None:
        self._path_section = path = spec.config.ros.path
        self._status = node.create_publisher(SolverStatus, "~/solver_status", 100)
        self._prediction = node.create_publisher(Prediction, "~/prediction", 10)
        self._path = path and node.create_publisher(Path, path.topic, 1)
        self._status_message = SolverStatus()
        self._prediction_message = Prediction(
            state_names=list(spec.model.states), input_names=list(spec.model.inputs)
        )
        self._path_message = Path()

    def publish(self, cycle: Cycle, loop: ControlLoop) -> None:
        if self._status.get_subscription_count():
            self._status.publish(self._fill_status(cycle, loop))
        if cycle.result is None or cycle.result.status == "safe":
            return
        spec = loop.controller.spec
        if self._prediction.get_subscription_count():
            message = self._prediction_message
            write_stamp(message.stamp, cycle.stamp + nanoseconds(spec.model.delay))
            message.dt, message.horizon = float(spec.model.dt), spec.horizon
            message.states = doubles(cycle.result.x_plan)
            message.inputs = doubles(cycle.result.u_plan)
            self._prediction.publish(message)
        if self._path and self._path.get_subscription_count():
            self._path.publish(self._fill_path(cycle.stamp, cycle.result.x_plan, spec))

    def _fill_status(self, cycle: Cycle, loop: ControlLoop) -> Any:
        message, result = self._status_message, cycle.result
        write_stamp(message.stamp, cycle.stamp)
        message.formulation = str(loop.controller.formulation)
        message.cycle_time, message.state_age = cycle.cycle_time, cycle.state_age
        message.overrun, message.missed_periods = cycle.overrun, loop.counts.missed_periods
        if result is None:
            message.status, message.warm_start = "safe", False
            message.iterations = message.active_constraints = 0
            message.primal_residual = message.dual_residual = message.cost = math.nan
            message.solve_time = 0.0
            violations = {}
        else:
            message.status, message.warm_start = str(result.status), bool(result.warm_started)
            message.iterations = int(result.iterations)
            message.active_constraints = int(result.active_constraints)
            message.primal_residual = float(result.primal_residual)
            message.dual_residual = float(result.dual_residual)
            message.cost, message.solve_time = float(result.cost), float(result.solve_time)
            violations = dict(result.violations)
        message.violated, message.violations = list(violations), list(violations.values())
        return message

    def _fill_path(self, stamp: int, plan: Array, spec: Spec) -> Any:
        assert self._path_section is not None
        message, model = self._path_message, spec.model
        message.header.frame_id = frame = self._path_section.frame_id
        write_stamp(message.header.stamp, stamp)
        if len(message.poses) != len(plan):
            message.poses = [PoseStamped() for _ in plan]
        axes = {axis: model.states.index(name) for axis, name in self._path_section.axes.items()}
        columns = [
            plan[:, axes[a]] if a in axes else 0 * plan[:, 0] for a in ("x", "y", "z", "yaw")
        ]
        rows = np.column_stack(columns).tolist()
        for step, (pose, (x, y, z, yaw)) in enumerate(zip(message.poses, rows, strict=True)):
            pose.header.frame_id = frame
            write_stamp(pose.header.stamp, stamp + nanoseconds(model.delay + step * model.dt))
            position = pose.pose.position
            position.x, position.y, position.z = x, y, z
            rotations.set_angles(pose.pose.orientation, 0.0, 0.0, yaw)
        return message


def diagnostic_message(diagnosis: Diagnosis, node_name: str, hardware: str, stamp: int) -> Any:
    status = DiagnosticStatus(
        level=bytes([diagnosis.level]),
        name=f"{node_name.lstrip('/')}: controller",
        message=diagnosis.message,
        hardware_id=hardware,
        values=[KeyValue(key=key, value=value) for key, value in diagnosis.values.items()],
    )
    message = DiagnosticArray(status=[status])
    write_stamp(message.header.stamp, stamp)
    return message
