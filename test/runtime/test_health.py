from superadmm_mpc.runtime.health import Health, Level, Sources
from superadmm_mpc.runtime.screening import BadMessage, Drops, Fault, Throttle
from support.carts import cart
from support.manual_loop import MILLISECOND, ManualLoop


def watched(config, topics=("/robot/state",) * 2):
    node = ManualLoop(config)
    drops = Drops(node.warn, Throttle(lambda: node.time / 1e9))
    return (
        node,
        drops,
        Health(node.loop, drops, Sources(topics), node.warn, lambda: node.time / 1e9),
    )


def run(node, seconds=1, pause=50, x=(0.1, 0.0)):
    for _ in range(1000 * seconds // pause):
        node.state(*x)
        node.wait(pause)


def verdict(health):
    diagnosis = health.diagnose()
    return diagnosis.level, diagnosis.message


def test_the_level_follows_the_state_from_absent_to_fresh_to_stale():
    node, _, health = watched(cart())
    node.wait(1000)
    assert verdict(health) == (Level.WARN, "no state yet on /robot/state")
    run(node, pause=10)
    diagnosis = health.diagnose()
    assert diagnosis.level is Level.OK
    assert [diagnosis.values[f"{of} rate (Hz)"] for of in ("state", "command")] == ["100.0", "20.0"]
    node.wait(990)
    cause = "sending the safe input: stale state on /robot/state, 1.00 s old"
    assert verdict(health) == (Level.ERROR, cause)


def test_the_methods_are_counted():
    node, _, health = watched(cart(solver={"formulation": "sparse"}))
    run(node)
    values = health.diagnose().values
    assert values["method admm"] == values["solved"] != "0"


def test_a_timeout_between_two_reports_is_not_missed():
    node, _, health = watched(cart())
    run(node)
    node.wait(600)
    run(node)
    assert verdict(health) == (Level.ERROR, "the state timed out, and is fresh again")
    run(node)
    assert health.diagnose().level is Level.OK


def test_a_cycle_longer_than_the_period_is_an_overrun():
    node, _, health = watched(cart())
    run(node)
    send, delays = node.send, [49 * MILLISECOND, 51 * MILLISECOND]

    def send_slowly(u):
        node.time += delays.pop(0) if delays else 0
        send(u)

    node.send = send_slowly
    run(node)
    assert verdict(health) == (Level.WARN, "1 overruns")


def test_a_joint_that_never_comes_is_named():
    node, _, health = watched(cart())
    node.state(0.1, channels=[0])
    node.wait(10)
    assert verdict(health) == (Level.WARN, "no state yet on /robot/state, for speed")


def test_relaxed_steps_warn_and_running_out_of_plans_is_an_error():
    bounded = {"x": {"max": [1, None]}}
    node, _, health = watched(cart(constraints=bounded))
    run(node, x=(3.0, 0.0))
    assert verdict(health) == (Level.WARN, "20 relaxed")
    node, _, health = watched(cart(constraints=bounded, safety={"on_infeasible": "fallback"}))
    run(node, x=(3.0, 0.0))
    assert verdict(health) == (
        Level.ERROR,
        "sent the safe input: no usable solution, and no plan left",
    )


def test_every_drop_is_counted_and_few_are_logged():
    node, drops, health = watched(cart())
    for _ in range(12):
        for _ in range(100):
            drops.add("/reference", BadMessage(Fault.EMPTY, "nothing"))
        run(node)
    diagnosis = health.diagnose()
    assert diagnosis.level is Level.WARN
    assert diagnosis.values["dropped on /reference: empty"] == diagnosis.values["dropped"] == "1200"
    assert [line.split("; ")[1].split()[0] for line in node.events] == ["1", "501", "1001"]
