"""`reference: hold`, in the library, the simulator and the node's loop."""

import numpy as np
import pytest

from superadmm_mpc import ConfigError, Controller, simulate
from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.reference.resting import RestingPlace
from superadmm_mpc.runtime.preparation import prepare
from support.carts import cart
from support.equation_models import PENDULUM, REACTOR, UNICYCLE, merged
from support.manual_loop import ManualLoop

HOLD = cart(reference="hold")
ON_STATE = {"trigger": "state"}


def settle(step, x, model, periods=250):
    x = np.array(x, dtype=float)
    for _ in range(periods):
        x = model.A @ x + model.B @ step(x)
    return pytest.approx(x, abs=1e-3)


def library(mpc, x):
    measured = slice(1 if mpc.spec.estimator else 2)
    return settle(lambda x: mpc.step(x[measured]).u, x, mpc.spec.model)


def on_node(node, x, periods=250):
    def step(x):
        node.state(*x)
        node.wait(50)
        return node.sent[-1]

    return settle(step, x, node.loop.controller.spec.model, periods)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"estimator": {}},
        {"model": {"C": [[0, 1]], "outputs": ["speed"]}},
        {"model": {"C": None, "outputs": None}, "cost": {"Q": None, "Qy": [10, 1]}},
    ],
)
def test_a_moving_cart_comes_to_rest_where_it_was_first_measured(change):
    assert library(Controller.from_dict(cart(reference="Hold", **change)), [3, 0.5]) == [3, 0]


def test_the_place_outlives_an_update_until_a_reset_or_a_reference():
    mpc = Controller.from_dict(HOLD)
    assert mpc.step([np.nan, 0]).status == "safe"
    mpc.update(cost={"R": 0.3})
    assert mpc.step([3, 0]).u == pytest.approx([0], abs=1e-9)
    mpc.update(cost={"R": 0.2})
    assert library(mpc, [2, 0]) == [3, 0]
    mpc.reset()
    assert library(mpc, [2, 0]) == [2, 0]
    mpc.reset()
    mpc.set_reference(y=[1])
    mpc.reset()
    assert library(mpc, [2, 0]) == [1, 0]


def test_a_load_and_an_operating_point_do_not_move_the_place():
    model = {"E": [[0], [1]], "operating_point": {"x": [5, 0]}}
    mpc = Controller.from_dict(cart(reference="hold", model=model))
    assert mpc.step([3, 0], d=[2]).u == pytest.approx([-2], abs=1e-6)
    assert mpc.step([3, 0], d=[-1]).u == pytest.approx([1], abs=1e-6)


@pytest.mark.parametrize(
    ("file", "x", "place"),
    [
        (PENDULUM, [2, 1], [2, 0]),
        (UNICYCLE, [5, -3, 2], [5, -3, 2]),
        (REACTOR, [0.20876, 369.705], [0.20876, 369.705]),
    ],
)
def test_equations_are_held_at_their_own_equilibrium(file, x, place):
    spec = spec_from_dict(merged(file, model={"linearize": "plan"}, reference="hold"))
    found = RestingPlace(spec).find(np.array(x, dtype=float), np.zeros(0))
    assert found.x[0] == pytest.approx(place, abs=2e-3)


def test_a_swinging_pendulum_is_caught_where_it_was_first_measured(monkeypatch):
    monkeypatch.setenv("CC", "/nonexistent")  # interpreted, which is quicker for one short run
    simulation = {"x0": [2, 1], "duration": 3}
    file = merged(PENDULUM, model={"linearize": "plan"}, reference="hold", simulation=simulation)
    assert simulate(file).worst.x[-1] == pytest.approx([2, 0], abs=1e-3)


def test_holding_does_not_change_the_linear_law():
    held, plain = (Controller.from_dict(file).linear_law() for file in (HOLD, cart()))
    for mine, theirs in zip(held, plain, strict=True):
        np.testing.assert_allclose(mine, theirs)


def test_another_word_is_refused():
    with pytest.raises(ConfigError, match=r"reference must be .*did you mean hold"):
        Controller.from_dict(cart(reference="holt"))


@pytest.mark.parametrize("preview", [False, True])
def test_the_simulator_holds_until_an_event_ramps_away_from_there(preview):
    events = [{"time": 20, "reference": {"y": [4]}, "ramp": 2}]
    simulation = {"x0": [3, 0], "duration": 30, "events": events, "preview": preview}
    run = simulate(cart(reference="hold", simulation=simulation)).worst
    np.testing.assert_allclose(run.y[:200], 3, atol=1e-6)
    np.testing.assert_allclose(run.y_ref[[0, 399, 420, -1], 0], [3, 3, 3.5, 4])
    assert run.y[-1] == pytest.approx([4], abs=1e-3)


def test_the_node_holds_through_a_reload_and_holds_anew_when_activated():
    config = cart(reference="hold", ros=ON_STATE)
    node = ManualLoop(config)
    assert on_node(node, [3, 0.5]) == [3, 0]
    node.loop.replace(prepare(spec_from_dict(config)))
    assert on_node(node, [2, 0]) == [3, 0]
    node.loop.deactivate()
    node.loop.activate()
    assert on_node(node, [1, 0]) == [1, 0]


def test_a_map_and_a_trajectory_that_come_before_the_state_start_from_the_held_place():
    node = ManualLoop(cart(reference="hold", ros=ON_STATE))
    node.loop.references.set_named(["speed"], [0.0])
    assert on_node(node, [3, 0]) == [3, 0]
    node = ManualLoop(cart(reference="hold", ros=ON_STATE))
    node.loop.references.follow(["position"], [node.stamp() + 10**10], np.array([[4.0]]))
    on_node(node, [3, 0], periods=21)
    assert node.loop.controller.target.y == pytest.approx([3.1])


def test_a_timeout_holds_the_cart_where_it_then_is():
    node = ManualLoop(cart(reference="hold", ros={**ON_STATE, "reference": {"timeout": 0.2}}))
    node.state(3.0, 0.0)
    node.loop.references.set_array(np.array([[9.0]]))
    node.wait(300)
    assert on_node(node, [5, 0]) == [5, 0]


def test_an_empty_trajectory_stops_the_cart_where_it_is():
    node = ManualLoop(cart(ros=ON_STATE))
    node.loop.references.follow(["position"], [node.stamp() + 10**10], np.array([[9.0]]))
    on_node(node, [0, 0], periods=40)
    node.loop.references.stop(["speed"])
    assert on_node(node, [1.5, 0.9]) == [1.5, 0]


def test_an_empty_trajectory_stops_a_joint_that_is_commanded_by_its_speed():
    model = {"A": [[-1, 0], [0, -1]], "B": [[1], [0]]}  # so `position` is a speed
    node = ManualLoop(cart(model=model, ros=ON_STATE, reference={"y": [2]}))
    node.loop.references.stop(["position"])
    assert on_node(node, [2, 0]) == [0, 0]
