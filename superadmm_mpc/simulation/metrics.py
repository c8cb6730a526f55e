"""What a run achieved: tracking, the use of its limits, cost and effort."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from superadmm_mpc.arrays import Array, Mask
from superadmm_mpc.simulation.history import History
from superadmm_mpc.simulation.path_metrics import PathMetrics, measure_path
from superadmm_mpc.simulation.plant import wrap
from superadmm_mpc.specification import Bounds

SETTLING_BAND = 0.02  # of the step
STEADY_SHARE = 0.05  # the end of the run over which the steady error is averaged
AT_LIMIT = 1e-5  # of a signal's size: closer than this is the solver's tolerance, not a violation


@dataclass(frozen=True)
class Tracking:
    """Errors are output minus reference. The first two are None where there was no step."""

    settling_time: float | None  # seconds; inf if it never settles
    overshoot: float | None  # a fraction of the step
    steady_error: float
    rms_error: float
    reference: float  # at the end


@dataclass(frozen=True)
class Limit:
    """Where the bounds move, `lower` and `upper` are the tightest that they got."""

    lower: float
    upper: float
    soft: bool
    lowest: float
    highest: float
    steps_at_limit: int
    steps_outside: int
    violation: float
    moves: bool = False


@dataclass(frozen=True)
class Metrics:
    tracking: dict[str, Tracking]  # by output
    limits: dict[str, Limit]  # by "u.force", "du.force", "x.speed", "y.position" or a polytope
    cost: float  # the stage cost summed over the run; inf if it diverged
    statuses: dict[str, int]
    methods: dict[str, int]
    path: PathMetrics | None  # where one was followed

    @property
    def violation(self) -> float:
        return max((limit.violation for limit in self.limits.values()), default=0.0)


def measure(run: History) -> Metrics:
    model = run.spec.model
    errors, path = _errors(run.y, run.y_ref, model.output_angles), measure_path(run)
    tracking = {
        name: _tracking(run, errors[:, index], run.y_ref[:, index])
        for index, name in enumerate(model.outputs)
        # A path's references move with the vehicle, so the errors to them say little.
        if path is None and np.isfinite(errors[:, index]).any()
    }
    return Metrics(
        tracking=tracking,
        limits=dict(_limits(run)),
        cost=np.inf if run.diverged else _cost(run, errors),
        statuses=_counts(run.status),
        methods=_counts(run.method),
        path=path,
    )


def _counts(names: tuple[str, ...]) -> dict[str, int]:
    return dict(Counter(filter(None, names)).most_common())


def _errors(values: Array, references: Array, angles: Mask) -> Array:
    errors = values - references
    errors[:, angles] = wrap(errors[:, angles])
    return errors


def _cost(run: History, output_errors: Array) -> float:
    cost, model = run.spec.cost, run.spec.model
    u_ref = np.where(np.isnan(run.u_ref), model.u_op, run.u_ref)
    terms = [(output_errors, cost.Qy), (run.u - u_ref, cost.R), (run.du, cost.Rdu)]
    if run.has_model_states:
        x, x_ref = run.x[:, run.model_states], run.x_ref[:, run.model_states]
        terms.append((_errors(x, x_ref, model.state_angles), cost.Q))
    known = [(np.nan_to_num(errors), weight) for errors, weight in terms]
    return float(sum(np.sum(errors @ weight * errors) for errors, weight in known))


def _tracking(run: History, error: Array, reference: Array) -> Tracking:
    known = np.isfinite(error)
    time, error, reference = run.time[known], error[known], reference[known]
    settling_time, overshoot = _step_response(run, time, error, reference)
    return Tracking(
        settling_time=settling_time,
        overshoot=overshoot,
        steady_error=float(error[-max(1, round(STEADY_SHARE * len(error))) :].mean()),
        rms_error=float(np.sqrt(np.mean(error**2))),
        reference=float(reference[-1]),
    )


def _last_step(run: History, time: Array, error: Array, reference: Array) -> tuple[slice, float]:
    """The last change of this reference, or else the start: its periods, and its size."""
    section, model = run.spec.config.simulation, run.spec.model
    slack = model.dt * 1e-6
    events = sorted(section.events, key=lambda event: event.time)
    start, ramp_end, step = 0, time[0], -error[0]
    for event in events:
        first, last = np.searchsorted(time, [event.time - slack, event.time + event.ramp - slack])
        if event.reference is not None and first < len(time):
            change = reference[min(last, len(time) - 1)] - reference[max(first - 1, 0)]
            if change:
                # The error says how far an angle really has to turn, but a ramp starts with none,
                # and a previewed step with less.
                start, ramp_end = int(first), event.time + event.ramp
                step = change if event.ramp or section.preview else -error[first]
    # The response ends where the next event, or the controller's anticipation of it, begins.
    later = [e.time for e in events if e.time > max(time[start], ramp_end) and e.dropout is None]
    until = min(later, default=np.inf)
    if section.preview:
        # With `dare` the controller sees a coming reference from beyond its horizon too.
        endless = isinstance(run.spec.cost.terminal, str) and run.spec.cost.terminal == "dare"
        far = endless and any(e.time == until and e.reference is not None for e in events)
        seen = -np.inf if far else until - run.spec.horizon * model.dt - model.delay
        until = max(seen, (ramp_end + until) / 2)
    return slice(start, max(start + 1, int(np.searchsorted(time, until - slack)))), float(step)


def _step_response(
    run: History, time: Array, error: Array, reference: Array
) -> tuple[float | None, float | None]:
    """The settling time and the overshoot."""
    periods, step = _last_step(run, time, error, reference)
    start, response = periods.start, error[periods]
    peak = np.abs(response).max()
    if abs(step) <= 1e-9 * np.nanmax(np.abs([run.y[start], run.y_ref[start]])):
        return None, None
    if abs(step) <= SETTLING_BAND * peak:  # lost in a larger motion, which may never come back
        return np.inf if run.diverged else None, None
    overshoot = max(0.0, float((response / step).max()))
    outside = np.flatnonzero(np.abs(response) > SETTLING_BAND * abs(step))
    settled = outside[-1] + 1 if outside.size else 0
    if settled == len(response):
        return np.inf, overshoot
    return float(time[start + settled] - time[start]), overshoot


def _limits(run: History) -> Iterator[tuple[str, Limit]]:
    model, constraints = run.spec.model, run.spec.constraints
    groups = [
        ([f"u.{name}" for name in model.inputs], run.u, run.bounds("u")),
        ([f"du.{name}" for name in model.inputs], run.du, constraints.du),
        ([f"y.{name}" for name in model.outputs], run.y, run.bounds("y")),
    ]
    if run.has_model_states:
        x = run.x[:, run.model_states]
        groups.append(([f"x.{name}" for name in model.states], x, run.bounds("x")))
    for names, values, bounds in [*groups, *run.polytopes]:
        bounded = np.isfinite(bounds.lower) | np.isfinite(bounds.upper)
        for index in np.flatnonzero((bounded & np.isfinite(values)).any(axis=0)):
            yield names[index], _limit(values[:, index], bounds, int(index))


def _limit(values: Array, bounds: Bounds, index: int) -> Limit:
    known = np.isfinite(values)
    lowers, uppers = (
        np.broadcast_to(side[..., index], values.shape)[known]
        for side in (bounds.lower, bounds.upper)
    )
    values, lower, upper = values[known], float(lowers.max()), float(uppers.min())
    excess = np.maximum(lowers - values, values - uppers)
    width = float((uppers - lowers).min()) or np.inf
    tolerance = AT_LIMIT * min(width, np.abs(values).max())
    outside = excess > tolerance
    return Limit(
        lower=lower,
        upper=upper,
        soft=bool(np.isfinite(bounds.linear[index])),
        lowest=float(values.min()),
        highest=float(values.max()),
        steps_at_limit=int(np.sum(np.abs(excess) <= tolerance)),
        steps_outside=int(outside.sum()),
        violation=float(excess.max()) if outside.any() else 0.0,
        moves=bool((lowers != lower).any() or (uppers != upper).any()),
    )
