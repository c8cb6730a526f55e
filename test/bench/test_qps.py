"""`bench qps` reads both file formats, counts what is really solved, and survives what is not."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import io, sparse

from superadmm_mpc.bench.qps import isolated
from superadmm_mpc.bench.qps_files import read_problem
from superadmm_mpc.cli.main import main

EYE = np.eye(2)
# The optimum is x = (1, 2), at a cost of −4.5 + r.
BOX = {"P": sparse.csc_matrix(EYE), "q": [-3, -2], "r": 10, "A": EYE, "l": [0, -1e20], "u": [1, 5]}


def test_a_folder_is_counted_by_recomputed_residuals(tmp_path, capsys):
    folder = tmp_path / "mine"
    folder.mkdir()
    io.savemat(folder / "box.mat", BOX)
    io.savemat(folder / "conflict.mat", BOX | {"A": [[1, 0], [1, 0]], "l": [0, 2]})
    np.savez(folder / "large.npz", P=np.eye(3), q=np.ones(3))
    (folder / "broken.mat").write_text("not a MAT-file")
    (folder / "optimal_costs.json").write_text('{"box": 5.5}')

    options = ["--tolerances", "1e-7", "--max-variables", "2", "--time-limit", "60"]
    assert main(["bench", "qps", str(folder), *options, "-o", str(tmp_path)]) == 1
    results = json.loads((tmp_path / "qps.json").read_text())
    (summary,), (box, conflict) = results["summary"], results["results"]
    assert (summary["solved"], summary["of"], summary["finished by"]) == (1, 2, "superadmm 1")
    assert box["cost"] == pytest.approx(5.5) and summary["cost error"] < 1e-6
    assert (conflict["solved"], conflict["status"]) == (False, "infeasible")
    assert results["skipped"] == ["large"]
    assert f"Could not read {folder / 'broken.mat'}" in capsys.readouterr().out
    assert (tmp_path / "qps.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "message"), [("absent", "is not a folder"), (".", "holds no")])
def test_a_folder_with_no_problems_is_refused(tmp_path, capsys, name, message):
    assert main(["bench", "qps", str(tmp_path / name), "-o", str(tmp_path)]) == 1
    assert message in capsys.readouterr().err


def test_inequalities_equalities_and_bounds_are_stacked(tmp_path):
    rows = {"G": [[1, 2]], "h": [3], "A": [[4, 5]], "b": [6], "lb": [7, 8], "ub": None}
    np.savez(tmp_path / "all.npz", P=EYE, q=[0, 0], **rows)
    program, _ = read_problem(tmp_path / "all.npz")
    assert program.A.toarray().tolist() == [[1, 2], [4, 5], [1, 0], [0, 1]]
    assert program.lower.tolist() == [-np.inf, 6, 7, 8]
    assert program.upper.tolist() == [3, 6, np.inf, np.inf]


def test_a_pickled_matrix_is_refused_and_not_left_out(tmp_path):
    np.savez(tmp_path / "pickled.npz", P=EYE, q=[0, 0], G=sparse.csc_matrix(EYE), h=[1, 1])
    with pytest.raises(ValueError, match="G is a pickled object"):
        read_problem(tmp_path / "pickled.npz")


def test_a_solve_that_raises_or_comes_late_is_a_failure(tmp_path):
    io.savemat(tmp_path / "box.mat", BOX)
    program, _ = read_problem(tmp_path / "box.mat")
    assert not isolated("piqp", program, 1e-6, 1e-9)["solved"]
    refused = isolated("solve_qp", replace(program, q=np.full(2, np.nan)), 1e-6, 60)
    assert not refused["solved"] and refused["status"].startswith("ValueError: q[0] is nan")
