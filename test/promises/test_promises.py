"""A release's controller files, and a program written against it, still give its results."""

import json
from pathlib import Path

import numpy as np
import pytest

from superadmm_mpc import Controller
from support import release_results

RELEASE = Path(__file__).parent / "release_7b4d759"
RESULTS = json.loads((RELEASE / "results.json").read_text())
EXAMPLES = (
    "afti16 cartpole diff_drive double_integrator heated_tank mujoco_cartpole quadcopter vehicle"
)
# Relative and absolute. The three formulations differ from each other by less.
TOLERANCE = 1e-5


def differences(found, recorded, where=""):
    """Where a result departs from the recorded one. A mapping may have gained keys."""
    if isinstance(recorded, dict) and isinstance(found, dict):
        for key, value in recorded.items():
            yield from differences(found.get(key, "absent"), value, f"{where}.{key}")
    elif isinstance(recorded, list) and isinstance(found, list) and len(found) == len(recorded):
        for index, pair in enumerate(zip(found, recorded, strict=True)):
            yield from differences(*pair, f"{where}[{index}]")
    elif isinstance(recorded, float) and isinstance(found, float):
        if not np.isclose(found, recorded, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True):
            yield f"{where} is {found}, but was {recorded}"
    elif found != recorded:
        yield f"{where} is {found!r}, but was {recorded!r}"


@pytest.mark.parametrize("name", [name for name in RESULTS if name.endswith(".yaml")])
def test_a_controller_file_keeps_its_meaning(name):
    assert list(differences(release_results.file_results(RELEASE / name), RESULTS[name])) == []


def test_a_program_keeps_its_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(differences(release_results.program_results(RELEASE), RESULTS["program"])) == []


def test_the_messages_keep_their_fields():
    pytest.importorskip("rclpy")
    assert release_results.message_fields() == RESULTS["messages"]


@pytest.mark.parametrize("name", EXAMPLES.split())
def test_an_example_keeps_its_name(name):
    assert Controller.from_yaml(name).spec.name == name


def test_a_changed_meaning_is_noticed(tmp_path):
    name = "examples/afti16.yaml"
    changed = tmp_path / "afti16.yaml"
    changed.write_text((RELEASE / name).read_text().replace("dt: 0.05", "dt: 0.0501"))
    assert any(
        difference.startswith(".u")
        for difference in differences(release_results.file_results(changed), RESULTS[name])
    )
