"""The command line turns every expected failure into a message and an exit code."""

import os
import subprocess
import sys

import pytest

from superadmm_mpc.cli import check
from superadmm_mpc.cli.main import main

QUICK = ["simulate", "afti16", "--no-csv", "--no-plot", "--set", "name=θ"]


def test_with_no_command_it_lists_them(capsys):
    assert main([]) == 2
    words = capsys.readouterr().err.split()
    assert {"init", "check", "simulate", "demo", "node", "plant", "bench", "schema"} <= set(words)


def test_an_unknown_option_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["simulate", "afti16", "--rnus", "3"])
    assert "unrecognized arguments: --rnus 3" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["check", "simulate"])
def test_every_mistake_is_printed_with_its_line(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = "{time: discrete, A: 1, B: 1}"
    (tmp_path / "bad.yaml").write_text(f"dt: -1\nhorizon: 5\nmodel: {model}\ncost: {{Q: 1, r: 1}}")
    assert main([command, "bad.yaml"]) == 1
    assert [line[:11] for line in capsys.readouterr().err.splitlines()] == [
        "bad.yaml:1:",
        "bad.yaml:4:",
    ]
    assert main([command, "afti61"]) == 1
    assert "did you mean afti16" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["bad.yaml"]


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (ModuleNotFoundError(name="rclpy.node"), 'pip install ".[ros]"'),
        (OSError(28, "No space left on device", "run.csv"), "run.csv: No space left on device"),
        (MemoryError(), "out of memory"),
    ],
)
def test_a_failure_of_the_machine_is_one_line(error, message, monkeypatch, capsys):
    def fail(args):
        raise error

    monkeypatch.setattr(check, "run", fail)
    assert main(["check", "afti16"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.skipif(os.name != "posix", reason="pipes")
def test_an_ascii_terminal_whose_reader_has_gone_gives_no_traceback():
    reader, writer = os.pipe()
    os.close(reader)
    finished = subprocess.run(
        [sys.executable, "-m", "superadmm_mpc", *QUICK],
        stdout=writer,
        stderr=subprocess.PIPE,
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
    )
    os.close(writer)
    assert (finished.returncode, finished.stderr) == (141, b"")
