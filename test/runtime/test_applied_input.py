"""A rate-limited loop that hears what its actuator made of each command."""

import numpy as np
import pytest

from superadmm_mpc.runtime.health import Health, Level, Sources
from superadmm_mpc.runtime.screening import Drops
from support.carts import cart
from support.manual_loop import ManualLoop

CONFIG = cart(
    model={"A": [[-1, 0], [0, -1]], "B": [[1], [0]]},
    constraints={"du": {"min": -0.1, "max": 0.1}},
    ros={"trigger": "state", "applied_input": "applied"},
)


def run(goals, delivers=lambda u: u, reads=lambda sent: sent[-1], config=CONFIG):
    """Six seconds for each goal. Returns the commands, the last position and each diagnosis."""
    node, position, applied, diagnoses = ManualLoop(config), 0.0, [], []
    sources = Sources(["/state"] * 2, {"applied_input": "/applied"})
    health = Health(node.loop, Drops(node.warn), sources, node.warn, node.seconds)
    for goal in goals:
        node.loop.applied.adopt(node.loop.controller.spec)  # as a live parameter does
        node.loop.references.set_array(np.array([[goal]]))
        for step in range(120):
            node.state(position, 0.0)
            applied.append(delivers(node.sent[-1][0]))
            position += (applied[-1] - position) * (1 - np.exp(-0.05))
            node.wait(50)
            node.loop.applied.set_reading(np.array([reads(applied)]))
            if step % 20 == 19:
                diagnoses.append(health.diagnose())
    return np.ravel(node.sent), position, diagnoses


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reading_that_is_too_high_is_named_and_does_not_latch_the_input(sign):
    sent, position, diagnoses = run([sign * 4, sign * 2], reads=lambda sent: 1.1 * sent[-1])
    assert position == pytest.approx(sign * 2, abs=0.01)
    assert np.abs(np.diff(sent[20:])).max() <= 0.1 + 1e-6
    assert all(diagnosis.level is Level.WARN for diagnosis in diagnoses[1:])
    assert diagnoses[-1].message.startswith("the applied force on /applied keeps differing")
    assert diagnoses[-1].message.endswith("the command is used in its place")


def test_an_actuator_that_saturates_is_named_and_still_believed():
    sent, _, diagnoses = run([4], delivers=lambda u: min(u, 1.0))
    assert sent.max() == pytest.approx(1.1)
    assert diagnoses[-1].message.endswith("differing from the command: 1 for 1.1")


def lagging(share, limit=np.inf):
    delivered = [0.0]

    def delivers(u):
        delivered.append(min(delivered[-1] + share * (u - delivered[-1]), limit))
        return delivered[-1]

    return delivers


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("gain", "noise", "late"), [(0.5, 0, 1), (0.9, 0, 1), (0.95, 0, 2), (0.8, 0.01, 1)]
)
def test_a_reading_that_is_too_low_is_named_and_does_not_hold_the_input_back(
    sign, gain, noise, late
):
    rng = np.random.default_rng(0)
    sent, position, diagnoses = run(
        [sign * 4, sign * 4, 0, sign * 3],
        reads=lambda sent: gain * sent[-min(late, len(sent))] + noise * rng.normal(),
    )
    assert sent[239] == pytest.approx(sign * 4, abs=0.1)
    assert position == pytest.approx(sign * 3, abs=0.02)  # the second time, with no stall
    assert np.abs(np.diff(sent)).max() <= 0.2
    assert diagnoses[-1].message.startswith("the applied force on /applied keeps differing")
    assert diagnoses[-1].message.endswith("the command is used in its place")


def test_a_reading_with_the_wrong_sign_is_named():
    assert "/applied keeps differing" in run([4], reads=lambda sent: -sent[-1])[2][-1].message


def test_a_low_reading_leaves_no_offset_through_rdu():
    config = CONFIG | {"constraints": {}, "cost": {"Q": [10, 1], "R": 0.1, "Rdu": 30}}
    _, position, _ = run([4, 4], reads=lambda sent: 0.9 * sent[-1], config=config)
    assert position == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(("share", "noise"), [(0.3, 0), (0.02, 0), (1, 0.01), (0.5, 0.02)])
def test_an_actuator_that_lags_or_is_noisy_at_its_limit_winds_nothing_up(share, noise):
    rng = np.random.default_rng(0)
    sent, _, diagnoses = run(
        [4, 4], lagging(share, 1.0), reads=lambda sent: sent[-1] + noise * rng.normal()
    )
    assert sent.max() < 1.2 + 4 * noise + 1e-6
    assert not any("in its place" in diagnosis.message for diagnosis in diagnoses)


@pytest.mark.parametrize("fault", ["none", "noise", "late"])
def test_a_sound_reading_gives_no_warning(fault):
    rng = np.random.default_rng(0)
    reads = {
        "none": lambda sent: sent[-1],
        "noise": lambda sent: sent[-1] + 0.02 * rng.normal(),
        "late": lambda sent: sent[-min(2, len(sent))],
    }
    assert {diagnosis.level for diagnosis in run([4, -2], reads=reads[fault])[2]} == {Level.OK}
