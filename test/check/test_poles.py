"""Poles, modes and settling, against answers worked out here."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from superadmm_mpc import Controller
from superadmm_mpc.check.poles import closed_loop, open_loop
from superadmm_mpc.loading import spec_from_dict
from support.scenarios import DT, lag, mass


def rows(found):
    return [" ".join(line.split()) for line in found.tables[0].splitlines()[1:]]


def loop_of(mapping):
    return closed_loop(Controller.from_dict(mapping))


def scalar(a, **sections):
    return lag(model={"time": "discrete", "A": [[a]], "B": [[1]]}, **sections)


def test_an_oscillator_has_its_frequency_and_damping():
    # s² + 6 s + 25 has the roots −3 ± 4j, and e^(0.1 s) = 0.68234 ± 0.28849j.
    found = open_loop(spec_from_dict(mass(model={"A": [[0, 1], [-25, -6]]})))
    assert rows(found) == ["0.68234 ± 0.28849j 0.7408 -3 ± 4j 0.6 0.333 s"]
    assert found.facts == {
        "Open loop": "stable",
        "Controllability": "controllable",
        "Observability": "observable",
    }


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("dt", [1e-3, 0.1])
def test_integrators_stay_marginal_in_any_coordinates(count, dt):
    T = np.random.default_rng(1).normal(size=(count, count))
    A = T @ np.eye(count, k=1) @ np.linalg.inv(T)
    found = open_loop(spec_from_dict(lag(dt=dt, model={"A": A, "B": T[:, -1]})))
    assert found.facts["Open loop"] == f"marginal ({count} poles on the unit circle)"


def test_a_slow_unstable_pole_is_not_mistaken_for_the_integrators_beside_it():
    model = {"A": [[0, 1, 0], [0, 0, 1], [0, 0, 0.01]], "B": [0, 0, 1]}
    found = open_loop(spec_from_dict(lag(dt=1e-3, model=model)))
    assert rows(found) == ["1 1.0000 0.01 - unstable, 100 s", "1 (×2) 1.0000 0 - marginal"]


def test_a_mode_that_cannot_be_moved_or_seen_is_named():
    model = {"A": np.diag([2, -1, -3]), "B": [1, 0, 1], "C": [1, 1, 0], "states": ["a", "b", "c"]}
    found = open_loop(spec_from_dict(lag(model=model)))
    assert found.facts["Open loop"] == "unstable (1 pole outside the unit circle)"
    assert found.facts["Controllability"] == (
        "not controllable, but stabilisable: the stable mode s = -1 (z = 0.904837) in b"
    )
    assert "detectable: the stable mode s = -3 (z = 0.740818) in c" in found.facts["Observability"]
    assert not found.warnings


def test_the_closed_loop_has_the_poles_of_the_lqr():
    A, B = np.array([[1, DT], [0, 1]]), np.array([[DT**2 / 2], [DT]])
    P = solve_discrete_are(A, B, np.diag([10, 0]), 0.1)
    pole = np.linalg.eigvals(A - B @ np.linalg.solve(0.1 + B.T @ P @ B, B.T @ P @ A))[0]
    assert rows(loop_of(mass()))[0].startswith(f"{pole.real:.5g} ± {abs(pole.imag):.5g}j")


def test_the_closed_loop_is_that_of_the_finite_horizon():
    # One step of (2 x + u)² + 3 u² gives u = −x / 2.
    found = loop_of(scalar(2, horizon=1, cost={"R": 3, "terminal": "stage"}))
    assert rows(found)[0].startswith("1.5 ")
    assert "unstable, with a pole at z = 1.5" in found.warnings[0]


@pytest.mark.parametrize(
    ("horizon", "coverage"),
    [(40, "the horizon covers it"), (19, "the horizon covers 50.0 % of it")],
)
def test_the_settling_time_is_set_against_the_horizon(horizon, coverage):
    # The input is too dear to use, and 0.9^k falls below 2% at k = 38.
    found = loop_of(scalar(0.9, horizon=horizon, cost={"R": 1e9}))
    assert found.facts["Settling time"].startswith(f"3.8 s; {coverage}")
    assert not found.warnings + found.notes


def test_a_slow_state_with_no_weight_does_not_count():
    model = {"time": "discrete", "A": np.diag([0.9, 0.9999]), "B": [1, 1]}
    found = loop_of(lag(model=model, cost={"Q": [1, 0], "R": 1e9}))
    assert found.facts["Settling time"].startswith("3.8 s")


@pytest.mark.parametrize(
    ("sections", "harm"),
    [
        ({"horizon": 2, "cost": {"R": 1, "terminal": "stage"}}, "cut the simulation's cost"),
        (
            {"horizon": 1, "constraints": {"y": {"max": 10}}, "reference": {"y": [10]}},
            "cut the simulation's constraint violation",
        ),
        ({"horizon": 1, "reference": None}, "limits may be seen too late"),
    ],
    ids=["sluggish", "brakes too late", "nothing to try it on"],
)
def test_a_short_horizon_earns_a_warning(sections, harm):
    (warning,) = loop_of(mass(**sections)).warnings
    assert "is short beside the settling time" in warning and harm in warning


def test_a_short_horizon_that_does_no_harm_earns_only_a_note():
    found = loop_of(mass(horizon=1, move_blocks=[1], constraints=None))
    assert not found.warnings
    assert "little better with" in found.notes[0]
