"""A mapping by name gives the controller that the list gives."""

import dataclasses
import math

import jsonschema
import numpy as np
import pytest

from superadmm_mpc import ConfigError, Controller, simulate
from superadmm_mpc.cli.main import main
from superadmm_mpc.config.schema.json_schema import json_schema
from superadmm_mpc.config.schema.keys import all_keys, takes_names
from superadmm_mpc.loading import load_spec, revise, spec_from_dict
from support.loops import merged

INF = math.inf
PLANT = {
    "dt": 0.1,
    "horizon": 8,
    "model": {
        "time": "discrete",
        "A": [[0.9, 0.1, 0], [0, 0.8, 0], [0, 0, 0.7]],
        "B": [[0, 0], [1, 0], [0, 1]],
        "C": [[1, 0, 0], [0, 0, 2]],
        "E": [[1, 0], [0, 1], [0, 0]],
        "states": ["position", "speed", "joint.1"],
        "inputs": ["force", "heat"],
        "outputs": ["near", "far"],
        "disturbances": ["wind", "slope"],
        "operating_point": {"x": [1, 2, 3], "u": [4, 5], "d": [6, 7]},
    },
    "cost": {"Q": 1, "R": 1},
    "constraints": {"x": {"max": [8, 9, 10]}, "y": {"max": 20}},
    "estimator": {"offset_free": True},
    "simulation": {"events": [{"time": 0.2, "push": 0}]},
}
# The key, its value by name, and the list that this stands for.
SPELLINGS = [
    ("cost.Q", {"joint.1": 3, "position": 2}, [2, 0, 3]),
    ("cost.Qy", {"far": 3}, [0, 3]),
    ("cost.R", {"heat": 2, "force": 3}, [3, 2]),
    ("cost.Rdu", {"heat": "2e-1"}, [0, 0.2]),
    ("cost.terminal", {"speed": 2}, [0, 2, 0]),
    ("constraints.u.min", {"heat": -1}, [None, -1]),
    ("constraints.du.max", {"force": 1, "heat": None}, [1, INF]),
    ("constraints.x.max", {"speed": 6}, [INF, 6, INF]),
    ("constraints.x.min", {}, -INF),
    ("constraints.x.soft.linear", {"speed": 100}, [INF, 100, INF]),
    ("constraints.y.soft.quadratic", {"far": 1, "near": 2}, [2, 1]),
    ("constraints.terminal.min", {"speed": -1}, [None, -1, None]),
    ("constraints.polytopes", {"x": {"speed": 2}, "u": {"heat": 1}, "max": 30},
     {"x": [0, 2, 0], "u": [0, 1], "max": 30}),
    ("constraints.polytopes", {"x": [{"speed": 2}, {"position": 1, "speed": 1}], "max": [8, 9]},
     {"x": [[0, 2, 0], [1, 1, 0]], "max": [8, 9]}),
    ("reference.x", {"speed": 0}, [1, 0, 3]),
    ("reference.y", [{"near": 0}, {"far": 1}], [[0, 6], [1, 1]]),
    ("reference.u", {"heat": [1, 2, 3]}, [[4, 1], [4, 2], [4, 3]]),
    ("model.operating_point.x", {"speed": 1}, [0, 1, 0]),
    ("model.operating_point.u", {"heat": 1}, [0, 1]),
    ("model.operating_point.y", {"near": 9}, [9, 6]),
    ("model.operating_point.d", {"wind": 1}, [1, 0]),
    ("estimator.process_noise", {"speed": 0.1}, [0, 0.1, 0]),
    ("estimator.measurement_noise", {"far": 1}, [0.01, 1]),
    ("safety.safe_input", {"heat": 0}, [4, 0]),
    ("safety.initial_input", {"heat": 0}, [4, 0]),
    ("simulation.x0", {"speed": 0}, [1, 0, 3]),
    ("simulation.noise.process", {"speed": 1}, [0, 1, 0]),
    ("simulation.noise.measurement", {"far": 1}, [0, 1]),
    ("simulation.input_gain", {"heat": 2}, [1, 2]),
    ("simulation.saturation.min", {"heat": 2}, [-INF, 2]),
    ("simulation.saturation.max", {"heat": 9}, [INF, 9]),
    ("simulation.model.operating_point.x", {"speed": 0}, [1, 0, 3]),
    ("simulation.events[0].reference.x", {"speed": 0}, [1, 0, 3]),
    ("simulation.events[0].reference.y", {"near": 0}, [0, 6]),
    ("simulation.events[0].reference.u", {"heat": 0}, [4, 0]),
    ("simulation.events[0].disturbance", {"wind": 0}, [0, 7]),
    ("simulation.events[0].input_disturbance", {"heat": 1}, [0, 1]),
    ("simulation.events[0].output_disturbance", {"near": 1}, [1, 0]),
    ("simulation.events[0].push", {"speed": 1}, [0, 1, 0]),
]  # fmt: skip


def assert_same(found, expected):
    parts = ("model", "true_model", "cost", "constraints", "reference", "estimator", "safety")
    for part in parts:
        np.testing.assert_equal(*(dataclasses.asdict(getattr(s, part)) for s in (found, expected)))
    simulations = (
        s.config.simulation.model_copy(update={"model": None}) for s in (found, expected)
    )
    assert next(simulations) == next(simulations)


