import gc
import math

import numpy as np
import pytest

from superadmm_mpc.loading import spec_from_dict
from superadmm_mpc.runtime.preparation import check_same_wiring, prepare
from superadmm_mpc.runtime.screening import BadMessage, Fault
from support.carts import SAFE, cart
from support.manual_loop import MILLISECOND, ManualLoop
from support.oracle import Oracle

ON_STATE = {"trigger": "state"}
TRIGGERS = pytest.mark.parametrize("trigger", ["timer", "state"])


def exact(config, x, u_prev=SAFE, **given):
    return pytest.approx(Oracle(config).solve(x, [u_prev], **given).u, abs=1e-4)


@TRIGGERS
def test_nothing_is_sent_before_the_whole_state_has_arrived(trigger):
    node = ManualLoop(cart(ros={"trigger": trigger}))
    node.wait(5000)
    node.state(1.0, channels=[0])
    node.wait(5000)
    assert not node.jump(1) and node.sent == []


def test_the_timer_keeps_its_grid_whatever_the_rate_of_states():
    node = ManualLoop(cart())
    for _ in range(40):
        node.state(0.1, 0.0)
        node.wait(5)
    assert node.sent_at == [1012.5, 1062.5, 1112.5, 1162.5]
    assert node.sent[-1] == exact(cart(), [0.1, 0])


def test_missed_periods_are_counted_and_not_made_up_for():
    node = ManualLoop(cart())
    node.state(0.1, 0.0)
    node.wait(20)
    node.jump(160)
    node.wait(40)
    assert node.sent_at == [1012.5, 1180, 1212.5]
    assert node.loop.counts.missed_periods == 2


def test_the_state_trigger_answers_each_state_once():
    node = ManualLoop(cart(ros=ON_STATE))
    for pause in (50, 1, 150, 60):
        assert node.state(0.1, 0.0)
        node.wait(pause)
    assert node.sent_at == [1000, 1050, 1051, 1201]
    assert node.loop.counts.missed_periods == 2


def test_only_the_first_topic_triggers_and_the_other_can_time_out():
    topics = [
        {"topic": "a", "fields": {"speed": "data.0"}},
        {"topic": "b", "fields": {"position": "data.0"}},
    ]
    node = ManualLoop(cart(ros={"trigger": "state", "state": topics}))
    assert not node.state(0.1, channels=[0])
    for _ in range(12):
        node.state(0.2, channels=[1])
        node.wait(50)
    assert node.sent[0] == exact(cart(), [0.1, 0.2])
    assert node.sent[-1] == [SAFE] and node.events == ["stale"]


@TRIGGERS
def test_a_stale_state_gives_the_safe_input_and_a_fresh_one_a_cold_start(trigger):
    config = cart(ros={"trigger": trigger}, cost={"Rdu": 1})
    node = ManualLoop(config)
    node.state(1.0, 0.0)
    node.wait(499)
    assert [SAFE] not in node.sent
    node.wait(201)
    safe = [at for at, u in zip(node.sent_at, node.sent, strict=True) if u == [SAFE]]
    assert 1500 < safe[0] <= 1550 and np.diff(safe) == pytest.approx([50] * 3)

    node.state(-0.1, 0.0)
    node.wait(13)
    assert node.sent[-1] == exact(config, [-0.1, 0], u_prev=SAFE)
    assert not node.result.warm_started
    assert node.events == ["stale", "fresh"]


def test_a_gap_that_no_cycle_saw_also_drops_the_warm_start():
    node = ManualLoop(cart(ros=ON_STATE))
    node.state(9.0, 0.0)
    node.state(9.0, 0.0)
    assert node.result.warm_started
    node.time += 3000 * MILLISECOND
    node.state(9.0, 0.0)
    assert not node.result.warm_started


@pytest.mark.parametrize("gap", ["deactivation", "timeout", "stall"])
def test_commands_from_before_a_gap_do_not_count_as_still_on_their_way(gap):
    config = cart(ros=ON_STATE, model={"A": [[0, 1], [0, 0]], "delay": 0.15})
    node = ManualLoop(config)
    for position in (9.0, -9.0, 9.0):
        node.wait(50)
        node.state(position, 0.0)
    acting = node.sent[-1] * 3
    if gap == "deactivation":
        node.loop.deactivate()
        node.wait(200)
        node.loop.activate()
        acting = [SAFE] * 3
    elif gap == "timeout":
        node.wait(549)
        acting[-1] = SAFE
    else:
        node.time += 3000 * MILLISECOND
    node.state(0.1, 0.0)
    position, speed = 0.1, 0.0
    for u in acting:
        position, speed = position + 0.05 * speed + u * 0.05**2 / 2, speed + 0.05 * u
    np.testing.assert_allclose(node.result.x_plan[0], [position, speed])


