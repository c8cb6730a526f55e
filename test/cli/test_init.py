"""`superadmm-mpc init`."""

import math
import re

import pytest

from superadmm_mpc import Controller
from superadmm_mpc.cli.main import main
from superadmm_mpc.loading import load_spec
from support.controller_files import load_text


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_starter_reaches_its_reference():
    assert main(["init"]) == 0
    mpc, x = Controller.from_yaml("controller.yaml"), [0.0, 0.0]
    for _ in range(100):
        result = mpc.step(x)
        assert result.status == "solved"
        x = result.x_plan[1]
    assert x[0] == pytest.approx(1, abs=1e-2)


def test_the_optional_lines_work_as_they_stand(tmp_path, capsys):
    assert main(["init", "-"]) == 0
    assert not list(tmp_path.iterdir())
    text, count = re.subn(r"(?m)^( *)# ([a-zQR]\w*:)", r"\1\2", capsys.readouterr().out)
    spec = load_text(tmp_path, text)
    assert count >= 10
    assert (spec.model.delay, len(spec.move_blocks)) == (0.1, 10)
    assert Controller(spec).step([0.0]).status == "solved"


def test_the_equations_hold_their_pendulum_and_their_optional_lines_work(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert main(["init", "-", "--equations"]) == 0
    text = capsys.readouterr().out
    mpc, x = Controller(load_text(tmp_path, text)), [0.0, 0.0]
    for _ in range(100):
        result = mpc.step(x)
        x = result.x_plan[1]
    assert [x[0], *result.u] == pytest.approx([1, 9.81 * 0.5 * math.sin(1)], abs=1e-3)
    text, count = re.subn(r"(?m)^( *)# ([a-zQR]\w*:)", r"\1\2", text)
    assert count == 8
    assert Controller(load_text(tmp_path, text)).step([1.0]).status == "solved"


def test_an_existing_file_is_kept(tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text("precious")
    assert main(["init", "mine.yaml"]) == 1
    assert "mine.yaml: already exists" in capsys.readouterr().err
    assert (tmp_path / "mine.yaml").read_text() == "precious"


def test_an_example_can_be_the_start(tmp_path, capsys):
    assert main(["init", "jet.yaml", "--example", "afti61"]) == 1
    assert "did you mean afti16" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
    assert main(["init", "jet.yaml", "--example", "afti16"]) == 0
    assert load_spec("jet.yaml").name == "afti16"
