"""`superadmm-mpc simulate`, as typed."""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from superadmm_mpc.cli.main import main

BRIEF = ["--set", "simulation.duration=0.5"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(name):
    return np.genfromtxt(name, delimiter=",", names=True, dtype=None, encoding="utf-8")


def test_it_prints_the_report_and_writes_both_files(capsys):
    assert main(["simulate", "double_integrator"]) == 0
    printed = capsys.readouterr().out
    for words in ("settling time", "overshoot", "steady error", "violation", "solved 100", "p99"):
        assert words in printed
    assert table("double_integrator_simulation.csv")["yposition"][-1] == pytest.approx(1, abs=1e-3)
    assert Path("double_integrator_simulation.png").read_bytes().startswith(b"\x89PNG")


def test_files_and_values_are_compared(capsys):
    words = ["cartpole", "double_integrator", "--set", "constraints.u.max=0.25,0.5", *BRIEF]
    assert main(["simulate", *words, "--no-plot", "--no-csv"]) == 0
    printed = capsys.readouterr().out
    for name in words[:2]:
        assert f"{name}, constraints.u.max=0.25" in printed
        assert f"{name}, constraints.u.max=0.5" in printed
    assert not list(Path().iterdir())


def test_the_printed_command_replays_the_worst_run(capsys):
    words = ["cartpole", *BRIEF, "--set", "cost.Q=[9, 1, 9, 1]", "--runs", "4", "--seed", "7"]
    assert main(["simulate", *words, "--csv", "all.csv", "--no-plot"]) == 0
    (line,) = (each for each in capsys.readouterr().out.splitlines() if "superadmm-mpc" in each)
    replay = shlex.split(line)[1:]
    assert main([*replay, "--csv", "one.csv", "--no-plot"]) == 0
    every = table("all.csv")
    assert set(every["seed"]) == {7, 8, 9, 10}
    assert (every["uforce"][every["seed"] == int(replay[-1])] == table("one.csv")["uforce"]).all()


@pytest.mark.parametrize("words", [["--runs", "0"], ["--runs", "1.5"], ["--plot", "run.txt"]])
def test_a_bad_option_is_refused(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["simulate", "afti16", *words])
    assert f"argument {words[0]}" in capsys.readouterr().err


# The process signals itself when the CSV file's header is written, and its rows are not.
SIGNALLED = """
import os, signal, sys
from superadmm_mpc.cli.main import main
from superadmm_mpc.simulation.reports import csv_export

for number in (signal.SIGTERM, signal.SIGHUP):
    signal.signal(number, signal.SIG_DFL)
signal.signal(signal.SIGINT, signal.default_int_handler)
for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
    csv_export._cells = lambda *_: signal.raise_signal(number)
    print(main(["simulate", "afti16", "--csv", "run.csv"]), *os.listdir())
"""


@pytest.mark.skipif(os.name != "posix", reason="signals")
def test_a_signal_while_writing_leaves_the_old_file_and_no_other():
    Path("run.csv").write_text("old")
    finished = subprocess.run([sys.executable, "-c", SIGNALLED], capture_output=True, text=True)
    assert finished.stdout.splitlines() == [f"{128 + signal.SIGINT} run.csv"] * 3
    assert "Traceback" not in finished.stderr
    assert Path("run.csv").read_text() == "old"
