"""The period in C against the period in Python, through random histories of calls."""

import numpy as np
import pytest

from superadmm_mpc import ConfigError, Controller
from superadmm_mpc.control.compiled.compiled_result import CompiledResult
from superadmm_mpc.loading import load_spec, revise, spec_from_dict
from support.carts import cart
from support.oracle_model import Model
from support.random_controllers import random_controller, random_reference

CALLS = 40


class Twins:
    """Makes each call on both, and holds that they answer alike."""

    def __init__(self, spec):
        spec = revise(spec, {"solver.formulation": "riccati"})
        self.c, self.python = Controller(spec), Controller(spec, compiled=False)

    def call(self, method, *args, **keywords):
        answers = []
        for mpc in (self.c, self.python):
            try:
                answers.append(getattr(mpc, method)(*args, **keywords))
            except ValueError as error:
                answers.append(str(error))
        if method != "step" or isinstance(answers[1], str):
            assert answers[0] == answers[1]
            return None
        self.compare(*answers)
        return answers[1]

    def compare(self, c, python):
        assert c.status == python.status
        assert isinstance(c, CompiledResult) or c.status in ("fallback", "safe")
        for name in ("u", "x_plan", "u_plan", "x_estimate", "disturbance_estimate"):
            assert_alike(getattr(c, name), getattr(python, name), name)
        assert c.cost == pytest.approx(python.cost, rel=1e-5, abs=1e-6, nan_ok=True)
        for name in c.violations | python.violations:
            assert_alike(c.violations.get(name, 0), python.violations.get(name, 0), name, 1e-4)
        if isinstance(c, CompiledResult):
            assert_alike(*(np.concatenate(mpc.target) for mpc in (self.c, self.python)), "target")
        assert (self.c.holding, self.c.locating) == (self.python.holding, self.python.locating)


def assert_alike(c, python, name, tolerance=1e-6):
    if python is None:
        assert c is None, name
        return
    known = ~np.isnan(python)
    assert np.array_equal(known, ~np.isnan(c)), name
    error, size = (np.abs(each).max(initial=0, where=known) for each in (c - python, python))
    assert error <= tolerance * (1 + size), f"{name}: {c} in C, {python} in Python"


def with_more_features(rng):
    mapping = random_controller(rng)
    model, plant = mapping["model"], Model(mapping)
    model["states"] = [f"s{index}" for index in range(plant.nx)]
    if rng.random() < 0.25:
        model["angles"] = ["s0"]
        if rng.random() < 0.5:
            model["C"][0] = np.eye(plant.nx)[0]
    if rng.random() < 0.15 and plant.nx > 2:  # the last state is a constant that no input moves
        model["A"][-1], model["B"][-1] = np.eye(plant.nx)[-1] * (model["time"] == "discrete"), 0
        mapping["cost"].pop("Q", None)
        mapping["cost"] |= {"Qy": 1, "R": 0.1, "terminal": "dare"}
    if rng.random() < 0.45:
        kind = (False, True, "input", "output")[rng.integers(4)]
        mapping["estimator"] = {"offset_free": kind}
    if rng.random() < 0.1:
        mapping["reference"] = "hold"
    mapping["safety"] = {
        "fallback_steps": int(rng.integers(0, 4)),
        "on_infeasible": ("relax", "fallback")[rng.random() < 0.3],
    }
    return mapping


def random_twins(rng):
    while True:
        mapping = with_more_features(rng)
        try:
            return Twins(spec_from_dict(mapping)), Model(mapping)
        except ConfigError:
            continue


def row_count(rng, horizon):
    return int(rng.choice([1, 1, 2, horizon + 1, horizon + 4, horizon + 40]))


def random_bounds(rng, model, horizon):
    bounds = {}
    for kind, origin in (("x", model.x_op), ("y", model.y_op), ("u", model.u_op)):
        for end, sign in (("min", -1), ("max", 1)):
            if rng.random() < 0.3:
                room = rng.uniform(-0.05, 2, (row_count(rng, horizon), len(origin)))
                room[:, rng.random(len(origin)) < 0.3] = np.inf
                bounds[f"{kind}_{end}"] = origin + sign * room
    return bounds


