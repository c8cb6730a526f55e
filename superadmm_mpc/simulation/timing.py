"""Seconds as whole control periods, without the off-by-one errors of rounding."""

from superadmm_mpc.model.sampling import periods
from superadmm_mpc.simulation.planned_paths import driving_time
from superadmm_mpc.specification import Spec


def first_period_from(seconds: float, dt: float) -> int:
    """The number of the first period that starts at or after a time."""
    whole, rest = periods(seconds, dt)
    return whole + (rest > 0)


def steps(spec: Spec) -> int:
    """The periods in a run: `simulation.duration`, or else long enough to see the loop settle."""
    section, dt = spec.config.simulation, spec.model.dt
    if section.duration is not None:
        return max(1, first_period_from(section.duration, dt))
    last_event = max((event.time + event.ramp for event in section.events), default=0.0)
    last_event = max(last_event, driving_time(spec))
    return first_period_from(last_event + spec.model.delay, dt) + max(100, 4 * spec.horizon)


def duration(spec: Spec) -> float:
    return steps(spec) * spec.model.dt
