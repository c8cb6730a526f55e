"""The plant's timing, alone and with the controller over a wire that loses and delays."""

import random
from collections import deque
from functools import partial

import numpy as np
import pytest

from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.runtime.lockstep import PATIENCE, SETTLING, Lockstep, Turn
from superadmm_mpc.runtime.plant_loop import REPEAT, PlantLoop
from support.carts import SAFE, cart
from support.manual_loop import MILLISECOND


@pytest.mark.parametrize("seed", range(20))
def test_each_step_gets_its_own_command_once(seed):
    """A command is the number of the state that it answers."""
    rng, used = random.Random(seed), []
    spec = spec_from_dict(cart(ros={"lockstep": True}))
    plant = PlantLoop(spec, lambda u, new: used.append(u[0]))
    gate, answered = Lockstep(list, lambda: now / 1e9), []
    to_controller, to_plant, now = deque(), deque(), 0
    while len(used) < 30:
        now += rng.randrange(REPEAT // 2)
        while to_plant:
            plant.take_command(np.array([to_plant.popleft()]), now)
        if plant.poll(now) and rng.random() > 0.2:
            to_controller.extend([("state", plant.steps), ("clock", plant.steps)])
        if rng.random() < 0.7:  # the controller is busy, and its queues keep only the newest
            continue
        for topic, step in dict(to_controller).items():
            if topic == "state":
                gate.hold(topic, partial(answered.append, step))
            else:
                gate.tick(step, ["state"])
        to_controller.clear()
        turn = gate.turn(["state"])
        if turn is Turn.STEP:
            gate.release()
        if turn is not Turn.WAIT and rng.random() > 0.2:
            to_plant.append(float(answered[-1]))
    assert used == answered[:30] == list(range(30))


def test_a_tick_waits_for_its_state_and_a_new_plant_for_its_other_topics():
    seconds = 0.0
    gate = Lockstep(list, lambda: seconds)
    for tick, new_plant in [(5, True), (6, False), (0, True)]:
        gate.tick(tick, ["state"])
        assert gate.turn(["state"]) is Turn.WAIT
        gate.hold("state", lambda: None)
        if new_plant:
            assert gate.turn(["state"]) is Turn.WAIT
            seconds += SETTLING
        assert gate.turn(["state"]) is Turn.STEP
        gate.release()
        assert gate.now() == gate.stamp() == tick


@pytest.mark.parametrize("silent", [False, True])
def test_the_first_cycle_waits_for_a_topic_that_has_a_publisher(silent):
    seconds = 0.0
    gate = Lockstep(lambda: ["state", "reference"], lambda: seconds)
    gate.tick(0, ["state"])
    gate.hold("state", lambda: None)
    seconds = SETTLING + PATIENCE / 2
    assert gate.turn(["state"]) is Turn.WAIT
    if silent:
        seconds += PATIENCE
    else:
        gate.hold("reference", lambda: None)
    assert gate.turn(["state"]) is Turn.STEP
    gate.release()
    gate.tick(1, ["state"])
    gate.hold("state", lambda: None)
    assert gate.turn(["state"]) is Turn.STEP


def test_the_plant_rests_until_commanded_then_holds_the_command_until_its_timeout():
    used = []
    spec = spec_from_dict(cart(ros={"command_timeout": 0.12}))
    plant = PlantLoop(spec, lambda u, new: used.append((u[0], new)))
    assert [plant.poll(at * MILLISECOND) for at in (0, 20, 50, 100)] == [True, False, True, True]
    assert used == []
    plant.take_command(np.array([2.0]), 110 * MILLISECOND)
    for at in (150, 200, 250, 300):
        plant.poll(at * MILLISECOND)
    assert used == [(2, True), (2, False), (SAFE, False), (SAFE, False)]


def test_a_plant_that_was_late_leaves_the_controller_half_a_period():
    plant = PlantLoop(spec_from_dict(cart()))
    plant.poll(0)
    plant.take_command(np.array([2.0]), 0)
    assert [plant.poll(at * MILLISECOND) for at in (95, 100, 150)] == [True, False, True]
