"""The figures of a run, on signals whose figures are known."""

import numpy as np
import pytest

from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.simulation.record import Recorder
from superadmm_mpc.simulation.reports.summary import report
from support.scenarios import DT, mass

TIME = DT * np.arange(200)
RISE = 1 - np.exp(-TIME)  # within 2% from ln 50 = 3.91 s, so at the sample of 4 s


def recorded(position, speed=0.0, force=0.0, **sections):
    recorder = Recorder(spec_from_dict(mass(**sections)))
    for time, p, v, u in np.broadcast(TIME, position, speed, force):
        recorder.add_row(time, [p, v], [p], [u], status="solved", iterations=2, solve_time=time)
    return recorder.finish()


def tracking(position, **sections):
    return recorded(position, **sections).metrics.tracking["position"]


@pytest.mark.parametrize(("start", "goal"), [(0, 1), (5, -3), (1e5, 1e5 + 1), (0, 1e-9)])
def test_a_first_order_step(start, goal):
    found = tracking(start + (goal - start) * RISE, reference={"y": [goal]})
    assert (found.settling_time, found.overshoot) == pytest.approx((4.0, 0))
    rms = abs(goal - start) * np.sqrt(1 / (1 - np.exp(-2 * DT)) / 200)
    assert found.rms_error == pytest.approx(rms)


def test_the_overshoot_of_a_second_order_step():
    # Damped at π/2 rad/s, so that the peak falls on the sample at 2 s.
    decay, rate = 0.5, np.pi / 2
    error = np.exp(-decay * TIME) * (np.cos(rate * TIME) + decay / rate * np.sin(rate * TIME))
    assert tracking(1 - error).overshoot == pytest.approx(np.exp(-decay * np.pi / rate))


def test_an_offset_never_settles():
    found = tracking(0.9 * RISE)
    assert (found.settling_time, found.steady_error) == pytest.approx((np.inf, -0.1))


def test_an_output_that_starts_at_its_reference_has_no_step():
    found = tracking(1 + TIME * np.exp(-TIME))
    assert (found.settling_time, found.overshoot) == (None, None)


def test_the_last_step_is_timed_from_its_event_up_to_the_next():
    events = [{"time": 5, "reference": {"y": 3}}, {"time": 15, "push": [1, 0]}]
    position = np.where(TIME < 5, 1, 3 - 2 * np.exp(5 - TIME)) + (TIME >= 15)
    found = tracking(position, simulation={"events": events})
    assert (found.settling_time, found.overshoot) == pytest.approx((4.0, 0))


def test_a_ramp_is_measured_against_its_whole_height():
    events = [{"time": 2, "reference": {"y": 3}, "ramp": 1}]
    position = np.interp(TIME, [2, 3, 4, 5], [1, 3, 3.5, 3])
    found = tracking(position, simulation={"events": events})
    assert (found.settling_time, found.overshoot) == pytest.approx((3.0, 0.25))


def test_an_angle_is_measured_the_short_way_round():
    position = np.radians(179 + 2 * RISE)
    found = tracking(position, model={"angles": ["position"]}, reference={"y": [np.radians(-179)]})
    assert (found.settling_time, found.steady_error) == pytest.approx((4.0, 0), abs=1e-8)


def test_each_kind_of_limit_is_counted():
    speed, force = np.zeros((2, 200))
    speed[10:15], force[:3] = [0.5, 0.5 + 1e-9, 0.6, 0.9, -0.7], [0.2, 1, 0.5]
    constraints = {
        "du": {"max": 0.5},
        "x": {"min": [None, -0.5], "max": [None, 0.5]},
        "y": {"max": 0.75, "soft": {"linear": 1}},
        "polytopes": [{"x": [[0, 1]], "u": [[2]], "max": [1.9]}],
    }
    run = recorded(1.0, speed, force, constraints=constraints)
    found = {
        name: (limit.steps_at_limit, limit.steps_outside, round(limit.violation, 9), limit.soft)
        for name, limit in run.metrics.limits.items()
    }
    assert found == {
        "u.force": (1, 0, 0, False),
        "du.force": (0, 1, 0.3, False),
        "y.position": (0, 200, 0.25, True),
        "x.speed": (2, 3, 0.4, False),
        "polytopes[0]": (0, 1, 0.1, False),
    }
    assert "Constraint violation  0.4 on x.speed" in report([run])


def test_the_cost_sums_the_stage_cost():
    run = recorded(0.5, force=0.2, cost={"Rdu": 3})
    assert run.metrics.cost == pytest.approx(200 * (10 * 0.5**2 + 0.1 * 0.2**2) + 3 * 0.2**2)


def test_the_report_holds_every_figure():
    lines = [" ".join(line.split()) for line in report([recorded(RISE)]).splitlines()]
    assert "position 1 4 s 0.0 % -3.7e-09 0.1661" in lines
    assert "Constraint violation none" in lines
    assert "Statuses solved 200" in lines
    assert any(line.startswith("Solve time p50 9.95 s, p99 19.7 s, max 19.9 s") for line in lines)


def test_exponential_growth_has_diverged_and_has_not_settled():
    run = recorded(np.exp(TIME) - 1)
    assert run.diverged
    assert run.metrics.tracking["position"].settling_time == np.inf
    assert "DIVERGED. After 19.9 s, position is 4.39e+08." in report([run])


@pytest.mark.parametrize("position", [TIME**4, np.maximum(TIME - 6, 0) ** 3, 1e9 * (TIME > 18)])
def test_a_drift_or_a_late_step_has_not_diverged(position):
    assert not recorded(position).diverged
