"""`bench nonlinear` runs, and the closed loop costs what IPOPT's does. No time is asserted."""

import json

from superadmm_mpc.cli.main import main
from support.nonlinear_loops import interpreted  # noqa: F401


def test_the_cost_is_within_a_percent_of_full_nonlinear_control(tmp_path, capsys):
    tasks = ["car_with_tyres", "reactor"]
    options = ["--tasks", *tasks, "--steps", "60", "--replays", "1", "-o", str(tmp_path)]
    assert main(["bench", "nonlinear", *options]) == 0
    rows = json.loads((tmp_path / "nonlinear.json").read_text())["rows"]
    assert [row["task"] for row in rows] == tasks and "reactor" in capsys.readouterr().out
    for row in rows:
        assert row["cost"] > 0.1 and abs(row["excess_percent"]) < 1
        assert row["unsolved"] == row["ipopt_unsolved"] == 0
