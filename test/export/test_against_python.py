"""An exported controller answers every call as the Python controller does."""

import numpy as np
import pytest

from superadmm_mpc.bench.hard_plants import KINDS
from superadmm_mpc.bench.hard_steps import hard_controller
from superadmm_mpc.export.exporter import export
from superadmm_mpc.loading import load_spec, spec_from_dict
from support.c_programs import HOST, SANITIZED
from support.oracle_loop import OracleLoop
from support.recorded_loops import Recording, eventful_loop
from support.small_exports import on_each_solver, small_export

EXAMPLES = [
    "adaptive_cruise",
    "afti16",
    "cartpole",
    "diff_drive",
    "heated_tank",
    "quadcopter",
    "vehicle",
]
SEEDS = [0, 1, 2, 4, 5, 6, 10, 16, 17, 22, 29]


def assert_replays(spec, recording, small, folder, cache):
    exported = small_export(spec, ["y"]) if small else export(spec, "mpc", movable=["y"])
    output = (SANITIZED if small else HOST).replay(exported, recording, folder, cache)
    recording.assert_replayed_by(output)


def random_spec(seed):
    return spec_from_dict(OracleLoop(seed, "riccati").mapping)


@on_each_solver
@pytest.mark.parametrize("example", EXAMPLES)
def test_the_examples(example, small, tmp_path, cache):
    spec = load_spec(example)
    recording = eventful_loop(spec, seed=0, scale=0.05)
    assert {"solved", "fallback", "safe"} <= set(recording.statuses)
    assert_replays(spec, recording, small, tmp_path, cache)


@on_each_solver
@pytest.mark.parametrize("seed", SEEDS)
def test_random_controllers(seed, small, tmp_path, cache):
    spec = random_spec(seed)
    assert_replays(spec, eventful_loop(spec, seed, scale=0.5), small, tmp_path, cache)


def test_the_random_loops_meet_infeasible_states_and_most_features():
    loops = [OracleLoop(seed, "riccati") for seed in SEEDS]
    drawn = {key for loop in loops for key in (*loop.features, *loop.mapping["model"])}
    assert {"estimator", "angle", "invariant", "E", "D", "delay", "operating_point"} <= drawn
    statuses = [eventful_loop(random_spec(seed), seed, 0.5).statuses for seed in SEEDS[:4]]
    assert sum("relaxed" in each for each in statuses) >= 3


@on_each_solver
def test_equations_that_are_linearised_once(small, tmp_path, cache):
    model = {
        "time": "continuous",
        "states": ["angle", "rate"],
        "inputs": ["torque"],
        "equations": {"angle": "rate", "rate": "torque - 9.81 * sin(angle)"},
        "operating_point": {"x": [0.5, 0], "u": [9.81 * np.sin(0.5)]},
        "linearize": "operating_point",
    }
    sections = {"cost": {"Q": 1, "R": 0.1}, "constraints": {"u": {"min": 3, "max": 6}}}
    spec = spec_from_dict({"dt": 0.05, "horizon": 10, "model": model} | sections)
    assert_replays(spec, eventful_loop(spec, 0, scale=0.1), small, tmp_path, cache)


@on_each_solver
def test_an_infeasible_state_that_may_not_be_relaxed(small, tmp_path, cache):
    safety = {"on_infeasible": "fallback", "fallback_steps": 1, "safe_input": [0.1, 0.2, 0.3, 0.4]}
    spec = load_spec("quadcopter", {"safety": safety})
    recording = Recording(spec)
    for height in (0, -5, -5, 0):
        recording.step(height * np.eye(12)[5])
    assert recording.statuses == ["solved", "fallback", "safe", "solved"]
    assert_replays(spec, recording, small, tmp_path, cache)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_the_small_solver_on_the_hard_kinds_of_plant(kind, seed, tmp_path, cache):
    controller, rng = hard_controller("riccati", kind, seed, plant=0)
    spec, recording = controller.spec, Recording(controller.spec)
    for size in (0.03, 0.3, 3):
        x = size * rng.normal(size=spec.model.nx)
        for _ in range(3):
            x = spec.model.A @ x + spec.model.B @ recording.step(x)
    assert_replays(spec, recording, True, tmp_path, cache)


def scalar_runaway(horizon, **constraints):
    model = {"time": "discrete", "A": [[1.5]], "B": [[1]]}
    constraints["u"] = {"min": -1, "max": 1}
    return {
        "horizon": horizon,
        "model": model,
        "cost": {"Q": 1, "R": 1},
        "constraints": constraints,
    }


HEAVY_TERMINAL_WEIGHT = {
    "horizon": 10,
    "model": {"time": "discrete", "A": [[1, 1, 0.5], [0, 1, 1], [0, 0, 1]], "B": [1 / 6, 0.5, 1]},
    "cost": {"Q": [1e-5, 1e-9, 0], "R": 1e-9, "terminal": 1e6},
    "constraints": {"u": {"min": -1, "max": 1}, "x": {"min": [None, -1, -1], "max": [None, 1, 1]}},
    "reference": {"x": [15, 0, 0]},
}


@pytest.mark.parametrize(
    ("mapping", "x", "status"),
    [
        (scalar_runaway(200), [3], "inaccurate"),
        (scalar_runaway(120, x={"max": 4}), [2.01], "relaxed"),
        (scalar_runaway(5, x={"max": 2}), [2 - 1e-5], "solved"),
        (scalar_runaway(5, x={"max": 2}), [2 + 1e-5], "relaxed"),
        (HEAVY_TERMINAL_WEIGHT, [1 / 6, 0.5, 1], "solved"),
    ],
)
def test_the_small_solver_earns_its_statuses(mapping, x, status, tmp_path, cache):
    spec = spec_from_dict(mapping | {"dt": 1})
    recording = Recording(spec)
    recording.step(x)
    assert recording.statuses == [status]
    assert_replays(spec, recording, True, tmp_path, cache)


def test_a_wrong_answer_is_noticed(tmp_path, cache):
    recording = eventful_loop(load_spec("cartpole"), seed=0, scale=0.05)
    with pytest.raises(AssertionError, match="Not equal"):
        assert_replays(load_spec("cartpole", {"cost.R": 0.0101}), recording, False, tmp_path, cache)
