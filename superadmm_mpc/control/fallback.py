"""What to send when a period has no solution: the last good plan, then the safe input."""

import numpy as np

from superadmm_mpc.arrays import Array
from superadmm_mpc.control.result import Context, Status, StepResult, UnsolvedResult
from superadmm_mpc.reference.moving_bounds import MovedBounds
from superadmm_mpc.solvers import protocol


def substitute(
    plan: StepResult | None,
    missed: int,
    previous: Array,
    record: Array | None,
    context: Context,
    bounds: MovedBounds | None,
) -> StepResult:
    """The result of the `missed`-th period in a row since `plan`. `record` is its failed solve."""
    transcription = context[0]
    spec, limits = transcription.spec, transcription.problem.limits
    if record is None:
        record = np.zeros(protocol.HEADER)
        record[[protocol.PRIMAL_RESIDUAL, protocol.DUAL_RESIDUAL]] = np.nan

    if plan is not None and missed <= spec.safety.fallback_steps and missed < len(plan.u_plan):
        stages = missed + np.arange(spec.horizon + 1)
        inputs = plan.u_plan.take(stages[:-1], axis=0, mode="clip")
        inputs[0] = limits.clip(inputs[0], previous)
        if bounds is not None:  # the inputs come first in the table
            inputs[0] = np.clip(inputs[0], *bounds.table[:, 0, : spec.model.nu])
        states = plan.x_plan.take(stages, axis=0, mode="clip")
        return UnsolvedResult(Status.FALLBACK, states, inputs, record, context)

    states = np.full((spec.horizon + 1, len(spec.model.states)), np.nan)
    inputs = np.tile(spec.safety.safe_input, (spec.horizon, 1))
    return UnsolvedResult(Status.SAFE, states, inputs, record, context)
