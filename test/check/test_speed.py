"""Step times against the period, on a clock that the test sets."""

import itertools

import pytest

from superadmm_mpc import Controller
from superadmm_mpc.check import speed
from superadmm_mpc.simulation import closed_loop
from support.scenarios import lag, mass


@pytest.fixture
def timed(monkeypatch):
    def step_times(mapping, seconds):
        """The steps take these times, in turn and over again."""
        ticks = itertools.cycle(tick for each in seconds for tick in (0, each))
        monkeypatch.setattr(closed_loop, "perf_counter", lambda: next(ticks))
        monkeypatch.setattr(speed, "MOST_SECONDS", 600)
        return speed.step_times(Controller.from_dict(mapping))

    return step_times


def rows(found):
    return [" ".join(line.split()) for line in found.tables[0].splitlines()[1:]]


def test_each_formulation_is_timed_against_the_period(timed):
    mapping = mass(simulation={"duration": 0.3}, solver={"formulation": "sparse"})
    found = timed(mapping, [0.02, 1e-3, 5e-4])
    names = ("riccati", "sparse (selected)", "condensed")
    assert rows(found) == [f"{name} 1 ms 20 ms 20.0 % 3 solved" for name in names]
    assert not found.warnings


@pytest.mark.parametrize("seconds", [[0.06] * 3, [0.11, 1e-3, 1e-3]], ids=["busy", "one overrun"])
def test_slow_steps_earn_a_warning(timed, seconds):
    (warning,) = timed(mass(simulation={"duration": 0.3}), seconds).warnings
    assert f"take up to {1e3 * seconds[0]:.0f} ms" in warning


def test_a_step_that_the_system_interrupts_does_not_count(timed):
    found = timed(mass(simulation={"duration": 0.3}), [5, *[1e-3] * 8])
    assert rows(found)[0].endswith("1 ms 1 ms 1.0 % 3 solved") and not found.warnings


def test_a_planned_dropout_is_no_fault(timed):
    mapping = mass(simulation={"duration": 0.5, "events": [{"time": 0.1, "dropout": 0.2}]})
    assert not timed(mapping, [1e-3]).warnings


def test_unsolved_steps_and_divergence_earn_warnings(timed, monkeypatch):
    monkeypatch.setattr(speed, "FORMULATIONS", ["riccati"])
    constraints = {"u": {"min": -1, "max": 1}, "x": {"max": 2}}
    mapping = lag(
        model={"A": [[5]]},
        horizon=2,
        constraints=constraints,
        simulation={"x0": 3, "duration": 2.4},
    )
    unsolved, diverged = timed(mapping, [1e-3]).warnings
    assert "24 relaxed" in unsolved and "diverges within 24 steps" in diverged