@pytest.mark.parametrize(("key", "by_name", "as_list"), SPELLINGS)
def test_a_mapping_is_its_list(key, by_name, as_list):
    assert_same(spec_from_dict(PLANT, {key: by_name}), spec_from_dict(PLANT, {key: as_list}))


def test_the_json_schema_takes_each_mapping():
    validator = jsonschema.Draft202012Validator(json_schema())
    for key, by_name, _ in SPELLINGS:
        validator.validate(spec_from_dict(PLANT, {key: by_name}).source.data)
    assert not validator.is_valid(merged(PLANT, {"cost": {"Q": {"speed": {"high": 1}}}}))


@pytest.mark.parametrize("key", [key for key in all_keys() if takes_names(key)], ids=".".join)
def test_every_key_refuses_an_unknown_name(key):
    """Also guards a new key, whose mapping would otherwise reach code that expects a list."""
    dotted = ".".join(key).replace("events", "events[0]").replace("polytopes", "polytopes[0]")
    plant = merged(PLANT, {"constraints": {"polytopes": [{"x": [1, 0, 0], "max": 9}]}})
    with pytest.raises(ConfigError, match=r"has 'unknown'|have no names"):
        spec_from_dict(plant, {dotted: {"unknown": 1}})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("cost.Q", {"sped": 1}, r"cost.Q has 'sped' \(did you mean speed\?\), but the states are"),
        ("cost.Q.Speed", 1, r"did you mean speed\?"),
        ("cost.Q", {"speed:1": None}, "put a space after the colon"),
        ("cost.Q", {"speed": -1}, "negative for speed"),
        ("cost.Q", {"speed": [1, 2]}, "cost.Q.speed must be a number, but is a list of 2"),
        ("cost.Q", {"speed": math.nan}, "cost.Q.speed must be a finite number"),
        ("cost.Q", [{"speed": 1}], "write one mapping"),
        ("constraints.x.soft", {"linear": {"speed": 0}}, "no price on violating speed:"),
        ("constraints.x.soft", {"linear": {}}, "no price on violating position"),
        ("reference.y", [{"near": 1}, [1, 2]], r"reference.y\[1\] must be a mapping like"),
        ("simulation.noise.process", {"speed": -1}, "must not be negative"),
    ],
)
def test_a_mistake_is_named(key, value, message):
    with pytest.raises(ConfigError, match=message):
        spec_from_dict(PLANT, {key: value})


@pytest.mark.parametrize("written", [[2, 2, 2], 2, "[2 2 2]", np.eye(3) * 2, None], ids=str)
def test_a_key_with_a_name_changes_one_entry_and_a_mapping_all(written):
    written = dict.fromkeys(PLANT["model"]["states"], 2) if written is None else written
    spec = revise(spec_from_dict(PLANT, {"cost.Q": written}), {"cost.Q.speed": 5})
    spec = revise(spec, {"cost": {"Q.joint.1": 7}})
    assert np.diag(spec.cost.Q).tolist() == [2, 5, 7]
    assert np.diag(revise(spec, {"cost.Q.speed": None}).cost.Q).tolist() == [2, 0, 7]
    assert np.diag(revise(spec, {"cost": {"Q": {"speed": 1}}}).cost.Q).tolist() == [0, 1, 0]


def test_one_entry_of_a_full_weight_keeps_the_rest():
    spec = spec_from_dict(PLANT, {"cost.R": [[2, 1], [1, 2]], "cost.R.heat": 3})
    assert spec.cost.R.tolist() == [[2, 1], [1, 3]]
    with pytest.raises(ConfigError, match="indefinite"):
        revise(spec, {"cost.R.heat": 0.1})


def test_update_and_set_reference_take_names():
    named, listed = Controller.from_dict(PLANT), Controller.from_dict(PLANT)
    named.update(cost={"Q": {"speed": 3}}, constraints={"u": {"max.heat": 4.5}})
    listed.update(cost={"Q": [0, 3, 0]}, constraints={"u": {"max": [None, 4.5]}})
    named.set_reference(x={"speed": [2, 3, 4]})
    listed.set_reference(x=[[1, 2, 3], [1, 3, 3], [1, 4, 3]])
    for wrong, message in [({"sped": 1}, "did you mean speed"), ({"speed": "1"}, "a number")]:
        with pytest.raises(ValueError, match=message):
            named.set_reference(x=wrong)
    np.testing.assert_array_equal(named.step([1, 6]).u_plan, listed.step([1, 6]).u_plan)


def test_a_file_and_the_command_line_take_names(tmp_path, capsys):
    file = tmp_path / "named.yaml"
    file.write_text(
        "dt: 0.1\nhorizon: 10\n"
        "model: {time: continuous, A: [0 1; 0 0], B: [0; 1], states: [y, on]}\n"
        "cost:\n  Q: {on: 1, y: 10}\n  R: 1\nsimulation: {x0: {y: 1}, duration: 1}\n"
    )
    assert np.diag(load_spec(file).cost.Q).tolist() == [10, 1]
    assert simulate(file).runs[0].x[0].tolist() == [1, 0]
    assert main(["check", str(file), "--set", "cost.Q={y: 1, one: 2}"]) != 0
    assert "did you mean on?" in capsys.readouterr().err
    file.write_text(file.read_text().replace("on: 1", "one: 1"))
    with pytest.raises(ConfigError, match=r"named.yaml:5: cost.Q has 'one'"):
        load_spec(file)