@pytest.mark.parametrize("active", [True, False])
def test_a_gap_moves_a_disturbance_preview_on_and_voids_the_applied_input(active):
    config = cart(model={"E": [[0], [1]]}, cost={"Rdu": 1}, ros=ON_STATE)
    node, rows = ManualLoop(config), np.linspace(-1, 1, 30)[:, None]
    node.loop.disturbances.set_rows(rows)
    node.state(0.1, 0.0)
    if not active:
        node.wait(50)
        node.loop.deactivate()
    node.loop.applied.set_reading(np.array([-2.0]))
    node.wait(1000 if active else 950)
    if not active:
        node.loop.activate()
    node.state(0.1, 0.0)
    assert node.sent[-1] == exact(config, [0.1, 0], SAFE, d=rows[20:])


def test_a_filter_that_is_reset_between_samples_starts_from_the_last_one():
    config = cart(estimator={}, reference={"y": [1]})
    node = ManualLoop(config)
    node.state(0.3)
    node.wait(70)
    node.loop.reset()
    node.wait(50)
    assert node.result.status == "solved" and not node.result.warm_started
    assert node.result.x_plan[0][0] == pytest.approx(0.3)


def test_an_old_message_about_other_joints_is_ignored():
    node = ManualLoop(cart())
    node.state(age=600_000)
    node.wait(200)
    assert node.sent == []


@TRIGGERS
def test_an_unstamped_state_that_queued_up_during_a_stall_is_too_old(trigger):
    node = ManualLoop(cart(ros={"trigger": trigger}))
    node.transit = 2000 * MILLISECOND  # without a stall, this is only a sender's clock that is slow
    node.state(9.0, 0.0)
    node.wait(20)
    node.jump(2000)
    with pytest.raises(BadMessage, match="waited 2 s"):
        node.state(9.0, 0.0)
    node.wait(500)
    assert node.sent[0] != [SAFE] and node.sent[1:] == [[SAFE]] * (len(node.sent) - 1)
    node.state(9.0, 0.0)
    node.wait(13)
    assert node.result.status == "solved"


def test_an_infinite_timeout_never_expires():
    node = ManualLoop(cart(ros=ON_STATE, safety={"state_timeout": math.inf}))
    assert not node.jump(1)
    node.state(1.0, 0.0)
    node.wait(10**9)
    assert len(node.sent) == 1


@pytest.mark.parametrize(
    ("values", "age", "fault"),
    [
        ((math.nan, 0.0), None, Fault.NOT_FINITE),
        ((0.0, -math.inf), None, Fault.NOT_FINITE),
        ((1e10, 0.0), None, Fault.TOO_LARGE),
        ((1e308, 1e308), None, Fault.TOO_LARGE),
        ((5.0, 0.0), 20, Fault.OUT_OF_ORDER),
        ((5.0, 0.0), -60_000, Fault.BAD_STAMP),
    ],
)
def test_a_bad_state_changes_nothing(values, age, fault):
    node, untouched = ManualLoop(cart()), ManualLoop(cart())
    for each in (node, untouched):
        each.state(0.1, 0.0, age=10)
    with pytest.raises(BadMessage) as error:
        node.state(*values, age=age)
    assert error.value.fault is fault
    for each in (node, untouched):
        each.wait(1000)
    assert node.sent == untouched.sent


@TRIGGERS
def test_a_first_state_that_is_too_old_gives_the_safe_input_and_a_hint(trigger):
    node = ManualLoop(cart(ros={"trigger": trigger}))
    with pytest.raises(BadMessage, match=r"600 s ago.*use_sim_time"):
        node.state(0.1, 0.0, age=600_000)
    node.wait(120)
    assert node.sent == [[SAFE]] * 3 and node.events == ["stale"]


def test_neither_an_early_stamp_nor_a_step_of_the_system_clock_blocks_later_states():
    node = ManualLoop(cart(ros=ON_STATE))
    node.state(0.1, 0.0, age=-900)
    node.wait(50)
    assert node.state(0.1, 0.0, age=1)
    node.offset -= 3_600_000 * MILLISECOND
    node.wait(50)
    assert node.state(0.1, 0.0, age=1)
    assert node.events == []


def test_a_stamped_state_is_predicted_over_its_age_with_the_input_that_acted():
    config = cart(ros=ON_STATE, model={"A": [[0, 1], [0, 0]]})
    node = ManualLoop(config)
    node.state(0.1, 0.3, age=40)
    predicted = [0.1 + 0.3 * 0.04 + SAFE * 0.04**2 / 2, 0.3 + SAFE * 0.04]
    assert node.sent[-1] == exact(config, predicted)


