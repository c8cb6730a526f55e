"""What a period in C remembers, moved to and from its parts, where an update carries it over."""

import numpy as np

from superadmm_mpc._kernel import Period
from superadmm_mpc.arrays import Array
from superadmm_mpc.control.assembly import Parts
from superadmm_mpc.estimation.kalman_filter import Doubt, FilterState, StateEstimator
from superadmm_mpc.specification import Reference


def save_history(period: Period, parts: Parts) -> None:
    """All but the bounds and the plan."""
    model, predictor = parts.spec.model, parts.predictor
    predictor.commands.clear()
    predictor.commands.extend(np.frombuffer(period.commands()).reshape(-1, model.nu))
    parts.place.held, parts.place.wanted = period.place()
    parts.missed, parts.reference = period.missed(), None
    if deviations := period.reference():
        origins = model.x_op, model.y_op, model.u_op
        parts.reference = Reference(*map(_absolute_rows, deviations, origins))
    if isinstance(predictor.estimator, StateEstimator):
        predictor.estimator.restore(_filter_state(period))


def load_history(period: Period, parts: Parts) -> None:
    """All but the bounds."""
    predictor, place, reference = parts.predictor, parts.place, parts.reference
    if reference is None:
        period.restore_reference()
    elif not period.set_reference(reference.x, reference.y, reference.u):
        raise RuntimeError("the period in C refused a reference that Python had read")
    if predictor.motion.schedule is not None:
        period.follow_dynamics(*predictor.motion.schedule)
    plan = np.empty(0) if parts.plan is None else np.ascontiguousarray(parts.plan.u_plan)
    commands = np.array(predictor.commands)
    period.continue_from(commands, plan, parts.missed, place.held, place.wanted)
    if isinstance(predictor.estimator, StateEstimator):
        state = predictor.estimator.save()
        unseen = np.zeros(len(state.y)) if state.unseen is None else state.unseen.astype(float)
        doubt = state.doubt or (None, 0.0, 0, False)
        period.set_filter_state(
            state.estimate, state.covariance, unseen, state.y, state.d, state.lag, *doubt
        )


def _absolute_rows(deviations: bytes, origin: Array) -> Array | None:
    return np.frombuffer(deviations).reshape(-1, len(origin)) + origin if deviations else None


def _filter_state(period: Period) -> FilterState:
    estimate, covariance, unseen, y, d, lag, doubted, *about_doubt = period.filter_state()
    doubt, unseen = Doubt(np.frombuffer(doubted), *about_doubt), np.frombuffer(unseen) != 0
    return FilterState(
        estimate=estimate and np.frombuffer(estimate),
        covariance=covariance and np.frombuffer(covariance).reshape(len(doubt.estimate), -1),
        unseen=unseen if unseen.any() else None,
        y=np.frombuffer(y),
        d=np.frombuffer(d),
        lag=lag,
        doubt=doubt if doubt.steps_left else None,
    )
