"""The margins against python-control, and against the real loop just inside and outside them."""

import math

import control
import numpy as np
import pytest

from superadmm_mpc import Controller
from superadmm_mpc.check.margins import loop_margins
from superadmm_mpc.check.robustness import robustness
from superadmm_mpc.loading import revise
from superadmm_mpc.simulation.closed_loop import record_loop
from superadmm_mpc.simulation.plant import Plant
from support.loops import CART_A, CART_B, cart, merged


def continuous(dt, cost, estimator=None, **model):
    mapping = {"dt": dt, "horizon": 10, "model": {"time": "continuous", **model}, "cost": cost}
    return merged(mapping, {"estimator": estimator})


MASS = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}
COUPLED = {"A": [[-1, 2], [-2, 0.5]], "B": [[1, 0.5], [-0.3, 1]]}
OFFSET_FREE = {"offset_free": True}
LOOPS = {
    "mass": continuous(0.1, {"Q": [10, 1], "R": 0.1}, **MASS),
    "almost deadbeat": continuous(0.1, {"Q": [1, 0], "R": 1e-5}, **MASS),
    "unweighted position": continuous(0.1, {"Q": [0, 1], "R": 0.1}, **MASS),
    "unstable": continuous(0.05, {"Qy": 100, "R": 1}, {}, **MASS | {"A": [[0, 1], [9, 0]]}),
    "undamped": continuous(0.3, {"Qy": 1, "R": 1}, OFFSET_FREE, **MASS | {"A": [[0, 1], [-4, 0]]}),
    "dead time": continuous(0.5, {"Qy": 1, "Rdu": 1}, OFFSET_FREE, A=-1, B=1, delay=1.2),
    "two inputs": continuous(0.1, {"Q": 1, "R": 0.1, "Rdu": 0.1}, OFFSET_FREE, **COUPLED),
    "short period": continuous(0.009, {"Q": 1, "R": 1}, A=0, B=1),
}


def margins_of(mapping):
    mpc = Controller.from_dict(mapping)
    return mpc, loop_margins(mpc.spec, mpc.linear_law())


def grows(spec, changes):
    """Whether the simulated loop's input is larger at the end than half-way."""
    periods = 4000 if spec.model.dt < 0.05 else 400
    start = {"simulation.x0": 1e-6, "simulation.duration": periods * spec.model.dt}
    spec = revise(spec, start | changes)
    run = record_loop(Controller(spec), Plant(spec))
    _, half_way, _, end = (np.abs(part).max() for part in np.array_split(run.u, 4))
    return bool(end > max(half_way, 1e-15))


@pytest.mark.parametrize("name", LOOPS)
def test_a_delay_just_inside_the_margin_is_stable_and_one_just_outside_is_not(name):
    mpc, margins = margins_of(LOOPS[name])
    delays = [mpc.spec.model.delay + share * margins.delay for share in (0.97, 1.03)]
    assert [grows(mpc.spec, {"simulation.model.delay": each}) for each in delays] == [False, True]


@pytest.mark.parametrize("name", ["mass", "unstable", "dead time", "two inputs"])
def test_so_is_a_gain(name):
    mpc, margins = margins_of(LOOPS[name])
    last, key = margins.inputs[-1], f"simulation.input_gain.{mpc.spec.model.inputs[-1]}"
    gains = [0.97 * last.highest_gain, 1.03 * last.highest_gain]
    if name == "unstable":
        gains += [1.03 * last.lowest_gain, 0.97 * last.lowest_gain]
    assert [grows(mpc.spec, {key: gain}) for gain in gains] == [False, True] * (len(gains) // 2)


@pytest.mark.parametrize("estimator", [None, {}, OFFSET_FREE])
def test_phase_and_disk_margins_are_those_of_python_control(estimator):
    mpc, margins = margins_of(cart(estimator=estimator))
    C = np.eye(2) if estimator is None else [[1, 0]]
    loop = -mpc.linear_controller() * control.ss(CART_A, CART_B, C, 0, dt=0.1)
    response = control.frd(loop, np.geomspace(0.1, 31.4159, 500))
    assert margins.inputs[0].phase == pytest.approx(control.stability_margins(response)[1], 1e-3)
    sensitivity = 1 / (1 + loop(np.exp(0.1j * response.omega)))
    assert margins.disk == pytest.approx(1 / np.abs(sensitivity - 0.5).max(), 1e-3)


def test_no_errors_within_the_disk_destabilise_and_some_just_beyond_it_do():
    mpc, margins = margins_of(merged(LOOPS["two inputs"], {"model": {"B": [[1, 50], [-0.3, 100]]}}))
    model, law = mpc.spec.model, mpc.linear_controller()

    def radius(size):
        turns = size * np.exp(1j * np.linspace(0, math.tau, 24, endpoint=False))
        factors = (2 + turns) / (2 - turns)
        inputs = (model.B * [first, second] for first in factors for second in factors)
        loops = [np.block([[model.A + B @ law.D, B @ law.C], [law.B, law.A]]) for B in inputs]
        return np.abs(np.linalg.eigvals(loops)).max()

    assert radius(0.99 * margins.disk) < 1 < radius(1.05 * margins.disk)


def test_a_loop_whose_gain_stays_below_one_takes_any_delay():
    found = robustness(Controller.from_dict(continuous(0.1, {"Q": 1, "R": 10}, A=-1, B=1)))
    assert found.facts["Delay margin"] == found.facts["Phase margin"] == "unlimited"


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        (LOOPS["mass"], None),
        (LOOPS["dead time"], None),
        (continuous(0.1, {"Q": [1, 0], "R": 1e-9}, **MASS), "unstable with a gain of 1.0"),
        (continuous(0.1, {"Q": 1, "R": 1}, A=30, B=1), "s of delay that the model lacks"),
        (merged(LOOPS["unstable"], {"model": {"delay": 0.5}}), "unstable with a gain of"),
    ],
)
def test_thin_margins_earn_a_warning(mapping, words):
    warnings = robustness(Controller.from_dict(mapping)).warnings
    assert [words in warning for warning in warnings] == ([True] if words else [])


def test_the_filter_that_a_warning_suggests_mends_the_margins():
    fast = merged(LOOPS["dead time"], {"model": {"delay": 5}, "cost": {"Qy": 1000}})
    fast = merged(fast, {"estimator": {"disturbance_noise": 100}})
    (warning,) = robustness(Controller.from_dict(fast)).warnings
    noise = float(warning.split("estimator.disturbance_noise: ")[1].split(",")[0])
    for factor, thin in ((1, False), (10, True)):
        slower = merged(fast, {"estimator": {"disturbance_noise": factor * noise}})
        assert bool(robustness(Controller.from_dict(slower)).warnings) == thin


def test_an_unstable_loop_has_no_margins():
    mapping = merged(LOOPS["unstable"], {"horizon": 2, "cost": {"terminal": "none"}})
    assert robustness(Controller.from_dict(mapping)).facts == {
        "Margins": "none: the loop is unstable"
    }
