"""Whether the reference is reachable and the start feasible."""

import pytest

from superadmm_mpc import simulate
from superadmm_mpc.check.reachability import references, start
from superadmm_mpc.loading import spec_from_dict
from support.scenarios import lag, mass

LIMITED = {"u": {"min": -1, "max": 1}}


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_reference_at_the_input_limit_is_reachable_in_any_unit(unit):
    def found(y):
        sections = {"reference": {"y": [y * unit]}, "cost": {"Q": unit**-2}}
        return references(
            spec_from_dict(lag(model={"B": [2 * unit]}, constraints=LIMITED, **sections))
        )

    assert found(2).facts == {"Reference": "reachable, and held by u0 = 1"}
    assert found(2.01).facts == {"Reference": "not reachable"}


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        (
            lag(constraints=LIMITED, reference={"y": [5]}),
            "takes u0 = 2.5, outside constraints.u. The nearest has x0 = 2 in place of 5",
        ),
        (
            mass(cost={"Q": 1}, reference={"y": None, "x": [1, 2]}),
            "not a steady state of the model. The nearest has speed = 0 in place of 2",
        ),
        (mass(constraints={"y": {"max": 0.5}}), "position = 1, outside constraints.y"),
        (mass(constraints={"polytopes": [{"x": [[2, 1]], "max": [1]}]}), "outside polytopes[0]"),
        (
            lag(constraints=LIMITED, simulation={"events": [{"time": 1, "reference": {"y": 3}}]}),
            "simulation.events[0].reference is not reachable",
        ),
    ],
)
def test_an_unreachable_reference_has_its_cause(mapping, cause):
    (warning,) = references(spec_from_dict(mapping)).warnings
    assert cause in warning


@pytest.mark.parametrize(("R", "u", "pulled"), [(1, 0, True), (1e-3, 0, False), (1, 0.5, False)])
def test_an_input_reference_is_warned_of_where_it_leaves_an_offset(R, u, pulled):
    sections = {"reference": {"y": [1], "u": [u]}, "constraints": {"u": {"max": 0.5}}}
    mapping = lag(cost={"Q": 0, "Qy": 1, "R": R}, **sections)
    assert bool(references(spec_from_dict(mapping)).warnings) == pulled
    assert (abs(simulate(mapping).runs[0].y[-1, 0] - 1) > 0.01) == pulled


def test_a_state_with_no_weight_is_warned_of_where_its_reference_leaves_an_offset():
    def motor(current):
        model = {"A": [[-0.5, 2], [-1, -8]], "B": [0, 5], "states": ["speed", "current"]}
        return {
            "dt": 0.02,
            "horizon": 5,
            "model": {"time": "continuous", **model},
            "cost": {"Q": {"speed": 1}, "R": 0.1},
            "reference": {"x": {"speed": 10, **current}},
        }

    (warning,) = references(spec_from_dict(motor({}))).warnings
    assert "has current = 0, " in warning and warning.endswith("write current = 2.5.")
    assert simulate(motor({})).worst.x[-1, 0] < 9.9
    mended = motor({"current": 2.5})
    assert not references(spec_from_dict(mended)).warnings
    assert simulate(mended).worst.x[-1, 0] == pytest.approx(10, abs=1e-3)


@pytest.mark.parametrize("safety", [{}, {"on_infeasible": "fallback"}])
def test_the_start_is_feasible_as_far_as_the_input_can_brake(safety):
    def found(speed, **bound):
        constraints = {"x": {"max": [None, 0.5], **bound}}
        section = {"x0": [0, speed], "noise": {"measurement": 1}}
        return start(
            spec_from_dict(mass(constraints=constraints, simulation=section, safety=safety))
        )

    # Full force takes 0.1 off the speed in one period.
    assert found(0.599).facts["Start"].startswith("feasible; ")
    assert found(0.601).facts["Start"] == "infeasible"
    assert "violates x.speed by 0.4." in found(1).warnings[0]
    soft = found(1, soft={"linear": 1000})
    assert "violates the soft x.speed by 0.4;" in soft.facts["Start"] and not soft.warnings


@pytest.mark.parametrize(
    ("event", "verdict"),
    [
        ({"time": 0, "disturbance": 0}, "feasible"),
        ({"time": 0, "disturbance": 0, "dropout": 1}, "feasible"),
        ({"time": 0, "push": -2}, "feasible"),
        ({"time": 1, "disturbance": 0}, "infeasible"),
    ],
)
def test_the_start_is_judged_with_the_events_of_time_zero(event, verdict):
    model = {"F": [1], "operating_point": {"d": 2}}  # y = x + d
    constraints = LIMITED | {"y": {"max": 1}}
    spec = spec_from_dict(lag(model=model, constraints=constraints, simulation={"events": event}))
    assert start(spec).facts["Start"].split(";")[0] == verdict


def test_a_reference_is_judged_under_the_measured_disturbance_of_its_time():
    events = [{"time": 0, "disturbance": 4}, {"time": 1, "disturbance": 0, "reference": {"y": 5}}]
    sections = {"constraints": LIMITED, "reference": {"y": [5]}, "simulation": {"events": events}}
    found = references(spec_from_dict(lag(model={"F": [1]}, **sections)))
    assert found.facts == {"Reference": "reachable, and held by u0 = 0.5"}
    assert [warning.split()[0] for warning in found.warnings] == ["simulation.events[1].reference"]