def random_command(rng, twins, plant):
    """One of all that a caller can do between two steps."""
    spec = twins.python.spec
    model, horizon = spec.model, spec.horizon
    choice = rng.choice(["reference", "reference", "bounds", "bounds", "update", "other"])
    if choice == "reference":
        reference = random_reference(rng, plant, row_count(rng, horizon))
        for rows in reference.values():
            rows *= rng.choice([1, 1, 3])
            if rows.ndim == 2 and rng.random() < 0.5:  # it comes to rest before it ends
                rows[-len(rows) // 3 :] = rows[-1]
            if model.state_angles[0] and rows.shape[-1] == model.nx:
                rows[..., 0] += 2 * np.pi * rng.integers(-1, 2, rows.shape[:-1])
        twins.call("set_reference", **reference)
    elif choice == "bounds":
        twins.call("set_bounds", **random_bounds(rng, model, horizon))
    elif choice == "update" and rng.random() < 0.7:
        twins.call("update", cost={"R": rng.uniform(0.1, 2)})
    elif choice == "update":
        c = 0.01 * rng.normal(size=(horizon, model.nx)) * rng.integers(2)
        twins.call("update", A=0.98 * model.A, B=1.1 * model.B, c=c)
    elif rng.random() < 0.2:
        twins.call("note_input", model.u_op + 0.1 * rng.normal(size=model.nu))
    else:
        twins.call(rng.choice(["skip_period", "resume", "reset", "hold", "restore_reference"]))


def random_step(rng, twins, x, u):
    spec = twins.python.spec
    model = spec.model
    measurement = model.y_op + model.C @ (x - model.x_op) if spec.estimator else x.copy()
    fault = rng.random()
    if fault < 0.1:
        measurement[rng.integers(len(measurement))] = np.nan
    elif fault < 0.14:
        measurement[0] += rng.choice([2 * np.pi, 20])
    elif fault < 0.17 and spec.estimator:
        measurement = None
    arguments = {"age": rng.choice([0.0, rng.uniform(0, 1), rng.uniform(-0.1, 3)]) * model.dt}
    if rng.random() < 0.5:
        arguments["u_prev"] = u + 0.02 * rng.normal(size=model.nu) if fault < 0.97 else np.nan * u
    if model.nd and rng.random() < 0.8:
        rows = row_count(rng, spec.horizon)
        d = model.d_op + 0.3 * rng.normal(size=(rows, model.nd))
        arguments["d"] = d[np.minimum(np.arange(rows), rng.integers(2 * rows))]
    return twins.call("step", measurement, **arguments)


def run_history(rng, twins, plant):
    model = twins.python.spec.model
    x, u = model.x_op + 0.5 * rng.normal(size=model.nx), model.u_op
    for _ in range(CALLS):
        if rng.random() < 0.3:
            random_command(rng, twins, plant)
            continue
        u = random_step(rng, twins, x, u).u
        change = model.A @ (x - model.x_op) + model.B @ (u - model.u_op)
        x = model.x_op + np.clip(change + 0.01 * rng.normal(size=model.nx), -4, 4)


@pytest.mark.parametrize("seed", range(50))
def test_a_random_controller_answers_alike_through_a_random_history(seed):
    rng = np.random.default_rng(seed)
    run_history(rng, *random_twins(rng))


def continuous(A, B, **model):
    return {"time": "continuous", "A": A, "B": B, "C": np.eye(1, len(A))} | model


PUSHED = continuous([[0, 1], [0, 0]], [[0], [1]], E=[[0], [0.2]])
WAVE = [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 2], [0, 0, -2, 0]]
LIMITS = {"u": {"min": -1, "max": 1}, "x": {"min": [-3, -1], "max": [3, 1]}}
KINDS = {
    "wave": {"model": continuous(WAVE, [[0], [1], [0], [0]], E=[[0], [0], [0.3], [0]], delay=0.25)},
    "heading": {"model": PUSHED | {"states": ["yaw", "rate"], "angles": ["yaw"]}},
    "filtered heading": {
        "model": PUSHED | {"states": ["yaw", "rate"], "angles": ["yaw"]},
        "estimator": {"offset_free": "input"},
    },
    "stiff": {"model": continuous([[-1, 1], [0, -1e5]], [[0], [1e5]], delay=0.03)},
    "deadbeat": {"model": PUSHED | {"time": "discrete", "A": [[0.9, 1], [0, 0]], "delay": 0.2}},
    "long": {"model": PUSHED, "horizon": 128, "constraints": LIMITS},
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", KINDS)
def test_each_rare_kind_answers_alike(kind, seed):
    mapping = {"dt": 0.1, "horizon": 8, "cost": {"Qy": 1, "R": 0.1}} | KINDS[kind]
    run_history(np.random.default_rng(seed), Twins(spec_from_dict(mapping)), Model(mapping))


def test_an_invariant_set_follows_the_target_alike():
    constraints = LIMITS | {"terminal": "invariant"}
    twins = Twins(spec_from_dict(cart(dt=0.3, model=PUSHED, constraints=constraints)))
    for goal, d in [
        (0, 0),
        (2.5, 0),
        (2.5, 3),
        (9, 0),
        (-9, 2),
        (0, 8),
    ]:  # the last three are too far
        twins.call("set_reference", y=[goal])
        twins.call("step", [1.5, 0.2], d=[d])


@pytest.mark.parametrize(
    "history",
    [
        [1e3, 0, 0, 0],  # the first measurement is an outlier
        [0, 0, 1e3, 0, 0],
        [0, 0, 1e3, 1e3, 1e3],  # a true jump
        [0, 0, {"d": [1e12]}, 0, 0, 0],
        [0, *[None] * 60, 0.1, 0.1],
    ],
)
def test_the_filter_recovers_alike(history):
    model = PUSHED | {"A": [[0, 1], [9, 0]]}
    twins = Twins(spec_from_dict(cart(model=model, estimator={}, constraints={})))
    for y in history:
        if isinstance(y, dict):
            twins.call("step", [0], **y)
        else:
            twins.call("step", None if y is None else [y])


@pytest.mark.parametrize(
    "name", ["adaptive_cruise", "afti16", "diff_drive", "heated_tank", "quadcopter", "vehicle"]
)
def test_an_example_answers_alike_with_an_age_that_changes(name):
    rng, twins = np.random.default_rng(0), Twins(load_spec(name))
    spec = twins.python.spec
    model = spec.model
    x = model.x_op if spec.config.simulation.x0 is None else np.array(spec.config.simulation.x0)
    for _ in range(30):
        measurement = model.y_op + model.C @ (x - model.x_op) if spec.estimator else x
        u = twins.call("step", measurement, age=rng.uniform(0, model.dt)).u
        x = model.x_op + model.A @ (x - model.x_op) + model.B @ (u - model.u_op)


@pytest.mark.parametrize(("before", "after"), [(10, 1), (10, 3), (3, 10)])
def test_a_plan_that_is_carried_over_lasts_for_the_shorter_horizon(before, after):
    old, new = (Twins(spec_from_dict(cart(horizon=horizon))) for horizon in (before, after))
    old.call("step", [1, 0])
    new.c.carry_over(old.c)
    new.python.carry_over(old.python)
    statuses = [new.call("step", [np.nan, 0]).status for _ in range(4)]
    left = min(before, after) - 1
    assert statuses == ["fallback"] * left + ["safe"] * (4 - left)


def test_a_model_of_other_sizes_takes_over_alike():
    model = {"time": "discrete", "A": 0.9 * np.eye(2), "B": [1, 0.5], "delay": 0.2}
    mapping = {"dt": 0.1, "horizon": 9, "model": model, "cost": {"Q": 1, "R": 1}, "estimator": {}}
    twins = Twins(spec_from_dict(mapping))
    twins.call("set_reference", u=np.linspace(0, 1, 40)[:, None])
    twins.call("set_bounds", x_max=np.ones((4, 2)), u_max=0.5)
    twins.call("update", A=0.8 * np.eye(2))
    for states, inputs in [(2, 1), (5, 1), (1, 3), (2, 3)]:
        twins.call("update", model={"A": 0.8 * np.eye(states), "B": np.eye(states, inputs)})
        assert twins.c.spec.model.B.shape == (states, inputs)
        assert twins.call("step", np.full(states, np.nan)).status == "safe"
        assert twins.call("step", np.full(states, 0.5)).status == "solved"


def test_the_history_passes_through_a_period_in_python_and_back():
    mapping = cart(model={"delay": 0.12}, estimator={"offset_free": "input"})
    switched, steady = Controller.from_dict(mapping), Controller.from_dict(mapping)
    for mpc in (switched, steady):
        mpc.set_reference(y=np.linspace(0, 1, 60)[:, None])
        mpc.set_bounds(x_max={"speed": 0.4}, u_max=2.0)
    for formulation in ("riccati", "sparse", "riccati", "condensed", "riccati"):
        switched.update(solver={"formulation": formulation})
        steady.update(solver={"formulation": "riccati"})  # any update resets the covariance
        for y in (np.nan, 0.0, 0.001):
            found, expected = switched.step([y], age=0.02), steady.step([y], age=0.02)
            assert found.status == expected.status
            assert found.u == pytest.approx(expected.u, abs=1e-5)


TABLE = np.arange(120.0).reshape(30, 4) / 100
FORMS = [
    [0.5, 0.25],
    (1, 0),
    [True, False],
    np.float32([0.5, 0.25]),
    np.array([[0.5], [0.25]]),
    np.array([0.5, 0.25]).astype(">f8"),
    TABLE[3, ::2],
    TABLE[:, 1:3],
    TABLE[::-1, :2],
    np.asfortranarray(TABLE[:5, :2]),
    TABLE[:4, :2].tolist(),
    np.empty((0, 2)),
    np.zeros((2, 2, 2)),
    0.5,
    [0.5],
    [0.5, None],
    [0.5, 10**400],
    [0.5, np.nan],
    [0.5, -np.inf],
    [0.5, np.inf],
    "ab",
    b"0123456789abcdef",
]


@pytest.mark.parametrize("value", FORMS, ids=range(len(FORMS)))
def test_each_form_of_an_argument_is_read_or_refused_alike(value):
    twins = Twins(spec_from_dict(cart(constraints={"x": {"max": [9, None]}})))
    twins.call("step", value)
    for method, name in (("set_reference", "x"), ("set_bounds", "x_max")):
        twins.call(method, **{name: value})
        assert twins.call("step", [0.1, 0], age=0) is not None


def test_the_callers_arrays_are_not_kept():
    twins, reference, bounds = Twins(spec_from_dict(cart())), np.array([1.0, 0]), np.array([0.3])
    twins.call("set_reference", x=reference)
    twins.call("set_bounds", u_max=bounds)
    reference[:], bounds[:] = -5, -0.5
    twins.call("update", cost={"R": 0.02})
    assert twins.call("step", [0, 0]).u == pytest.approx([0.3])
