"""What `check` says of models of equations."""

import math
import re

import pytest

from superadmm_mpc import Controller
from superadmm_mpc.check.equation_findings import equation_findings
from superadmm_mpc.check.equilibria import references
from superadmm_mpc.check.lints import lints
from superadmm_mpc.loading import spec_from_dict
from support.equation_models import PENDULUM, STIFF_MOTOR, UNICYCLE, merged


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    monkeypatch.setenv("CC", "no-compiler")


def found(part, file, **sections):
    spec = spec_from_dict(merged(file, **sections))
    return part(spec, spec.equations)


def test_it_prints_the_equilibrium_and_the_matrices():
    model = {"linearize": "operating_point", "operating_point": {"x": {"angle": math.pi / 3}}}
    findings = found(equation_findings, PENDULUM, model=model)
    assert findings.facts["Operating point"] == "angle = 1.0472, torque = 8.49571, the rest zero"
    A, B, *others = (" ".join(table.split()) for table in findings.tables)
    assert A == "A (continuous) angle rate angle 0 1 rate -9.81 -0.2"
    assert B == "B (continuous) torque angle 0 rate 2"
    assert [table[0] for table in others] == list("ABCD")


def test_a_period_too_long_for_the_integrator_earns_a_warning_whose_cure_works():
    run = {"simulation": {"x0": [1, 0, 0], "duration": 0.2}}
    (warning,) = found(equation_findings, STIFF_MOTOR, model={"integrator": "rk4"}, **run).warnings
    assert warning.startswith("The period is too long")
    method, substeps = re.search(r"integrator to (\w+) and .* to (\d+)", warning).groups()
    for model in ({"integrator": method, "substeps": substeps}, {}):
        assert found(equation_findings, STIFF_MOTOR, model=model, **run).warnings == []


def test_an_error_that_only_the_simulation_meets_is_found():
    push = {"duration": 0.5, "events": [{"time": 0.1, "push": [0, 50]}]}
    drag = {"equations": {"angle": "rate", "rate": "torque - 2 * rate * sqrt(rate^2 + 0.1)"}}
    assert found(equation_findings, PENDULUM, model=drag).warnings == []
    (warning,) = found(equation_findings, PENDULUM, model=drag, simulation=push).warnings
    assert "in the simulation" in warning


def test_references_are_judged_by_the_equations():
    def judged(x, **sections):
        return found(references, PENDULUM, reference={"x": x}, **sections)

    assert judged([math.pi / 2, 0]).facts["Reference"] == "reachable, and held by torque = 9.81"
    weak = {"u": {"min": -5, "max": 5}}
    assert judged([3, 0], constraints=weak).warnings == []
    assert "takes torque = 9.81" in judged([math.pi / 2, 0], constraints=weak).warnings[0]
    assert "angle changes by 2 a second" in judged([0, 2]).warnings[0]


def test_only_an_input_that_no_equation_uses_has_no_effect():
    steered = {
        "inputs": ["v", "w", "horn"],
        "equations": {"x": "v", "y": "v * yaw", "yaw": "v * w"},
    }
    file = merged(UNICYCLE, model=steered, cost={"R": 1}, constraints={"u": {}})
    warnings = lints(Controller.from_dict(file).spec).warnings
    assert warnings == ["The input horn has no effect: no equation uses it."]
