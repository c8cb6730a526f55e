"""States at any rate, for a controller that takes each cycle for a period."""

import random

import numpy as np
import pytest

from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.runtime.preparation import prepare
from support.carts import SAFE, cart
from support.manual_loop import ManualLoop
from support.oracle import Oracle

ON_STATE = {"trigger": "state"}
LIMITED = cart(ros=ON_STATE, constraints={"du": {"min": -0.01, "max": 0.01}})
FRICTIONLESS = [[0, 1], [0, 0]]


def stream(node, pauses, x=(9.0, 0.0), age=None):
    for pause in pauses:
        node.state(*x, age=age)
        node.wait(pause)


def lead(node):
    """The most periods by which the commands of any stretch ran ahead of the clock."""
    ahead = np.arange(len(node.sent)) - np.array(node.sent_at) / 50
    return (ahead - np.minimum.accumulate(ahead)).max()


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
    assert len(node.sent) > 15 and set(np.diff(node.sent_at)) == {50}
    assert node.loop.counts.missed_periods == 0


@pytest.mark.parametrize("age", [None, 0])
@pytest.mark.parametrize(
    "pauses",
    [[7], [20], [25], [33], [45], [48], [52], [66], [100], [240], [1, 39], [1, 1, 148], [10, 90]],
)
def test_the_input_ramps_at_its_limit_whatever_the_rate_of_states(pauses, age):
    node = ManualLoop(LIMITED)
    stream(node, pauses * (6000 // sum(pauses)), age=age)
    assert lead(node) < 1.6
    assert np.diff(node.sent, axis=0) == pytest.approx(-0.01, abs=1e-6)
    assert len([at for at in node.sent_at if 2500 <= at < 6500]) == pytest.approx(80, abs=3)


@pytest.mark.parametrize("clock_rate", [0.998, 1, 1.002])
def test_a_sensor_at_the_loops_rate_is_answered_at_once_despite_jitter_and_drift(clock_rate):
    node, rng = ManualLoop(LIMITED), random.Random(1)
    times = [(50 * step + rng.uniform(0, 2)) * clock_rate for step in range(600)]
    for pause in np.diff(np.round(times)):
        assert node.state(0.0, 0.0)
        node.wait(int(pause))
    assert len(node.sent) == 599 and node.loop.counts.missed_periods == 0


def test_prompt_answers_return_after_a_late_state():
    node = ManualLoop(LIMITED)
    stream(node, [50] * 10 + [85, 15, 50])
    for _ in range(5):
        assert node.state(0.1, 0.0)
        node.wait(50)
    assert lead(node) < 1


def test_a_flood_is_answered_on_its_newest_state_and_its_end_restores_prompt_answers():
    config = cart(ros=ON_STATE, cost={"Rdu": 1})
    node = ManualLoop(config)
    stream(node, [5] * 101)
    stream(node, [50], x=(0.1, 0.0))
    exact = Oracle(config).solve([0.1, 0], node.sent[-2]).u
    assert node.sent[-1] == pytest.approx(exact, abs=1e-4)
    stream(node, [50] * 9)
    for _ in range(5):
        assert node.state(0.1, 0.0)
        node.wait(50)
    stream(node, [5] * 100 + [560])
    assert node.sent[-1] == [SAFE]


def test_a_flood_that_stalls_during_a_probe_is_not_taken_for_a_simulator():
    node = ManualLoop(LIMITED)
    stream(node, [2, 30] + [2] * 500)
    assert lead(node) < 1


def simulate(node, states, pause):
    """As a simulator that waits for each command, and then takes `pause` ms for its step."""
    first = len(node.sent)
    for step, x in enumerate(states):
        node.state(*x)
        while len(node.sent) == first + step:
            node.wait(1)
        node.wait(pause)


@pytest.mark.parametrize("pause", [1, 30, 120])
def test_a_simulator_that_waits_for_each_command_keeps_its_own_speed(pause):
    config = cart(ros=ON_STATE, estimator={}, model={"delay": 0.1})
    node, offline = ManualLoop(config), prepare(spec_from_dict(config))
    states = [[np.sin(step / 9)] for step in range(300)]
    simulate(node, states, pause)
    np.testing.assert_allclose(node.sent, [offline.step(x).u for x in states])
    assert node.sent_at[-1] - node.sent_at[0] < 1.3 * 300 * pause


def test_a_simulator_that_repeated_a_state_gets_its_speed_back():
    node = ManualLoop(LIMITED)
    stream(node, [1, 1, 49])
    simulate(node, [(0.1, 0.0)] * 300, 1)
    assert node.sent_at[-1] - node.sent_at[0] < 1000


def test_a_state_that_overtakes_its_simulated_time_is_answered_when_that_comes():
    node = ManualLoop(LIMITED)
    node.simulated = True
    node.state(9.0, 0.0)
    for step in range(20):
        if step % 3:
            assert not node.state(9.0, 0.0) and node.jump(50)
        else:
            assert not node.jump(50) and node.state(9.0, 0.0)
    assert node.loop.counts.missed_periods == 0


def simulate_with_clock(node, steps, milliseconds, order):
    """As a simulator that waits for each command, and then advances its clock."""
    node.simulated = True
    node.state(9.0, 0.0)
    for step in range(1, steps):
        for message in order:
            if message == "state":
                node.state(9.0, 0.0)
            else:
                node.jump(milliseconds // order.count("clock"))
        while len(node.sent) == step:
            assert node.stood < 1e9, "the simulator and the node wait for each other"
            node.stand(10)
        assert len(node.sent) == step + 1


@pytest.mark.parametrize("order", [("clock", "state"), ("state", "clock")])
@pytest.mark.parametrize("milliseconds", [1, 10, 20, 25, 40, 48, 50, 60, 100])
def test_a_simulator_that_waits_may_advance_its_clock_by_any_step(milliseconds, order):
    node = ManualLoop(LIMITED)
    simulate_with_clock(node, 200, milliseconds, order)
    periods = (np.array(node.sent_at) - node.sent_at[0]) / max(50, milliseconds)
    moves = (node.sent[0][0] - np.ravel(node.sent)) / 0.01
    # The ramp is at its limit in simulated time, whose grid follows the states by up to 1%.
    assert (np.abs(moves - periods) <= 1 + 0.01 * periods).all()
    assert node.stood < 0.3e9


def test_a_simulator_that_waits_may_publish_its_clock_more_often_than_its_state():
    node = ManualLoop(LIMITED)
    simulate_with_clock(node, 101, 20, ("clock",) * 4 + ("state",))
    assert len(node.cycles) == 41 and node.stood < 0.3e9


@pytest.mark.parametrize("interval", [10, 130])
def test_a_simulator_that_runs_free_gets_one_command_a_period_also_after_a_pause(interval):
    node = ManualLoop(LIMITED)
    node.simulated = True
    for now in range(0, 4000, 10):
        if now % interval == 0:
            node.state(9.0, 0.0)
        if now == 1310:
            for _ in range(40):
                node.stand(50)
        node.jump(10)
    assert len(node.sent) <= len(node.cycles) + 1
    assert [at for at in node.sent_at if 2500 <= at < 5000] == list(range(2500, 5000, 50))


def prediction_errors(node, times, estimator, latency=None):
    """Run a frictionless cart behind a delay of 0.1 s. Each plan should start where it then is."""
    path, force, acted = {1000: np.array([1.0, 0.0])}, SAFE, 0
    delivered = {at + (latency or 0) for at in times}
    for now in range(1000, 5000):
        if now in delivered:
            measured = path[now - (latency or 0)].tolist()
            node.state(*measured[: 1 if estimator else 2], age=latency)
        position, speed, left = *path[now], 1e-3
        if acted < len(node.sent) and (start := node.sent_at[acted] + 100 - now) < 1:
            left -= 1e-3 * start
            position += (speed + force * start * 5e-4) * start * 1e-3
            speed, force, acted = speed + force * start * 1e-3, node.sent[acted][0], acted + 1
        path[now + 1] = np.array(
            [position + (speed + force * left / 2) * left, speed + force * left]
        )
        if now in (3000, 3700):
            node.loop.references.set_array(np.array([[now / 1000]]))
        node.wait(1)
    cycles = zip(node.sent_at, node.cycles, strict=True)
    return [c.result.x_plan[0] - path[int(at) + 100] for at, c in cycles if 3000 < at < 4800]


TRUSTING = {"process_noise": [1e-4, 1e-2], "measurement_noise": 1e-4}


@pytest.mark.parametrize("estimator", [None, TRUSTING])
@pytest.mark.parametrize(
    ("trigger", "interval", "latency"),
    [
        ("state", 20, None),
        ("state", 35, 10),
        ("state", 70, None),
        ("state", 130, 80),
        ("timer", 30, None),
        ("timer", 130, None),
    ],
)
def test_delay_and_estimator_follow_the_true_state_at_any_rate(
    trigger, interval, latency, estimator
):
    model = {"A": FRICTIONLESS, "delay": 0.1}
    config = cart(ros={"trigger": trigger}, model=model, estimator=estimator)
    node = ManualLoop(config)
    errors = prediction_errors(node, range(1000, 5000, interval), estimator, latency)
    assert len(errors) >= 35 and np.abs(errors).max() < 3e-3  # half a millisecond at full force


@pytest.mark.parametrize("estimator", [None, TRUSTING])
def test_a_lost_state_counts_as_a_period(estimator):
    node = ManualLoop(
        cart(ros=ON_STATE, model={"A": FRICTIONLESS, "delay": 0.1}, estimator=estimator)
    )
    times = [at for at in range(1000, 5000, 50) if at % 350]
    assert np.abs(prediction_errors(node, times, estimator)).max() < 1e-3
    assert node.loop.counts.missed_periods >= 11
