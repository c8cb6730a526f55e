"""The state trigger under a flood, for a controller that takes each cycle for a period."""

import random

import numpy as np
import pytest

from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.runtime.preparation import prepare
from support.carts import SAFE, cart
from support.manual_loop import ManualLoop
from support.oracle import Oracle

ON_STATE = {"trigger": "state"}
LIMITED = cart(ros=ON_STATE, constraints={"du": {"min": -0.1, "max": 0.1}})


def stream(node, pauses, x=(9.0, 0.0)):
    for pause in pauses:
        node.state(*x)
        node.wait(pause)


@pytest.mark.parametrize(
    "memory",
    [
        {"constraints": {"du": {"min": -0.1}}},
        {"cost": {"Rdu": 1}},
        {"model": {"delay": 0.1}},
        {"estimator": {}},
    ],
)
def test_a_flood_gets_one_cycle_a_period(memory):
    node, rng = ManualLoop(cart(ros=ON_STATE, **memory)), random.Random(0)
    x = (9.0,) if "estimator" in memory else (9.0, 0.0)
    stream(node, [rng.randrange(1, 10) for _ in range(200)], x)
    settled = [at for at in node.sent_at if at > 1100]
    assert len(node.sent) - len(settled) <= 8
    assert len(settled) > 15 and set(np.diff(settled)) == {50}
    assert node.loop.counts.missed_periods == 0


def test_a_flood_is_answered_on_its_newest_state_and_its_end_restores_prompt_answers():
    config = cart(ros=ON_STATE, cost={"Rdu": 1})
    node = ManualLoop(config)
    stream(node, [5] * 100)
    stream(node, [50], x=(0.1, 0.0))
    exact = Oracle(config).solve([0.1, 0], node.sent[-2]).u
    assert node.sent[-1] == pytest.approx(exact, abs=1e-4)
    stream(node, [50] * 3)
    for _ in range(5):
        assert node.state(0.1, 0.0)
        node.wait(50)
    stream(node, [5] * 100 + [560])
    assert node.sent[-1] == [SAFE]


@pytest.mark.parametrize("pauses", [[45], [20], [1, 1, 148], [10, 90]])
def test_states_that_are_only_quick_or_bunched_are_answered_at_once(pauses):
    node = ManualLoop(LIMITED)
    for pause in pauses * 20:
        assert node.state(9.0, 0.0)
        node.wait(pause)


def test_a_simulator_that_waits_for_each_command_may_outrun_the_clock():
    node, offline = ManualLoop(LIMITED), prepare(spec_from_dict(LIMITED))
    states = [(np.sin(step / 9), 0.0) for step in range(300)]
    for step, x in enumerate(states):
        node.state(*x)
        while len(node.sent) == step:
            node.wait(1)
        node.wait(1)
    np.testing.assert_allclose(node.sent, [offline.step(x).u for x in states])
    assert node.sent_at[-1] - node.sent_at[0] < 330  # one answer was held back, for 20 ms
