"""What to send when a period has no solution: the last good plan, then the safe input."""

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.control.assembly import Parts
from superadmm_mpc.control.result import Context, Status, StepResult, UnsolvedResult
from superadmm_mpc.solvers import protocol


def substitute(parts: Parts, previous: Array) -> tuple[Status, Array]:
    """The input of the `parts.missed`-th period in a row since `parts.plan`."""
    spec, plan, missed = parts.spec, parts.plan, parts.missed
    # A plan that was carried over may have another horizon.
    stages = 0 if plan is None else min(len(plan.u_plan), spec.horizon)
    if plan is None or missed > spec.safety.fallback_steps or missed >= stages:
        return Status.SAFE, spec.safety.safe_input
    u = parts.planner.transcription.problem.limits.clip(plan.u_plan[missed], previous)
    if parts.bounds is not None:  # the inputs come first in the table
        u = np.clip(u, *parts.bounds.table[:, 0, : spec.model.nu])
    return Status.FALLBACK, u


def unsolved_result(
    parts: Parts, status: Status, u: Array, record: Array | None, context: Context
) -> StepResult:
    """`record` is the failed solve's, if there was one."""
    horizon, plan = parts.spec.horizon, parts.plan
    if record is None:
        record = np.zeros(protocol.HEADER)
        record[[protocol.PRIMAL_RESIDUAL, protocol.DUAL_RESIDUAL]] = np.nan
    if status is Status.SAFE or plan is None:
        states = np.full((horizon + 1, parts.spec.model.nx), np.nan)
        return UnsolvedResult(status, states, np.tile(u, (horizon, 1)), record, context)
    stages = parts.missed + np.arange(horizon + 1)
    inputs = plan.u_plan.take(stages[:-1], axis=0, mode="clip")
    inputs[0] = u
    states = plan.x_plan.take(stages, axis=0, mode="clip")
    return UnsolvedResult(status, states, inputs, record, context)
