"""The benchmark of live changes runs to its end."""

import json

import pytest

from superadmm_mpc.cli.main import main


@pytest.mark.parametrize("example", ["quadcopter", "heated_tank"])
def test_each_kind_of_change_is_timed(tmp_path, example):
    assert main(["bench", "live", example, "--calls", "2", "-o", str(tmp_path)]) == 0
    rows = json.loads((tmp_path / "live.json").read_text())["results"]
    assert len(rows) == 5
    assert all(row["median_ms"] > 0 for row in rows)
