"""The launch file's rules, which need no ROS. test_launch.py runs them under `ros2 launch`."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

settings = SimpleNamespace(**runpy.run_path(Path(__file__).parents[2] / "launch/node_settings.py"))


@pytest.fixture
def write(tmp_path):
    def write(text, name="params.yaml"):
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return write


def configs(arguments, sources, namespace="/"):
    parameters = settings.node_parameters(arguments, sources, namespace)
    return parameters["mpc"].get("config"), parameters["plant"].get("config")


@pytest.mark.parametrize(
    ("pushed", "argument", "full"),
    [
        ("", "", "/"),
        ("/", "r1", "/r1"),
        ("/r1", "", "/r1"),
        ("/r1", "r1", "/r1"),
        ("/fleet/r1/arm", "fleet/r1/", "/fleet/r1/arm"),
        ("/fleet", "r1", "/fleet/r1"),
        ("/r10", "r1", "/r10/r1"),
        ("/fleet", "/r1", "/r1"),
        ("/fleet", "/", "/"),
    ],
)
def test_a_namespace_counts_once(pushed, argument, full):
    assert settings.full_namespace(pushed, argument) == full


def test_a_default_sets_no_parameter():
    given = settings.given_arguments({"config": None, "use_sim_time": ""}, {})
    assert settings.node_parameters(given, [("use_sim_time", True)], "/") == {
        "mpc": {},
        "plant": {},
    }


def test_arguments_become_parameters():
    given = {"config": "010", "use_sim_time": "True", "autostart": "0"}
    shared = {"config": "010", "use_sim_time": True}
    parameters = settings.node_parameters(given, [("config", "vehicle")], "/")
    assert parameters == {"mpc": shared | {"autostart": False}, "plant": shared}


@pytest.mark.parametrize(
    ("value", "of_parent", "counts"),
    [("true", "true", False), ("false", "false", True), ("true", "false", True), ("1", None, True)],
)
def test_only_a_parents_own_autostart_true_is_left_out(value, of_parent, counts):
    assert bool(settings.given_arguments({"autostart": value}, {"autostart": of_parent})) == counts


@pytest.mark.parametrize(
    "text",
    [
        "/**: {ros__parameters: {config: 010}}",
        "/**/mpc: {ros__parameters: {config: '010'}}",
        "/*/mpc: {ros__parameters: {config: 010}}",
        "r1/mpc: {ros__parameters: {config: 010}}\n/r2/mpc: {ros__parameters: {config: other}}",
        "/r1: {mpc: {ros__parameters: {config: 010}}, amcl: {ros__parameters: {config: other}}}",
    ],
)
def test_both_nodes_take_the_config_of_the_controllers_section(write, text):
    assert configs({}, [write(text)], "/r1") == ("010", "010")


def test_the_plant_may_have_a_config_of_its_own(write):
    path = write("mpc: {ros__parameters: {config: a}}\nplant: {ros__parameters: {config: b}}")
    assert configs({}, [path]) == ("a", "b")


def test_a_later_source_wins(write):
    path = write("mpc: {ros__parameters: {config: a}}")
    assert configs({}, [path, ("config", "b"), write("", "empty.yaml")]) == ("b", "b")
    assert configs({}, [("config", "b"), path])[0] == "a"


def test_a_config_that_misses_the_node_is_refused_unless_another_reaches_it(write):
    path = write("mpc: {ros__parameters: {config: a}}")
    with pytest.raises(ValueError, match="gives config to /mpc, but this node is /r1/mpc"):
        configs({}, [path], "/r1")
    assert configs({"config": "b"}, [path], "/r1") == ("b", "b")


def test_a_mistake_is_named(write):
    with pytest.raises(ValueError, match=r"params\.yaml is not valid YAML"):
        configs({}, [write("mpc: {")])
    with pytest.raises(ValueError, match="use_sim_time must be true or false, but is 'maybe'"):
        configs({"use_sim_time": "maybe"}, [])