@TRIGGERS
def test_deactivation_sends_the_safe_input_once_and_then_nothing(trigger):
    node = ManualLoop(cart(ros={"trigger": trigger}))
    node.state(9.0, 0.0)
    node.wait(20)
    node.loop.deactivate()
    node.loop.deactivate()
    node.state(9.0, 0.0)
    node.wait(2000)
    assert node.sent[1:] == [[SAFE]]
    node.loop.activate()
    node.wait(70)
    assert node.sent[2:] == [[SAFE]] * 2  # the state has grown old meanwhile
    node.state(9.0, 0.0)
    node.wait(20)
    assert node.result.status == "solved" and not node.result.warm_started


@TRIGGERS
@pytest.mark.parametrize("jump", [-900, 10**8])
def test_a_clock_that_jumps_gives_one_safe_input_until_a_new_state(trigger, jump):
    node = ManualLoop(cart(ros={"trigger": trigger}))
    node.state(1.0, 0.0, age=0)
    node.wait(20)
    node.jump(jump)
    assert node.sent[1:] == [[SAFE]]
    node.state(0.1, 0.0, age=0)
    node.wait(13)
    assert node.result.status == "solved"
    assert node.loop.counts.missed_periods == 0


def test_a_filter_uses_each_sample_once_and_predicts_between_them():
    config = cart(estimator={"measurement_noise": 1}, reference={"y": [1]})
    node, offline = ManualLoop(config), prepare(spec_from_dict(config))
    expected = []
    for y in (0.0, 0.2):
        node.state(y)
        node.wait(150)
        expected += [offline.step(sample).u for sample in ([y], None, None)]
    np.testing.assert_allclose(node.sent, expected)


def test_a_filter_keeps_the_channels_that_are_not_missing():
    config = cart(
        model={"C": None, "outputs": None}, reference={"y": 0}, estimator={}, ros=ON_STATE
    )
    node, offline = ManualLoop(config), prepare(spec_from_dict(config))
    node.state(0.1, 0.0)
    node.wait(50)
    with pytest.raises(BadMessage):
        node.state(math.nan, 0.3)
    assert node.loop.poll()
    np.testing.assert_allclose(node.sent, [offline.step(y).u for y in ([0.1, 0], [math.nan, 0.3])])


def test_a_disturbance_preview_advances_and_an_applied_input_counts_once():
    config = cart(model={"E": [[0], [1]]}, cost={"Rdu": 1}, ros=ON_STATE)
    node, rows = ManualLoop(config), np.array([[0.0], [0.5], [-1.0]])
    node.loop.disturbances.set_rows(rows)
    node.loop.applied.set_reading(np.array([-2.0]))
    previous = -2.0
    for ahead in (rows, rows[1:], rows[2:], rows[2:]):
        node.state(0.1, 0.0)
        assert node.sent[-1] == exact(config, [0.1, 0], previous, d=ahead)
        previous = node.sent[-1][0]
        node.wait(50)


def test_a_new_controller_keeps_the_reference_the_last_input_and_takes_its_own_period():
    node = ManualLoop(cart())
    node.loop.references.set_array(np.array([[0.4]]))
    node.state(0.1, 0.0)
    node.wait(20)
    changed = cart(dt=0.1, horizon=7, cost={"Rdu": 1})
    node.loop.replace(prepare(spec_from_dict(changed)))
    node.wait(200)
    assert node.sent_at == [1012.5, 1062.5, 1162.5]
    assert node.sent[1] == exact(changed, [0.1, 0], node.sent[0][0], reference={"y": [0.4]})


@pytest.mark.parametrize(
    "change", [{"ros": ON_STATE}, {"estimator": {}}, {"model": {"states": ["speed", "position"]}}]
)
def test_a_reload_may_not_change_what_the_topics_carry(change):
    with pytest.raises(ValueError, match="differs from the running controller's"):
        check_same_wiring(spec_from_dict(cart()), spec_from_dict(cart(**change)))


@pytest.mark.parametrize(
    ("given", "lockstep", "limit"), [(None, False, 0.035), (0.2, False, 0.2), (None, True, None)]
)
def test_the_time_limit_defaults_to_a_share_of_the_period(given, lockstep, limit):
    spec = spec_from_dict(cart(solver={"time_limit": given}, ros={"lockstep": lockstep}))
    assert prepare(spec).spec.config.solver.time_limit == pytest.approx(limit)


def test_cycles_leave_nothing_for_the_garbage_collector():
    node = ManualLoop(cart(ros=ON_STATE, estimator={}))
    node.state(1.0, age=3)
    gc.collect()
    gc.disable()
    try:
        for _ in range(20):
            node.wait(50)
            node.state(1.0, age=3)
        node.wait(1000)
        node.cycles.clear()
        assert gc.collect() == 0
    finally:
        gc.enable()
